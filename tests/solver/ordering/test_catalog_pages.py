"""Spacings and placed pins in a search that sees a few items of the catalog at a time."""

from dataclasses import replace

import numpy as np
import pytest

from msdcore import Pin, Policy, Quota, Spacing
from msdcore.solver.column_generation.master import Effort
from msdcore.solver.notes import NOT_RULED_OUT
from tests.solver import catalogs
from tests.solver.column_generation.test_master import FRUGAL, search
from tests.solver.ordering.test_pages import Page


def test_lists_bounds_and_claims_hold_against_enumeration():
    shares = []
    for seed in range(70):
        random = np.random.default_rng(seed)
        features, scores, columns = catalogs.generated_case(seed, 11, 4)[1:]
        by, window = random.choice(["brand", "maker", "colour", "genres"]).item(), int(random.integers(2, 5))
        others = [[], [], [Pin("pinned", at=2)], [Quota("colour", 1, 2)]][seed % 4]
        policy = Policy(4, float(random.choice([0, 0.3, 0.7])), rules=[Spacing(by, window=window), *others])
        page, found = (
            Page(features, policy, scores, columns),
            search(catalogs.Case(policy, features, scores, columns), FRUGAL),
        )
        (optimum, length), items = page.best(), tuple(found["items"])
        assert items == page.first_order(tuple(page.by_score(items)))
        if len(items) < length:
            assert found["status"] == "unresolved" or NOT_RULED_OUT in found["note"]
        elif length:
            assert page.obeys(items)
            assert found["upper_bound"] >= optimum - 1e-12
            shares.append(found["objective"] / optimum)
    assert len(shares) >= 60
    assert np.mean(shares) >= 0.99


def large_case(policy, brands):
    random = np.random.default_rng(0)
    return catalogs.Case(
        policy, random.normal(size=(len(brands), 4)), random.random(len(brands)) - 0.1 * brands, {"brand": brands}
    )


def test_a_short_list_is_proven_without_fetching_the_catalog():
    found = search(large_case(Policy(10, rules=[Spacing("brand", window=3)]), np.arange(2000) % 2), FRUGAL)
    assert found["note"] == "The list has 2 items instead of 10: it is cut short by Spacing(by='brand', window=3)."


@pytest.mark.parametrize("diversity", [0, 0.3])
@pytest.mark.parametrize("order", ["score", "spread"])
def test_values_that_compete_for_the_odd_place_are_priced(diversity, order):
    policy = Policy(10, diversity, rules=[Spacing("brand", window=3)], exact=True, order=order)
    case = large_case(policy, np.minimum(np.arange(2000) % 5, 2) ** 2)
    found, whole = search(case, replace(Effort(), whole_if_unproven=0)), case.select()
    assert (found["status"], found["items"]) == ("optimal", whole.indices.tolist())
