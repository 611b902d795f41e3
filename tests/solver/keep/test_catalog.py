"""`keep` by column generation, against `select` over every item."""

from dataclasses import replace

import numpy as np
import pytest

from msdcore import Policy, pairwise
from msdcore.solver.column_generation.effort import Effort
from tests.solver.catalogs import Case, bends, generated_case
from tests.solver.column_generation.test_master import search

FRUGAL = Effort(spare_items=6, items_a_place=1, whole_if_unproven=0, whole_under_floor=0)


def test_floors_and_bounds_hold_under_every_distance_and_rule():
    shares = []
    for seed in range(96):
        case = generated_case(seed, 70, 3)
        distance = [replace(term, transform="exp", param=None) for term in case.policy.terms]
        policy = replace(case.policy, keep=(0.9, 0.6)[seed % 4 > 1], diversity=1.0)
        policy = replace(policy, distance=distance) if seed % 3 else policy
        case = case._replace(policy=policy, scores=np.random.default_rng(seed).normal(size=70))
        found, first = search(case, FRUGAL), search(case._replace(policy=replace(policy, diversity=0.0)), FRUGAL)
        assert (len(found["items"]), found["note"]) == (len(first["items"]), first["note"])
        whole, top = case.select(), case.select(replace(policy, diversity=0.0))
        if found["items"] and first["relevance"] == pytest.approx(top.relevance) and "may exist" not in found["note"]:
            assert found["relevance"] >= policy.keep * first["relevance"] - 1e-12
            assert bends(case, found["items"], raw_distances(case)) is not None
            assert found["upper_bound"] >= whole.objective - 1e-10
            assert found["objective"] <= whole.upper_bound + 1e-10
            shares.append(found["objective"] / whole.objective if whole.objective else 1.0)
    assert len(shares) > 70
    assert np.mean(shares) > 0.995


def raw_distances(case):
    return pairwise(case.features, case.policy.distance, case.columns)


@pytest.mark.parametrize(("size", "keep"), [(900, 0.9), (5000, 0.999)], ids=["small", "high floor"])
def test_the_list_is_that_of_select_where_every_item_that_can_be_chosen_is_seen(size, keep):
    random = np.random.default_rng(0)
    case = Case(Policy(k=5, keep=keep), random.normal(size=(size, 8)), random.normal(size=size), {})
    found, whole = search(case, Effort()), case.select()
    assert (found["items"], found["status"]) == (whole.indices.tolist(), "optimal")
