"""A CSV or Parquet table as one problem: which columns are the vector, the score and the id."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.batch.schema import is_number, is_text
from msdcore.cli.solve.problem import Problem, Wanted
from msdcore.columns.values import is_list_type
from msdcore.errors import InputError, suggest
from msdcore.io.text.csv_rows import CsvFile, CsvOptions
from msdcore.io.text.csv_types import Role, survey, typed_batches

_ID_NAME = re.compile(r"(.*[_ ])?id|(?-i:.*[a-z]I[dD])|index|sku|label|name|title|unnamed: 0|__index_level_0__", re.I)


def read_csv_table(path: str, options: CsvOptions, wanted: Wanted) -> pa.Table:
    file = CsvFile(path, options, wanted.names)
    found = survey(file)
    ids = [wanted.id] if wanted.id else []
    ids += [name for name in file.names if _ID_NAME.fullmatch(name) and name not in wanted.names]
    if file.has_header and file.names[0] == "_c0":  # row labels, as pandas and R write them
        ids.append("_c0")
    # One mistyped cell must not turn a coordinate into text that is passed over.
    used = [name for name in file.names if name not in ids and (not wanted.features or name in wanted.names)]
    roles = {name: Role.NUMBER for name in used if found.has_numbers(name)} | dict.fromkeys(ids, Role.ID)
    kinds = {name: kind for name, kind in found.kinds(roles, options).items() if found.columns[name]}
    if not kinds:
        raise InputError(f"{path} has no rows.")
    table = pa.Table.from_batches(typed_batches(file, kinds))
    return table.rename_columns({"_c0": "index"}) if "_c0" in ids and "_c0" in kinds else table


def table_problem(table: pa.Table, wanted: Wanted) -> Problem:
    names = table.column_names
    for name in wanted.names:
        if name not in names:
            raise InputError(f"There is no column {name!r}. {suggest(name, names)}")
    rest = [name for name in names if name not in wanted.names]
    score = wanted.score or next((name for name in rest if name.lower() == "score"), None)
    rest = [name for name in rest if name != score]
    features = list(wanted.features) or _feature_columns(table, [name for name in rest if not _ID_NAME.fullmatch(name)])
    labels = [name for name in rest if name not in features]
    labels = [name for name in labels if _ID_NAME.fullmatch(name)] or [n for n in labels if is_text(table[n].type)]
    label = wanted.id or next(iter(labels), None)
    shown = ", ".join(features) if len(features) <= 6 else f"{features[0]} to {features[-1]} ({len(features)} columns)"
    return Problem(
        features=_features(table, features),
        scores=None if score is None else _numbers(table, score),
        ids=None if label is None else table[label].to_pylist(),
        origin=f"features: {shown}; score: {score or 'none'}; id: {label or 'none'}",
    )


def _feature_columns(table: pa.Table, names: list[str]) -> list[str]:
    whole = [name for name in names if _holds_vectors(table[name])]
    if "features" in whole:
        return ["features"]
    if len(whole) > 1:
        raise InputError(f"The columns {', '.join(whole)} all hold vectors; choose one with --features.")
    numeric = [name for name in names if is_number(table[name].type) or pa.types.is_boolean(table[name].type)]
    if not whole and not numeric:
        found = ", ".join(f"{field.name} ({field.type})" for field in table.schema)
        raise InputError(f"No column holds numbers or vectors. There are: {found[:400]}.")
    return whole or numeric


def _holds_vectors(cells: pa.ChunkedArray) -> bool:
    if is_text(cells.type):
        return any(text.lstrip().startswith("[") for text in cells.drop_null()[:1].to_pylist())
    return is_list_type(cells.type) or (pa.types.is_struct(cells.type) and cells.type.get_field_index("values") >= 0)


def _features(table: pa.Table, names: list[str]) -> Any:
    cells = table[names[0]]
    if len(names) > 1 or is_number(cells.type) or pa.types.is_boolean(cells.type):
        return np.column_stack([_numbers(table, name) for name in names])
    if not (is_text(cells.type) and _holds_vectors(cells)):
        return cells
    return [_parse_vector(text, row, names[0]) for row, text in enumerate(cells.to_pylist())]


def _parse_vector(text: str | None, row: int, name: str) -> Any:
    try:
        return json.loads(text or "")
    except ValueError:
        raise InputError(f"Row {row} of the column {name!r} is not a JSON list such as [0.1, 0.2].") from None


def _numbers(table: pa.Table, name: str) -> np.ndarray:
    cells = table[name]
    if not (is_number(cells.type) or pa.types.is_boolean(cells.type)):
        raise InputError(f"The column {name!r} has the type {cells.type}; it must hold numbers.")
    values = cells.cast(pa.float64(), safe=False).to_numpy()
    if not np.isfinite(values).all():
        raise InputError(f"Row {np.argmin(np.isfinite(values))} of the column {name!r} is not a finite number.")
    return values
