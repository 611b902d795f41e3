"""Dominance against its definition, and what it does for a search among copies."""

import numpy as np

from msdcore import Policy, select
from msdcore.solver.branch_and_bound.dominance import dominance
from tests.solver.parts import is_among, plain_value, small_slices
from tests.solver.reference import NESTED


def test_an_item_replaces_one_that_it_dominates_with_no_loss_and_a_best_list_respects_that():
    pairs = 0
    for case, objective, (tree, side, *_), lists in small_slices(range(100), (*NESTED, "tag cap", "budget")):
        dominates = dominance(objective.weights, objective.pair_weight * case.distances, tree, side)
        values, respects = np.array([plain_value(case, objective, x) for x in lists]), np.ones(len(lists), bool)
        for better, worse in np.argwhere(dominates):
            against = (lists[:, better] == 0) & (lists[:, worse] == 1)
            respects &= ~against
            for x, before in zip(lists[against][:5], values[against], strict=False):
                x[better], x[worse] = 1, 0
                assert is_among(x, lists)
                assert plain_value(case, objective, x) >= before - 1e-12
                pairs += 1
        assert values[respects].max() >= values.max() - 1e-12
    assert pairs > 500


def test_a_list_among_many_copies_is_proven():
    random = np.random.default_rng(0)
    features, scores = random.normal(size=(16, 64)).repeat(6, axis=0), random.uniform(0.9, 1, 16).repeat(6)
    policy = Policy(k=20, diversity=0.5, score_scaling="none", exact=True)
    assert select(features, policy, scores).status == "optimal"
