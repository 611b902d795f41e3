"""Every form of a column gives the same distances."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist, squareform

from msdcore import Distance, InputError, Policy, pairwise, select

VECTORS = np.random.default_rng(0).integers(1, 9, (12, 5))
SETS = (np.random.default_rng(1).random((12, 16)) < 0.4) | np.eye(12, 16, dtype=bool) | np.eye(12, 16, 4, dtype=bool)
TAGS = [[f"tag {place}" for place in np.flatnonzero(row)] for row in SETS]

VECTOR_FORMS = {
    "float16": VECTORS.astype(np.float16),
    "float32, column-major": np.asfortranarray(VECTORS, np.float32),
    "read-only": np.broadcast_to(VECTORS, VECTORS.shape),
    "lists": VECTORS.tolist(),
    "JSON": [json.dumps(row) for row in VECTORS.tolist()],
    "DataFrame": pd.DataFrame(VECTORS),
    "Series": pd.Series(list(VECTORS), index=range(20, 8, -1)),
    "Arrow slice": pa.array([[0] * 5, *VECTORS.tolist()])[1:],
    "Arrow chunks": pa.chunked_array([VECTORS[:5].tolist(), VECTORS[5:].tolist()]),
    "Arrow fixed size": pa.FixedSizeListArray.from_arrays(VECTORS.ravel(), 5),
}
SET_FORMS = {
    "sets": list(map(set, TAGS)),
    "lists with repeats": [tags + tags[:1] for tags in TAGS],
    "integer tags": [np.flatnonzero(row).tolist() for row in SETS],
    "Series": pd.Series(TAGS),
    "Arrow": pa.array(TAGS),
    "Arrow booleans": pa.array(SETS.tolist()),
    "zeros and ones": SETS.astype(int).tolist(),
    "sparse": sp.csc_array(SETS),
}


@pytest.mark.parametrize("form", VECTOR_FORMS)
def test_vectors(form):
    np.testing.assert_array_equal(pairwise(VECTOR_FORMS[form]), pairwise(VECTORS))


@pytest.mark.parametrize("form", SET_FORMS)
@pytest.mark.parametrize("name", ["jaccard", "dice", "russellrao"])
def test_sets(form, name):
    np.testing.assert_allclose(squareform(pairwise(SET_FORMS[form], name)), pdist(SETS, name))


def test_a_universe_counts_tags_that_no_item_has():
    padded = np.pad(SETS, ((0, 0), (0, 84)))
    for name in ("hamming", "russellrao"):
        np.testing.assert_allclose(squareform(pairwise(TAGS, Distance(name, universe=100))), pdist(padded, name))


def test_two_empty_sets_are_alike():
    np.testing.assert_array_equal(pairwise([set(), set(), {"a"}], "jaccard")[0], [0, 0, 1])


def test_packed_bits():
    bits = np.random.default_rng(2).random((12, 128)) < 0.5
    packed = np.packbits(bits, axis=1)
    for form in (packed, packed.view(np.int64), list(map(bytes, packed)), pa.array(map(bytes, packed))):
        np.testing.assert_allclose(squareform(pairwise(form, Distance("hamming", packed=True))), pdist(bits, "hamming"))


def test_a_large_vocabulary_is_never_made_dense():
    random, policy = np.random.default_rng(3), Policy(k=10, distance="jaccard")
    tags = random.integers(0, 100_000, (2000, 20))
    matrix = sp.csr_array((np.ones(tags.size), (np.arange(2000).repeat(20), tags.ravel())), shape=(2000, 100_000))
    select(TAGS, policy)
    tracemalloc.start()
    results = [select(form, policy, np.arange(2000)) for form in (matrix, list(map(set, tags.tolist())))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results[0] == results[1]
    assert peak < 2000 * 100_000 / 2  # half of a byte for each cell


def test_the_callers_arrays_are_left_alone():
    vectors, sparse = VECTORS.astype(float), sp.csr_array(VECTORS.astype(float))
    pairwise(vectors), pairwise(sparse)
    np.testing.assert_array_equal(vectors, VECTORS)
    np.testing.assert_array_equal(sparse.toarray(), VECTORS)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([[1, 2], [1, 2], [1, 2, 3]], "row 2 has 3 values, and others have 2"),
        ([{"a"}, {"b"}], "jaccard compares sets"),
        (np.ones(4), r"shape \(items, dimensions\)"),
        (np.ones((1, 65_537)), "65,536"),
        ([[1, "x"], [1, 2]], "'x'"),
    ],
)
def test_features_that_are_not_vectors_are_named(features, message):
    with pytest.raises(InputError, match=message):
        pairwise(features)
