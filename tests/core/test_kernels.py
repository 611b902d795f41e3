"""Each small kernel against the same thing in plain NumPy."""

import numpy as np
import pytest

from msdcore import Policy
from msdcore.core.algorithm import solve_nested
from msdcore.core.bound import best_basis, node_prices, tangent_basis
from msdcore.core.greedy import greedy
from msdcore.core.heap import best_place
from msdcore.core.knapsacks.fallback import approach
from msdcore.core.local_search import local_search, repair, tabu_search
from msdcore.core.objective import ColumnCache, Iterate, chosen_items, curvature, iterate_at, transfer, value
from msdcore.solver.eligibility import minmax_scaled, shortlisted
from msdcore.solver.figures import fill_display_order
from tests.solver.parts import is_among, plain_gradient, plain_value, problem_of, small_slices
from tests.solver.reference import NESTED, Case

WITH_SIDE_ROWS = (*NESTED, "colour cap", "tag cap", "budget", "band")


def cache_of(columns, size):
    return ColumnCache(np.empty((columns, size)), np.full(size, -1), np.full(columns, -1), np.zeros(2, np.int64))


@pytest.mark.parametrize("cached_columns", [3, 20])
def test_value_and_gradient_follow_each_move(cached_columns):
    random = np.random.default_rng(0)
    for case, objective, formulation, lists in small_slices(range(30)):
        size = len(case.raw)
        objective = objective._replace(columns=cache_of(cached_columns, size), shift=random.normal(size=size))
        point = iterate_at(objective, formulation.tree, np.full(size, 0.5))
        for _ in range(20):
            rising, falling = random.choice(size, 2, replace=False)
            slope, before = point.gradient[rising] - point.gradient[falling], value(objective, point)
            transfer(objective, formulation.tree, point, rising, falling, 0.02)
            bend = curvature(objective, case.distances[rising, falling], rising, falling)
            assert value(objective, point) - before == pytest.approx(0.02 * slope - 0.02**2 * bend, abs=1e-8)
        np.testing.assert_allclose(point.gradient, plain_gradient(case, objective, point.x), atol=1e-7)
        assert value(objective, point) == pytest.approx(plain_value(case, objective, point.x), abs=1e-7)
        assert plain_value(case, objective, lists[0]) == pytest.approx(case.objective(chosen_items(lists[0])))


def test_greedy_takes_the_best_gain_that_can_still_be_completed():
    for case, objective, formulation, lists in small_slices(range(0, 110, 11)):  # cosine, where gains seldom tie
        x = formulation.tree.floor.copy()
        while x.sum() < case.policy.k:
            is_open = lists[(lists >= x).all(axis=1)].any(axis=0) & (x == 0)
            x[np.argmax(np.where(is_open, plain_gradient(case, objective, x), -np.inf))] = 1
        assert value(objective, greedy(objective, formulation.tree)) == pytest.approx(plain_value(case, objective, x))


@pytest.mark.parametrize("cached_columns", [3, 4, 60])
def test_columns_that_are_computed_ahead_are_right_however_few_are_kept(cached_columns):
    random = np.random.default_rng(3)
    case = Case(random.normal(size=(60, 19)), Policy(k=9, diversity=0.7), random.random(60), {})
    problem = problem_of(case)
    objective, tree = (
        problem.objective(9)._replace(columns=cache_of(cached_columns, 60)),
        problem.rules.formulation(9).tree,
    )
    for point in solve_nested(objective, tree, 1000)[:2]:
        np.testing.assert_allclose(point.gradient, plain_gradient(case, objective, point.x), atol=1e-12)


@pytest.mark.parametrize("size", [1, 3, 32, 33, 70, 200])
def test_the_best_place_is_the_first_maximum(size):
    random = np.random.default_rng(size)
    tied, distinct = random.choice([-np.inf, -1.0, 0.5, 2.0], (30, size)), random.normal(size=(30, size))
    for keys in [*tied, *np.sort(tied), *distinct, *np.sort(distinct), np.full(size, -np.inf)]:
        assert best_place(keys) == keys.argmax()


def test_the_best_basis_and_its_prices():
    random = np.random.default_rng(1)
    for case, _, formulation, lists in small_slices(range(80)):
        gains = random.integers(-3, 4, len(case.raw)).astype(float)
        basis = best_basis(formulation.tree, gains)
        assert is_among(basis, lists)
        assert gains @ basis == (lists @ gains).max()
        for x in (lists[-1], np.eye(len(gains))[gains.argmax()]):  # the second is no guide at all
            np.testing.assert_array_equal(
                tangent_basis(formulation.tree, Iterate(x, gains, formulation.tree.upper)), basis
            )
        reduced_costs = np.abs(gains - node_prices(formulation.tree, gains, basis)[formulation.tree.leaf])
        assert np.all(lists @ gains <= gains @ basis - (reduced_costs * (lists != basis)).max(axis=1))


def test_polish_ends_where_no_allowed_swap_helps_and_tabu_search_does_no_worse():
    for case, objective, formulation, lists in small_slices(range(100), WITH_SIDE_ROWS):
        values = np.array([plain_value(case, objective, x) for x in lists])
        point = iterate_at(objective, formulation.tree, lists[values.argmin()])
        local_search(objective, formulation.tree, formulation.side, point)
        polished = plain_value(case, objective, point.x)
        assert is_among(point.x, lists)
        assert values[np.abs(lists - point.x).sum(axis=1) <= 2].max() <= polished + 1e-9
        best, reached = tabu_search(objective, formulation.tree, formulation.side, point.x, np.full(30, 2))
        assert is_among(best, lists)
        assert polished - 1e-9 <= reached == pytest.approx(plain_value(case, objective, best))


def test_repair_says_truly_whether_the_rules_hold():
    mended = 0
    for _, objective, formulation, lists in small_slices(range(150), WITH_SIDE_ROWS):
        point = greedy(objective, formulation.tree)
        broken = not is_among(point.x, lists)
        holds = repair(objective, formulation.tree, formulation.side, point)
        assert holds == is_among(point.x, lists)
        mended += broken and holds
    assert mended > 15


def test_approach_reaches_a_target_inside_the_polytope():
    for _, objective, formulation, lists in small_slices(range(20), ("pin",)):
        point, target = iterate_at(objective, formulation.tree, lists[0]), (lists[0] + lists[-1]) / 2
        approach(objective, formulation.tree, point, target)
        np.testing.assert_allclose(point.x, target)


def test_shortlists_scaling_and_display_order():
    random = np.random.default_rng(2)
    offsets, scores, pinned = np.array([0, 1, 1, 9, 50]), random.integers(0, 9, 50) / 1, random.random(50) < 0.1
    kept, scaled = shortlisted(offsets, scores, pinned, 5), minmax_scaled(offsets, scores)
    for members in filter(len, np.split(np.arange(50), offsets[1:-1])):
        own, shown = scores[members], np.empty(len(members), np.int64)
        order = members[np.argsort(-own, kind="stable")]
        fill_display_order(scores, members.copy(), shown)
        assert shown.tolist() == order.tolist()
        assert set(members[kept[members]]) == {*order[:5], *members[pinned[members]]}
        np.testing.assert_allclose(scaled[members], (own - own.min()) / np.ptp(own) if np.ptp(own) else 1)
