"""The arguments of `diversify_catalog`, checked, and its tables under the plain names of `layout`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from msdcore.batch.catalog.task import VECTOR, Scoring, Task, scorer_of
from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, ROLE, SCORE, Attributes, Layout, Role, check_group_inputs, checked_layout
from msdcore.batch.schema import check_policy, shared_id_type, unmet_need
from msdcore.columns.arrow import lengths_of
from msdcore.distances.distance import VECTOR_DISTANCES
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Policy, has_matrix, has_matroid
from msdcore.solver.column_generation.master import Effort
from msdcore.spark.attributes import attribute, review_frame
from msdcore.spark.catalog.screening import may_be_eligible
from msdcore.spark.equality import with_ids_of, with_own_equality, with_spellings_of
from msdcore.spark.frames import InputFrame, arrow_schema
from msdcore.spark.per_group import GroupSources, with_rows
from msdcore.spark.survey import merge_copies, survey_catalog, vector_length


@dataclass(frozen=True)
class CatalogInputs:
    """`items` may still hold copies. `queries` and `exclude` have the key columns; `exclude` may have none."""

    task: Task
    items: DataFrame
    queries: DataFrame | None
    exclude: DataFrame | None
    rows: int
    bytes: int
    named: Attributes  # has the caller's name for every column of `items`, for messages
    per_group: DataFrame | None  # the rows of `history` and `groups`

    @property
    def row_bytes(self) -> int:
        return max(self.bytes // max(self.rows, 1), 1)

    def distinct_items(self) -> DataFrame:
        """One row an item. Rows with no id stay, to be counted as dropped."""
        with_id = self.items.where(F.col(ITEM).isNotNull())
        merged = merge_copies(self.named, with_id)
        return self.items if merged is with_id else merged.unionByName(self.items.where(F.col(ITEM).isNull()))

    def query_rows(self) -> DataFrame:
        """The queries, and the rows of every other role that go with them."""
        assert self.queries is not None
        no_item = F.lit(None).cast(self.items.schema[ITEM].dataType)
        query_input = with_role(self.queries, Role.CANDIDATE).withColumn(ITEM, no_item)
        excluded = None if self.exclude is None else with_role(self.exclude, Role.EXCLUDED)
        return with_rows(with_rows(query_input, excluded), self.per_group)

    def screened(self, items: DataFrame) -> DataFrame:
        """`items` without those that no group may choose, as far as Spark can tell. Rows with no id stay."""
        passes = may_be_eligible(self.task.layout.attributes, items)
        return items if passes is None else items.where(passes | F.col(ITEM).isNull())


@dataclass(frozen=True)
class _EveryColumn(Attributes):
    every_name: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> dict[str, str]:
        return self.every_name


def read_inputs(
    catalog: DataFrame,
    policy: Policy,
    queries: DataFrame | None,
    by: str | Sequence[str] | None,
    columns: Columns | None,
    exclude: DataFrame | None,
    similarity: str,
    groups: DataFrame | None = None,
    history: DataFrame | None = None,
    *,
    needs_groups: bool = False,
) -> CatalogInputs:
    """Check every schema, and only then size the catalog and check the lengths of the vectors."""
    columns = Columns.given(columns)
    items = InputFrame.of(catalog, "catalog", columns)
    query_input = None if queries is None else InputFrame.of(queries, "queries", columns)
    seen = None if exclude is None else InputFrame.of(exclude, "exclude table")
    key_names = _key_names(columns, by, has_queries=query_input is not None)
    _check_options(policy)
    own = GroupSources.of(policy, columns, groups, history)
    if needs_groups:
        check_group_inputs(policy, *own.schemas)
    layout = _layout(policy, columns, key_names, items, query_input, seen, own)
    scorer = scorer_of(similarity, columns.features_name)
    for source in (items, query_input) if query_input else ():
        _check_vectors(scorer, source)
    if seen is not None:
        seen = with_ids_of(query_input or items, with_ids_of(items, seen, [columns.item]), key_names)
        seen = with_spellings_of(items, seen, columns.item)
    layout, items = with_own_equality(layout, items, layout.attributes.names)
    attributes = layout.attributes

    def keys(source: InputFrame) -> dict[str, Column]:
        named = zip(layout.keys, key_names, layout.key_types, strict=True)
        return {plain: source.id_column(name, kind) for plain, name, kind in named if name in source.schema}

    values = {ITEM: items.id_column(columns.item, layout.item_type)}
    values |= {plain: attribute(items, attributes, plain) for plain in attributes.names}
    vector_column = _vector_column(attributes)
    if query_input is None:
        values |= keys(items) | ({SCORE: items.columns[layout.score].cast("double")} if layout.score else {})
    elif vector_column == VECTOR:
        values[VECTOR] = attribute(items, scorer, "t0")
    item_rows = _select(items, values)
    survey = survey_catalog(attributes, item_rows)
    review_frame(attributes, item_rows)

    scoring = query_rows = None
    if query_input is not None:
        query_rows = _select(query_input, keys(query_input) | {VECTOR: attribute(query_input, scorer, "t0")})
        sample = survey.samples[vector_column].rename_columns([ITEM, "t0"]) if vector_column != VECTOR else None
        _check_lengths(scorer, _extremes(scorer, item_rows) if sample is None else sample, query_rows)
        scoring = Scoring(scorer, vector_column, survey.rows)
    excluded = None
    if seen is not None:
        excluded = _select(seen, keys(seen) | {ITEM: seen.id_column(columns.item, layout.item_type)})
    names = attributes.names | dict(zip(layout.keys, key_names, strict=True))
    names |= {SCORE: layout.score or SCORE, VECTOR: scorer.features}
    task = Task(layout, survey.samples, scoring, Effort()).with_blocks(arrow_schema(item_rows.schema))
    named = _EveryColumn(attributes.policy, scorer.features, names)
    per_group = own.rows(layout, key_names, query_input or items, items)
    return CatalogInputs(task, item_rows, query_rows, excluded, survey.rows, survey.bytes, named, per_group)


def with_role(frame: DataFrame, role: Role | Column) -> DataFrame:
    return frame.withColumn(ROLE, (F.lit(role.value) if isinstance(role, Role) else role).cast("byte"))


def _select(source: InputFrame, values: dict[str, Column]) -> DataFrame:
    return source.frame.select(*(value.alias(plain) for plain, value in values.items()))


def _key_names(columns: Columns, by: str | Sequence[str] | None, *, has_queries: bool) -> tuple[str, ...]:
    names = (by,) if isinstance(by, str) else () if by is None else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"by must be a column name or a list of them, not {by!r}.")
    if has_queries and names:
        raise InputError("Give queries or by, not both: each query already is a group, over the whole catalog.")
    return columns.queries if has_queries else tuple(names)


def _check_options(policy: Policy) -> None:
    check_policy(policy)
    if has_matrix(policy):
        raise PolicyError("diversify_catalog needs features. For a precomputed matrix, use diversify or select.")
    if has_matroid(policy):
        raise PolicyError("diversify_catalog cannot price a Matroid rule. Use Cap, Quota or Slots, or use diversify.")


def _layout(
    policy: Policy,
    columns: Columns,
    key_names: Sequence[str],
    items: InputFrame,
    query_input: InputFrame | None,
    seen: InputFrame | None,
    own: GroupSources,
) -> Layout:
    keyed, others = (query_input or items).schema, [seen.schema] if seen else []
    # Without queries, an exclude table that has none of the `by` columns bars its items from every group.
    keyed_others = [other for other in others if query_input or any(name in other for name in key_names)]
    keyed_others += filter(None, own.schemas)
    others += [own.history.schema] if own.history else []
    purpose = "the query" if query_input else "for by"
    key_types = tuple(shared_id_type(name, purpose, [keyed, *keyed_others]) for name in key_names)
    item_type = shared_id_type(columns.item, "the item", [items.schema, *others])

    score = SCORE if query_input else columns.score
    if not query_input and score == "score" and score not in items.schema:
        score = None
    elif not query_input and score is not None:
        items.schema.check_numeric(score, "the score", "If there are no scores, set the score column to None (null).")
    if score is None and policy.shortlist is not None:
        raise InputError("shortlist keeps the best-scored items, so it needs queries or a score column in the catalog.")

    attributes = Attributes(policy, columns.features_name, score=columns.score if query_input else score)
    ids = [(keyed, name, kind) for name, kind in zip(key_names, key_types, strict=True)]
    homes = dict.fromkeys(attributes.names, items.schema)
    return checked_layout(columns, attributes, score, [*ids, (items.schema, columns.item, item_type)], homes)


def _vector_column(attributes: Attributes) -> str:
    """A distance's column serves for the scores too, if it is the features read as vectors."""
    terms = attributes.terms.items()
    shared = (plain for plain, term in terms if term.name in VECTOR_DISTANCES)
    return next((plain for plain in shared if attributes.names[plain] == attributes.features), VECTOR)


def _check_vectors(scorer: Attributes, source: InputFrame) -> None:
    purpose = "whose product with a query's is the score"
    if expected := unmet_need(scorer.terms["t0"], source.schema.type_of(scorer.features, purpose)):
        raise source.schema.refuse(scorer.features, purpose, expected)


def _extremes(scorer: Attributes, rows: DataFrame) -> pa.Table:
    return survey_catalog(scorer, rows.select(ITEM, F.col(VECTOR).alias("t0"))).samples["t0"]


def _check_lengths(scorer: Attributes, items: pa.Table, queries: DataFrame) -> None:
    """`items` has the catalog's shortest and longest vector, which are known to be alike."""
    if not items.num_rows:
        return
    expected, length = int(lengths_of(items["t0"])[0]), F.expr(vector_length(VECTOR, queries.schema[VECTOR].dataType))
    odd = queries.select("q0", length).where((length != expected) & (length > 0)).first()
    if odd is not None:
        raise InputError(
            f"The vectors in column {scorer.features!r} differ in length: query {odd[0]!r} has {odd[1]} values, "
            f"and item {items[ITEM][0].as_py()!r} has {expected}."
        )
