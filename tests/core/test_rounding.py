"""The paper's roundings alone, with no local_search."""

import math

import numpy as np
import pytest

from msdcore import Cap, Policy, Quota
from msdcore.core.objective import copy_iterate, iterate_at, value
from msdcore.core.oracle_polytope import indicator, plain_tree, relax_over_matroid, rounding_steps
from msdcore.core.rounding import keep_fractional, round_independently, round_point, rounding_step
from tests.core.test_relaxation import relaxed
from tests.solver.parts import all_lists, is_among, plain_gradient, problem_of, small_slices
from tests.solver.reference import Case, graphic, linear, random_attributes, random_case

SIZE, K = 120, 30


def spread_case(seed, rules, size=SIZE, k=K):
    """Near-equal distances, which leave most of the relaxed point fractional."""
    random = np.random.default_rng(seed)
    policy = Policy(k=k, distance=["cosine", "euclidean", "manhattan"][seed % 3], rules=rules)
    return Case(random.normal(size=(size, 200)), policy, None, random_attributes(random, size))


def tree_steps(objective, tree, point):
    items, rings = np.arange(len(point.x)), np.empty(len(point.x), np.int64)
    yield point
    while rounding_step(objective, tree, point, items := items[: keep_fractional(point.x, items)], rings, -1.0):
        yield point


def check_lemma_8_and_theorem_5(values, k, least_steps):
    """With m steps to go, a step loses at most min(2 / (m k), 2 / m^2) of the relaxation's optimum."""
    losses = -np.diff(values) / values[0]
    to_go = np.arange(len(losses), 0, -1)
    assert len(losses) >= least_steps
    assert np.all(losses <= np.minimum(2 / (to_go * k), 2 / to_go**2) + 1e-9)
    assert values[-1] / values[0] >= 1 - (4 + 2 * math.log(k)) / k > 0.25


@pytest.mark.parametrize("rules", [[], [Cap("brand", 6), Cap("maker", 12), Quota("maker", 2, 6)]], ids=len)
@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_a_tree_keeps_lemma_8_and_theorem_5(seed, rules):
    case = spread_case(seed, rules)
    problem = problem_of(case)
    objective, tree = problem.objective(K), problem.rules.formulation(K).tree
    point = relaxed(objective, tree)
    whole = copy_iterate(point)
    check_lemma_8_and_theorem_5([value(objective, step) for step in tree_steps(objective, tree, point)], K, 20)
    round_point(objective, tree, whole, np.empty(0))
    np.testing.assert_allclose(whole.x, point.x, atol=1e-6)
    assert whole.x.sum() == K
    assert case.obeys(np.flatnonzero(whole.x))


def test_a_step_moves_the_cheapest_pair_the_better_way():
    case = spread_case(0, [], size=20, k=5)
    problem, x = problem_of(case), np.random.default_rng(0).dirichlet(np.full(20, 9)) * 5
    objective, tree = problem.objective(5), problem.rules.formulation(5).tree
    for point in list(map(copy_iterate, tree_steps(objective, tree, iterate_at(objective, tree, x))))[1:]:
        fractional = np.flatnonzero((x > 1e-9) & (x < 1 - 1e-9))
        costs = (np.outer(x, x) * case.distances + np.diag(np.full(20, np.inf)))[np.ix_(fractional, fractional)]
        pair = fractional[list(np.unravel_index(costs.argmin(), costs.shape))]
        pulls = case.distances[pair] @ x - case.distances[tuple(pair)] * x[pair[::-1]]
        rising, falling = pair[np.argsort(-pulls)]
        x = x + min(1 - x[rising], x[falling]) * (indicator([rising], 20) - indicator([falling], 20))
        np.testing.assert_allclose(point.x, x, atol=1e-12)


@pytest.mark.parametrize("kind", ["graphic", "linear"])
@pytest.mark.parametrize("seed", range(2))
def test_rounding_under_an_oracle_keeps_lemma_8_and_theorem_5(kind, seed):
    random, k = np.random.default_rng(seed), 14
    rule = (
        graphic(random.integers(0, 16, (40, 2)).tolist())
        if kind == "graphic"
        else linear(random.random((40, 15)) < 0.15)
    )
    problem = problem_of(spread_case(seed, [rule], size=40, k=k))
    objective, tree, (oracle,) = problem.objective(k), plain_tree(np.zeros(40), k), problem.rules.oracles
    mixture, bound = relax_over_matroid(objective, tree, oracle, indicator(oracle.greedy(range(40), k), 40))
    points = list(map(copy_iterate, rounding_steps(objective, tree, oracle, mixture)))
    values = [value(objective, point) for point in points]
    assert values[0] <= bound <= 1.001 * values[0]
    check_lemma_8_and_theorem_5(values, k, 10)
    assert sorted(points[-1].x) == [0] * (40 - k) + [1] * k
    assert rule.is_independent(np.flatnonzero(points[-1].x).tolist())


def test_the_relaxation_over_an_oracles_polytope_is_nearly_stationary():
    for seed in range(30):
        case = random_case(seed, most_rules=0, k=3, diversity=0.8)
        case = case.with_policy(rules=[linear(np.random.default_rng(seed).integers(0, 2, (len(case.raw), 4)))])
        problem, lists = problem_of(case), all_lists(case, 3)
        objective, tree = problem.objective(3), plain_tree(np.zeros(len(case.raw)), 3)
        mixture, bound = relax_over_matroid(objective, tree, problem.rules.oracles[0], lists[0])
        x = next(rounding_steps(objective, tree, problem.rules.oracles[0], mixture)).x
        gradient = plain_gradient(case, objective, x)
        assert (lists @ gradient).max() - gradient @ x <= 0.01 * np.abs(gradient) @ x + 1e-12
        assert bound >= case.best()[0]


def test_random_steps_keep_the_rules_and_every_mean():
    random = np.random.default_rng(0)
    for _, objective, formulation, lists in small_slices(range(15)):
        x, rounded = random.dirichlet(np.full(len(lists), 0.1)) @ lists, []
        for coins in random.random((400, len(x))):
            round_point(objective, formulation.tree, point := iterate_at(objective, formulation.tree, x), coins)
            assert is_among(point.x, lists)
            rounded.append(point.x)
        np.testing.assert_allclose(np.mean(rounded, axis=0), x, atol=0.1)


def test_independent_rounding_keeps_k_and_the_expected_value():
    case, k = spread_case(0, [], size=400, k=200), 200
    x = np.full(400, 0.5)
    draws = [round_independently(x, k, shrink=0.15, seed=seed) for seed in range(200)]
    assert max(map(len, draws)) <= k
    mean = np.mean([case.distances[np.ix_(items, items)].sum() for items in draws])
    assert mean == pytest.approx(0.85**2 * x @ case.distances @ x, rel=0.03)
    assert all(len(round_independently(x, k, shrink=0, seed=seed)) <= k for seed in range(20))
    with pytest.raises(ValueError, match="sum to at most k"):
        round_independently(x, 10)
