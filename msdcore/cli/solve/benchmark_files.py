"""The text formats of the published benchmarks: MDPLIB's distance lists and TSPLIB's points."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile

import numpy as np

from msdcore.cli.solve.problem import Instance
from msdcore.columns.printed_lists import shown
from msdcore.errors import InputError
from msdcore.io.text.decoding import TextFile
from msdcore.limits import MAX_MATRIX_ITEMS

Line = tuple[int, str]  # its number, and its text

_COORDINATES = "NODE_COORD_SECTION"
_KEYWORD = re.compile(r"EOF|[A-Z_]+_SECTION[ :]*", re.IGNORECASE)


def read_benchmark(file: TextFile) -> Instance | None:
    """None if the file is in neither format."""
    head = [text for _, text in islice(_lines(file), 50)]
    if any(text.rstrip(" :").upper() == _COORDINATES for text in head):
        return _read_tsplib(file)
    if len(head) > 1 and re.fullmatch(r"[0-9]{1,18}\s+[0-9]{1,18}", head[0]) and len(head[1].split()) == 3:
        return _read_mdplib(file, *map(int, head[0].split()))
    return None


def _lines(file: TextFile) -> Iterator[Line]:
    return ((number, text) for number, line in enumerate(file.lines(), 1) if (text := line.strip()))


def _refusal(file: TextFile, line: Line, complaint: str) -> InputError:
    return InputError(f"{file.path}, line {line[0]}: {shown(line[1])} {complaint}")


def _read_mdplib(file: TextFile, size: int, k: int) -> Instance:
    """A line `n m`, then a line `i j d` for each pair."""

    def refusal(row: int, complaint: str) -> InputError:
        return _refusal(file, next(islice(_lines(file), row + 1, None)), complaint)

    if size > MAX_MATRIX_ITEMS:
        raise refusal(-1, f"promises {size:,} items, past the limit of {MAX_MATRIX_ITEMS:,} for a matrix.")
    rows = _triples(file, islice(_lines(file), 1, None))
    pairs, distances = rows[:, :2], rows[:, 2]
    base = int(pairs.min() == 1 and pairs.max() == size)  # some collections count from 1
    if (odd := ~np.isin(pairs - base, np.arange(size))).any():
        complaint = f"names the item {pairs[odd][0]:g}, but the items are {base} to {size - 1 + base}."
        raise refusal(int(odd.any(axis=1).argmax()), complaint)
    first, second = np.sort(pairs.astype(np.int64) - base, axis=1).T
    # Before the matrix is made, so that a short file cannot ask for a large one.
    if (lacking := _first_lacking(first, second, size)) is not None:
        one, other = (item + base for item in lacking)
        raise refusal(
            len(rows) - 1, f"ends it, with no distance between the items {one} and {other}. Was it cut short?"
        )
    matrix = np.zeros((size, size))
    matrix[first, second] = matrix[second, first] = distances
    if (clashes := np.flatnonzero(matrix[first, second] != distances)).size:
        raise refusal(int(clashes[0]), "is one of two distances between these items.")
    if (wrong := np.flatnonzero(distances < -1e-6 * distances.max())).size:
        raise refusal(int(wrong[0]), "gives a negative distance.")
    return Instance(matrix, distance="precomputed", k=k)


def _first_lacking(first: np.ndarray, second: np.ndarray, size: int) -> tuple[int, int] | None:
    given = np.unique((first * size + second)[first != second])
    short = np.flatnonzero(np.bincount(given // size, minlength=size) < np.arange(size)[::-1])
    if not short.size:
        return None
    return int(short[0]), int(np.setdiff1d(np.arange(short[0] + 1, size), second[first == short[0]])[0])


def _read_tsplib(file: TextFile) -> Instance:
    """Points in the plane, at their unrounded Euclidean distance."""
    lines, stated = _lines(file), None
    for line in takewhile(lambda line: line[1].rstrip(" :").upper() != _COORDINATES, lines):
        key, _, value = (part.strip().upper() for part in line[1].partition(":"))
        if key == "EDGE_WEIGHT_TYPE" and value not in ("EUC_2D", "CEIL_2D"):
            raise _refusal(file, line, "is an edge weight type that is not read; only EUC_2D and CEIL_2D are.")
        stated = (line, value) if key == "DIMENSION" else stated
    rows = _triples(file, takewhile(lambda line: not _KEYWORD.fullmatch(line[1]), lines))
    if stated is not None and stated[1].lstrip("0") != str(len(rows)):
        raise _refusal(file, stated[0], f"is not the number of points, which is {len(rows)}.")
    return Instance(rows[:, 1:], ids=list(map(int, rows[:, 0])), distance="euclidean")


def _triples(file: TextFile, lines: Iterable[Line]) -> np.ndarray:
    def parse(line: Line) -> tuple[float, float, float]:
        with suppress(ValueError):
            first, second, third = map(float, line[1].split())
            if math.isfinite(first + second + third):
                return first, second, third
        raise _refusal(file, line, "is not three finite numbers.")

    return np.fromiter(map(parse, lines), dtype=np.dtype((float, 3)))
