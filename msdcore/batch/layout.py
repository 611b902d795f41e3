"""Where each column that a policy reads is found, and the plain names by which the batch code knows it.

Rows cross to the batch code as q0, q1, ... (the query), item, score, t0, t1, ... (one column for each term of the
distance), r0, r1, ... (the rules' columns), g0, g1, ... (the columns of `groups`) and role. So no name of the caller's
is ever parsed or can clash.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.batch.schema import InputSchema, check_policy, output_schema, shared_id_type, unmet_need
from msdcore.columns.feature_types import FeatureUse
from msdcore.distances.points import feature_use
from msdcore.errors import InputError, suggest
from msdcore.policy import Distance, Policy, has_matrix, has_matroid
from msdcore.rules import Rule
from msdcore.solver.settings import Settings

ITEM, SCORE, ROLE = "item", "score", "role"
PLACE = "place"  # the item's row in a broadcast catalog, where that is known already


class Role(IntEnum):
    """What a row is. Without a role column, every row is a candidate."""

    CANDIDATE = 0
    EXCLUDED = 1
    PLACEHOLDER = 2  # stands for a group that came with no candidates
    HISTORY = 3
    VALUES = 4  # the group's row of `groups`


def makes_group(roles: np.ndarray) -> np.ndarray:
    """Which rows give their group a row in the result."""
    return (roles == Role.CANDIDATE) | (roles == Role.PLACEHOLDER)


@dataclass(frozen=True)
class Attributes:
    """The columns that the distance and the rules read."""

    policy: Policy
    features: str
    score: str | None = field(default=None, kw_only=True)  # the name by which a condition reads the score

    @property
    def terms(self) -> dict[str, Distance]:
        return {f"t{number}": term for number, term in enumerate(self.policy.terms)}

    @property
    def rules(self) -> dict[str, str]:
        read = {rule.column for rule in self.policy.rules if rule.condition is None or rule.column != self.score}
        return {f"r{number}": name for number, name in enumerate(self.policy.rule_columns) if name in read}

    @property
    def per_group(self) -> dict[str, str]:
        return {f"g{number}": name for number, name in enumerate(self.policy.group_columns)}

    @property
    def fixed_conditions(self) -> list[Rule]:
        """The rules that limit eligibility alike for every group."""
        return [rule for rule in self.policy.rules if rule.condition is not None and not rule.per_group]

    @property
    def names(self) -> dict[str, str]:
        """The caller's name for each plain name."""
        return {plain: term.column or self.features for plain, term in self.terms.items()} | self.rules

    @property
    def slot_column(self) -> str | None:
        return next(filter(None, (rule.slot_column for rule in self.policy.rules)), None)

    def use(self, plain: str) -> FeatureUse:
        return feature_use(self.terms[plain], self.features)

    def purpose(self, plain: str) -> str:
        return f"for the {self.terms[plain].name} distance" if plain in self.terms else "for a rule"

    def checked_type(self, plain: str, source: InputSchema) -> pa.DataType:
        """The type of a column, if the distance or the rules that read it can use it."""
        name = self.names[plain]
        found = source.type_of(name, self.purpose(plain))
        readers: Mapping[Any, Any] = {rule: rule.reads for rule in self.policy.rules if rule.column == name}
        for reader, need in ({self.terms[plain]: self.terms[plain]} if plain in self.terms else readers).items():
            if expected := unmet_need(need, found):
                raise source.refuse(name, f"for {reader}", expected)
        for rule in readers if plain in self.rules else ():
            rule.converted(partial(rule.comparable, kind=found))
        return found


@dataclass(frozen=True)
class Layout:
    """The checked shape of one run. `key_types` and `item_type` are wide enough for the ids of every input."""

    columns: Columns
    attributes: Attributes
    key_types: tuple[pa.DataType, ...]
    item_type: pa.DataType
    score: str | None  # the score column, if there is one
    on_catalog: tuple[str, ...]
    on_candidates: tuple[str, ...]
    output: pa.Schema
    rule_types: dict[str, pa.DataType]  # by the caller's names

    @property
    def settings(self) -> Settings:
        """For a policy with no `PerGroup`."""
        return Settings.of(self.attributes.policy)

    @property
    def keys(self) -> list[str]:
        return [f"q{number}" for number in range(len(self.key_types))]

    @property
    def id_columns(self) -> dict[str, tuple[str, pa.DataType]]:
        """The caller's name and the shared type, for the plain name of each query column and of the item."""
        names, types = [*self.columns.queries, self.columns.item], [*self.key_types, self.item_type]
        return dict(zip([*self.keys, ITEM], zip(names, types, strict=True), strict=True))

    @property
    def by_position(self) -> bool:
        """Whether the policy knows an item by its row in the catalog, which must then be held whole."""
        policy = self.attributes.policy
        return has_matroid(policy) or has_matrix(policy)

    @property
    def carries_features(self) -> bool:
        """Whether any of the distance's columns is on the candidates."""
        return any(plain in self.on_candidates for plain in self.attributes.terms)


def resolve_layout(
    policy: Policy,
    columns: Columns,
    candidates: InputSchema,
    catalog: InputSchema | None,
    exclude: InputSchema | None,
    groups: InputSchema | None = None,
    history: InputSchema | None = None,
) -> Layout:
    """Check the inputs' schemas against the policy, before any row is read."""
    check_policy(policy)
    with_queries = [source for source in (candidates, exclude, groups, history) if source is not None]
    with_items = [source for source in (candidates, catalog, exclude, history) if source is not None]
    key_types = tuple(shared_id_type(name, "the query", with_queries) for name in columns.queries)
    item_type = shared_id_type(columns.item, "the item", with_items)
    score = _score_column(policy, columns, candidates)
    if score is None and policy.shortlist is not None:
        raise InputError("shortlist keeps the best-scored items, so it needs a score column.")

    attributes = Attributes(policy, columns.features_name, score=score)
    homes = {plain: _home(attributes, plain, columns, candidates, catalog) for plain in attributes.names}
    ids = [(candidates, name, kind) for name, kind in zip(columns.queries, key_types, strict=True)]
    layout = checked_layout(columns, attributes, score, [*ids, (candidates, columns.item, item_type)], homes, catalog)
    if layout.by_position and layout.carries_features:
        raise InputError(
            "A precomputed distance or a Matroid rule needs a catalog: its rows, in ascending order of item id, are "
            "their row positions. Every column of the distance must be on it."
        )
    return layout


def checked_layout(
    columns: Columns,
    attributes: Attributes,
    score: str | None,
    ids: Sequence[tuple[InputSchema, str, pa.DataType]],
    homes: Mapping[str, InputSchema],
    catalog: InputSchema | None = None,
) -> Layout:
    """The layout of either plan. `ids` has each key and then the item: its input, its name and its shared type."""
    types = {name: attributes.checked_type(plain, homes[plain]) for plain, name in attributes.names.items()}
    own = [(name, source.schema.field(name).type, shared) for source, name, shared in ids]
    *keys, item = (pa.field(name, shared if pa.types.is_null(kind) else kind) for name, kind, shared in own)
    output = output_schema(keys, item, None if attributes.slot_column is None else types[attributes.slot_column])
    *key_types, item_type = (shared for _, _, shared in ids)
    on_catalog = tuple(plain for plain, home in homes.items() if home is catalog)
    on_candidates = tuple(plain for plain, home in homes.items() if home is not catalog)
    if attributes.score is not None and attributes.score not in attributes.rules.values():
        types[attributes.score] = pa.float64()
        for rule in (rule for rule in attributes.policy.rules if rule.column == attributes.score):
            rule.converted(partial(rule.comparable, kind=pa.float64()))
    return Layout(columns, attributes, tuple(key_types), item_type, score, on_catalog, on_candidates, output, types)


def check_group_inputs(policy: Policy, groups: InputSchema | None, history: InputSchema | None) -> None:
    """What the policy reads of each group must be given."""
    if policy.reads_history and history is None:
        raise InputError("The policy limits repeats, so it needs history. Give an empty table if there is none yet.")
    for name in policy.group_columns:
        if groups is None:
            raise InputError(f"The policy reads PerGroup({name!r}), so it needs groups: a table with a row for each.")
        if pa.types.is_nested(groups.type_of(name, "for PerGroup")):
            raise groups.refuse(name, "for PerGroup", "one value for each group")


def _score_column(policy: Policy, columns: Columns, candidates: InputSchema) -> str | None:
    # A missing score column is a mistake, unless the policy would ignore it.
    if columns.score is None or (policy.diversity == 1 and columns.score == "score" and "score" not in candidates):
        return None
    candidates.check_numeric(columns.score, "the score", "If there are no scores, set the score column to None (null).")
    return columns.score


def _home(
    attributes: Attributes, plain: str, columns: Columns, candidates: InputSchema, catalog: InputSchema | None
) -> InputSchema:
    """The input that supplies a column: the catalog if it can, except that the score and query are the candidates'."""
    name = attributes.names[plain]
    sources: Sequence[InputSchema] = [candidates] if catalog is None else [catalog, candidates]
    if name in candidates and name in (columns.score, *columns.queries):
        return candidates
    for source in sources:
        if name in source:
            return source
    places = " or the ".join(source.label for source in sources)
    near = suggest(name, [known for source in sources for known in source.schema.names])
    raise InputError(f"No column {name!r} ({attributes.purpose(plain)}) in the {places}. {near}")
