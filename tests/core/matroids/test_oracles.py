from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from msdcore import Matroid, OracleError, Policy, Slots, select
from tests.solver.reference import graphic, linear

RANDOM = np.random.default_rng(0)
VECTORS, SCORES = RANDOM.normal(size=(100, 8)), RANDOM.random(100)


def test_slots_fill_a_maximum_matching_and_say_which():
    for seed in range(20):
        fits = np.random.default_rng(seed).random((100, 12)) < 0.02
        slots = [[f"slot {slot}" for slot in np.flatnonzero(row)] for row in fits]
        result = select(VECTORS, Policy(k=12, rules=[Slots("slots")]), SCORES, {"slots": slots})
        assert (
            len(result.indices) == len(set(result.slots)) == (maximum_bipartite_matching(sp.csr_array(fits)) >= 0).sum()
        )
        assert all(slot in slots[item] for item, slot in zip(result.indices, result.slots, strict=True))


@pytest.mark.parametrize(
    "rule", [graphic(RANDOM.integers(0, 11, (100, 2)).tolist()), linear(RANDOM.random((100, 10)) < 0.2)], ids=repr
)
def test_an_oracle_matroid_gets_a_basis_with_a_small_gap(rule):
    result = select(VECTORS, Policy(k=15, diversity=0.5, rules=[rule]), SCORES)
    assert len(result.indices) == 10
    assert rule.is_independent(result.indices.tolist())
    assert result.gap < 0.02
    assert "cut short by Matroid" in result.note


def test_an_oracle_speaks_of_the_callers_rows_under_a_shortlist():
    policy = Policy(k=4, shortlist=30, rules=[Matroid(lambda rows: all(row % 2 for row in rows))])
    assert (select(VECTORS, policy, SCORES).indices % 2).tolist() == [1] * 4


@pytest.mark.parametrize(
    "is_independent",
    [
        lambda rows: False,
        lambda rows: len(rows) < 2 or 0 in rows,
        lambda rows: set(rows) <= {0, 1} or set(rows) <= {97, 98, 99},
    ],
)
def test_an_oracle_that_breaks_the_axioms_is_named(is_independent):
    with pytest.raises(OracleError, match="breaks the matroid axioms"):
        select(VECTORS, Policy(k=3, rules=[Matroid(is_independent)]), SCORES)


@pytest.mark.parametrize("exact", [False, True])
def test_a_false_matroid_that_is_not_caught_still_ends_with_a_list_that_it_accepts(exact):
    for seed in range(10):
        weights = np.random.default_rng(seed).random(30)
        knapsack = Matroid(lambda rows, weights=weights: weights[rows].sum() <= 2)
        with suppress(OracleError):
            result = select(VECTORS[:30], Policy(k=5, rules=[knapsack], exact=exact), SCORES[:30])
            assert 0 < weights[result.indices].sum() <= 2
