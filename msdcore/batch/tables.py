"""`diversify` for Arrow tables that fit in memory."""

import numpy as np
import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.batch.features import Samples, extreme_rows, review_columns
from msdcore.batch.items import read_items
from msdcore.batch.layout import ITEM, ROLE, SCORE, Attributes, Layout, Role, check_group_inputs, resolve_layout
from msdcore.batch.nesting import unnest
from msdcore.batch.per_group.values import refuse_conflicts
from msdcore.batch.schema import InputSchema
from msdcore.batch.solving import GroupSolver
from msdcore.columns.amounts import read_numbers
from msdcore.columns.arrow import Column, sort_rows
from msdcore.columns.containers import plain_arrow
from msdcore.columns.feature_types import settled, settled_type, side_by_side
from msdcore.columns.ids import read_ids
from msdcore.policy import Policy


def diversify_tables(
    candidates: pa.Table,
    catalog: pa.Table | None,
    policy: Policy,
    columns: Columns,
    exclude: pa.Table | None = None,
    groups: pa.Table | None = None,
    history: pa.Table | None = None,
) -> pa.Table:
    """The result of `diversify`, in ascending order of query."""
    check_group_inputs(policy, *group_schemas(policy, groups, history))
    solver, rows = prepare_tables(candidates, catalog, policy, columns, exclude, groups, history)
    return pa.Table.from_batches(solver.solve_stream(rows.to_batches()), solver.layout.output)


def prepare_tables(
    candidates: pa.Table,
    catalog: pa.Table | None,
    policy: Policy,
    columns: Columns,
    exclude: pa.Table | None = None,
    groups: pa.Table | None = None,
    history: pa.Table | None = None,
) -> tuple[GroupSolver, pa.Table]:
    """A solver, and the rows as an executor would get them: under their plain names, and sorted by group."""
    layout, rows, item_rows, samples = plain_tables(candidates, catalog, policy, columns, exclude, groups, history)
    for table in [rows] if item_rows is None else [rows, item_rows]:
        review_columns(layout.attributes, table)
    items = None if item_rows is None else read_items(layout.attributes, item_rows)
    beside = {Role.EXCLUDED: exclude, Role.HISTORY: history if policy.reads_history else None}
    parts = [_with_role(pa.table(_ids(layout, table)), role) for role, table in beside.items() if table is not None]
    if groups is not None and policy.group_columns:
        keys = {key: read_ids(groups[layout.id_columns[key][0]], layout.id_columns[key][1]) for key in layout.keys}
        own = pa.table(keys | {plain: plain_arrow(groups[name]) for plain, name in layout.attributes.per_group.items()})
        refuse_conflicts(layout, own)
        parts.append(_with_role(own, Role.VALUES))
    if parts:
        rows = pa.concat_tables([_with_role(rows, Role.CANDIDATE), *parts], promote_options="default")
    return GroupSolver(layout, items, samples), sort_rows(rows, layout.keys)


def plain_tables(
    candidates: pa.Table,
    catalog: pa.Table | None,
    policy: Policy,
    columns: Columns,
    exclude: pa.Table | None = None,
    groups: pa.Table | None = None,
    history: pa.Table | None = None,
) -> tuple[Layout, pa.Table, pa.Table | None, Samples]:
    """The checked layout, the candidates and the catalog under their plain names, and samples of their vectors."""
    candidates, is_placeholder = unnest(candidates, columns)
    candidates = with_features(candidates, columns, "candidates")
    catalog = None if catalog is None else with_features(catalog, columns, "catalog")
    layout = resolve_layout(
        policy,
        columns,
        InputSchema("candidates", candidates.schema),
        None if catalog is None else InputSchema("catalog", catalog.schema),
        None if exclude is None else InputSchema("exclude table", exclude.schema),
        *group_schemas(policy, groups, history),
    )
    attributes = layout.attributes
    own = {plain: attribute_column(attributes, plain, candidates) for plain in layout.on_candidates}
    if layout.score is not None:
        own[SCORE] = pa.array(read_numbers(candidates[layout.score], "The score"))
    if is_placeholder is not None:
        own[ROLE] = pa.array(np.where(is_placeholder, Role.PLACEHOLDER, Role.CANDIDATE).astype(np.int8))
    rows, item_rows = pa.table(_ids(layout, candidates) | own), None
    samples = {plain: extreme_rows(rows, plain) for plain in attributes.terms if plain in own}
    if catalog is not None:
        values = {plain: attribute_column(attributes, plain, catalog) for plain in layout.on_catalog}
        item_rows = pa.table({ITEM: read_ids(catalog[columns.item], layout.item_type), **values})
        samples |= {plain: extreme_rows(item_rows, plain) for plain in attributes.terms if plain in values}
    return layout, rows, item_rows, samples


def group_schemas(
    policy: Policy, groups: pa.Table | None, history: pa.Table | None
) -> tuple[InputSchema | None, InputSchema | None]:
    """Of the two, those that the policy reads."""
    return (
        InputSchema("groups", groups.schema) if groups is not None and policy.group_columns else None,
        InputSchema("history", history.schema) if history is not None and policy.reads_history else None,
    )


def with_features(table: pa.Table, columns: Columns, label: str) -> pa.Table:
    """The table, with features that have one column for each dimension gathered into one."""
    if not columns.has_dimensions(table.column_names, label):
        return table
    InputSchema(label, table.schema).dimension_types(columns)
    vectors = side_by_side([plain_arrow(table[name]) for name in columns.dimensions])
    return table.append_column(columns.features_name, vectors)


def _ids(layout: Layout, table: pa.Table) -> dict[str, Column]:
    return {plain: read_ids(table[name], kind) for plain, (name, kind) in layout.id_columns.items()}


def _with_role(rows: pa.Table, role: Role) -> pa.Table:
    if ROLE in rows.column_names:
        return rows
    return rows.append_column(ROLE, pa.array(np.full(rows.num_rows, role, dtype=np.int8)))


def attribute_column(attributes: Attributes, plain: str, table: pa.Table) -> Column:
    column = table[attributes.names[plain]]
    if plain not in attributes.terms:
        return column
    column = plain_arrow(column)
    return settled(column, settled_type(column, attributes.use(plain)))
