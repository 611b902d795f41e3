"""The distance's and the rules' columns, read for the solver, with errors that name items rather than rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from msdcore.batch.layout import ITEM, Attributes
from msdcore.columns.arrow import lengths_of
from msdcore.columns.labels import read_flags, read_labels
from msdcore.columns.values import is_number, is_text
from msdcore.distances import Points, RaggedError, read_points
from msdcore.errors import InputError
from msdcore.fields import PerGroup
from msdcore.rules.rule import ColumnKind
from msdcore.rules.table import RuleTable, read_rules, review_labels

# For a term's plain name, a few rows (item and that column) whose lengths stand for the whole input's.
Samples = Mapping[str, pa.Table]


def points_of(attributes: Attributes, rows: pa.Table, samples: Samples | None = None) -> tuple[Points, np.ndarray]:
    """The rows' points, and which are unusable. Vectors must be as long as each other and as those of `samples`."""
    for plain in attributes.terms:
        known = [samples[plain]] if samples and plain in samples else []
        check_lengths(attributes, plain, [*known, extreme_rows(rows, plain)])
    return read_points(attributes.policy.terms, [rows[plain] for plain in attributes.terms], settled=True)


def rules_of(attributes: Attributes, rows: pa.Table) -> tuple[RuleTable, np.ndarray]:
    columns = {name: rows[plain] for plain, name in attributes.rules.items()}
    return read_rules(attributes.policy.rules, columns, rows.num_rows)


def ineligible_rows(attributes: Attributes, rows: pa.Table) -> np.ndarray | None:
    """The rows that no group may choose, going by the columns that they have; None if no condition reads those."""
    columns = {name: rows[plain] for plain, name in attributes.rules.items() if plain in rows.column_names}
    return read_rules(attributes.fixed_conditions, columns, rows.num_rows)[0].constraints.ineligible


def extreme_rows(rows: pa.Table, plain: str) -> pa.Table:
    """The shortest and the longest value of a column, beside their items."""
    lengths = lengths_of(rows[plain])
    filled = np.flatnonzero(lengths)
    places = filled[[lengths[filled].argmin(), lengths[filled].argmax()]] if len(filled) else [0]
    pair = rows.select([ITEM, plain])
    return pa.concat_tables([pair.slice(place, min(len(filled), 1)) for place in places])


def check_lengths(attributes: Attributes, plain: str, samples: Sequence[pa.Table]) -> None:
    """Refuse vectors that are too long or of different lengths. Sets of tags may have any."""
    term, name = attributes.terms[plain], attributes.names[plain]
    pair = extreme_rows(pa.concat_tables([sample.cast(samples[-1].schema) for sample in samples]), plain)
    if not pair.num_rows:
        return
    items, lengths = pair[ITEM].to_pylist(), lengths_of(pair[plain])
    ragged = InputError(
        f"The vectors in column {name!r} differ in length: item {items[0]!r} has {lengths[0]} values, "
        f"and item {items[1]!r} has {lengths[1]}."
    )
    if term.name == "precomputed":
        if lengths[0] != lengths[1]:
            raise ragged
        return
    try:
        read_points([term], [pair[plain]], settled=True)
    except RaggedError:
        raise ragged from None


def sample_width(samples: Samples) -> int:
    """How many values the longest item has, over all terms."""
    return sum(int(lengths_of(rows[plain]).max(initial=0)) for plain, rows in samples.items())


def review_columns(attributes: Attributes, rows: pa.Table, *, is_whole: bool = True) -> None:
    """In those of the rules' columns that these rows have, refuse bad flags and warn of doubtful labels."""
    rules = attributes.policy.rules
    for plain in doubtful_columns(attributes, rows.schema):
        name = attributes.rules[plain]
        kinds = {rule.reads for rule in rules if rule.column == name}
        if ColumnKind.FLAGS in kinds:
            read_flags(rows[plain], f"Column {name!r}")  # refuses numbers other than 0 and 1 before any task does
        if ColumnKind.LABELS in kinds:
            review_labels(rules, name, read_labels(rows[plain], f"Column {name!r}"), is_whole=is_whole)


def doubtful_columns(attributes: Attributes, schema: pa.Schema) -> list[str]:
    """The plain names of flags held as numbers, and of labels that are text or in which a rule looks for one value."""
    plain_of = {name: plain for plain, name in attributes.rules.items() if plain in schema.names}
    doubtful = set()
    for rule in attributes.policy.rules:
        if (plain := plain_of.get(rule.column or "")) is None:
            continue
        kind, names_a_value = schema.field(plain).type, not isinstance(rule.named_value, PerGroup | None)
        if rule.reads is ColumnKind.FLAGS and is_number(kind):
            doubtful.add(plain)
        if rule.reads is ColumnKind.LABELS and (names_a_value or is_text(kind)):
            doubtful.add(plain)
    return sorted(doubtful)
