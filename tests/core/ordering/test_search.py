"""The ordering kernels, against every permutation."""

from itertools import combinations, permutations

import numpy as np
import pytest

from msdcore.core.matroids.counts import UNLIMITED, Counts
from msdcore.core.ordering.pins import FREE, fixed_places
from msdcore.core.ordering.search import FOUND, IMPOSSIBLE, UNDECIDED, find_conflicts, first_order, nearest_order
from msdcore.core.ordering.spacing import capped_for_length, with_union_cut


def as_arrays(spacings):
    """Each spacing is (a set of values for each item, at_most, window)."""
    sets = [
        (rule, code, [item for item, held in enumerate(values) if code in held])
        for rule, (values, _, _) in enumerate(spacings)
        for code in sorted(set().union(*values))
    ]
    fields = (
        np.cumsum([0, *(len(members) for *_, members in sets)]),
        [item for *_, members in sets for item in members],
        [0] * len(sets),
        [UNLIMITED] * len(sets),
        [rule for rule, *_ in sets],
        [code for _, code, _ in sets],
    )
    limits = np.array([(rule, at_most, window) for rule, (_, at_most, window) in enumerate(spacings)])
    return Counts(*(np.array(field, np.int64) for field in fields)), limits


def is_spaced(order, spacings):
    return all(
        sum(value in values[other] for other in order[place : place + window]) <= at_most
        for values, at_most, window in spacings
        for place, item in enumerate(order)
        for value in values[item]
    )


def random_spacing(random, size, most_values):
    values = [set(random.choice(5, random.integers(most_values + 1), replace=False).tolist()) for _ in range(size)]
    return values, int(random.choice([1, 1, 2])), int(random.integers(2, 5))


def plain_spacing(random, size):
    window = int(random.integers(2, 7))
    at_most = int(random.integers(1, window))
    return [{code} - {0} for code in random.integers(window // at_most + 2, size=size).tolist()], at_most, window


def test_the_search_finds_the_first_order_that_enumeration_does():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        size = int(random.integers(1, 7))
        spacings = [random_spacing(random, size, 2) for _ in range(random.integers(1, 3))]
        fixed = fixed_places(random.integers(1, 8, size) * (random.random(size) < 0.2), size)
        asked = random.permutation(size)
        orders = (order for order in permutations(asked.tolist()) if np.all((fixed == FREE) | (fixed == order)))
        expected = next((order for order in orders if is_spaced(order, spacings)), None)
        verdict, order = first_order(find_conflicts(*as_arrays(spacings), size), fixed, asked, 10_000)
        assert (verdict, tuple(order) if verdict == FOUND else None) == (FOUND if expected else IMPOSSIBLE, expected)
        verdicts.append(verdict)
    assert min(verdicts.count(FOUND), verdicts.count(IMPOSSIBLE)) > 50


def has_path(values):
    """Whether the items can stand in a row with no value shared by neighbours, by Held and Karp's recurrence."""
    ends = {(1 << item, item) for item in range(len(values))}
    for _ in values[1:]:
        ends = {
            (mask | 1 << item, item)
            for mask, last in ends
            for item in range(len(values))
            if not mask >> item & 1 and not values[item] & values[last]
        }
    return bool(ends)


def test_a_long_search_is_right_and_a_limited_one_says_so():
    random, undecided = np.random.default_rng(1), 0
    for _ in range(60):
        values = [set(random.choice(7, random.integers(2, 4), replace=False).tolist()) for _ in range(11)]
        conflicts, free = find_conflicts(*as_arrays([(values, 1, 2)]), 11), np.full(11, FREE)
        expected = FOUND if has_path(values) else IMPOSSIBLE
        assert first_order(conflicts, free, np.arange(11), 10**6)[0] == expected
        hasty = first_order(conflicts, free, np.arange(11), 3)[0]
        assert hasty in (expected, UNDECIDED)
        undecided += hasty == UNDECIDED
        verdict, order = nearest_order(conflicts, free, np.arange(11), 3)
        assert verdict == expected
        assert verdict != FOUND or (sorted(order) == list(range(11)) and is_spaced(order, [(values, 1, 2)]))
    assert undecided > 10


def test_counting_decides_a_plain_column_and_the_search_hardly_backtracks():
    random, cut = np.random.default_rng(2), 0
    for _ in range(1500):
        size = int(random.integers(1, 30))
        spacing = plain_spacing(random, size)
        counts, limits = as_arrays([spacing])
        capped = capped_for_length(counts, limits, size)
        crowded = len(with_union_cut(counts, limits, np.ones(size), size).rule) > len(counts.rule)
        within_caps = np.all(np.diff(counts.starts) <= capped.upper)
        verdict, order = first_order(find_conflicts(counts, limits, size), np.full(size, FREE), np.arange(size), size)
        assert verdict == (FOUND if within_caps and not crowded else IMPOSSIBLE)
        assert verdict != FOUND or is_spaced(order, [spacing])
        cut += within_caps and crowded
    assert cut > 5


def test_a_union_cut_removes_no_set_that_has_an_order():
    random, cuts = np.random.default_rng(3), 0
    for _ in range(150):
        values = [set(random.choice(4, random.choice([1, 1, 1, 2]), replace=False).tolist()) for _ in range(8)]
        spacing, length = (values, 1, int(random.integers(3, 5))), int(random.integers(4, 6))
        counts, limits = as_arrays([spacing])
        more = with_union_cut(counts, limits, (random.random(8) < 0.7).astype(float), length)
        if len(more.rule) > len(counts.rule):
            cuts, members = cuts + 1, set(more.members[more.starts[-2] :].tolist())
            for items in combinations(range(8), length):
                if len(members.intersection(items)) > more.upper[-1]:
                    assert not any(is_spaced(order, [spacing]) for order in permutations(items))
    assert cuts > 10


@pytest.mark.parametrize(
    ("ranks", "places"),
    [
        ([0, 2, 0, 2], [FREE, 1, 3, FREE]),
        ([9, 0, 9, 0], [FREE, FREE, 0, 2]),
        ([2, 1, 1, 0], [1, 2, 0, FREE]),
        ([4, 3, 3, 0], [FREE, 1, 2, 0]),
    ],
)
def test_pins_take_their_ranks_or_the_nearest_free_ones(ranks, places):
    assert fixed_places(np.array(ranks), 4).tolist() == places
