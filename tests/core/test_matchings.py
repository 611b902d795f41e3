"""The compiled method under `Slots`, against the matching in plain Python and enumeration."""

import numpy as np
import pytest

from msdcore import Pin, Policy, Slots
from msdcore.core.matchings import solve_matching
from msdcore.core.matroids.oracles import SlotMatching
from msdcore.core.matroids.transversal import gather_slots, match, search
from msdcore.core.oracle_polytope import indicator, relax_over_matroid
from tests.solver.parts import all_lists, is_among, plain_value, problem_of
from tests.solver.reference import Case, random_case


def matching_of(slots):
    starts, codes = np.cumsum([0, *map(len, slots)]), np.array([slot for row in slots for slot in row], np.int64)
    scratch = np.full(20, -1)
    matching = gather_slots(starts, codes, np.arange(len(slots)), scratch)
    assert np.all(scratch == -1)
    return matching


def test_matchings_and_circuits_are_those_of_plain_augmenting_paths():
    random = np.random.default_rng(0)
    for _ in range(200):
        slots = [random.integers(0, 7, random.integers(0, 4)).tolist() for _ in range(12)]
        matching, plain = matching_of([[*row, -1] for row in slots]), SlotMatching(slots, list(range(7)), "slots")
        items = sorted(random.choice(12, random.integers(1, 7), replace=False).tolist())
        assert match(matching, indicator(items, 12)) == plain.allows(items)
        if plain.allows(items):
            assert {item: matching.codes[matching.slot_of[item]] for item in items} == plain.assignment(items)
            for other in set(range(12)) - set(items):
                size = search(matching, other, False)
                assert (size == 0) == plain.allows([*items, other])
                replaceable = {item for item in items if plain.allows({*items, other} - {item})}
                assert size == 0 or set(matching.queue[1:size]) == replaceable


def test_the_list_has_slots_and_no_better_neighbour_and_the_bound_is_true():
    solved = 0
    for seed in range(150):
        case = random_case(seed, most_rules=0).with_policy(rules=[Slots("slots"), Pin("pinned")][: 1 + seed % 2])
        problem, k = problem_of(case), case.policy.k
        if (formulation := problem.rules.formulation(k)) is None:
            continue
        objective, lists = problem.objective(k), all_lists(case, k)
        x, bound = solve_matching(objective, formulation.tree, matching_of(case.attributes["slots"]))
        assert (bound == np.inf) == (len(lists) == 0)
        if len(lists):
            values = np.array([plain_value(case, objective, other) for other in lists])
            assert is_among(x, lists)
            assert values[np.abs(lists - x).sum(axis=1) <= 2].max() <= plain_value(case, objective, x) + 1e-9
            assert bound >= values.max() - 1e-12
            solved += 1
    assert solved > 80


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_the_relaxation_over_the_oracle(seed):
    random = np.random.default_rng(seed)
    slots = np.minimum(random.geometric(0.3, (80, 2)), 12).tolist()
    policy = Policy(k=8, diversity=0.6, rules=[Slots("slots")])
    problem = problem_of(Case(random.normal(size=(80, 6)), policy, random.random(80), {"slots": slots}))
    objective, tree = problem.objective(8), problem.rules.formulation(8).tree
    x, bound = solve_matching(objective, tree, matching_of(slots))
    assert bound == pytest.approx(relax_over_matroid(objective, tree, problem.rules.oracles[0], x)[1], rel=5e-4)
