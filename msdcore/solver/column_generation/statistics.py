"""What must be known of all a group's eligible items, added up shard by shard: their count, scores and spread."""

import math
from typing import NamedTuple

import numpy as np

from msdcore.distances.points import AUTOMATIC, DENSE, HAMMING, RUSSELLRAO, SPARSE, Points
from msdcore.distances.units import SCALE, WIDTH, dense_variances, scale_from_variances, sparse_entries
from msdcore.solver.column_generation.shard import ShardView

# The last bits of a sum depend on the order of its parts, so a scale keeps only this many.
_SCALE_BITS = 37
_LEAST_SHARE_LEFT = 1e-3


class Moments(NamedTuple):
    """For each coordinate that some item has: how many do, its mean, and the sum of squares about the mean."""

    size: int
    keys: np.ndarray
    holders: np.ndarray
    means: np.ndarray
    squares: np.ndarray

    def plus(self, other: "Moments") -> "Moments":
        """Chan's rule. With negative counts and squares in `other`, it takes items out."""
        keys, size = np.union1d(self.keys, other.keys), self.size + other.size
        ours, theirs = self._spread(keys), other._spread(keys)
        step = theirs[1] - ours[1]
        squares = ours[2] + theirs[2] + step**2 * (self.size * other.size / size)
        return Moments(size, keys, ours[0] + theirs[0], ours[1] + step * (other.size / size), squares)

    def _spread(self, keys: np.ndarray) -> np.ndarray:
        spread = np.zeros((3, len(keys)))
        spread[:, np.searchsorted(keys, self.keys)] = self.holders, self.means, self.squares
        return spread


class GroupStatistics(NamedTuple):
    eligible: int
    lowest: float
    highest: float
    moments: dict[int, Moments]  # for the terms whose scale or width is found from the items

    def plus(self, other: "GroupStatistics") -> "GroupStatistics":
        if not (self.eligible and other.eligible):
            return self if self.eligible else other
        moments = {place: ours.plus(other.moments[place]) for place, ours in self.moments.items()}
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return GroupStatistics(self.eligible + other.eligible, lowest, highest, moments)

    def units(self, points: Points) -> np.ndarray:
        """Each term's scale and width, as `group_units` gives them for all the items."""
        units = np.array([(term["scale"] or 1.0, term["width"]) for term in points.terms])
        for place, moments in self.moments.items():
            if _needs_width(term := points.terms[place]):
                units[place, WIDTH] = max(len(moments.keys), 1)
            else:
                share, exponent = math.frexp(scale_from_variances(term, moments.squares / moments.size))
                units[place, SCALE] = math.ldexp(round(math.ldexp(share, _SCALE_BITS)), exponent - _SCALE_BITS)
        return units


NO_STATISTICS = GroupStatistics(0, np.inf, -np.inf, {})


def view_statistics(view: ShardView, *, with_units: bool) -> GroupStatistics:
    eligible, scored = len(view.shard) - len(view.barred), view.scores is not None
    if not eligible:
        return NO_STATISTICS
    moments = {
        place: _open_moments(view, place)
        for place, term in enumerate(view.shard.points.terms if with_units else ())
        if _needs_width(term) or (scored and term["scale"] == AUTOMATIC and term["storage"] in (DENSE, SPARSE))
    }
    if view.scores is None:
        return GroupStatistics(eligible, 0.0, 0.0, moments)
    scores = view.scores
    if len(view.barred):
        scores = scores.copy()
        scores[view.barred] = np.nan
    low = np.flatnonzero(scores <= np.fmin.reduce(scores) + 2 * view.error)
    high = np.flatnonzero(scores >= np.fmax.reduce(scores) - 2 * view.error)
    return GroupStatistics(eligible, float(view.scores_at(low).min()), float(view.scores_at(high).max()), moments)


def _needs_width(term: np.void) -> bool:
    return term["width"] == AUTOMATIC and term["kind"] in (HAMMING, RUSSELLRAO)


def _open_moments(view: ShardView, place: int) -> Moments:
    """The shard's moments less those of the barred items, unless that would cancel too many digits."""
    points, term = view.shard.points, view.shard.points.terms[place]
    whole = view.shard.remember(("moments", place), lambda: _moments(points, term, np.arange(len(view.shard))))
    if not len(view.barred):
        return whole
    barred = _moments(points, term, view.barred)
    left = whole.plus(Moments(-barred.size, barred.keys, -barred.holders, barred.means, -barred.squares))
    held = left.holders > 0
    if np.any(left.squares[held] < _LEAST_SHARE_LEFT * whole.squares[held]):
        return _moments(points, term, view.open_positions())
    return Moments(left.size, *(column[held] for column in left[1:]))


def _moments(points: Points, term: np.void, rows: np.ndarray) -> Moments:
    size = len(rows)
    if term["storage"] == SPARSE:
        _, indices, values = sparse_entries(points, term, rows)
        keys, columns, holders = np.unique(indices, return_inverse=True, return_counts=True)
        means = np.bincount(columns, values) / size
        squares = np.bincount(columns, (values - means[columns]) ** 2) + (size - holders) * means**2
        return Moments(size, keys, holders, means, squares)
    offsets = points.dense[rows, term["start"] : term["stop"]]
    origin = offsets[0].copy()
    offsets -= origin
    squares = size * dense_variances(points.dense, rows, term["start"], term["stop"])
    return Moments(size, np.arange(len(origin)), np.full(len(origin), size), origin + offsets.mean(axis=0), squares)
