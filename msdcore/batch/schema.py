"""Checks on column names and types, and the schema of the result. Arrow types serve Spark and pandas alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.columns.feature_types import has_dimension_fields
from msdcore.columns.ids import shared_type
from msdcore.columns.values import is_list_type, is_ml_vector, is_number, is_text
from msdcore.distances.distance import VECTOR_DISTANCES, Distance
from msdcore.errors import InputError, PolicyError, suggest
from msdcore.policy import Policy
from msdcore.result import FIGURES
from msdcore.rules.rule import ColumnKind

RESULT_FIELDS = (
    pa.field("status", pa.string()),
    *(pa.field(name, pa.float64()) for name in FIGURES),
    pa.field("eligible", pa.int64()),
    pa.field("dropped", pa.int64()),
    pa.field("note", pa.string()),
)
RESULT_COLUMNS = ("selection", *(field.name for field in RESULT_FIELDS))


@dataclass(frozen=True)
class InputSchema:
    """An input's columns, and what messages call it."""

    label: str
    schema: pa.Schema

    def __contains__(self, name: str | None) -> bool:
        return name in self.schema.names

    def type_of(self, name: str, purpose: str, hint: str = "") -> pa.DataType:
        """The type of a column that must be there, once."""
        count = self.schema.names.count(name)
        if count == 0:
            near = suggest(name, self.schema.names)
            raise InputError(f"No column {name!r} ({purpose}) in the {self.label}. {near} {hint}".strip())
        if count > 1:
            raise InputError(f"There are {count} columns named {name!r} in the {self.label}. Rename or drop the rest.")
        return self.schema.field(name).type

    def id_type(self, name: str, purpose: str) -> pa.DataType:
        found = self.type_of(name, purpose)
        if pa.types.is_nested(found):
            raise self.refuse(name, purpose, "one id a row, such as a number or a string")
        return found

    def check_numeric(self, name: str, purpose: str, hint: str = "") -> None:
        found = self.type_of(name, purpose, hint)
        if not (is_number(found) or pa.types.is_null(found)):
            raise self.refuse(name, purpose, "numbers")

    def dimension_types(self, columns: Columns) -> list[pa.DataType]:
        """The types of the features' columns, where there is one for each dimension."""
        found = [self.type_of(name, "of the features") for name in columns.dimensions]
        for name, kind in zip(columns.dimensions, found, strict=True):
            if not (is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind)):
                raise self.refuse(name, "of the features", "numbers")
        return found

    def refuse(self, name: str, purpose: str, expected: str) -> InputError:
        found = self.schema.field(name).type
        return InputError(f"Column {name!r} ({purpose}) in the {self.label} has type {found}; it must hold {expected}.")


def shared_id_type(name: str, purpose: str, inputs: Sequence[InputSchema]) -> pa.DataType:
    """A type that holds the ids of every input exactly."""
    found = [(source.id_type(name, purpose), source.label) for source in inputs]
    typed = [(kind, label) for kind, label in found if not pa.types.is_null(kind)]
    if not typed:
        return pa.string()
    shared, first_label = typed[0]
    for kind, label in typed[1:]:
        if (wider := shared_type(shared, kind)) is None:
            raise InputError(
                f"Column {name!r} ({purpose}) has type {typed[0][0]} in the {first_label} but {kind} in the {label}. "
                "Cast one to the other's type."
            )
        shared = wider
    return shared


def unmet_need(reader: Distance | ColumnKind, kind: pa.DataType) -> str | None:
    """What a distance or rule needs of its column, if a column of this type cannot give it."""
    element = kind.value_type if is_list_type(kind) else kind
    if pa.types.is_null(element):
        return None
    if reader is ColumnKind.NUMBERS:
        return None if is_number(kind) or pa.types.is_boolean(kind) else "numbers"
    if reader is ColumnKind.ORDERED:
        return "one value for each item, to compare with a range" if pa.types.is_nested(kind) else None
    if reader is ColumnKind.FLAGS:
        return None if pa.types.is_boolean(kind) or is_number(kind) else "true or false"
    if isinstance(reader, Distance) and (is_ml_vector(kind) or has_dimension_fields(kind)):
        return None
    if isinstance(reader, Distance) and reader.name in (*VECTOR_DISTANCES, "precomputed"):
        holds_vectors = is_text(kind) or (is_list_type(kind) and (is_number(element) or pa.types.is_boolean(element)))
        return None if holds_vectors else "vectors: arrays of numbers, ML vectors or text such as [0.5, 1]"
    return "plain values or arrays of them" if pa.types.is_nested(element) else None


def check_policy(policy: Policy) -> None:
    if not isinstance(policy, Policy):
        raise PolicyError(f"policy must be a Policy, not {type(policy).__name__}.")


def output_schema(keys: Sequence[pa.Field], item: pa.Field, slot: pa.DataType | None = None) -> pa.Schema:
    """The result's schema. `slot` is the type of the column that a Slots rule reads."""
    beside_item = [pa.field("rank", pa.int32()), pa.field("score", pa.float64())]
    if slot is not None:
        beside_item.append(pa.field("slot", slot.value_type if is_list_type(slot) else slot))
    refuse_clash([key.name for key in keys], RESULT_COLUMNS)
    refuse_clash([item.name], [field.name for field in beside_item])
    return pa.schema([*keys, pa.field("selection", pa.list_(pa.struct([item, *beside_item]))), *RESULT_FIELDS])


def refuse_clash(names: Sequence[str], taken: Sequence[str]) -> None:
    """Spark and Delta ignore case in column names, so a clash does too."""
    seen = {name.lower(): name for name in taken}
    for name in names:
        if name.lower() in seen:
            raise InputError(f"Column {name!r} clashes with the output column {seen[name.lower()]!r}. Rename it.")
        seen[name.lower()] = name


def quoted_name(name: str) -> str:
    """A column name as Spark must be given it, so that dots and backticks are only text."""
    return "`" + name.replace("`", "``") + "`"
