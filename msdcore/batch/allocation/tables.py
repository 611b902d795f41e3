"""`allocate` for Arrow tables that fit in memory."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from msdcore.batch.allocation.blocks import BlockReader
from msdcore.batch.allocation.limits import item_columns, limit_source, read_limits, split_policy
from msdcore.batch.allocation.passes import InMemory
from msdcore.batch.allocation.result import Allocation, make_allocation, usage_table
from msdcore.batch.allocation.rounds import Allocator, Round
from msdcore.batch.allocation.scoring import QueryScorer
from msdcore.batch.catalog.task import VECTOR, Scoring
from msdcore.batch.column_names import Columns
from msdcore.batch.items import distinct_items
from msdcore.batch.layout import ITEM, ROLE, SCORE, Attributes, Role, check_group_inputs
from msdcore.batch.nesting import unnest
from msdcore.batch.schema import InputSchema
from msdcore.batch.solving import GroupSolver
from msdcore.batch.tables import attribute_column, group_schemas, prepare_tables, with_features
from msdcore.columns.arrow import sort_rows
from msdcore.columns.ids import read_ids
from msdcore.policy import Policy


def allocate_tables(
    offered: pa.Table,
    catalog: pa.Table | None,
    policy: Policy,
    columns: Columns,
    *others: pa.Table | None,
    scorer: Attributes | None = None,
    progress: Callable[[Round], object] | None = None,
) -> Allocation[pa.Table]:
    """`offered` holds the candidates or, with a `scorer`, the queries. `others` are exclude, groups and history."""
    per_list, rules = split_policy(policy)
    check_group_inputs(per_list, *group_schemas(per_list, *others[1:]))
    expand, candidates = None, None
    if scorer is None or catalog is None:
        solver, rows = prepare_tables(offered, catalog, per_list, columns, *others)
        candidates = unnest(offered, columns)[0]
    else:
        solver, rows, expand = _prepare_queries(offered, catalog, per_list, columns, others, scorer)
    sources = {"catalog": catalog, "candidates": candidates}
    schemas = [None if table is None else InputSchema(label, table.schema) for label, table in sources.items()]
    described = []
    for rule in rules:
        source = sources[limit_source(rule, *schemas).label]
        assert source is not None
        values = {f"c{place}": source[name] for place, name in enumerate(item_columns(rule))}
        described.append(pa.table({ITEM: read_ids(source[columns.item], solver.layout.item_type), **values}))
    table = read_limits(rules, described)

    engine = InMemory(BlockReader(solver, table.coverage, expand), rows.to_batches())
    outcome = Allocator(engine, table, progress).run()
    outputs = [held.output for stored in engine.stored for held in stored.holdings]
    lists = sort_rows(pa.Table.from_batches(outputs, solver.layout.output), columns.queries)
    return make_allocation(table, outcome, lists, usage_table(table, outcome))


def _prepare_queries(
    queries: pa.Table,
    catalog: pa.Table,
    policy: Policy,
    columns: Columns,
    others: tuple[pa.Table | None, ...],
    scorer: Attributes,
) -> tuple[GroupSolver, pa.Table, QueryScorer]:
    """The checks and the other inputs are those of candidates, of which there are none yet."""
    queries, catalog = with_features(queries, columns, "queries"), with_features(catalog, columns, "catalog")
    query_schema, items = InputSchema("queries", queries.schema), InputSchema("catalog", catalog.schema)
    for source in (query_schema, items):
        scorer.checked_type("t0", source)
    columns = replace(columns, score=columns.score or SCORE)
    ids = [(name, query_schema.id_type(name, "the query")) for name in columns.queries]
    schema = pa.schema([*ids, (columns.item, items.id_type(columns.item, "the item")), (columns.score, pa.float64())])
    solver, rows = prepare_tables(schema.empty_table(), catalog, policy, columns, *others)

    layout = solver.layout
    assert solver.items is not None
    own = {plain: read_ids(queries[name], kind) for plain, (name, kind) in layout.id_columns.items() if plain != ITEM}
    own |= {
        VECTOR: attribute_column(scorer, "t0", queries),
        ROLE: pa.repeat(pa.scalar(Role.CANDIDATE, pa.int8()), len(queries)),
    }
    rows = pa.concat_tables([rows.drop_columns([SCORE]), pa.table(own)], promote_options="default")
    vectors = {ITEM: read_ids(catalog[columns.item], layout.item_type), "t0": attribute_column(scorer, "t0", catalog)}
    scoring, described = Scoring(scorer, "t0", catalog.num_rows), distinct_items(scorer, pa.table(vectors))
    return solver, sort_rows(rows, layout.keys), QueryScorer.of(scoring, layout.keys, solver.items.index, described)
