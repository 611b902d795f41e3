"""The types of CSV columns. A column's cells are all surveyed before any is converted, so no type rests on a sample."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from msdcore.columns.labels import read_labels
from msdcore.columns.printed_lists import shown
from msdcore.columns.vectors import parse_rows
from msdcore.errors import InputError
from msdcore.io.text.csv_rows import CsvFile, CsvOptions

_CELLS_A_BATCH = 200_000
_TRUE = "true|yes|y|t|1"
_EXPONENT = r"(e[-+]?\d+)?"
_SPACE = r"[ '\x{a0}\x{202f}\x{2019}]"
_SIGN = r"[-+\x{2212}]?"
# A cell has the first of these forms that it matches.
_FORMS = {
    "bit": "[01]",
    "integer": r"-?[1-9]\d{0,17}|-?[1-8]\d{18}|-?9[01]\d{17}|-?92[01]\d{16}|-?922[0-2]\d{15}",  # fits 64 bits
    "digits": _SIGN + r"\d+",  # leading zeros, a plus, or too long
    "dot or thousands": _SIGN + r"[1-9]\d{0,2}\.\d{3}",
    "dot": _SIGN
    + rf"((\d+\.\d*|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}((,|{_SPACE})\d{{3}})+\.\d+|[1-9]\d{{0,2}}(,\d{{3}}){{2,}})",
    "comma or thousands": _SIGN + r"[1-9]\d{0,2},\d{3}",
    "comma": _SIGN + rf"(\d*,\d+{_EXPONENT}|[1-9]\d{{0,2}}((\.|{_SPACE})\d{{3}})+,\d+)",
    "whole": _SIGN + rf"(\d+e[-+]?\d+|[1-9]\d{{0,2}}({_SPACE}\d{{3}})+|inf|infinity)",
    "boolean": "true|false",
    "yes or no": "yes|no|y|n|t|f",
    "missing": r"nan|na|n/a|null|none|-|\\n|#[a-z/0]+[!?]?",
    "cut short": r"(?s)(array\(|tensor\()?\[(.*[\s,])?\.\.\.[\s,].*|(array\(|tensor\()?\[.*[\s,]\.\.\.\]?",
    "list": r"(?s)\[.*\]|\{.*\}",
    "words": r"\PN*",
    "other": "(?s).*",
}
_DOTS, _COMMAS = {"dot", "dot or thousands"}, {"comma", "comma or thousands"}
_NUMBERS = {"bit", "integer", "digits", "whole"} | _DOTS | _COMMAS


class CsvRole(Enum):
    """What the job needs a column to be."""

    ID = "id"
    NUMBER = "number"
    FLAG = "flag"
    LABELS = "labels"  # one value or a list of them
    FEATURES = "features"  # where digits may be bits, and so stay as written


class CellKind(Enum):
    TEXT = "text"
    PRINTED = "printed"  # text in which a word such as NA is null
    LIST = "list"  # of labels
    INTEGER = "integer"
    BOOLEAN = "boolean"
    DECIMAL_POINT = "decimal point"
    DECIMAL_COMMA = "decimal comma"

    @property
    def arrow_type(self) -> pa.DataType:
        if self in (CellKind.DECIMAL_POINT, CellKind.DECIMAL_COMMA):
            return pa.float64()
        types = {CellKind.INTEGER: pa.int64(), CellKind.BOOLEAN: pa.bool_(), CellKind.LIST: pa.list_(pa.string())}
        return types.get(self, pa.string())


@dataclass
class CsvSurvey:
    """For each column, the forms that its cells take, with the place and the text of the first of each."""

    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    comma_separated: bool = True

    def add(self, other: "CsvSurvey") -> None:
        self.comma_separated &= other.comma_separated
        for name, forms in other.columns.items():
            self.columns[name] = forms | self.columns.get(name, {})

    def has_numbers(self, name: str) -> bool:
        return not _NUMBERS.isdisjoint(self.columns[name])

    def kinds(self, roles: Mapping[str, CsvRole | None], options: CsvOptions) -> dict[str, CellKind]:
        return {name: self._kind(name, roles.get(name), options) for name in self.columns}

    def _kind(self, name: str, role: CsvRole | None, options: CsvOptions) -> CellKind:
        forms = self.columns[name].keys()
        known = forms - {"missing"}
        if role is CsvRole.NUMBER:
            # Words are missing values, which are dropped and counted. "12 EUR" is a value that would be lost.
            self._refuse(
                name, forms & {"cut short", "list", "other"}, "is not a plain number. Remove units and other text."
            )
            return self._number_kind(name, options)
        if role is CsvRole.FLAG:
            self._refuse(name, known - {"bit", "boolean", "yes or no"}, "is not true or false.")
            return CellKind.BOOLEAN
        if role in (CsvRole.LABELS, CsvRole.FEATURES):
            self._refuse(name, forms & {"cut short"}, "was cut short with '...' when it was printed. Save it whole.")
        if role is CsvRole.FEATURES and known and known <= {"bit", "integer", "digits"}:
            return CellKind.PRINTED
        if forms and forms <= {"bit", "integer"}:
            return CellKind.INTEGER
        if role is CsvRole.ID or not known:
            return CellKind.TEXT
        if known <= {"bit", "integer"}:
            return CellKind.INTEGER
        if known <= {"boolean"}:
            return CellKind.BOOLEAN
        if known <= {"list"}:
            return CellKind.LIST if role is CsvRole.LABELS else CellKind.PRINTED
        marks = _DOTS if self.comma_separated and options.decimal is None else _DOTS | _COMMAS
        if known & marks and known <= marks | {"bit", "integer", "whole"}:
            with suppress(InputError):  # nothing says that the column holds numbers, so it may stay as written
                return self._number_kind(name, options)
        return CellKind.TEXT

    def _number_kind(self, name: str, options: CsvOptions) -> CellKind:
        forms = self.columns[name].keys()
        in_file = {
            form for column in self.columns.values() if column.keys() <= _NUMBERS | {"missing"} for form in column
        }
        decimal = options.decimal
        if decimal is None:
            evidence = (forms & {"dot", "comma"}) or (in_file & {"dot", "comma"})
            decimal = "," if evidence == {"comma"} else "."
            # 1,234 is read only with proof of the decimal mark, and 1.234 unless commas are decimal marks nearby.
            unsure = {"comma or thousands"} if len(evidence) != 1 else set()
            if "comma" in in_file and "dot" not in forms:
                unsure.add("dot or thousands")
            advice = f"may hold a decimal mark or a thousands separator. Set {options.option('decimal')} to '.' or ','."
            self._refuse(name, forms & unsure, advice)
        self._refuse(
            name, forms & {"dot" if decimal == "," else "comma"}, f"does not use the decimal mark {decimal!r}."
        )
        return CellKind.DECIMAL_COMMA if decimal == "," else CellKind.DECIMAL_POINT

    def _refuse(self, name: str, forms: set[str], complaint: str) -> None:
        if forms:
            raise InputError(f"{self.columns[name][min(forms)]} in the column {name!r} {complaint}")


def survey(file: CsvFile) -> CsvSurvey:
    found = CsvSurvey({name: {} for name in file.names}, file.sep == ",")
    for lines, columns in _text_batches(file):
        for name, cells in columns.items():
            rest = pc.unique(cells).drop_null()
            for form, pattern in _FORMS.items():
                if not len(rest):
                    break
                matches = _matches(rest, pattern)
                if form not in found.columns[name] and pc.any(matches).as_py():  # true_count crashes pyarrow 14
                    cell = rest.filter(matches)[0]
                    line = lines[pc.index(cells, cell).as_py()]
                    found.columns[name][form] = f"{file.path}, line {line}: {shown(cell.as_py())}"
                rest = rest.filter(pc.invert(matches))
    return found


def typed_batches(file: CsvFile, kinds: Mapping[str, CellKind]) -> Iterator[pa.RecordBatch]:
    for lines, columns in _text_batches(file):
        for name in (name for name, kind in kinds.items() if kind is CellKind.LIST):
            for row, fault in (read_labels(columns[name], name).broken or {}).items():
                raise InputError(f"{file.path}, line {lines[row]}, in the column {name!r}: {fault}")
        yield pa.RecordBatch.from_pydict({name: _convert(columns[name], kind) for name, kind in kinds.items()})


def _text_batches(file: CsvFile) -> Iterator[tuple[tuple[int, ...], dict[str, pa.Array]]]:
    rows, nulls = file.rows(), pa.array(["", file.options.null_value or ""])
    while batch := list(islice(rows, max(1, _CELLS_A_BATCH // max(1, len(file.names))))):
        lines, cells = zip(*batch, strict=True)
        texts = (pa.array(column, pa.string()) for column in zip(*cells, strict=True))
        columns = (pc.if_else(pc.is_in(text, nulls), None, text) for text in texts)
        yield lines, dict(zip(file.names, columns, strict=True))


def _convert(cells: pa.Array, kind: CellKind) -> pa.Array:
    if kind is CellKind.TEXT:
        return cells
    cells = pc.if_else(_matches(cells, _FORMS["missing"]), None, cells)
    if kind is CellKind.LIST:
        return parse_rows(cells, pa.string())
    if kind is CellKind.BOOLEAN:
        return _matches(cells, _TRUE)
    if kind in (CellKind.DECIMAL_POINT, CellKind.DECIMAL_COMMA):
        cells = pc.if_else(_matches(cells, rf".*\d.*|{_FORMS['whole']}"), cells, None)
        thousands = r"\." if kind is CellKind.DECIMAL_COMMA else ","
        cells = pc.replace_substring_regex(cells, f"{thousands}|{_SPACE}", "")
        cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-")
    return cells.cast(kind.arrow_type)


def _matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
