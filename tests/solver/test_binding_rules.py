"""Rules that bind are settled in the compiled loop, with the lists that the general path would give."""

import numpy as np
import pytest

from msdcore import Budget, Cap, Policy, Slots
from msdcore.solver import groups
from msdcore.solver.general import solve_problem
from tests.solver.parts import problem_of
from tests.solver.reference import Case, random_attributes

RULES = {
    "budget": [Budget("price", at_most=14)],
    "array cap": [Cap("tags", 1)],
    "crossing": [Budget("price", at_most=18), Cap("brand", 2), Cap("colour", 3)],
    "slots": [Slots("slots")],
}


@pytest.mark.parametrize("diversity", [0, 0.3, 0.8])
@pytest.mark.parametrize("name", RULES)
def test_a_rule_that_binds_never_leaves_the_loop(name, diversity, monkeypatch):
    monkeypatch.delattr(groups, "solve_problem")
    binding = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        columns = random_attributes(random, 60) | {"slots": (random.geometric(0.25, (60, 2)) % 11).tolist()}
        case = Case(random.normal(size=(60, 6)), Policy(8, diversity, rules=RULES[name]), random.random(60), columns)
        result, general = case.select(), solve_problem(problem_of(case))
        assert len(result.indices) == 8
        assert case.obeys(result.indices)
        binding += not case.obeys(case.with_policy(rules=[]).select().indices)
        if name == "slots":
            assert len(set(result.slots)) == 8
            assert all(slot in columns["slots"][item] for item, slot in zip(result.indices, result.slots, strict=True))
            assert result.objective >= 0.99 * case.objective(general.items)
        else:
            assert result.objective == pytest.approx(case.objective(general.items))
    assert binding >= 4
