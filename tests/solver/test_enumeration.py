"""Every promise of a result, against all the lists of small seeded cases, over every distance and rule."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from msdcore import Cap, Quota
from tests.solver.reference import NESTED, RULE_MAKERS, check_against_enumeration, random_case


def mean_share(cases):
    return np.mean([share for share in map(check_against_enumeration, cases) if share is not None])


@pytest.mark.parametrize("kinds", [NESTED, tuple(RULE_MAKERS)], ids=["nested", "all"])
def test_mixes_of_rules(kinds):
    assert mean_share(random_case(seed, kinds) for seed in range(330)) >= 0.995


@pytest.mark.parametrize("kind", RULE_MAKERS)
def test_each_kind_of_rule(kind):
    assert mean_share(random_case(seed, (kind,), most_rules=2) for seed in range(1000, 1033)) >= 0.995


def test_a_clash_on_which_highs_presolve_fails_is_still_proven():
    assert check_against_enumeration(random_case(101397)) is None


def test_free_length():
    assert mean_share(random_case(seed, k=None) for seed in range(2000, 2077)) >= 0.995


def test_exact_lists_are_the_best():
    assert mean_share(random_case(seed, exact=True) for seed in range(3000, 3440)) == pytest.approx(1, abs=1e-7)


def test_exact_lists_of_free_length_are_the_best():
    assert mean_share(random_case(seed, k=None, exact=True) for seed in range(4000, 4055)) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("max_nodes", [0, 1, 3])
def test_a_search_that_is_cut_off_keeps_a_true_bound(max_nodes):
    assert mean_share(random_case(seed, exact=True, max_nodes=max_nodes) for seed in range(5000, 5110)) >= 0.995


def test_soft_rules_give_way_by_the_least_total_that_fills_the_list():
    def moved(rule, give):
        if isinstance(rule, Cap):
            return replace(rule, at_most=rule.at_most + give)
        return replace(rule, at_least=max(rule.at_least - give, 0))

    gave = 0
    for seed in range(6000, 6060):
        case, random = random_case(seed, ("pin", "budget"), most_rules=1, exact=True), np.random.default_rng(seed)
        hard = list(case.policy.rules)
        limits = [Cap("brand", 1), Quota("colour", 1, int(random.integers(1, 6)))]
        result = case.with_policy(rules=hard + [replace(rule, soft=True) for rule in limits]).select()
        length = case.best()[1]
        assert len(result.indices) == length
        for gives in sorted(product(range(7), repeat=2), key=sum) if length else ():
            optimum, reached = case.with_policy(rules=hard + list(map(moved, limits, gives))).best()
            if reached == length:
                assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
                assert (result.note or "").count("gave way") == np.count_nonzero(gives)
                gave += any(gives)
                break
    assert gave > 20
