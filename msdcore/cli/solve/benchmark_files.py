"""The text formats of the published benchmarks: MDPLIB's distance lists and TSPLIB's points."""

import re
from collections.abc import Iterable
from itertools import dropwhile, islice, takewhile

import numpy as np

from msdcore.cli.solve.problem import Problem
from msdcore.errors import InputError
from msdcore.io.text.decoding import TextFile
from msdcore.limits import MAX_MATRIX_ITEMS

_COORDINATES = "NODE_COORD_SECTION"


def read_benchmark(file: TextFile) -> Problem | None:
    """None if the file is in neither format."""
    head = list(islice(filter(str.strip, file.lines()), 50))
    if any(line.strip() == _COORDINATES for line in head):
        return _read_tsplib(file)
    if len(head) > 1 and re.fullmatch(r"\s*\d+\s+\d+\s*", head[0]) and len(head[1].split()) == 3:
        return _read_mdplib(file, *map(int, head[0].split()))
    return None


def _read_mdplib(file: TextFile, size: int, k: int) -> Problem:
    """A line `n m`, then a line `i j d` for each pair."""
    if size > MAX_MATRIX_ITEMS:
        raise InputError(f"{file.path} has {size:,} items, past the limit of {MAX_MATRIX_ITEMS:,} for a matrix.")
    rows = _triples(file, islice(filter(str.strip, file.lines()), 1, None))
    pairs, distances = rows[:, :2], rows[:, 2]
    if pairs.min() == 1 and pairs.max() == size:  # some collections count from 1
        pairs = pairs - 1
    if (odd := ~np.isin(pairs, np.arange(size))).any():
        raise InputError(f"{file.path} names the item {pairs[odd][0]:g}, but its items are 0 to {size - 1}.")
    first, second = np.sort(pairs.astype(np.int64), axis=1).T
    matrix = np.full((size, size), np.nan)
    np.fill_diagonal(matrix, 0.0)
    matrix[first, second] = matrix[second, first] = distances
    if np.isnan(matrix).any():
        one, other = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"{file.path} gives no distance between the items {one} and {other}. Was it cut short?")
    if (clashes := np.flatnonzero(matrix[first, second] != distances)).size:
        raise InputError(
            f"{file.path} gives two distances between the items {first[clashes[0]]} and {second[clashes[0]]}."
        )
    return Problem(matrix, distance="precomputed", k=k)


def _read_tsplib(file: TextFile) -> Problem:
    """Points in the plane, at their unrounded Euclidean distance."""
    header = "".join(takewhile(lambda line: line.strip() != _COORDINATES, file.lines()))
    if (kind := re.search(r"EDGE_WEIGHT_TYPE\s*:\s*(\w+)", header)) and kind[1] not in ("EUC_2D", "CEIL_2D"):
        raise InputError(f"{file.path} has the edge weight type {kind[1]}; only EUC_2D and CEIL_2D are read.")
    lines = islice(dropwhile(lambda line: line.strip() != _COORDINATES, file.lines()), 1, None)
    rows = _triples(file, takewhile(lambda line: not line.lstrip()[:1].isalpha(), lines))
    if (stated := re.search(r"DIMENSION\s*:\s*(\d+)", header)) and int(stated[1]) != len(rows):
        raise InputError(f"{file.path} says that it has {stated[1]} points, but has {len(rows)}.")
    return Problem(rows[:, 1:], ids=rows[:, 0].astype(int).tolist(), distance="euclidean")


def _triples(file: TextFile, lines: Iterable[str]) -> np.ndarray:
    def parse(line: str) -> tuple[float, float, float]:
        try:
            first, second, third = map(float, line.split())
        except ValueError:
            raise InputError(f"{file.path}: expected three numbers on the line {line.strip()[:60]!r}.") from None
        return first, second, third

    return np.fromiter(map(parse, filter(str.strip, lines)), dtype=np.dtype((float, 3)))
