"""A CSV or Parquet table as one problem: which columns are the vector, the score and the id."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.cli.solve.problem import Instance, Wanted
from msdcore.columns.amounts import first_unreal_score, read_numbers
from msdcore.columns.containers import plain_arrow
from msdcore.columns.printed_lists import BrokenListError, parse_list, shown
from msdcore.columns.values import is_list_type, is_ml_vector, is_number, is_text
from msdcore.errors import InputError, suggest
from msdcore.io.text.csv_rows import CsvFile, CsvOptions
from msdcore.io.text.csv_types import CsvRole, survey, typed_batches

Locator = Callable[[int, str | None], str]  # the file, the line and the value, for a row and perhaps a column

_ID_NAME = re.compile(r"(.*[_ ])?id|(?-i:.*[a-z]I[dD])|index|sku|label|name|title|unnamed: 0|__index_level_0__", re.I)


def csv_problem(path: str, options: CsvOptions, wanted: Wanted) -> Instance:
    file = CsvFile(path, options, wanted.names)
    found = survey(file)
    ids = [wanted.id] if wanted.id else []
    ids += [name for name in file.names if _ID_NAME.fullmatch(name) and name not in wanted.names]
    if file.has_header and file.names[0] == "_c0":  # row labels, as pandas and R write them
        ids.append("_c0")
    # One mistyped cell must not turn a coordinate into text that is passed over.
    used = [name for name in file.names if name not in ids and (not wanted.features or name in wanted.names)]
    roles = {name: CsvRole.NUMBER if found.has_numbers(name) else CsvRole.FEATURES for name in used}
    rest = [name for name in used if name != wanted.score and name.lower() != "score"]
    if wanted.takes_labels and len(rest) == 1:
        roles[rest[0]] = CsvRole.FEATURES
    roles |= dict.fromkeys(ids, CsvRole.ID)
    kinds = {name: kind for name, kind in found.kinds(roles, options).items() if found.columns[name]}
    if not kinds:
        raise InputError(f"{path} has no rows.")
    table = pa.Table.from_batches(typed_batches(file, kinds))
    names = ["index" if name == "_c0" and name in ids and "index" not in kinds else name for name in kinds]
    return _table_problem(table.rename_columns(names), path, wanted, file.place_of)


def parquet_problem(table: pa.Table, path: str, wanted: Wanted) -> Instance:
    def place_of(row: int, name: str | None) -> str:
        return f"{path}, row {row}" + ("" if name is None else f": {shown(str(table[name][row]))}")

    if not table.num_rows:
        raise InputError(f"{path} has no rows.")
    return _table_problem(pa.table(list(map(plain_arrow, table.columns)), table.column_names), path, wanted, place_of)


def _table_problem(table: pa.Table, path: str, wanted: Wanted, place_of: Locator) -> Instance:
    names = table.column_names
    for name in wanted.names:
        if name not in names:
            raise InputError(f"{path} has no column {name!r}. {suggest(name, names)}")
    rest = [name for name in names if name not in wanted.names]
    score = wanted.score or next((name for name in rest if name.lower() == "score"), None)
    rest = [name for name in rest if name != score]
    unnamed = [name for name in rest if not _ID_NAME.fullmatch(name)]
    is_alone = wanted.takes_labels and len(unnamed) == 1
    features = list(wanted.features) or (unnamed if is_alone else _feature_columns(table, path, unnamed))
    labels = [name for name in rest if name not in features]
    labels = [name for name in labels if _ID_NAME.fullmatch(name)] or [n for n in labels if is_text(table[n].type)]
    label = wanted.id or next(iter(labels), None)
    used = ", ".join(features) if len(features) <= 6 else f"{features[0]} to {features[-1]} ({len(features)} columns)"
    return Instance(
        features=_features(table, features, place_of),
        scores=None if score is None else _scores(table, score, place_of),
        ids=None if label is None else table[label].to_pylist(),
        origin=f"features: {used}; score: {score or 'none'}; id: {label or 'none'}",
        place_of=lambda row: place_of(row, features[0] if len(features) == 1 else None),
    )


def _feature_columns(table: pa.Table, path: str, names: list[str]) -> list[str]:
    whole = [name for name in names if _holds_vectors(table[name])]
    if "features" in whole:
        return ["features"]
    if len(whole) > 1:
        raise InputError(f"{path}: the columns {', '.join(whole)} all hold vectors; choose one with --features.")
    numeric = [name for name in names if is_number(table[name].type) or pa.types.is_boolean(table[name].type)]
    if not whole and not numeric:
        found = ", ".join(f"{field.name} ({field.type})" for field in table.schema)
        raise InputError(f"{path}: no column holds numbers or vectors. There are: {found[:400]}.")
    return whole or numeric


def _holds_vectors(cells: pa.ChunkedArray) -> bool:
    if is_text(cells.type):
        return any(_is_printed_list(text) for text in cells.drop_null()[:1].to_pylist())
    return is_list_type(cells.type) or is_ml_vector(cells.type)


def _is_printed_list(text: str) -> bool:
    try:
        return parse_list(text) is not None
    except BrokenListError:
        return True


def _features(table: pa.Table, names: list[str], place_of: Locator) -> Any:
    cells = table[names[0]]
    if len(names) > 1 or is_number(cells.type) or pa.types.is_boolean(cells.type):
        return np.column_stack([_numbers(table, name, place_of) for name in names])
    return cells


def _numbers(table: pa.Table, name: str, place_of: Locator) -> np.ndarray:
    cells = table[name]
    if not (is_number(cells.type) or pa.types.is_boolean(cells.type)):
        raise InputError(f"{place_of(0, name)} in the column {name!r} has the type {cells.type}; it must be a number.")
    values = read_numbers(cells, name)
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        raise InputError(f"{place_of(row, name)}. Row {row} of the column {name!r} is not a finite number.")
    return values


def _scores(table: pa.Table, name: str, place_of: Locator) -> np.ndarray:
    scores = _numbers(table, name, place_of)
    if (row := first_unreal_score(scores)) is not None:
        raise InputError(f"{place_of(row, name)} in the column {name!r} only pads a short result. Remove the row.")
    return scores
