import numpy as np
import pytest

from msdcore import Cap, Policy
from tests.solver.catalogs import Case
from tests.solver.column_generation.test_master import search


def ranked(brands):
    features = np.random.default_rng(0).normal(size=(len(brands), 3))
    policy = Policy(k=4, rules=[Cap("brand", 1)], shortlist=10)
    return Case(policy, features, -np.arange(len(brands), dtype=float), {"brand": brands})


@pytest.mark.parametrize(("last_brand", "is_blamed"), [(2, True), (1, False)])
def test_a_note_blames_the_shortlist_only_where_the_rest_would_help(last_brand, is_blamed):
    result = ranked([0, 1] * 10 + [last_brand]).select()
    assert len(result.indices) == 2
    assert "Cap(by='brand', at_most=1)" in result.note
    assert ("Items beyond shortlist=10 would make a longer list." in result.note) == is_blamed


def test_over_a_catalog_the_shortlist_is_only_suspected():
    assert "Items beyond shortlist=10 may make a longer list." in search(ranked([0, 1] * 10 + [2]))["note"]
