"""A CSV file as a header and rows of text: finds the separator and the header, and refuses what does not line up."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from msdcore.columns.printed_lists import shown
from msdcore.errors import InputError
from msdcore.io.text.decoding import TextFile
from msdcore.limits import MAX_CSV_CELL_CHARACTERS

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells

_SEPARATORS = ("\t", ";", "|", ",")  # the comma loses a tie, since it may be a decimal mark
_HEAD_ROWS = 50
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
_OPTION_FORMS = {
    "sep": (r'[^"\r\n]+', "the text between cells"),
    "decimal": (r"[.,]", "'.' or ','"),
    "header": (r"true|false|yes|no", "true or false"),
    "skip_rows": (r"[0-9]{1,9}", "a number of lines"),
    "quote": (r"\S?", "one character, or empty"),
    "escape": (r"\S", "one character"),
}
_BLANKS = " \t\n\u00a0\u202f\u200b"


@dataclass(frozen=True)
class CsvOptions:
    """What the user said about a file. None means that the file is to tell."""

    sep: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = True
    names: tuple[str, ...] | None = None
    skip_rows: int | None = None
    quote: str = '"'
    escape: str | None = None
    comment: str | None = None
    null_value: str | None = None
    on_command_line: bool = False

    @classmethod
    def from_text(cls, given: Mapping[str, Any]) -> "CsvOptions":
        """From options as a config or a command line gives them."""
        for name, (pattern, expected) in _OPTION_FORMS.items():
            if name in given and not (isinstance(given[name], str) and re.fullmatch(pattern, given[name], re.I | re.S)):
                raise InputError(f"the CSV option {name} must be {expected}, not {given[name]!r}.")
        converters: dict[str, Callable[[Any], Any]] = {
            "sep": lambda sep: "\t" if sep in ("\\t", "tab") else sep,
            "header": lambda text: text.lower() in ("true", "yes"),
            "names": lambda names: tuple(map(str.strip, names.split(",") if isinstance(names, str) else names)),
            "skip_rows": int,
        }
        return cls(**{name: converters.get(name, str)(value) for name, value in given.items()})

    def text_file(self, path: str, content: bytes | None = None) -> TextFile:
        remedy = f"Save it as UTF-8, or set {self.option('encoding')} (Excel in Western Europe writes cp1252)."
        return TextFile(path, content, self.encoding, remedy, may_quote=True)

    def option(self, name: str) -> str:
        """How the user sets an option, for messages."""
        return f"--{name.replace('_', '-')}" if self.on_command_line else f"the option `{name}`"


class CsvFile:
    """One file. `expected` names columns that the header is likely to hold, which tells it from a title above it."""

    def __init__(
        self, path: str, options: CsvOptions, expected: Collection[str] = (), content: bytes | None = None
    ) -> None:
        self.path, self.options = path, options
        self._text = options.text_file(path, content)
        self._expected = {_plain(name): name for name in expected}
        self._skipped = options.skip_rows or 0
        self.sep = options.sep or self._find_separator()
        head = list(islice(self._split(self._text.lines(), self.sep), _HEAD_ROWS))
        self._first_line, first = self._find_first_row(head)
        self._header = first if self._is_header(first) else None
        self.names = self._column_names(first)

    @property
    def has_header(self) -> bool:
        return bool(self._header)

    def rows(self) -> Iterator[Row]:
        """The rows of data, each as wide as `names`."""
        last = None
        for last in self._aligned_rows():
            yield last
        if last and _TOTAL.fullmatch(last[1][0]) and (not all(last[1]) or self._adds_up_to(last[1])):
            raise InputError(f"{self.path}, line {last[0]}, is a row of totals: {self._shown(last[1])}. Remove it.")

    def place_of(self, row: int, name: str | None = None) -> str:
        """The file, the line and the text of a row of data, or of one cell in it."""
        line, cells = next(islice(self._aligned_rows(), row, None))
        text = shown(cells[self.names.index(name)]) if name in self.names else self._shown(cells)
        return f"{self.path}, line {line}: {text}"

    def _shown(self, cells: list[str]) -> str:
        return shown(self.sep.join(cells))

    def _adds_up_to(self, totals: list[str]) -> bool:
        """Whether a number in the last row is the sum of those above it. If none is, "Total" is an item's name."""
        sums = sum(np.array(list(map(_rough_number, cells))) for _, cells in self._aligned_rows())
        claimed = np.array(list(map(_rough_number, totals)))
        return bool(np.any((claimed != 0) & np.isclose(sums - claimed, claimed, rtol=1e-3)))

    def _aligned_rows(self) -> Iterator[Row]:
        width = len(self.names)
        for line, cells in self._split(self._text.lines(), self.sep):
            if line < self._first_line or cells == self._header:
                continue
            if len(cells) < width and self._header and not any(self._header[len(cells) :]):
                cells += [""] * (width - len(cells))
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"{self.path}, line {line}, has {len(cells)} cells where line {self._first_line} has {width}: "
                    f"{self._shown(cells)}. Put cells that hold {self.sep!r} in quotes, remove any footer, or set "
                    f"{self.options.option('sep')} or {self.options.option('skip_rows')}."
                )
            yield line, cells[:width]

    def _split(self, lines: Iterable[str], sep: str, strict: bool = True) -> Iterator[Row]:
        options = self.options
        lines = islice(lines, self._skipped, None)
        if options.comment:
            lines = ("" if line.startswith(options.comment) else line for line in lines)
        if len(sep) > 1:
            lines, sep = (line.replace(options.sep or "", "\x1f") for line in lines), "\x1f"
        if sep in (options.quote, options.escape) or sep in "\r\n":
            raise InputError(f"{self.path} cannot have {sep!r} between its cells. Set {options.option('sep')}.")
        csv.field_size_limit(MAX_CSV_CELL_CHARACTERS)
        reader = csv.reader(
            lines,
            delimiter=sep,
            quotechar=options.quote or None,
            quoting=csv.QUOTE_MINIMAL if options.quote else csv.QUOTE_NONE,
            escapechar=None if options.escape == options.quote else options.escape,
            skipinitialspace=True,
            strict=strict,
        )
        line = self._skipped + 1
        try:
            for cells in reader:
                if any(cells := [cell.strip(_BLANKS) for cell in cells]):
                    yield line, cells
                line = self._skipped + reader.line_num + 1
        except csv.Error as error:
            text = shown(next(islice(self._text.lines(), line - 1, None), "").rstrip("\n"))
            raise InputError(
                f"{self.path}, line {line}, has a quote that is not closed, or text after a closing quote ({error}): "
                f"{text}. If quotes are escaped with a backslash, as Spark writes them, set "
                f"{options.option('escape')} to it."
            ) from None

    def _find_separator(self) -> str:
        head = list(islice(self._text.lines(), self._skipped + _HEAD_ROWS))
        if head and (declared := re.fullmatch(r'"?sep=(.)"?\n?', head[0])):  # Excel's hint
            self._skipped = self._skipped or 1
            return declared[1]

        def fit(sep: str) -> tuple[int, int]:
            rows = [cells for _, cells in self._split(head, sep, strict=False)]
            widths = Counter(len(cells) for cells in rows if len(cells) > 1)
            return max(map(self._names_matched, rows), default=0), max(widths.values(), default=0)

        best = max(_SEPARATORS, key=fit)
        if fit(best)[1]:
            return best
        return " " if any(re.fullmatch(r"\s*([-+.\deE]+ +)+[-+.\deE]+\s*", line) for line in head[:2]) else ","

    def _names_matched(self, cells: list[str]) -> int:
        return len(self._expected.keys() & map(_plain, cells))

    def _find_first_row(self, head: list[Row]) -> Row:
        if not head:
            return 1, []
        if self.options.skip_rows is not None or self.options.header is False:
            return head[0]
        named = max(head, key=lambda row: self._names_matched(row[1]))
        if self._names_matched(named[1]):
            return named
        # A title is text that fills under half of the table's width, or only its first cell.
        width = max(sum(map(bool, cells)) for _, cells in head)
        for line, cells in head:
            if sum(map(bool, cells)) >= max(width / 2, min(width, 2)) or _holds_numbers(cells):
                return line, cells
        return head[0]

    def _is_header(self, cells: list[str]) -> bool:
        if self.options.header is not None:
            return self.options.header
        if len(cells) > 1 and cells == [str(place) for place in range(len(cells))]:
            raise InputError(
                f"{self.path}, line {self._first_line}, counts 0, 1, ..., which may be column names or data. "
                f"Say which with {self.options.option('header')} or {self.options.option('no-header')}."
            )
        return not _holds_numbers(cells) or not cells[0]

    def _column_names(self, first: list[str]) -> list[str]:
        names = list(self.options.names or self._header or [""] * len(first))
        names = [name or f"_c{place}" for place, name in enumerate(names)]
        # "Item ID" in a spreadsheet is the config's item_id, unless a column has that very name.
        respelt = {plain: name for plain, name in self._expected.items() if name not in names}
        names = [respelt.get(_plain(name), name) for name in names]
        for name, count in Counter(name.casefold() for name in names).items():
            if count > 1:
                raise InputError(
                    f"{self.path}, line {self._first_line}, names the column {name!r} twice. Rename one or, if that "
                    f"is not the header, set {self.options.option('skip_rows')} or {self.options.option('header')}."
                )
        return names


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.casefold())


def _holds_numbers(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?|\[\D*\d.*\]", cell) for cell in cells)


def _rough_number(cell: str) -> float:
    """The last mark is taken for the decimal one. Text counts as 0."""
    whole, fraction = re.split(r"[.,](?=\d*$)|$", cell)[:2]
    digits = re.sub(r"[., ]", "", whole)
    return float(f"{digits}.{fraction}") if re.fullmatch(r"-?\d{1,30}", digits) else 0.0
