"""What a spacing asks of a set of items, as counted sets. They hold for lists of one length only.

Let the length be q * window + r. A value has at most `at_most` items in each of the q windows, and the r other places
are shared by all values. For one spacing with one value an item, a set that keeps these limits has an order.
"""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.matroids.counts import ABSENT_VALUE, RULE, Counts

AT_MOST, WINDOW = 1, 2  # with RULE, the columns of `RuleArrays.spacings`


@inner
def most_of_one_value(at_most: int, window: int, length: int) -> int:
    return min(at_most, window) * (length // window) + min(at_most, length % window)


@kernel
def capped_for_length(counts: Counts, spacings: np.ndarray, length: int) -> Counts:
    """A spacing's sets come with no limit, since that depends on the length. This gives them theirs."""
    upper = counts.upper.copy() if len(spacings) else counts.upper
    for spacing in spacings:
        most = most_of_one_value(spacing[AT_MOST], spacing[WINDOW], length)
        for owner in range(len(upper)):
            if counts.rule[owner] == spacing[RULE] and counts.code[owner] >= 0:
                upper[owner] = most
    return Counts(counts.starts, counts.members, counts.lower, upper, counts.rule, counts.code)


@kernel
def with_union_cut(counts: Counts, spacings: np.ndarray, x: np.ndarray, length: int) -> Counts:
    """If several values of x together need more than the r shared places, add their union as one more set."""
    for spacing in spacings:
        at_most, window = min(spacing[AT_MOST], spacing[WINDOW]), spacing[WINDOW]
        own, earlier = at_most * (length // window), np.zeros(len(x), np.bool_)
        for owner in range(len(counts.rule)):
            if counts.rule[owner] == spacing[RULE] and counts.code[owner] == ABSENT_VALUE:
                for item in counts.members[counts.starts[owner] : counts.starts[owner + 1]]:
                    earlier[item] = True
        # A cut that contains the earlier ones nests with them, and so stays in the matroid. That is tried first.
        for _ in range(2):
            union, taken = np.zeros(len(x), np.bool_), 0.0
            limit = own * _mark_union(counts, spacing[RULE], own, x, earlier, union) + length % window
            for item in range(len(x)):
                taken += x[item] * union[item]
            if limit < min(taken - 0.5, length):
                return _with_set(counts, union, limit, spacing[RULE])
            earlier[:] = False
    return counts


@inner
def _mark_union(counts: Counts, rule: int, own: int, x: np.ndarray, earlier: np.ndarray, union: np.ndarray) -> int:
    """Mark the items of each value that x has more than `own` of, or that was cut earlier. Returns how many values."""
    values = 0
    for owner in range(len(counts.rule)):
        members = counts.members[counts.starts[owner] : counts.starts[owner + 1]]
        if counts.rule[owner] == rule and counts.code[owner] >= 0 and len(members) > own:
            taken, was_cut = 0.0, True
            for item in members:
                taken += x[item]
                was_cut &= earlier[item]
            if was_cut or taken > own + 0.5:
                values += 1
                for item in members:
                    union[item] = True
    return values


@kernel
def _with_set(counts: Counts, flags: np.ndarray, upper: int, rule: int) -> Counts:
    members, stop = _appended(counts.members, 0, len(flags)), len(counts.members)
    for item in range(len(flags)):
        members[stop] = item
        stop += flags[item]
    limits = _appended(counts.lower, 0, 1), _appended(counts.upper, upper, 1)
    names = _appended(counts.rule, rule, 1), _appended(counts.code, ABSENT_VALUE, 1)
    return Counts(_appended(counts.starts, stop, 1), members[:stop], *limits, *names)


@kernel
def _appended(values: np.ndarray, value: int, times: int) -> np.ndarray:
    longer = np.full(len(values) + times, value)
    for place in range(len(values)):
        longer[place] = values[place]
    return longer
