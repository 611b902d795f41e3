"""Side rows in compiled code, against OSQP, HiGHS and enumeration."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

from msdcore import Budget, Cap, Distance, Policy, Quota
from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.bound import best_basis, node_prices
from msdcore.core.knapsacks import solve_with_rows, solving
from msdcore.core.knapsacks.augmented_lagrangian import relax_with_rows
from msdcore.core.knapsacks.enumeration import enumerate_lists
from msdcore.core.knapsacks.random_rounding import Rounded
from msdcore.core.lagrangian import bound_at
from msdcore.core.objective import iterate_at
from msdcore.core.quadratic_program import linear_rows, relax_with_osqp
from msdcore.core.side_rows import item_charges
from tests.solver.parts import is_among, plain_gradient, plain_value, problem_of, small_slices
from tests.solver.reference import NESTED, Case, random_attributes

SIZE, K = 60, 8
KINDS = (*NESTED, "colour cap", "colour quota", "tag cap", "tag quota", "budget", "band")
RULES = {
    "budget": [Budget("price", at_most=14)],
    "array cap": [Cap("tags", 1)],
    "crossing": [Budget("price", at_most=18), Cap("brand", 2), Cap("colour", 3), Quota("tags", 1, 3)],
    "band": [Budget("margin", at_least=12, at_most=15)],
}


def larger_case(seed, rules, diversity):
    random = np.random.default_rng(seed)
    policy = Policy(k=K, diversity=diversity, rules=rules)
    return Case(random.normal(size=(SIZE, 6)), policy, random.random(SIZE), random_attributes(random, SIZE))


def parts(case):
    problem = problem_of(case)
    return problem.objective(K), *problem.rules.formulation(K)[:2]


def finished(case, objective, start, rows, lower, upper):
    """The relaxation's optimum, by an active-set method. OSQP can circle it for ever, a little outside the rows."""
    kinds = [kind for kind in (lower == upper, lower < upper) if kind.any()]
    x = minimize(
        lambda x: -plain_value(case, objective, x),
        start,
        jac=lambda x: -plain_gradient(case, objective, x),
        method="SLSQP",
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(rows[kind], lower[kind], upper[kind]) for kind in kinds],
        tol=1e-12,
    ).x
    assert np.all((lower - 1e-8 <= rows @ x) & (rows @ x <= upper + 1e-8))
    return x


@pytest.mark.parametrize("diversity", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("rules", RULES)
def test_the_method_of_multipliers_agrees_with_osqp(rules, diversity):
    for seed in range(5):
        case = larger_case(seed, RULES[rules], diversity)
        objective, tree, side = parts(case)
        point = solve_nested(objective, tree, MAX_STEPS)[1]
        multipliers, settled = relax_with_rows(objective, tree, side, point)
        rows, lower, upper = linear_rows(tree, side, np.arange(SIZE))
        charges = multipliers @ rows[len(tree.parent) :]
        assert settled
        assert multipliers.min(initial=0) >= 0
        assert np.all((lower - 0.05 <= rows @ point.x) & (rows @ point.x <= upper + 0.05))
        np.testing.assert_allclose(point.gradient, plain_gradient(case, objective, point.x) - charges, atol=1e-9)
        bound, _ = bound_at(objective._replace(weights=objective.weights - charges), tree, side, multipliers, point)
        x, _ = relax_with_osqp(objective, tree, side, np.arange(SIZE), 1e-8, 50_000)
        best = plain_value(case, objective, finished(case, objective, x, rows, lower, upper))
        assert 1 - 1e-8 <= bound / best <= 1.001
        assert plain_value(case, objective, x) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("max_nodes", [0, 5, 10**6])
def test_enumeration_keeps_a_true_bound_from_any_point_and_multipliers_and_ends_at_the_optimum(max_nodes):
    random = np.random.default_rng(0)
    for case, objective, (tree, side, *_), lists in small_slices(range(200), KINDS):
        values = np.array([plain_value(case, objective, x) for x in lists])
        multipliers = random.exponential(0.02, len(side.limits))
        charged = objective._replace(weights=objective.weights - item_charges(side, multipliers))
        point = iterate_at(charged, tree, lists.mean(axis=0))
        bound, _ = bound_at(charged, tree, side, multipliers, point)
        costs = point.gradient - node_prices(tree, point.gradient, best_basis(tree, point.gradient))[tree.leaf]
        start = random.integers(len(lists))
        best = lists[start].copy()
        reached, bound = enumerate_lists(objective, tree, side, costs, bound, best, values[start], max_nodes)
        assert is_among(best, lists)
        assert values[start] <= reached == pytest.approx(plain_value(case, objective, best), abs=1e-9)
        assert bound >= values.max() - 1e-12
        assert max_nodes < 10**6 or bound == pytest.approx(reached, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("rules", RULES)
def test_at_diversity_0_the_list_is_the_integer_programs_whatever_the_distance(rules):
    for seed in range(5):
        case = larger_case(seed, RULES[rules], 0)
        objective, tree, side = parts(case)
        rows = LinearConstraint(*linear_rows(tree, side, np.arange(SIZE)))
        best = milp(
            -objective.weights, constraints=rows, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
        )
        result = case.select()
        assert (result.status, result.objective) == ("optimal", pytest.approx(-best.fun, rel=1e-6))
        tied = Case(case.features, case.policy, case.scores.round(1), case.attributes)
        other = tied.with_policy(distance=Distance("euclidean", transform="exp", param=3))
        assert other.select().indices.tolist() == tied.select().indices.tolist()


def test_osqp_takes_over_where_the_compiled_steps_do_not_settle(monkeypatch):
    compiled = solving.solve_knapsacks

    def unsettled(*arguments):
        found, relaxation, _ = compiled(*arguments)
        return Rounded(0 * found.x, -np.inf, np.inf), relaxation._replace(bound=np.inf), False

    monkeypatch.setattr(solving, "solve_knapsacks", unsettled)
    shares = []
    for case, objective, (tree, side, *_), lists in small_slices(range(100), KINDS):
        values = np.array([plain_value(case, objective, x) for x in lists])
        x, reached, bound, _ = solve_with_rows(objective, tree, side, lists[values.argmin()], 0)
        assert is_among(x, lists)
        assert bound >= values.max() - 1e-12
        shares.append(reached >= values.max() - 1e-9)
    assert np.mean(shares) > 0.9
