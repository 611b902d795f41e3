import numpy as np
import pytest

from benchmarks.datasets import mdplib_matrix, movie_factors, published_rows, tsplib_points
from benchmarks.peers import greedy_list
from msdcore import Policy, is_negative_type, select
from tests.solver.reference import Case

pytestmark = pytest.mark.usefixtures("data")


def real_cases(policy, count):
    factors = movie_factors()
    for user in range(count):
        films, scores = factors.candidates(user, 200)
        yield Case(factors.items[films].astype(float), policy, scores.astype(float), {})


def test_real_lists_have_a_small_gap_and_never_lose_to_pyversity():
    policy, gaps = Policy(k=20, diversity=0.5), []
    for case in real_cases(policy, 400):
        result = case.select()
        assert (
            case.objective(result.indices) >= case.objective(greedy_list(case.features, case.relevance, policy)) - 1e-12
        )
        gaps.append(result.gap)
    assert np.mean(gaps) <= 0.005


@pytest.mark.parametrize(("k", "diversity", "share"), [(10, 0.3, 0.99), (20, 0.5, 0.95)])
def test_real_lists_are_proven(k, diversity, share):
    cases = real_cases(Policy(k=k, diversity=diversity, exact=True), 100)
    assert np.mean([case.select().status == "optimal" for case in cases]) >= share


@pytest.mark.parametrize("instance", ["GKD-c_1_n500_m50", "GKD-c_4_n500_m50", "berlin52", "a280", "d2103"])
def test_published_optima_are_reached_and_proven(instance):
    is_matrix = instance.startswith("GKD")
    features = mdplib_matrix(instance) if is_matrix else tsplib_points(instance)
    rows = [row for row in published_rows() if row.instance == instance]
    assert len(rows) == 3
    for row in rows:
        result = select(features, Policy(k=row.k, distance="precomputed" if is_matrix else "euclidean", exact=True))
        assert (result.status, result.note) == ("optimal", None)
        assert result.objective * row.pairs == pytest.approx(row.value, rel=1e-6)


@pytest.mark.parametrize("instance", ["SOM-b_1_n100_m10", "SOM-b_5_n200_m20", "MDG-a_1_n500_m50"])
def test_matrices_that_are_not_of_negative_type_get_good_lists_and_honest_bounds(instance):
    matrix, (row,) = mdplib_matrix(instance), [row for row in published_rows() if row.instance == instance]
    result = select(matrix, Policy(k=row.k, distance="precomputed"))
    assert not is_negative_type(matrix)
    assert result.upper_bound * row.pairs >= row.value
    assert result.objective * row.pairs >= 0.99 * row.value
    assert result.status == "bounded"
    assert "not of negative type" in result.note
