"""`diversify_pandas`: many groups in memory, through the executors' batch code, with no Spark session and no Java."""

from collections.abc import Set
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import Attributes
from msdcore.batch.schema import check_policy
from msdcore.batch.tables import diversify_tables
from msdcore.columns.values import is_null
from msdcore.errors import InputError
from msdcore.policy import Policy

_LARGEST_EXACT_FLOAT = 2**53


def diversify_pandas(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns | None = None,
    exclude: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """`diversify` for pandas: one row a group, in ascending order of query, with each selection as a list of dicts."""
    check_policy(policy)
    columns = Columns.given(columns)
    rows, items, excluded = pandas_tables(candidates, catalog, policy, columns, exclude)
    lists = diversify_tables(rows, items, policy, columns, excluded)
    frame = lists.drop_columns("selection").to_pandas(integer_object_nulls=True)
    frame.insert(len(columns.queries), "selection", pd.Series(lists["selection"].to_pylist(), dtype=object))
    # With no item chosen anywhere, this is how `flatten` still knows its columns.
    frame.attrs["selection_fields"] = [field.name for field in lists["selection"].type.value_type]
    return frame


def pandas_tables(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: pd.DataFrame | None,
) -> tuple[pa.Table, pa.Table | None, pa.Table | None]:
    """The candidates, the catalog and the exclusions as Arrow tables."""
    ids = {*columns.queries, columns.item}
    used = {*ids, columns.score, *Attributes(policy, columns.features).names.values()}
    return (
        frame_to_arrow(candidates, "candidates", used, ids),
        None if catalog is None else frame_to_arrow(catalog, "catalog", used, ids),
        None if exclude is None else frame_to_arrow(exclude, "exclude table", ids, ids),
    )


def frame_to_arrow(frame: pd.DataFrame, label: str, used: Set[str | None], ids: Set[str]) -> pa.Table:
    """The columns in use, a named index among them. The rest keep only their names, for suggestions."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The {label} must be a pandas DataFrame, not {type(frame).__name__}.")
    levels = [name for name in frame.index.names if name in used - {None} and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    arrays = []
    for name, column in frame.items():
        try:
            arrays.append(_array(column, is_id=name in ids) if name in used and len(frame) else pa.nulls(len(frame)))
        except (pa.ArrowException, OverflowError) as error:
            raise InputError(f"Column {name!r} in the {label} must hold values of one plain type: {error}") from None
    return pa.Table.from_arrays(arrays, list(map(str, frame.columns)))


def _array(column: pd.Series, *, is_id: bool) -> pa.Array | pa.ChunkedArray:
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer"):
        with suppress(pa.ArrowException):
            return pa.array(column, from_pandas=True)
        return pa.array(list(map(_plain, column)))
    array = pa.array(column, from_pandas=True)
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if array.null_count == len(array):
        return pa.nulls(len(array))
    # One missing value turns a column of integer ids into floats.
    if is_id and column.dtype.kind == "f" and column.abs().max() < _LARGEST_EXACT_FLOAT:
        with suppress(pa.ArrowInvalid):
            return array.cast(pa.int64())
    return array


def _plain(value: Any) -> Any:
    """A cell as Python lists and numbers: ML vectors, and arrays of unlike types, need this."""
    if hasattr(value, "toArray"):
        value = value.toArray()
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if is_null(value) else value
