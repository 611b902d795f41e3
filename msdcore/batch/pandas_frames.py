"""`diversify_pandas`: many groups in memory, through the executors' batch code, with no Spark session and no Java."""

from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.allocation.limits import item_columns, split_policy
from msdcore.batch.allocation.result import Allocation
from msdcore.batch.allocation.rounds import Round
from msdcore.batch.allocation.tables import allocate_tables
from msdcore.batch.catalog.task import scorer_of
from msdcore.batch.column_names import Columns
from msdcore.batch.layout import Attributes
from msdcore.batch.nesting import unnest
from msdcore.batch.schema import check_policy
from msdcore.batch.tables import diversify_tables
from msdcore.columns.containers import as_column, as_table, checked_arrow, column_names, members
from msdcore.columns.features import sets_as_tags
from msdcore.columns.ids import read_ids
from msdcore.columns.literals import storable
from msdcore.columns.values import is_null
from msdcore.errors import InputError
from msdcore.policy import Policy


def diversify_pandas(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns | None = None,
    exclude: pd.DataFrame | None = None,
    *,
    groups: pd.DataFrame | None = None,
    history: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """`diversify` for pandas. It gives the same lists, in this process, and needs neither Spark nor Java.

    Parameters
    ----------
    candidates, catalog, policy, columns, exclude, groups, history
        As in `diversify`, with pandas DataFrames for the tables.

    Returns
    -------
    pandas.DataFrame
        One row for each group, in ascending order of query. Each `selection` is a list of dicts.
    """
    check_policy(policy)
    columns = Columns.given(columns)
    if split_policy(policy)[1]:
        return allocate_pandas(candidates, catalog, policy, columns, exclude, groups, history).lists
    rows, items, excluded = pandas_tables(candidates, catalog, policy, columns, exclude)
    lists = diversify_tables(rows, items, policy, columns, excluded, *group_tables(policy, columns, groups, history))
    return lists_to_frame(lists, candidates, columns)


def group_tables(
    policy: Policy, columns: Columns, groups: pd.DataFrame | None, history: pd.DataFrame | None
) -> tuple[pa.Table | None, pa.Table | None]:
    """`groups`, and `history` as (query, item) rows. Each is None unless the policy reads it."""
    own = shown = None
    if groups is not None and policy.group_columns:
        own = frame_to_arrow(groups, "groups", {*columns.queries, *policy.group_columns}, set(columns.queries))
    if history is not None and policy.reads_history:
        ids = {*columns.queries, columns.item}
        shown = unnest(frame_to_arrow(history, "history", ids, ids), columns)[0]
        is_blank = "selection" in shown.column_names and pa.types.is_null(shown["selection"].type)
        if not shown.num_rows or (is_blank and columns.item not in shown.column_names):
            shown = pa.table(dict.fromkeys(ids, pa.nulls(0)))
    return own, shown


def allocate_pandas(
    offered: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: pd.DataFrame | None,
    groups: pd.DataFrame | None,
    history: pd.DataFrame | None,
    *,
    similarity: str | None = None,
    progress: Callable[[Round], object] | None = None,
) -> Allocation[pd.DataFrame]:
    """`offered` holds the candidates or, with a `similarity`, the queries."""
    scorer = None if similarity is None else scorer_of(similarity, columns.features_name)
    rows, items, excluded = pandas_tables(offered, catalog, policy, columns, exclude, has_queries=scorer is not None)
    others = excluded, *group_tables(policy, columns, groups, history)
    found: Allocation[Any] = allocate_tables(rows, items, policy, columns, *others, scorer=scorer, progress=progress)
    lists, usage = lists_to_frame(found.lists, offered, columns, catalog if scorer else None), found.usage.to_pandas()
    return replace(found, lists=lists, usage=usage)


def lists_to_frame(lists: pa.Table, candidates: Any, columns: Columns, items: Any = None) -> pd.DataFrame:
    """The result as pandas, with ids that were objects, such as UUIDs, as those objects again.

    `items` is the table that has the items' ids, if the candidates do not.
    """
    frame, selections = lists.drop_columns("selection").to_pandas(integer_object_nulls=True), lists["selection"]
    entries = selections.to_pylist()
    for name in columns.queries:
        if given := _id_objects(candidates, name):
            frame[name] = pd.Series(list(map(given.get, frame[name])), dtype=object)
    if given := _id_objects(candidates if items is None else items, columns.item):
        for entry in (entry for selection in entries for entry in selection):
            entry[columns.item] = given[entry[columns.item]]
    frame.insert(len(columns.queries), "selection", pd.Series(entries, dtype=object))
    # With no item chosen anywhere, this is how `flatten` still knows its columns.
    frame.attrs["selection_fields"] = [field.name for field in selections.type.value_type]
    return frame


def _id_objects(frame: Any, name: str) -> dict[str, Any]:
    """Each id by the text that stands for it in Arrow; nothing if the ids are plain values."""
    cells = dict(_named_columns(frame, "candidates", {name}))
    nested = [column for column in cells.values() if _holds_candidates(column)] if name not in cells else []

    def ids() -> Iterator[Any]:
        for cell in (cell for column in nested or [cells.get(name, ())] for cell in column):
            entries = cell if isinstance(cell, Mapping) else members(cell)
            for entry in [cell] if entries is None else entries:
                entry = entry.get(name) if isinstance(entry, Mapping) else entry
                yield entry[0] if isinstance(entry, tuple) else entry

    first = next((value for value in ids() if not is_null(value)), None)
    if isinstance(first, pa.Scalar) or type(storable(first)) is type(first) or not isinstance(storable(first), str):
        return {}
    return {storable(value): value for value in ids() if not is_null(value)}


def pandas_tables(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: pd.DataFrame | None,
    *,
    has_queries: bool = False,
) -> tuple[pa.Table, pa.Table | None, pa.Table | None]:
    """The candidates, the catalog and the exclusions as Arrow tables."""
    per_list, across = split_policy(policy)
    ids, attributes = {*columns.queries, columns.item}, Attributes(per_list, columns.features_name)
    used = {*ids, columns.score, *columns.dimensions, *attributes.names.values()}
    used |= {name for rule in across for name in item_columns(rule)} | (
        {columns.features_name} if has_queries else set()
    )
    tagged = {attributes.names[plain] for plain in attributes.terms} - set(attributes.rules.values())
    return (
        frame_to_arrow(candidates, "queries" if has_queries else "candidates", used, ids, tagged),
        None if catalog is None else frame_to_arrow(catalog, "catalog", used, {columns.item}, tagged),
        None if exclude is None else frame_to_arrow(exclude, "exclude table", ids, ids),
    )


def frame_to_arrow(
    frame: Any, label: str, used: Set[str | None], ids: Set[str], tagged: Set[str] = frozenset()
) -> pa.Table:
    """The columns in use, a named index among them. The rest keep only their names, for suggestions.

    In the `tagged` columns, Python's sets are tags whatever they hold.
    """
    named = _named_columns(frame, label, used)
    may_nest = not ids <= {name for name, _ in named}
    arrays = []
    for name, column in named:
        what = f"Column {name!r} in the {label}"
        if len(column) and (may_nest or name in ids) and _holds_candidates(column):
            arrays.append(_nested(column, what))
        elif len(column) and name in used:
            arrays.append(_array(column, what, is_id=name in ids, is_tagged=name in tagged))
        else:
            arrays.append(pa.nulls(len(column)))
    return pa.Table.from_arrays(arrays, [str(name) for name, _ in named])


def _named_columns(frame: Any, label: str, used: Set[str | None]) -> list[tuple[Any, Any]]:
    if isinstance(frame, pd.DataFrame):
        levels = [name for name in frame.index.names if name in used - {None} and name not in frame.columns]
        return list((frame.reset_index(levels) if levels else frame).items())
    table = as_table(frame)
    if table is None or isinstance(table, Mapping) or not hasattr(table, "__len__"):
        raise InputError(
            f"The {label} must be a pandas DataFrame, or one in memory like it, not {type(frame).__name__}."
        )
    return [(name, table[name]) for name in column_names(table)]


def _holds_candidates(column: Any) -> bool:
    """Whether its first cell that is not empty holds a map from item to score, pairs of them, or structs."""
    kind = getattr(column, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind != "O":
        return False
    for cell in column:
        cell = cell.as_py() if isinstance(cell, pa.Scalar) else cell
        entries = cell if isinstance(cell, Mapping) else members(cell)
        if entries is not None and len(entries):
            return isinstance(cell, Mapping) or isinstance(entries[0], Mapping | tuple | pa.StructScalar)
        if entries is None and not is_null(cell):
            break
    return False


def _nested(column: Any, what: str) -> pa.Array:
    cells = as_column(column, what)
    if not isinstance(cells, list):
        return cells
    rows = [list(cell.items()) if isinstance(cell, Mapping) else list(members(cell) or []) for cell in cells]
    pairs = [pair for row in rows for pair in row]
    if not all(type(pair) is tuple and len(pair) == 2 for pair in pairs):
        return checked_arrow(cells, what, mixed=False)
    items, scores = (checked_arrow(list(part), what, mixed=False) for part in zip(*pairs, strict=True))
    if items.null_count:
        raise InputError(f"{what} maps a null item to a score.")
    return pa.MapArray.from_arrays(np.cumsum([0, *map(len, rows)]).astype(np.int32), items, scores)


def _array(column: Any, what: str, *, is_id: bool, is_tagged: bool) -> pa.Array:
    array = None
    if isinstance(column, pd.Series) and column.dtype == object and pd.api.types.infer_dtype(column) == "string":
        with suppress(pa.ArrowException, UnicodeError):
            array = pa.array(column, from_pandas=True)  # with no list on the way
    cells = as_column(column if array is None else array, what)
    array = checked_arrow(sets_as_tags(cells) if is_tagged else cells, what, mixed=not is_id)
    if array.null_count == len(array):
        return pa.nulls(len(array))
    # One missing value turns a column of integer ids into floats.
    if is_id and array.null_count and pa.types.is_floating(array.type):
        whole = read_ids(array, pa.int64())
        return whole if whole.null_count == array.null_count else array
    return array
