import os
import signal
import threading
from itertools import combinations

import numpy as np
import pytest

from msdcore import Budget, Cap, Policy, Quota, select
from msdcore.distances.matrices import slice_curvature
from msdcore.solver.branch_and_bound.convexification import largest_even_rise, lifted_form
from msdcore.solver.branch_and_bound.search import BranchAndBound
from msdcore.solver.slices import solve_slice
from tests.solver.parts import is_among, problem_of, small_slices
from tests.solver.reference import NESTED, Case, random_attributes

RANDOM = np.random.default_rng(0)
HARD = RANDOM.normal(size=(400, 64))


@pytest.mark.parametrize("lift", [False, True])
def test_a_search_from_the_worst_list_has_a_true_bound_after_every_node(lift):
    """Fixing, shifting and branching, with no good list to lean on."""
    for case, objective, _, lists in small_slices(range(130), (*NESTED, "tag cap", "budget", "band")):
        values = [case.objective(np.flatnonzero(x)) for x in lists]
        solution = solve_slice(problem_of(case), lists[0])
        search = BranchAndBound(objective, solution.formulation, solution.relaxation, min(values) - 1e-3, 1e-8, np.inf)
        search.presolve()
        if lift:
            search.lift()
        while not search.finished:
            assert search.bound >= max(values) - 1e-12
            search.branch(1)
        assert is_among(search.x, lists)
        assert search.value == pytest.approx(max(values), rel=1e-7, abs=1e-9)
        assert max(values) - 1e-12 <= search.bound <= search.value + 1e-6


@pytest.mark.parametrize("lift", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_search_over_many_items_ends_at_the_enumerated_optimum(seed, lift):
    random, size, k = np.random.default_rng(seed), 48, 4
    rules = [[], [Cap("brand", 1), Quota("maker", 2, 1)], [Budget("price", at_most=8), Cap("colour", 2)]][seed % 3]
    policy = Policy(k=k, diversity=0.8, rules=rules)
    case = Case(random.normal(size=(size, 24)), policy, random.random(size), random_attributes(random, size))
    lists = np.array(list(combinations(range(size), k)))
    pairs = sum(case.distances[lists[:, first], lists[:, second]] for first, second in combinations(range(k), 2))
    ranked = lists[np.argsort(-(0.2 * case.relevance[lists].mean(axis=1) + 0.8 * pairs / 6))]
    best = next(filter(case.obeys, ranked))
    problem, optimum = problem_of(case), case.objective(best)
    solution = solve_slice(problem, np.isin(np.arange(size), best) / 1)
    search = BranchAndBound(
        problem.objective(k), solution.formulation, solution.relaxation, 0.997 * optimum, 1e-8, np.inf
    )
    search.presolve()
    if lift:
        search.lift()
    assert search.bound >= optimum
    search.branch(10**6)
    assert np.flatnonzero(search.x).tolist() == best.tolist()
    assert optimum <= search.bound <= optimum * (1 + 1e-7)


def test_shifts_keep_the_form_concave_and_never_lower_a_list():
    case = Case(HARD[:30], Policy(k=5), None, {})
    even = largest_even_rise(case.distances, np.zeros(30))
    assert even.min() > 0
    assert slice_curvature(case.distances + np.diag(even)) == pytest.approx(0, abs=1e-9)
    raised, shift = lifted_form(case.distances, RANDOM.random(30), 5)
    assert np.all(raised >= case.distances)
    centring = np.eye(30) - 1 / 30
    assert np.linalg.eigvalsh(centring @ (raised + np.diag(shift)) @ centring).max() <= 1e-9


def test_more_nodes_narrow_the_bound_and_every_run_agrees():
    results = [select(HARD[:80], Policy(k=8, exact=True, max_nodes=nodes)) for nodes in (0, 300, 300, 2500)]
    assert [result.status for result in results] == ["bounded"] * 4
    assert results[1] == results[2]
    assert results[0].upper_bound > results[1].upper_bound > results[3].upper_bound > results[3].objective


def test_a_target_gap_stops_short_of_a_proof():
    vectors, scores = HARD[:100], RANDOM.random(100)
    plain, near, proven = (
        select(vectors, Policy(k=10, diversity=0.7, **settings), scores)
        for settings in ({}, {"target_gap": 0.003}, {"exact": True})
    )
    assert plain.gap > 0.003 >= near.gap > 1e-6 >= proven.gap
    assert near.upper_bound >= proven.objective >= near.objective


def test_ctrl_c_stops_a_long_search():
    select(HARD[:40], Policy(k=10, exact=True, max_nodes=2100))  # so that the signal does not meet the compiler
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            select(HARD, Policy(k=30, exact=True, max_nodes=10**15))
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
