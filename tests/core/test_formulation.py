from itertools import combinations

import numpy as np
import pytest

from msdcore.core.formulation import unit_factor
from msdcore.core.matroids.laminar import fill_loads
from msdcore.core.oracle_polytope import indicator
from msdcore.core.side_rows import fill_usage
from tests.solver.parts import small_slices
from tests.solver.reference import NESTED


def test_the_tree_and_the_rows_allow_exactly_the_lists_that_obey_the_rules():
    for case, _, (tree, side, *_), _ in small_slices(range(60), (*NESTED, "tag cap", "tag quota", "budget", "band")):
        for items in combinations(range(len(case.raw)), case.policy.k):
            x, load = indicator(items, len(case.raw)), np.empty(len(tree.parent))
            fill_loads(tree, x, load)
            nested = np.all(x >= tree.floor) and np.all((tree.lower <= load) & (load <= tree.upper))
            assert (nested and fill_usage(side, x, np.empty(len(side.limits))) == 0) == case.obeys(items)


@pytest.mark.parametrize(
    ("amounts", "factor"),
    [([0, 10, 20, 1e6, 30], 1 / 32), ([5, 5, 5, 5, 5, 8], 1 / 4), ([-3, -3], 1 / 4), ([0], 1 / 2)],
)
def test_a_row_is_scaled_by_a_power_of_two_that_ignores_outliers(amounts, factor):
    assert unit_factor(np.array(amounts, float)) == factor
