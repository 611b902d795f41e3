"""Theorem 4's convex program, and the bound that comes from it."""

import numpy as np
import pytest

from msdcore import Budget, Cap, Policy, Quota, select
from msdcore.core.algorithm import solve_nested
from msdcore.core.bound import best_basis, dual_bound
from msdcore.core.greedy import greedy
from msdcore.core.lagrangian import tune_multipliers
from msdcore.core.objective import iterate_at, value
from msdcore.core.quadratic_program import relax_with_osqp
from msdcore.core.relaxation import relax
from tests.solver.parts import is_among, plain_gradient, plain_value, problem_of, small_slices
from tests.solver.reference import Case, random_attributes


def relaxed(objective, tree):
    point = greedy(objective, tree)
    relax(objective, tree, point, 1e-10, 10**6)
    return point


def larger_slice(seed, rules):
    random = np.random.default_rng(seed)
    policy = Policy(k=8, diversity=0.8, distance=["cosine", "euclidean"][seed % 2], rules=rules)
    case = Case(random.normal(size=(60, 6)), policy, random.random(60), random_attributes(random, 60))
    problem = problem_of(case)
    return case, problem.objective(8), problem.rules.formulation(8)


def test_the_objective_is_concave_on_the_slice():
    """Lemma 3, and the shift that stands in for it without negative type."""
    for case, objective, _, lists in small_slices(range(110)):
        ends = [plain_value(case, objective, x) for x in (lists[0], lists[-1])]
        assert plain_value(case, objective, (lists[0] + lists[-1]) / 2) >= np.mean(ends) - 1e-9


def test_pairwise_steps_meet_the_optimality_conditions():
    for case, objective, formulation, lists in small_slices(range(110)):
        x, tree = relaxed(objective, formulation.tree).x, formulation.tree
        gradient = plain_gradient(case, objective, x)
        assert (lists @ gradient).max() <= gradient @ x + 1e-6
        assert x.sum() == pytest.approx(case.policy.k)
        assert np.all((tree.floor <= x) & (x <= 1))
        assert np.all((lists @ x).min() - 1e-9 <= x @ x <= (lists @ x).max() + 1e-9)


@pytest.mark.parametrize("rules", [[], [Cap("brand", 2), Cap("maker", 3), Quota("maker", 2, 2)]], ids=len)
def test_pairwise_steps_agree_with_osqp(rules):
    for seed in range(8):
        case, objective, formulation = larger_slice(seed, rules)
        point = relaxed(objective, formulation.tree)
        x, _ = relax_with_osqp(objective, formulation.tree, formulation.side, np.arange(60), 1e-8, 50_000)
        assert value(objective, point) == pytest.approx(plain_value(case, objective, x), rel=1e-6)
        assert dual_bound(objective, formulation.tree, point) == pytest.approx(value(objective, point), rel=1e-7)


def test_the_bound_with_side_rows_is_close_to_osqps_optimum():
    for seed in range(8):
        case, objective, formulation = larger_slice(
            seed, [Budget("price", at_most=16), Cap("brand", 2), Cap("colour", 3)]
        )
        x, _ = relax_with_osqp(objective, formulation.tree, formulation.side, np.arange(60), 1e-8, 50_000)
        assert 1 - 1e-6 <= case.select().upper_bound / plain_value(case, objective, x) <= 1.005


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_the_bound_holds_however_early_the_solver_stops(steps):
    for case, objective, formulation, lists in small_slices(range(110)):
        found, _, bound = solve_nested(objective, formulation.tree, steps)
        assert is_among(found.x, lists)
        assert bound >= max(case.objective(np.flatnonzero(x)) for x in lists) - 1e-13
        assert value(objective, found) >= value(objective, greedy(objective, formulation.tree)) - 1e-12


@pytest.mark.parametrize("rounds", [0, 5])
def test_the_bound_holds_for_any_multipliers(rounds):
    random = np.random.default_rng(0)
    for case, objective, formulation, lists in small_slices(range(80), ("brand cap", "tag cap", "budget", "band")):
        tree, side = formulation.tree, formulation.side
        point = iterate_at(objective, tree, best_basis(tree, random.random(len(case.raw))))
        charged, (multipliers, strides) = (
            objective._replace(weights=objective.weights.copy()),
            random.random((2, len(side.limits))),
        )
        bound, _ = tune_multipliers(
            charged, objective.weights, tree, side, multipliers / 9, point, strides, rounds, 1e-3, -np.inf
        )
        assert bound >= max(case.objective(np.flatnonzero(x)) for x in lists) - 1e-13


@pytest.mark.parametrize(("size", "k"), [(10, 2), (50, 5), (200, 10)])
def test_the_all_ones_example_has_the_papers_integrality_gap(size, k):
    case = Case(1 - np.eye(size), Policy(k=k, distance="precomputed"), None, {})
    problem = problem_of(case)
    objective = problem.objective(k)
    point = relaxed(objective, problem.rules.formulation(k).tree)
    np.testing.assert_allclose(point.x, k / size, atol=1e-6)
    assert case.objective(range(k)) / value(objective, point) == pytest.approx((k - 1) / k * size / (size - 1))
    assert select(case.features, Policy(k=k, distance="precomputed", exact=True)).status == "optimal"
