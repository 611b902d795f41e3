"""The kernels that the steps of the method are built from, each against its definition."""

import numpy as np
import pytest

from msdcore.core.bound import ROUNDING_ROOM, tangent_value
from msdcore.core.heap import heapify, pop_best
from msdcore.core.matroids.laminar import claim, has_place, start_claims
from msdcore.core.objective import iterate_at, magnitude
from msdcore.core.quadratic_program import linear_rows
from msdcore.core.relaxation import FALL, RISE, extreme_gradients, slope_tolerance
from msdcore.core.side_rows import entries_by_row, restrict_rows
from tests.solver.parts import plain_gradient, plain_value, small_slices


@pytest.mark.parametrize("size", [1, 2, 3, 8, 33])
def test_the_heap_gives_a_stable_sort(size):
    keys, heap = np.random.default_rng(size).integers(0, 5, size) / 1, np.arange(size)[::-1].copy()
    heapify(keys, heap)
    popped = [pop_best(keys, heap[:left]) for left in range(size, 0, -1)]
    assert popped == np.argsort(-keys, kind="stable").tolist()


def test_an_item_has_a_place_exactly_if_some_list_takes_it_with_those_before():
    random = np.random.default_rng(0)
    for _, _, (tree, *_), lists in small_slices(range(60)):
        x, claimed = tree.floor.copy(), np.empty(len(tree.parent))
        start_claims(tree, claimed)
        for item in random.permutation(np.flatnonzero(x == 0)):
            fits = lists[(lists >= x).all(axis=1), item].any()
            assert has_place(tree, claimed, tree.leaf[item]) == fits
            if fits:
                claim(tree, claimed, tree.leaf[item])
                x[item] = 1


def test_the_tangent_the_magnitude_and_the_tolerance():
    for case, objective, (tree, *_), lists in small_slices(range(30)):
        x = lists.mean(axis=0)
        point, gradient = iterate_at(objective, tree, x), plain_gradient(case, objective, x)
        size = x @ (np.abs(objective.weights) + np.abs(objective.shift) + np.abs(gradient))
        tangent = plain_value(case, objective, x) + gradient @ (lists[0] - x)
        pairs = x @ (gradient - objective.weights - objective.shift)
        assert magnitude(objective, point) == pytest.approx(size, abs=1e-7)
        assert tangent_value(objective, point, lists[0]) == pytest.approx(tangent + ROUNDING_ROOM * size, abs=1e-7)
        assert slope_tolerance(objective, tree, point, 0.5) == pytest.approx(abs(pairs) / 2 / x.sum() ** 2, abs=1e-7)


def test_the_extreme_gradients_give_the_steepest_swap():
    for _, objective, (tree, *_), lists in small_slices(range(60)):
        point, nodes = iterate_at(objective, tree, lists[0]), len(tree.parent)
        extremes = np.empty((2, nodes))
        extreme_gradients(tree, point, np.arange(len(point.x)), extremes, np.empty(nodes, np.int64))
        swaps = lists[np.abs(lists - point.x).sum(axis=1) == 2] - point.x
        assert (extremes[RISE] - extremes[FALL]).max() == pytest.approx((swaps @ point.gradient).max(initial=-np.inf))


def test_side_rows_by_row_and_over_some_items():
    for case, _, (tree, side, *_), lists in small_slices(range(60), ("tag cap", "tag quota", "budget", "band")):
        size, nodes = len(case.raw), len(tree.parent)
        dense = np.zeros((len(side.limits), size))
        dense[side.rows, np.repeat(np.arange(size), np.diff(side.starts))] = side.amounts
        (starts, items, amounts), by_row = entries_by_row(side), np.zeros_like(dense)
        by_row[np.repeat(np.arange(len(dense)), np.diff(starts)), items] = amounts
        np.testing.assert_array_equal(by_row, dense)
        some = np.array([5, 0, 3])
        np.testing.assert_array_equal(linear_rows(tree, side, some)[0][nodes:], dense[:, some])
        np.testing.assert_allclose(
            restrict_rows(side, some, lists[0]).limits, side.limits - dense @ lists[0], atol=1e-9
        )
