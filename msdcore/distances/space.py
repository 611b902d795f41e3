"""The distances within one group of items, a few columns at a time, in float64."""

import math
from typing import Any, NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.distances import points as codes
from msdcore.distances.points import Points
from msdcore.distances.squares import inner_products, squared_chords, squared_differences
from msdcore.distances.units import SCALE, WIDTH

_FEW_MEMBERS = 8
_MOST_COLUMNS = 4


class Space(NamedTuple):
    """Item i is row `rows[i]` of the points."""

    points: Points
    rows: np.ndarray
    units: np.ndarray  # each term's scale and width
    coordinates: np.ndarray  # one row a dimension, so that the inner loops run along the items
    scratch: np.ndarray


@kernel
def make_space(points: Points, rows: np.ndarray, units: np.ndarray) -> Space:
    dimensions = 0
    for term in points.terms:
        if term.storage == codes.DENSE or term.storage == codes.BITS:
            dimensions = term.stop
    # Each row starts on a cache line, so that no vector load straddles two.
    width = (len(rows) + 7) // 8 * 8
    memory = np.empty((dimensions + _MOST_COLUMNS) * width + 8)
    start = 8 - np.int64(memory.ctypes.data) // 8 % 8
    table = memory[start : start + (dimensions + _MOST_COLUMNS) * width].reshape(dimensions + _MOST_COLUMNS, width)
    _transpose(points.dense, rows, table[:dimensions])
    return Space(points, rows, units, table[:dimensions], table[dimensions:])


@kernel
def subspace(space: Space, items: np.ndarray) -> Space:
    rows = np.empty(len(items), np.int64)
    for place in range(len(items)):
        rows[place] = space.rows[items[place]]
    return make_space(space.points, rows, space.units)


@inner
def fill_columns(space: Space, items: tuple[int, ...], raw: bool, outs: tuple[np.ndarray, ...]) -> None:
    """The distances from two or four items to the first len(outs[0]); with `raw`, before any scale or transform.

    They share passes over the coordinates. For fewer columns, repeat the last item and its array.
    """
    size, count, scratch = len(outs[0]), 1, space.scratch
    for which in range(1, len(items)):
        count += items[which] != items[which - 1]
    sums = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
    for place in range(len(space.points.terms)):
        term, scale = space.points.terms[place], space.units[place, SCALE]
        if _has_unit_rows(term) and count > 2:
            inner_products(space.coordinates[term.start : term.stop], items[:2] + items[-2:], sums)
        elif _has_unit_rows(term):
            inner_products(space.coordinates[term.start : term.stop], items[:2], sums[:2])
        elif _is_sum_of_squares(term):
            for pair in range(0, count, 2):
                pair_items, pair_sums = (items[pair], items[pair + 1]), (sums[pair], sums[pair + 1])
                squared_differences(space.coordinates[term.start : term.stop], pair_items, pair_sums)
        for which in range(count):
            distances, out = sums[which], outs[which]
            _term_distances(space, term, space.units[place, WIDTH], items[which], distances)
            factor = term.weight if raw else term.weight / scale
            if not raw and term.transform != codes.NO_TRANSFORM:
                transform_distances(term, scale, distances)
                factor = term.weight
            for other in range(size):
                out[other] = factor * distances[other] + (out[other] if place else 0.0)
            if items[which] < size:
                out[items[which]] = 0.0


@kernel
def distance_block(space: Space, items: np.ndarray, raw: bool, width: int) -> np.ndarray:
    """The distances from each of `items`, which differ, to the first `width` items."""
    block = np.empty((len(items), width))
    for first in range(0, len(items), 2):
        second = min(first + 1, len(items) - 1)
        fill_columns(space, (items[first], items[second]), raw, (block[first], block[second]))
    return block


@inner
def columns_a_pass(space: Space) -> int:
    """How many columns cost little more than one, because reading the coordinates is most of the work."""
    term = space.points.terms[0]
    if len(space.coordinates) < 8 or not _is_sum_of_squares(term):
        return 1
    return _MOST_COLUMNS if _has_unit_rows(term) else 2


@inner
def _is_sum_of_squares(term: Any) -> bool:
    return term.storage == codes.DENSE and term.power == 2


@inner
def _has_unit_rows(term: Any) -> bool:
    return term.storage == codes.DENSE and (term.kind == codes.COSINE or term.kind == codes.ANGULAR)


@inner
def _transpose(dense: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    # Four rows at a time: their reads from a large catalog overlap, and each write fills half a cache line.
    for block in range(len(rows) // 4):
        first, second = dense[rows[4 * block]], dense[rows[4 * block + 1]]
        third, fourth = dense[rows[4 * block + 2]], dense[rows[4 * block + 3]]
        for axis in range(len(out)):
            target = out[axis, 4 * block :]
            target[0], target[1], target[2], target[3] = first[axis], second[axis], third[axis], fourth[axis]
    for item in range(len(rows) // 4 * 4, len(rows)):
        for axis in range(len(out)):
            out[axis, item] = dense[rows[item], axis]


@inner
def _term_distances(space: Space, term: Any, width: float, item: int, out: np.ndarray) -> None:
    """For a sum of squares, `out` comes with those sums in it; for unit rows, with their inner products."""
    dense, rows = space.points.dense, space.rows
    if term.storage == codes.MATRIX:
        distances = dense[rows[item], term.start + 1 :]
        for other in range(len(out)):
            out[other] = distances[int(dense[rows[other], term.start])]
        return
    if term.storage == codes.SPARSE:
        starts = space.points.starts[term.start]
        of_sets = codes.JACCARD <= term.kind <= codes.RUSSELLRAO
        if of_sets and starts[rows[item] + 1] - starts[rows[item]] <= _FEW_MEMBERS:
            _differing_members(starts, space.points.indices, rows, item, out)
        else:
            _sparse_power_sums(starts, space.points.indices, space.points.values, rows, item, term.power, out)
        if of_sets:
            _set_distances(term.kind, starts, rows, item, width, out)
            return
    elif term.storage == codes.BITS:
        _differing_bits(space.coordinates[term.start : term.stop], item, out)
    elif _has_unit_rows(term):
        squared_chords(dense, term.start, term.stop, rows, item, out)
    elif not _is_sum_of_squares(term):
        _dense_power_sums(space.coordinates[term.start : term.stop], item, term.power, out)
    _vector_distances(term.kind, term.power, width, out)


@inner
def _magnitude(difference: float, power: float) -> float:
    if power == 0:
        return 1.0 if difference != 0 else 0.0
    if power == 1:
        return abs(difference)
    return difference * difference if power == 2 else abs(difference) ** power


@inner
def _dense_power_sums(coordinates: np.ndarray, item: int, power: float, out: np.ndarray) -> None:
    out[:] = 0.0
    for axis in range(len(coordinates)):
        values = coordinates[axis]
        own = values[item]
        if power == 0:
            for other in range(len(out)):
                out[other] += values[other] != own
        elif power == 1:
            for other in range(len(out)):
                out[other] += abs(values[other] - own)
        else:
            for other in range(len(out)):
                out[other] += abs(values[other] - own) ** power


@inner
def _differing_bits(words: np.ndarray, item: int, out: np.ndarray) -> None:
    out[:] = 0.0
    for axis in range(len(words)):
        own = int(words[axis, item])
        for other in range(len(out)):
            bits = int(words[axis, other]) ^ own
            bits -= (bits >> 1) & 0x55555555
            bits = (bits & 0x33333333) + ((bits >> 2) & 0x33333333)
            out[other] += ((((bits + (bits >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24) & 0xFF


@inner
def _sparse_power_sums(
    starts: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    item: int,
    power: float,
    out: np.ndarray,
) -> None:
    """Walk two sorted rows side by side, so that the vocabulary's size never matters."""
    for other in range(len(out)):
        a, a_stop = starts[rows[item]], starts[rows[item] + 1]
        b, b_stop = starts[rows[other]], starts[rows[other] + 1]
        total = 0.0
        while a < a_stop and b < b_stop:
            in_a, in_b = indices[a] <= indices[b], indices[b] <= indices[a]
            total += _magnitude(in_a * values[a] - in_b * values[b], power)
            a += in_a
            b += in_b
        for entry in range(a, a_stop):
            total += _magnitude(values[entry], power)
        for entry in range(b, b_stop):
            total += _magnitude(values[entry], power)
        out[other] = total


@inner
def _differing_members(starts: np.ndarray, indices: np.ndarray, rows: np.ndarray, item: int, out: np.ndarray) -> None:
    """Sizes of symmetric differences. For a small set, comparing all pairs beats a walk that waits on each step."""
    own = indices[starts[rows[item]] : starts[rows[item] + 1]]
    for other in range(len(out)):
        members, shared = indices[starts[rows[other]] : starts[rows[other] + 1]], 0
        for member in members:
            for mine in own:
                shared += member == mine
        out[other] = len(own) + len(members) - 2 * shared


@inner
def _set_distances(kind: int, starts: np.ndarray, rows: np.ndarray, item: int, width: float, out: np.ndarray) -> None:
    """Turn sizes of symmetric differences into distances, in place."""
    own = starts[rows[item] + 1] - starts[rows[item]]
    for other in range(len(out)):
        sizes = own + starts[rows[other] + 1] - starts[rows[other]]
        shared = (sizes - out[other]) / 2
        if kind == codes.RUSSELLRAO:
            out[other] = 1 - shared / width
        elif sizes > 0:
            out[other] /= sizes - shared if kind == codes.JACCARD else sizes


@inner
def _vector_distances(kind: int, power: float, width: float, out: np.ndarray) -> None:
    """Turn power sums into distances, in place. Between unit vectors, 1 - cos is half the squared distance."""
    if kind == codes.COSINE:
        for other in range(len(out)):
            out[other] *= 0.5
    elif kind == codes.EUCLIDEAN:
        for other in range(len(out)):
            out[other] = math.sqrt(out[other])
    elif kind == codes.ANGULAR:
        for other in range(len(out)):
            out[other] = math.asin(min(math.sqrt(out[other]) / 2, 1.0)) * (2 / math.pi)
    elif kind == codes.MINKOWSKI:
        for other in range(len(out)):
            out[other] **= 1 / power
    elif kind == codes.HAMMING:
        for other in range(len(out)):
            out[other] /= width


@inner
def transform_distances(term: Any, scale: float, out: np.ndarray) -> None:
    for other in range(len(out)):
        distance = out[other] / scale
        if term.transform == codes.RATIO:
            out[other] = distance / (1 + distance)
        elif term.transform == codes.LOG:
            out[other] = math.log1p(distance)
        elif term.transform == codes.EXP:
            out[other] = -math.expm1(-term.param * distance)
        else:
            out[other] = distance**term.param
