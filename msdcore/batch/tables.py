"""`diversify` for Arrow tables that fit in memory."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msdcore.batch.column_names import Columns
from msdcore.batch.features import JSON_SAMPLE_ROWS, extreme_rows, json_element_type, json_list
from msdcore.batch.items import read_items
from msdcore.batch.layout import ITEM, ROLE, SCORE, Attributes, Layout, Role, resolve_layout
from msdcore.batch.schema import InputSchema, is_text
from msdcore.batch.solving import GroupSolver
from msdcore.columns.arrow import Column, sort_rows
from msdcore.columns.values import read_numbers
from msdcore.policy import Policy


def diversify_tables(
    candidates: pa.Table, catalog: pa.Table | None, policy: Policy, columns: Columns, exclude: pa.Table | None = None
) -> pa.Table:
    """The result of `diversify`, in ascending order of query."""
    solver, rows = prepare_tables(candidates, catalog, policy, columns, exclude)
    return pa.Table.from_batches(solver.solve_stream(rows.to_batches()), solver.layout.output)


def prepare_tables(
    candidates: pa.Table, catalog: pa.Table | None, policy: Policy, columns: Columns, exclude: pa.Table | None = None
) -> tuple[GroupSolver, pa.Table]:
    """A solver, and the rows as an executor would get them: under their plain names, and sorted by group."""
    layout = resolve_layout(
        policy,
        columns,
        InputSchema("candidates", candidates.schema),
        None if catalog is None else InputSchema("catalog", catalog.schema),
        None if exclude is None else InputSchema("exclude table", exclude.schema),
    )
    attributes = layout.attributes
    own = {plain: _attribute(attributes, plain, candidates) for plain in layout.on_candidates}
    if layout.score is not None:
        own[SCORE] = pa.array(read_numbers(candidates[layout.score], "The score"))
    rows = pa.table(_ids(layout, candidates) | own)
    samples = {plain: extreme_rows(rows, plain) for plain in attributes.terms if plain in own}
    items = None
    if catalog is not None:
        values = {plain: _attribute(attributes, plain, catalog) for plain in layout.on_catalog}
        item_rows = pa.table({ITEM: id_column(catalog[columns.item], layout.item_type), **values})
        samples |= {plain: extreme_rows(item_rows, plain) for plain in attributes.terms if plain in values}
        items = read_items(attributes, item_rows)
    if exclude is not None:
        parts = [_with_role(rows, Role.CANDIDATE), _with_role(pa.table(_ids(layout, exclude)), Role.EXCLUDED)]
        rows = pa.concat_tables(parts, promote_options="default")
    return GroupSolver(layout, items, samples), sort_rows(rows, layout.keys)


def _ids(layout: Layout, table: pa.Table) -> dict[str, Column]:
    return {plain: id_column(table[name], kind) for plain, (name, kind) in layout.id_columns.items()}


def id_column(column: Column, shared: pa.DataType) -> Column:
    column = column.cast(shared)
    return pc.if_else(pc.is_nan(column), None, column) if pa.types.is_floating(shared) else column


def _with_role(rows: pa.Table, role: Role) -> pa.Table:
    return rows.append_column(ROLE, pa.array(np.full(rows.num_rows, role, dtype=np.int8)))


def _attribute(attributes: Attributes, plain: str, table: pa.Table) -> Column:
    column = table[attributes.names[plain]]
    if plain not in attributes.terms or not is_text(column.type):
        return column
    texts = column.to_pylist()
    element = json_element_type(attributes, plain, [text for text in texts if text and text.strip()][:JSON_SAMPLE_ROWS])
    if element is None:
        return column
    return pa.concat_arrays([pa.array([], pa.list_(element)), *(_parsed(text, element) for text in texts)])


def _parsed(text: Any, element: pa.DataType) -> pa.Array:
    """One row of JSON; null if it is not a list of such elements."""
    try:
        return pa.array([json_list(text)], pa.list_(element))
    except (pa.ArrowException, OverflowError):
        return pa.nulls(1, pa.list_(element))
