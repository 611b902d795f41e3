"""The compiled distances against SciPy."""

import math
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist, squareform

from msdcore import Distance, InputError, Policy, is_negative_type, metric_power, pairwise, select
from msdcore.distances.distance import DISTANCES, SET_DISTANCES, UNBOUNDED_DISTANCES, VECTOR_DISTANCES
from msdcore.distances.points import read_points
from tests.solver.reference import TRANSFORMS, Case, raw_matrix

PARAMS = {None: None, "ratio": None, "log": None, "exp": 3.0, "power": 0.6}


def term_of(name, **settings):
    return Distance(name, p=1.5 if name == "minkowski" else None, **settings)


def features_of(name, size=31, dimensions=13, seed=0):
    random = np.random.default_rng(seed)
    if name in SET_DISTANCES:
        return random.random((size, dimensions)) < 0.4
    if name == "hamming":
        return random.integers(0, 3, (size, dimensions))
    points = random.normal(size=(size, dimensions)) * (random.random((size, dimensions)) < 0.7) + np.eye(1, dimensions)
    return squareform(pdist(points)) if name == "precomputed" else points


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("dimensions", [3, 13, 64])
def test_each_distance_equals_scipys_and_is_of_negative_type(name, dimensions):
    features, term = features_of(name, dimensions=dimensions), term_of(name)
    matrix = pairwise(features, term)
    np.testing.assert_allclose(matrix, raw_matrix(features, term), atol=1e-7 if name == "angular" else 1e-12)
    for transform, param in PARAMS.items():
        assert is_negative_type(TRANSFORMS[transform](matrix, param), tolerance=1e-9)


@pytest.mark.parametrize("name", [*VECTOR_DISTANCES, "hamming", *SET_DISTANCES])
def test_sparse_rows_give_the_dense_result(name):
    features, scores = features_of(name), np.random.default_rng(1).random(31)
    np.testing.assert_allclose(pairwise(sp.csr_array(features), term_of(name)), pairwise(features, term_of(name)))
    policy = Policy(k=5, diversity=0.5, distance=term_of(name), exact=True)
    sparse, dense = select(sp.coo_matrix(features), policy, scores), select(features, policy, scores)
    assert sparse.objective == pytest.approx(dense.objective, rel=1e-9)


@pytest.mark.parametrize("name", SET_DISTANCES)
@pytest.mark.parametrize("width", [40, 3000])
def test_small_and_large_sets_together_equal_scipys(name, width):
    random, sizes = np.random.default_rng(6), np.repeat(np.arange(1, 21), 2)
    sets = np.zeros((len(sizes), width), dtype=bool)
    for row, size in zip(sets, sizes, strict=True):
        row[random.choice(30, size, replace=False)] = True
    term = term_of(name)
    np.testing.assert_allclose(pairwise(sp.csr_array(sets), term), raw_matrix(sets, term), atol=1e-12)


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("transform", PARAMS)
def test_the_objective_is_scaled_then_transformed(name, transform):
    policy = Policy(k=6, diversity=0.6, distance=term_of(name, transform=transform, param=PARAMS[transform]))
    case = Case(features_of(name), policy, np.random.default_rng(2).random(31), {})
    result = case.select()
    assert result.objective == pytest.approx(case.objective(result.indices), rel=1e-9)
    raw = squareform(case.raw[np.ix_(result.indices, result.indices)])
    assert (result.mean_distance, result.min_distance) == pytest.approx((raw.mean(), raw.min()))


@pytest.mark.parametrize("name", UNBOUNDED_DISTANCES)
def test_the_unit_of_length_changes_no_list_unless_the_scale_is_fixed(name):
    features, scores = features_of(name), np.random.default_rng(3).random(31)
    free, fixed = (Policy(k=6, diversity=0.2, distance=term_of(name, scale=scale)) for scale in (None, 1.0))
    assert select(1000 * features, free, scores).indices.tolist() == select(features, free, scores).indices.tolist()
    assert select(1000 * features, fixed, scores).objective > 100 * select(features, fixed, scores).objective
    unscored = select(1000 * features, free)
    assert unscored.objective == pytest.approx(unscored.mean_distance)


def test_a_blend_is_the_weighted_mean_over_its_columns():
    random = np.random.default_rng(4)
    vectors, sets, kinds = random.normal(size=(20, 4)), random.random((20, 6)) < 0.5, random.integers(0, 3, 20)
    attributes = {"tags": [set(np.flatnonzero(row)) for row in sets], "kind": [f"kind {kind}" for kind in kinds]}
    blend = [Distance(weight=2), Distance("jaccard", column="tags"), Distance("hamming", column="kind")]
    expected = (2 * pdist(vectors, "cosine") + pdist(sets, "jaccard") + pdist(kinds[:, None], "hamming")) / 4
    np.testing.assert_allclose(squareform(pairwise(vectors, blend, attributes)), expected, atol=1e-12)
    blended = select(vectors, Policy(k=4, distance=blend, exact=True), attributes=attributes)
    whole = select(squareform(expected), Policy(k=4, distance="precomputed", exact=True))
    assert blended.objective == pytest.approx(whole.objective)


def test_close_pairs_survive_far_from_the_origin():
    points = 1e8 + np.array([[0, 0], [1e-3, 0], [0, 5.0]])
    np.testing.assert_allclose(squareform(pairwise(points, "euclidean")), pdist(points), rtol=1e-12)


def fan(dimensions, random):
    """Vectors that stray from one direction by every order of magnitude, with a twin and an opposite."""
    centre, strays = random.random(dimensions) + 0.5, np.geomspace(1e-9, 3, 36)
    vectors = centre + strays[:, None] * random.normal(size=(len(strays), dimensions))
    return np.vstack([vectors, vectors[20], -centre])


@pytest.mark.parametrize("dimensions", [2, 7, 13, 64, 771])
def test_cosine_keeps_eleven_digits_however_close_the_pair(dimensions):
    vectors = fan(dimensions, np.random.default_rng(dimensions))
    units = read_points([Distance()], [vectors])[0].dense
    expected = [[math.fsum((first - second) ** 2) / 2 for second in units] for first in units]
    np.testing.assert_allclose(pairwise(vectors), expected, rtol=1e-11, atol=0)


@pytest.mark.parametrize("name", ["cosine", "angular"])
def test_a_pair_has_the_same_bits_in_either_order_and_any_company(name):
    random = np.random.default_rng(7)
    vectors, some = fan(29, random), random.permutation(38)[:11]
    matrix = pairwise(vectors, name)
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(pairwise(vectors[some], name), matrix[np.ix_(some, some)])


def test_close_pairs_in_a_blend_are_read_from_their_own_column():
    random = np.random.default_rng(8)
    first, second = fan(5, random), fan(10, random)
    blended = pairwise(first, [Distance(), Distance(column="second")], {"second": second})
    np.testing.assert_allclose(blended, (pairwise(first) + pairwise(second)) / 2, rtol=1e-14, atol=0)


@pytest.mark.parametrize("spread", [1e-7, 1e-4, 0.02, 0.05])
@pytest.mark.parametrize("exact", [False, True])
def test_the_bound_holds_among_near_duplicates(spread, exact):
    random = np.random.default_rng(9)
    for _ in range(10):
        vectors = 1 + spread * random.normal(size=(10, 24))
        matrix = squareform(pdist(read_points([Distance()], [vectors])[0].dense, "sqeuclidean")) / 2
        best = max(matrix[np.ix_(items, items)].sum() / 12 for items in combinations(range(10), 4))
        result = select(vectors, Policy(k=4, exact=exact))
        assert result.upper_bound >= best * (1 - 1e-11)
        assert result.objective == pytest.approx(matrix[np.ix_(result.indices, result.indices)].sum() / 12, 1e-11, 0)


def test_cosine_is_never_clipped_and_ignores_extreme_lengths():
    np.testing.assert_allclose(pairwise(np.array([[1e-200, 0], [-1e200, 0], [0, 1]]))[0], [0, 2, 1])


def test_schoenbergs_test_rejects_what_is_not_of_negative_type_and_forgives_rounding():
    points = np.random.default_rng(5).normal(size=(60, 8))
    assert not is_negative_type(squareform(pdist(points, "chebyshev")))
    assert not is_negative_type(squareform(np.minimum(pdist(points, "cosine"), 1)))
    rounded = squareform(np.round(pdist(points[:, :2], "sqeuclidean"), 3))
    assert is_negative_type(rounded)
    assert not is_negative_type(rounded, tolerance=0)


def test_the_papers_power_gives_any_metric_negative_type():
    sides = np.array([0] * 3 + [1] * 4)
    bipartite = np.where(sides[:, None] == sides, 2.0, 1.0) - 2 * np.eye(7)
    assert not is_negative_type(bipartite)
    assert is_negative_type(bipartite ** metric_power(7), tolerance=0)
    mended = Distance("precomputed", transform="power", param=metric_power(7))
    assert select(bipartite, Policy(k=3, distance=mended)).note is None
    assert "not of negative type" in select(bipartite, Policy(k=3, distance="precomputed")).note


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "square"),
        ([[0, 1], [2, 0]], "symmetric, but row 0, column 1"),
        ([[0, 1], [1, 1]], "zero diagonal, but row 1"),
        ([[0, -1], [-1, 0]], "non-negative"),
        ([[0, np.nan], [np.nan, 0]], "finite"),
    ],
)
def test_a_precomputed_matrix_is_checked(matrix, message):
    with pytest.raises(InputError, match=message):
        select(matrix, Policy(k=2, distance="precomputed"))
