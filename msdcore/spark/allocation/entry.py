"""`allocate` for Spark DataFrames."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import DataFrame

from msdcore.batch.allocation.blocks import BlockReader
from msdcore.batch.allocation.limits import LimitTable, item_columns, limit_source, read_limits, split_policy
from msdcore.batch.allocation.result import Allocation, make_allocation, usage_table
from msdcore.batch.allocation.rounds import Allocator, Round
from msdcore.batch.allocation.scoring import QueryScorer
from msdcore.batch.column_names import Columns
from msdcore.batch.items import distinct_items, read_items
from msdcore.batch.layout import ITEM
from msdcore.batch.solving import GroupSolver
from msdcore.policy import Policy, has_matroid
from msdcore.rules import Exposure
from msdcore.spark.allocation.engine import InSpark
from msdcore.spark.catalog.inputs import CatalogInputs, read_inputs
from msdcore.spark.compatibility import from_arrow, to_arrow
from msdcore.spark.equality import with_equal_spellings, with_ids_of
from msdcore.spark.frames import InputFrame
from msdcore.spark.groups import by_group, check_inputs, plain_rows, rows_and_solver
from msdcore.spark.shipping import ship, task_count


def allocate_frames(
    offered: DataFrame,
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: DataFrame | None,
    groups: DataFrame | None,
    history: DataFrame | None,
    *,
    similarity: str | None,
    plan: str,
    partitions: int | None,
    progress: Callable[[Round], object] | None,
) -> Allocation[DataFrame]:
    """`offered` holds the candidates or, with a `similarity`, the queries."""
    (per_list, rules), expand = split_policy(policy), None
    if similarity is None or catalog is None:
        inputs = check_inputs(
            offered, catalog, per_list, columns, exclude, plan=plan, groups=groups, history=history, needs_groups=True
        )
        tasks, (rows, solver) = task_count(offered.sparkSession, partitions), rows_and_solver(inputs)
        together = by_group(rows, solver, tasks)
    else:
        asked = read_inputs(
            catalog, per_list, offered, None, columns, exclude, similarity, groups, history, needs_groups=True
        )
        tasks, (solver, expand) = task_count(offered.sparkSession, partitions), _over_catalog(asked)
        together = asked.query_rows().repartition(tasks, *solver.layout.keys).sortWithinPartitions(*solver.layout.keys)
    table = limit_table(rules, columns, solver.layout.item_type, catalog, offered if expand is None else None)

    session = offered.sparkSession
    reader = ship(session, BlockReader(solver, table.coverage, expand), has_function=has_matroid(policy))
    engine = InSpark(together, reader, _rows_of)
    try:
        outcome = Allocator(engine, table, progress).run()
        lists = engine.lists(solver.layout.output, tasks)
    finally:
        engine.release()
    return make_allocation(table, outcome, lists, from_arrow(session, usage_table(table, outcome)))


def _rows_of(reader: BlockReader, batches: Iterable[pa.RecordBatch]) -> Iterable[pa.RecordBatch]:
    return plain_rows(reader.solver, batches) if reader.expand is None else batches


def _over_catalog(inputs: CatalogInputs) -> tuple[GroupSolver, QueryScorer]:
    task, rows = inputs.task, distinct_items(inputs.named, to_arrow(inputs.items))
    assert task.scoring is not None
    items = read_items(task.layout.attributes, rows)
    return GroupSolver(task.layout, items, task.samples), QueryScorer.of(
        task.scoring, task.layout.keys, items.index, rows
    )


def limit_table(
    rules: Sequence[Exposure],
    columns: Columns,
    kind: pa.DataType,
    catalog: DataFrame | None,
    candidates: DataFrame | None,
) -> LimitTable:
    """Only the distinct rows that describe an item come to the driver, and none of its features."""
    item = columns.item
    offered = None if candidates is None else InputFrame.of_candidates(candidates, columns)
    items = None if catalog is None else InputFrame.of(catalog, "catalog")
    items = with_ids_of(offered, items, [item]) if offered and items else items
    tables, own_rules = [], []
    for rule in rules:
        found = limit_source(rule, *(source.schema if source else None for source in (items, offered)))
        source = items if items and found is items.schema else offered
        assert source is not None
        source, value = (source, None) if rule.by is None else with_equal_spellings(source, rule.by, rule.value)
        values = [
            source.labels.get(name, source.columns[name]).alias(f"c{n}") for n, name in enumerate(item_columns(rule))
        ]
        rows = source.frame.select(source.id_column(item, kind).alias(ITEM), *values)
        tables.append(to_arrow(rows if source.schema.label == "catalog" else rows.distinct()))
        own_rules.append(rule if value == rule.value else replace(rule, value=value))
    return read_limits(own_rules, tables)
