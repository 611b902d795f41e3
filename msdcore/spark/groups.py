"""`diversify`: one list for each group of candidates, solved in the executors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.column_names import Columns
from msdcore.batch.features import Samples, review_columns
from msdcore.batch.items import Items, read_items
from msdcore.batch.layout import ITEM, PLACE, ROLE, SCORE, Layout, Role, check_group_inputs, resolve_layout
from msdcore.batch.packing import AS_BYTES, pack, unpack
from msdcore.batch.schema import check_policy
from msdcore.batch.solving import GroupSolver
from msdcore.errors import InputError, suggest
from msdcore.policy import Policy, has_matroid
from msdcore.spark.allocation import allocate
from msdcore.spark.attributes import attribute, review_frame
from msdcore.spark.catalog.screening import may_be_eligible
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.crossing import map_narrow_rows, spaced_out
from msdcore.spark.equality import with_spark_equality
from msdcore.spark.frames import InputFrame, spark_schema
from msdcore.spark.per_group import GroupSources, with_rows
from msdcore.spark.shipping import broadcast_limit, in_worker, ship, task_count
from msdcore.spark.survey import first_vectors, merge_copies, survey_catalog

PLANS = ("auto", "broadcast", "join")


def diversify(
    candidates: DataFrame,
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns | None = None,
    exclude: DataFrame | None = None,
    *,
    plan: str = "auto",
    partitions: int | None = None,
    groups: DataFrame | None = None,
    history: DataFrame | None = None,
) -> DataFrame:
    """Choose a list for each group from its scored candidates, in Spark's executors.

    Schemas and the catalog are checked at once. The lists are solved anew by each action on the result.

    Parameters
    ----------
    candidates : DataFrame
        (query, item, score) rows, or one row for each query with its items nested, as ALS recommends them.
    catalog : DataFrame or None
        One row for each item, with its features and the rules' columns. None when the candidates carry those.
    policy : Policy
        The length, the trade-off and the rules.
    columns : Columns, optional
        The names of your columns.
    exclude : DataFrame, optional
        (query, item) rows that may not be chosen.
    plan : str
        "broadcast" or "join" forces how the catalog reaches the candidates. It does not change the result.
    partitions : int, optional
        The number of solving tasks. It does not change the result.
    groups : DataFrame, optional
        One row for each group, with the columns that `PerGroup` names.
    history : DataFrame, optional
        What each group was shown before, for `Repeats`: (query, item) rows, or earlier lists.

    Returns
    -------
    DataFrame
        One row for each group: its query columns, `selection`, `status`, the figures and note of a `Result`, and the
        counts `eligible` and `dropped`.
    """
    if split_policy(policy)[1]:
        options: dict[str, Any] = {"plan": plan, "partitions": partitions, "groups": groups, "history": history}
        InputFrame.of(candidates, "candidates")  # refuses pandas, which `allocate` would take
        return allocate(candidates, catalog, policy, columns, exclude, **options).lists
    inputs = check_inputs(
        candidates, catalog, policy, columns, exclude, plan=plan, groups=groups, history=history, needs_groups=True
    )
    tasks = task_count(candidates.sparkSession, partitions)
    return _solve(*rows_and_solver(inputs), tasks)


def rows_and_solver(inputs: "CheckedInputs") -> tuple[DataFrame, GroupSolver]:
    """The rows of every role, joined to the catalog unless the solver holds it."""
    layout, rows, items = inputs.layout, inputs.candidates, None
    review_frame(layout.attributes, rows)
    if inputs.catalog is not None and inputs.plan == "broadcast":
        collected = to_arrow(inputs.catalog)
        review_columns(layout.attributes, collected)
        items = read_items(layout.attributes, collected)
    elif inputs.catalog is not None:
        review_frame(layout.attributes, inputs.catalog)
        rows = _with_catalog(rows, _screened(layout, merge_copies(layout.attributes, inputs.catalog)))
    rows = with_rows(with_rows(rows, inputs.exclude), inputs.per_group)
    return rows, GroupSolver(layout, items, inputs.samples)


@dataclass(frozen=True)
class CheckedInputs:
    """Checked inputs under their plain names, and the plan: "broadcast", "join", or "inline" with no catalog."""

    layout: Layout
    plan: str
    candidates: DataFrame
    catalog: DataFrame | None
    exclude: DataFrame | None
    samples: Samples
    per_group: DataFrame | None  # the rows of `history` and `groups`


def check_inputs(
    candidates: DataFrame,
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns | None = None,
    exclude: DataFrame | None = None,
    *,
    plan: str = "auto",
    groups: DataFrame | None = None,
    history: DataFrame | None = None,
    needs_groups: bool = False,
) -> CheckedInputs:
    """Check the schemas, size the catalog and choose the plan, without solving anything.

    With `needs_groups`, the `groups` and `history` that the policy reads must be given.
    """
    if plan not in PLANS:
        raise InputError(f"Unknown plan {plan!r}. {suggest(plan, PLANS)}")
    columns = Columns.given(columns)
    offered = InputFrame.of_candidates(candidates, columns)
    items = None if catalog is None else InputFrame.of(catalog, "catalog", columns)
    seen = None if exclude is None else InputFrame.of(exclude, "exclude table")
    check_policy(policy)
    own = GroupSources.of(policy, columns, groups, history)
    if needs_groups:
        check_group_inputs(policy, *own.schemas)
    schemas = (items.schema if items else None, seen.schema if seen else None, *own.schemas)
    layout = resolve_layout(policy, columns, offered.schema, *schemas)
    if plan == "join" and layout.by_position:
        raise InputError('A precomputed matrix or a Matroid needs the catalog held whole, not plan="join".')
    layout, offered, items, seen = with_spark_equality(layout, offered, items, seen)

    per_group = own.rows(layout, columns.queries, offered, offered)
    rows = _candidate_rows(layout, offered, with_role=seen is not None or per_group is not None)
    excluded = None if seen is None else seen.frame.select(*_ids(layout, seen), _role(F.lit(Role.EXCLUDED.value)))
    carried = [plain for plain in layout.attributes.terms if plain in layout.on_candidates]
    samples = first_vectors(layout.attributes, rows, carried)
    if items is None:
        return CheckedInputs(layout, "inline", rows, None, excluded, samples, per_group)
    item_rows = _catalog_rows(layout, items)
    survey = survey_catalog(layout.attributes, item_rows)
    if plan == "auto":
        fits = survey.bytes <= broadcast_limit(candidates.sparkSession)
        plan = "broadcast" if fits or layout.by_position else "join"
    return CheckedInputs(layout, plan, rows, item_rows, excluded, {**samples, **survey.samples}, per_group)


def _ids(layout: Layout, source: InputFrame) -> list[Column]:
    return [source.id_column(name, kind).alias(plain) for plain, (name, kind) in layout.id_columns.items()]


def _role(role: Column) -> Column:
    return role.cast("byte").alias(ROLE)


def _candidate_rows(layout: Layout, source: InputFrame, *, with_role: bool) -> DataFrame:
    values = _ids(layout, source)
    if layout.score is not None:
        values.append(source.columns[layout.score].cast("double").alias(SCORE))
    values += [attribute(source, layout.attributes, plain).alias(plain) for plain in layout.on_candidates]
    if with_role or source.role is not None:
        values.append(_role(F.lit(Role.CANDIDATE.value) if source.role is None else source.role))
    return source.frame.select(*values)


def _catalog_rows(layout: Layout, source: InputFrame) -> DataFrame:
    item = source.id_column(layout.columns.item, layout.item_type).alias(ITEM)
    values = [attribute(source, layout.attributes, plain).alias(plain) for plain in layout.on_catalog]
    return source.frame.select(item, *values).where(F.col(ITEM).isNotNull())


def _screened(layout: Layout, catalog: DataFrame) -> DataFrame:
    """An item that no group may choose leaves its features behind. Its id stays, to tell it from an unknown one."""
    passes = may_be_eligible(layout.attributes, catalog)
    if passes is None:
        return catalog
    terms = [plain for plain in layout.attributes.terms if plain in catalog.columns]
    return catalog.withColumns({plain: F.when(passes, F.col(plain)) for plain in terms})


def _with_catalog(rows: DataFrame, catalog: DataFrame) -> DataFrame:
    """Each candidate beside its item's columns. One that the catalog lacks loses its id, and so counts as dropped."""
    # Spark takes an array for one element, and so would broadcast many a catalog that is far too large.
    items = catalog.hint("merge")
    joined = rows.withColumnRenamed(ITEM, "wanted").join(items, on=F.col("wanted") == F.col(ITEM), how="left")
    return joined.drop("wanted")


def _solve(rows: DataFrame, solver: GroupSolver, tasks: int) -> DataFrame:
    shipped = ship(rows.sparkSession, solver, has_function=has_matroid(solver.layout.attributes.policy))

    def solve_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(shipped.value.solve_stream(plain_rows(shipped.value, batches)))

    return by_group(rows, solver, tasks).mapInArrow(solve_partition, spark_schema(solver.layout.output))


def by_group(rows: DataFrame, solver: GroupSolver, tasks: int) -> DataFrame:
    """Bring each group's rows together, in one shuffle. A task reads them through `plain_rows`."""
    keys = solver.layout.keys
    if solver.items is None or solver.items.points is None:
        return rows.repartition(tasks, *keys).sortWithinPartitions(*keys)
    together = _packed(rows, keys, solver.items).repartition(tasks, *keys).sortWithinPartitions(*keys)
    return spaced_out(together, " + ".join(f"octet_length({name})" for name in AS_BYTES if name in together.columns))


def plain_rows(solver: GroupSolver, batches: Iterable[pa.RecordBatch]) -> Iterable[pa.RecordBatch]:
    if solver.items is None or solver.items.points is None:
        return batches
    return unpack(batches, solver.layout.keys, solver.items.index)


def _packed(rows: DataFrame, keys: list[str], items: Items) -> DataFrame:
    shipped = ship(rows.sparkSession, (items.index, items.ineligible))

    def pack_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(pack(batches, keys, *shipped.value))

    def packed_field(field: T.StructField) -> T.StructField:
        name = PLACE if field.name == ITEM else field.name
        folded = T.BinaryType() if name in AS_BYTES else T.ArrayType(field.dataType)
        return T.StructField(name, field.dataType if name in keys else folded)

    return map_narrow_rows(rows, pack_partition, T.StructType(list(map(packed_field, rows.schema.fields))))
