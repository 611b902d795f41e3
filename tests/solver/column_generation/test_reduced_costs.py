import numpy as np
import pytest

from msdcore import Distance, Policy
from msdcore.distances.space import distance_block, make_space
from msdcore.distances.units import group_units
from msdcore.solver.column_generation.reduced_costs import Tangent, gradient_ceilings, gradients
from msdcore.solver.column_generation.shard import take_points
from msdcore.solver.column_generation.statistics import view_statistics
from msdcore.solver.column_generation.sums import dot_products
from tests.solver.catalogs import DISTANCES, Case, generated_case


def some_tangent(view, support):
    units = view_statistics(view, with_units=True).units(view.shard.points)
    masses = np.linspace(0.2, 1, len(support))
    return Tangent(take_points(view.shard.points, support), masses, units, 0.3, 0.05, (-4.0, 4.0))


@pytest.mark.parametrize("seed", range(len(DISTANCES)))
def test_gradients_match_the_full_matrix_and_stay_under_their_ceilings(seed):
    view = generated_case(seed, 90, 3, with_rules=False).view()._replace(scores=np.linspace(-4, 4, 90))
    support, others, everyone = np.arange(80, 90), np.arange(80), np.arange(90)
    tangent = some_tangent(view, support)
    matrix = distance_block(make_space(view.shard.points, everyone, tangent.units), support, False, 80)
    found = gradients(tangent, view, others)
    np.testing.assert_allclose(found, 0.3 * (view.scores[:80] + 4) / 8 + 0.05 * tangent.masses @ matrix, rtol=1e-12)
    assert np.all(found <= next(gradient_ceilings([tangent], [view]))[:80])
    assert [gradients(tangent, view, np.array([item]))[0] for item in others] == found.tolist()


@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean"])
def test_ceilings_hold_far_from_the_origin(name):
    features = 1e8 + np.random.default_rng(0).normal(size=(500, 6))
    view = Case(Policy(k=3, distance=Distance(name)), features, np.zeros(500), {}).view()
    tangent = some_tangent(view, np.array([0]))
    assert np.all(gradients(tangent, view, np.arange(500)) <= next(gradient_ceilings([tangent], [view])))


@pytest.mark.parametrize("seed", range(len(DISTANCES)))
@pytest.mark.parametrize("barred", [[], [3, 4, 50], range(2, 60)], ids=["none", "few", "most"])
def test_tallies_add_up_to_the_units_of_all_eligible_items(seed, barred):
    case = generated_case(seed, 90, 3, with_rules=False)
    case.features[4] *= 1e6  # taking an outlier out of a sum of squares cancels most of its digits
    view, barred = case.view(), np.array(barred, np.int64)
    first = view_statistics(view.take(np.arange(60)).without(barred), with_units=True)
    statistics = first.plus(view_statistics(view.take(np.arange(60, 90)), with_units=True))
    rows = np.delete(np.arange(90), barred)
    expected = group_units(view.shard.points, rows, np.array([0, len(rows)]), scored=case.scores is not None)[0]
    np.testing.assert_allclose(statistics.units(view.shard.points), expected, rtol=2e-11)
    assert statistics.eligible == len(rows)
    if case.scores is not None:
        assert (statistics.lowest, statistics.highest) == (case.scores[rows].min(), case.scores[rows].max())


def test_dot_products_match_numpy():
    random = np.random.default_rng(0)
    vectors, query, rows = random.normal(size=(20, 7)), random.normal(size=7), np.array([5, 0, 19])
    np.testing.assert_allclose(dot_products(vectors, rows, query), vectors[rows] @ query, rtol=1e-13)
