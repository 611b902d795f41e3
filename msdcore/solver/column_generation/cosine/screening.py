"""Each query's highest margins among a shard's items, by a float32 matrix product and one scan.

Items lie in tiles of nearly equal length. Within a tile a margin is then one product with the item's unit vector, up to
an error that is known. Whatever that error leaves in doubt is taken again in float64, so BLAS decides nothing.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner
from msdcore.solver.column_generation.cosine.margins import (
    CENTRE_WEIGHT,
    HIGH,
    LOW,
    RELEVANCE_WEIGHT,
    THRESHOLD,
    Margins,
    Vectors,
    margin_of,
)

_QUERIES_A_PRODUCT = 128  # with the largest tile, the products stay in the processor's cache
_SMALLEST_TILE, _LARGEST_TILE = 64, 1024
_LENGTHS_IN_A_TILE = 1.03
_STRETCH = 64
_FLOAT32_EPSILON = 2.0**-23


class Pairs(NamedTuple):
    """Item `items[e]` goes with query `owners[e]`. The owners ascend."""

    owners: np.ndarray
    items: np.ndarray

    def offsets(self, count: int) -> np.ndarray:
        return np.searchsorted(self.owners, np.arange(count + 1))


class Ranking(NamedTuple):
    """A row for each query: items by falling margin, ties by position. An empty place has item -1 and the threshold."""

    items: np.ndarray
    margins: np.ndarray

    @classmethod
    def empty(cls, thresholds: np.ndarray, size: int) -> "Ranking":
        return cls(np.full((len(thresholds), size), -1), np.repeat(thresholds[:, None], size, axis=1))


class Screen:
    def __init__(self, vectors: Vectors) -> None:
        self.vectors = vectors
        lengths = np.einsum("ij,ij->i", vectors.scored, vectors.unit)
        self._order = np.argsort(-lengths)  # the longest first, since they raise the thresholds soonest
        self._lengths, self._unit = lengths[self._order], vectors.unit.astype(np.float32)[self._order]
        shortness, self._starts = -self._lengths, [0]
        while (start := self._starts[-1]) < len(lengths):
            alike = np.searchsorted(shortness, shortness[start] / _LENGTHS_IN_A_TILE, side="right") - start
            self._starts.append(min(start + int(np.clip(alike, _SMALLEST_TILE, _LARGEST_TILE)), len(lengths)))

    def rank(self, margins: Margins, barred: Pairs, size: int, *, with_lowest: bool) -> tuple[Ranking, np.ndarray]:
        """Each query's `size` best items, and if asked its lowest margin. `barred` items ascend, and are left out."""
        count, offsets = len(margins.terms), barred.offsets(len(margins.terms))
        best = Ranking.empty(margins.terms[:, THRESHOLD], size)
        worst = Ranking.empty(np.full(count, -np.inf if with_lowest else np.inf), 1)
        norms = np.stack([np.linalg.norm(margins.queries, axis=1), np.linalg.norm(margins.centres, axis=1)], axis=1)
        directions = np.empty((_QUERIES_A_PRODUCT, margins.queries.shape[1]), np.float32)
        memory, lines = np.empty(_QUERIES_A_PRODUCT * _LARGEST_TILE, np.float32), np.empty((_QUERIES_A_PRODUCT, 4))
        for first in range(0, count, _QUERIES_A_PRODUCT):
            queries = np.arange(first, min(first + _QUERIES_A_PRODUCT, count))
            for start, stop in pairwise(self._starts):
                lengths = self._lengths[start], self._lengths[stop - 1]
                rows = _aim(margins, norms, queries, *lengths, best, worst, directions, lines)
                products = memory[: rows * (stop - start)].reshape(rows, stop - start)
                np.matmul(directions[:rows], self._unit[start:stop].T, out=products)
                tile = self._order[start:stop]
                _scan(self.vectors, margins, offsets, barred.items, tile, products, lines, best, worst)
        return best, -worst.margins[:, 0]


_QUERY, _SLOPE, _INTERCEPT, _ERROR = range(4)


@inner
def _aim(
    margins: Margins,
    norms: np.ndarray,
    queries: np.ndarray,
    longest: float,
    shortest: float,
    best: Ranking,
    worst: Ranking,
    directions: np.ndarray,
    lines: np.ndarray,
) -> int:
    """Fill a row for each query that the tile can matter to, and count them.

    An item's margin is within _ERROR of _SLOPE times its product with the direction, plus _INTERCEPT.
    """
    rows, rounding = 0, (directions.shape[1] + 8) * _FLOAT32_EPSILON
    for query in queries:
        terms = margins.terms[query]
        weight = terms[RELEVANCE_WEIGHT] / (terms[HIGH] - terms[LOW])
        intercept, reach = -weight * terms[LOW], weight * norms[query, 0]
        slope = reach * longest + terms[CENTRE_WEIGHT] * norms[query, 1] + 1e-280
        error = reach * (longest - shortest) / 2 + rounding * slope + 1e-12 * abs(intercept) + 1e-300 * (weight + reach)
        if intercept + slope + error < best.margins[query, -1] and slope + error - intercept < worst.margins[query, 0]:
            continue
        along, against = weight * (longest + shortest) / 2 / slope, terms[CENTRE_WEIGHT] / slope
        direction, vector, centre, line = directions[rows], margins.queries[query], margins.centres[query], lines[rows]
        for axis in range(len(direction)):
            direction[axis] = along * vector[axis] - against * centre[axis]
        line[_QUERY], line[_SLOPE], line[_INTERCEPT], line[_ERROR] = query, slope, intercept, error
        rows += 1
    return rows


@inner
def _scan(
    vectors: Vectors,
    margins: Margins,
    barred_offsets: np.ndarray,
    barred: np.ndarray,
    tile: np.ndarray,
    products: np.ndarray,
    lines: np.ndarray,
    best: Ranking,
    worst: Ranking,
) -> None:
    for row in range(len(products)):
        query, line = int(lines[row, _QUERY]), lines[row]
        below, above = _cuts(line, best.margins[query, -1], worst.margins[query, 0])
        for start in range(0, len(tile) if _outside(products[row], below, above) else 0, _STRETCH):
            stretch = products[row, start : start + _STRETCH]
            for place in range(len(stretch) if _outside(stretch, below, above) else 0):
                if below < stretch[place] < above:
                    continue
                item = tile[start + place]
                if not _is_among(barred[barred_offsets[query] : barred_offsets[query + 1]], item):
                    margin = margin_of(vectors, margins, query, item)
                    _insert(best.items[query], best.margins[query], item, margin)
                    _insert(worst.items[query], worst.margins[query], item, -margin)
                    below, above = _cuts(line, best.margins[query, -1], worst.margins[query, 0])


@inner
def _cuts(line: np.ndarray, least_of_best: float, negated_lowest: float) -> tuple[np.float32, np.float32]:
    """An item whose product lies strictly between these can enter neither ranking."""
    below = (line[_ERROR] - negated_lowest - line[_INTERCEPT]) / line[_SLOPE]
    above = (least_of_best - line[_ERROR] - line[_INTERCEPT]) / line[_SLOPE]
    return np.float32(min(max(below, -2.0), 2.0)), np.float32(min(max(above, -2.0), 2.0))


@inner
def _outside(products: np.ndarray, below: np.float32, above: np.float32) -> bool:
    found = False
    for place in range(len(products)):
        found |= (products[place] <= below) | (products[place] >= above)
    return found


@inner
def _is_among(ascending: np.ndarray, item: int) -> bool:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < item else (low, middle)
    return low < len(ascending) and ascending[low] == item


@inner
def _insert(items: np.ndarray, margins: np.ndarray, item: int, margin: float) -> None:
    place = len(items)
    while place and (margin > margins[place - 1] or (margin == margins[place - 1] and item < items[place - 1])):
        place -= 1
        if place + 1 < len(items):
            items[place + 1], margins[place + 1] = items[place], margins[place]
    if place < len(items):
        items[place], margins[place] = item, margin
