"""Vectors, sets and bits in the forms that libraries give, through each front door."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from pyspark.ml.linalg import SparseVector
from scipy.spatial.distance import pdist, squareform

from msdcore import Cap, Distance, InputError, InputWarning, Policy, pairwise, select
from msdcore.batch.pandas_frames import pandas_tables
from msdcore.batch.tables import prepare_tables
from msdcore.spark import Columns, diversify, diversify_catalog, diversify_pandas
from msdcore.spark.compatibility import from_arrow
from tests.columns.front_doors import PLANS, spark_lists

RANDOM = np.random.default_rng(0)
VECTORS = RANDOM.integers(1, 30, (6, 40)) / 4  # exact in every float, and wide enough for NumPy to break the line
BITS = RANDOM.random((6, 32)) < 0.5
PACKED = np.packbits(BITS, axis=1)
BIT_TEXT = ["".join(map(str, row)) for row in BITS.astype(int)]
COUNTS = RANDOM.poisson(0.7, (6, 12))
NUMBERED_TAGS = [[3, 7], [5, 9], [3, 9], [0, 1], [1, 3], [7, 3]]
PACKED_HAMMING, PACKED_JACCARD = Distance("hamming", packed=True), Distance("jaccard", packed=True)
COSINES, HAMMINGS, JACCARDS = pdist(VECTORS, "cosine"), pdist(BITS, "hamming"), pdist(BITS, "jaccard")
TAG_JACCARDS = pdist([np.isin(range(10), tags) for tags in NUMBERED_TAGS], "jaccard")

FORMS = {
    "NumPy's print": ("cosine", list(map(str, VECTORS)), COSINES),
    "NumPy's repr": ("cosine", list(map(repr, VECTORS.astype(np.float32))), COSINES),
    "a printed list of NumPy's": ("cosine", [str(list(row)) for row in VECTORS], COSINES),
    "PostgreSQL": ("cosine", ["{" + ",".join(map(str, row)) + "}" for row in VECTORS], COSINES),
    "a struct": ("cosine", [{f"d{place}": value for place, value in enumerate(row)} for row in VECTORS], COSINES),
    "bit strings, jaccard": ("jaccard", BIT_TEXT, JACCARDS),
    "bit strings, hamming": ("hamming", BIT_TEXT, HAMMINGS),
    "printed flags": ("jaccard", list(map(str, BITS)), JACCARDS),
    "bytes": ("jaccard", list(map(bytes, PACKED)), JACCARDS),
    "int8": (PACKED_HAMMING, PACKED.view(np.int8), HAMMINGS),
    "uint8 as Spark widens it": (PACKED_JACCARD, PACKED.astype(np.int16), JACCARDS),
    "int8 in lists": (PACKED_HAMMING, PACKED.view(np.int8).tolist(), HAMMINGS),
    "uint8 in JSON": (PACKED_HAMMING, list(map(json.dumps, PACKED.tolist())), HAMMINGS),
    "numbered tags in lists": ("jaccard", NUMBERED_TAGS, TAG_JACCARDS),
    "numbered tags in an array": ("jaccard", np.array(NUMBERED_TAGS), TAG_JACCARDS),
    "numbered tags in text": ("jaccard", list(map(str, np.array(NUMBERED_TAGS))), TAG_JACCARDS),
    "printed sets": ("jaccard", [str(set(map(str, tags))) for tags in NUMBERED_TAGS], TAG_JACCARDS),
    "counts in lists": ("jaccard", COUNTS.tolist(), pdist(COUNTS > 0, "jaccard")),
    "counts in an array": ("jaccard", COUNTS, pdist(COUNTS > 0, "jaccard")),
}
GROUP = {"query_id": [0] * 6, "item_id": range(6), "score": [1.0] * 6}


def cells(column):
    return list(column) if isinstance(column, np.ndarray) else column


@pytest.mark.parametrize("form", FORMS)
def test_each_form_in_memory(form):
    distance, column, expected = FORMS[form]
    np.testing.assert_allclose(squareform(pairwise(column, distance)), expected)
    lists = diversify_pandas(pd.DataFrame(GROUP | {"features": cells(column)}), None, Policy(k=6, distance=distance))
    assert lists["mean_distance"][0] == pytest.approx(expected.mean())


@pytest.mark.long
@pytest.mark.parametrize("plan", PLANS[:4])
def test_each_form_in_each_plan(spark, plan):
    """As one blend, whose mean distance is the mean over its terms. Each plan has a share of the forms."""
    forms = list(FORMS)[PLANS.index(plan) :: 4]
    rows = pa.table(GROUP | {form: cells(FORMS[form][1]) for form in forms})
    terms = [Distance(term) if isinstance(term := FORMS[form][0], str) else term for form in forms]
    blend = [Distance(term.name, packed=term.packed, column=form) for term, form in zip(terms, forms, strict=True)]
    row = spark_lists(spark, plan, rows, Policy(k=6, distance=blend))[0]
    assert row["mean_distance"] == pytest.approx(np.mean([FORMS[form][2] for form in forms]))


def test_a_batch_is_read_as_its_whole_column_is():
    """Alone, the first group's rows would be taken for flags."""
    rows = pd.DataFrame({"query_id": [0, 0, 1], "item_id": [0, 1, 2], "features": [[0, 1], [1, 0], [5, 6]]})
    policy, columns = Policy(k=2, distance="jaccard"), Columns(score=None)
    solver, table = prepare_tables(*pandas_tables(rows, None, policy, columns, None)[:2], policy, columns)
    assert solver.solve(table.slice(0, 2))["mean_distance"].to_pylist() == [0]


@pytest.mark.parametrize("distance", ["hamming", "jaccard"])
@pytest.mark.parametrize("kind", [np.int8, np.uint8])
def test_bytes_that_may_be_packed_bits_are_refused_by_the_setting(kind, distance):
    policy = Policy(k=2, distance=distance)
    with pytest.raises(InputError, match="packed=True"):
        select(PACKED.view(kind), policy)
    with pytest.raises(InputError, match=r"Column 'features'.*packed=True"):
        diversify_pandas(pd.DataFrame(GROUP | {"features": list(PACKED.view(kind))}), None, policy)


def test_wider_integers_that_may_be_packed_bits_are_mentioned():
    with pytest.warns(InputWarning, match="packed=True"):
        pairwise(PACKED.tolist(), "hamming")


def test_text_that_was_cut_short_is_refused_wherever_it_lies(spark):
    texts = ["[1. 2.]"] * 150 + [str(np.arange(2000.0))]
    rows = pa.table({"query_id": [0] * 151, "item_id": range(151), "score": [1.0] * 151, "features": texts})
    policy = Policy(k=2)
    for run in (
        lambda: select(texts, policy),
        lambda: diversify_pandas(rows.to_pandas(), None, policy),
        lambda: spark_lists(spark, "join", rows, policy),
    ):
        with pytest.raises(InputError, match=r"cut short with '\.\.\.'"):
            run()


def test_one_column_for_each_dimension(spark):
    polars = pytest.importorskip("polars")
    wide = pa.table({f"d.{place}": column for place, column in enumerate(VECTORS.T)})
    for frame in (wide, wide.to_pandas(), wide.to_pandas().convert_dtypes(), polars.from_arrow(wide)):
        np.testing.assert_allclose(squareform(pairwise(frame)), COSINES)
    rows, columns = pa.table(GROUP | wide.to_pydict()), Columns(features=wide.column_names)
    for frame in (rows.to_pandas(), polars.from_arrow(rows)):
        assert diversify_pandas(frame, None, Policy(k=6), columns)["mean_distance"][0] == pytest.approx(COSINES.mean())
    frame = from_arrow(spark, rows)
    for lists in (
        diversify(frame, frame, Policy(k=6), columns, partitions=1),
        diversify_catalog(frame.drop("query_id"), Policy(k=6), frame.where("item_id = 0"), columns=columns),
    ):
        assert lists.first()["mean_distance"] == pytest.approx(COSINES.mean())
    with pytest.raises(InputError, match=r"No column 'd\.7' \(of the features\) in the catalog"):
        diversify(frame, frame.drop("`d.7`", "d.7"), Policy(k=6), columns)


def test_torch_tensors():
    torch = pytest.importorskip("torch")
    scores, brands, policy = np.arange(6.0), [0, 0, 0, 1, 1, 1], Policy(k=3, rules=[Cap("brand", 2)])
    expected, matrix = select(VECTORS, policy, scores, {"brand": brands}), torch.tensor(VECTORS)
    for form in (
        lambda tensor: tensor.to(torch.bfloat16),
        lambda tensor: tensor.float().requires_grad_() * 1,
        lambda tensor: list(tensor.to(torch.bfloat16).requires_grad_()),
        lambda tensor: tensor.to_sparse(),
    ):
        given = [form(torch.tensor(column)) for column in (VECTORS, scores, brands)]
        assert select(given[0], policy, given[1], {"brand": given[2]}) == expected
    assert select([repr(row) for row in matrix.requires_grad_()], policy, scores, {"brand": brands}) == expected
    rows = pd.DataFrame(GROUP | {"features": pd.Series(list(matrix.to(torch.bfloat16)), dtype=object)})
    assert diversify_pandas(rows, None, Policy(k=6))["mean_distance"][0] == pytest.approx(COSINES.mean())


@pytest.mark.parametrize("distance", ["jaccard", "cosine"])
def test_sparse_ml_vectors_stay_sparse(spark, distance):
    count, width, policy = 500, 4096, Policy(k=6, distance=distance)
    tags = np.sort([RANDOM.choice(30, 5, replace=False) * 100 for _ in range(count)])
    rows = [(0, item, 1.0, SparseVector(width, row.tolist(), [1.0] * 5)) for item, row in enumerate(tags)]
    matrix = sp.csr_array((np.ones(tags.size), tags.ravel(), np.arange(count + 1) * 5), (count, width))
    expected = select(matrix, policy, np.ones(count)).objective
    frame = spark.createDataFrame(rows, ["query_id", "item_id", "score", "features"])
    diversify(frame, frame.limit(1), policy)  # so that imports are not measured
    tracemalloc.start()
    lists = diversify(frame, frame, policy, plan="broadcast", partitions=1)
    local = diversify_pandas(pd.DataFrame(rows, columns=frame.columns), None, policy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lists.first()["objective"] == local["objective"][0] == pytest.approx(expected)
    assert peak < count * width * 8 / 2
