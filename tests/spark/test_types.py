"""Ids, scores, features and column names in the forms that users have them."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyspark.ml.linalg import SparseVector, Vectors
from pyspark.sql import functions as F

from msdcore import Cap, Distance, Policy
from msdcore.spark import Columns, diversify, flatten
from tests.spark.cases import carrying, chosen, offers, on_pandas, on_spark, shop, table, with_column

VECTORS = np.random.default_rng(0).integers(-2, 3, size=(40, 8)).tolist()
CATALOG = with_column(shop(), "features", pa.array(VECTORS).cast(pa.list_(pa.float64())))
CANDIDATES = offers(CATALOG, groups=3)
POLICY = Policy(k=4, diversity=0.7)
FEATURES = {
    "float": pa.array(VECTORS).cast(pa.list_(pa.float32())),
    "int": pa.array(VECTORS, pa.list_(pa.int32())),
    "decimal": pa.array([list(map(Decimal, row)) for row in VECTORS]),
    "json": pa.array(map(json.dumps, VECTORS)),
}


@pytest.fixture(scope="module")
def expected():
    return on_pandas(CANDIDATES, CATALOG, POLICY)


def ml_vector(place):
    row = VECTORS[place]
    return Vectors.dense(row) if place % 2 else SparseVector(8, {at: value for at, value in enumerate(row) if value})


@pytest.mark.parametrize(
    ("kind", "plan"), [("float", "broadcast"), ("int", "join"), ("decimal", "broadcast"), ("json", "join")]
)
def test_features_of_any_type_give_the_same_lists(spark, expected, kind, plan):
    catalog = with_column(CATALOG, "features", FEATURES[kind])
    assert on_spark(spark, plan)(CANDIDATES, catalog, POLICY) == on_pandas(CANDIDATES, catalog, POLICY) == expected


def test_float16_features_give_the_same_lists(expected):
    halves = pa.array(list(np.array(VECTORS, dtype=np.float16)))
    assert on_pandas(CANDIDATES, with_column(CATALOG, "features", halves), POLICY) == expected


@pytest.mark.parametrize("plan", ["broadcast", "join"])
def test_dense_and_sparse_ml_vectors_give_the_same_lists(spark, expected, plan):
    rows = [(item, ml_vector(place)) for place, item in enumerate(CATALOG["item_id"].to_pylist())]
    catalog = spark.createDataFrame([*rows, (1000, None)], ["item_id", "features"])
    unknown = table("query_id item_id score", (9, 1000, 1.0), (9, 1001, 1.0))
    lists = on_spark(spark, plan)(pa.concat_tables([CANDIDATES, unknown]), catalog, POLICY, CANDIDATES.slice(0, 0))
    assert lists.pop(9)["dropped"] == 2
    assert lists == expected


@pytest.mark.parametrize("engine", ["spark", "pandas"])
def test_json_tags_are_sets_and_broken_json_is_dropped(spark, engine):
    policy = Policy(k=4, distance=Distance("jaccard", column="tags"))
    candidates = carrying(CANDIDATES, CATALOG, ["tags"])
    texts = ['["a", ', *map(json.dumps, candidates["tags"].to_pylist()[1:])]
    lists = (on_spark(spark) if engine == "spark" else on_pandas)(with_column(candidates, "tags", texts), None, policy)
    expected = on_pandas(candidates.slice(1), None, policy)
    assert lists == expected | {0: expected[0] | {"dropped": 1}}


@pytest.mark.parametrize("kind", [pa.int32(), pa.decimal128(9, 2)])
def test_integer_and_decimal_scores_give_the_same_lists(spark, expected, kind):
    scores = (CANDIDATES["score"].to_numpy() * 2).astype(np.int16)
    candidates = with_column(CANDIDATES, "score", pa.array(scores).cast(kind))
    for lists in (on_spark(spark)(candidates, CATALOG, POLICY), on_pandas(candidates, CATALOG, POLICY)):
        assert {query: chosen(row) for query, row in lists.items()} == {q: chosen(row) for q, row in expected.items()}


def check_ids(run, queries, items):
    """Every query is offered every item, with equal scores; the items must be in ascending order."""
    catalog = pa.table({"item_id": items, "features": VECTORS[: len(items)]})
    candidates = table("query_id item_id score", *((query, item, 1.0) for query in queries for item in items[::-1]))
    lists = run(candidates, catalog, Policy(k=len(items)))
    assert {query: chosen(row) for query, row in lists.items()} == dict.fromkeys(queries, items)


def test_text_and_large_ids_come_back_exact(run):
    texts, longs = ["", "007", "07", "7", "Z", "z", "é", "日本", "😀"], [-1, 2**53, 2**53 + 1, 2**63 - 1]
    check_ids(run, texts, longs)
    check_ids(run, longs, texts)


def test_dates_times_bytes_and_decimals_are_ids_too(spark):
    check_ids(on_spark(spark), [date(2026, 1, 31)], [b"\x00", b"\x00\x00", b"\xff"])
    check_ids(on_spark(spark), [datetime(2026, 1, 31, 12, tzinfo=UTC)], [Decimal("1.5"), Decimal("2.5")])


def test_int_joins_long(run, expected):
    narrow = CANDIDATES.cast(pa.schema({"query_id": pa.int32(), "item_id": pa.int32(), "score": pa.float64()}))
    beyond = with_column(CATALOG.slice(0, 1), "item_id", [2**32 + CANDIDATES["item_id"][0].as_py()])
    catalog = pa.concat_tables([CATALOG, beyond.select(CATALOG.column_names)])
    exclude = table("query_id item_id", (2**32, chosen(expected[0])[0]))
    assert run(narrow, catalog, POLICY, exclude) == expected


def test_column_names_are_never_parsed(spark, expected):
    columns = Columns(query="User.ID", item="the `item`", score="status", features="a.b c")
    candidates = spark.createDataFrame(CANDIDATES).toDF("User.ID", "the `item`", "status")
    catalog = spark.createDataFrame(CATALOG.select(["item_id", "features", "brand", "price"]))
    catalog = catalog.toDF("the `item`", "a.b c", "Rank", "rank")
    lists = diversify(candidates, catalog, Policy(k=4, diversity=0.7, rules=[Cap("Rank", 4)]), columns, partitions=1)
    rows = flatten(lists).toArrow().sort_by([("User.ID", "ascending")]).to_pydict()
    assert list(rows) == ["User.ID", "the `item`", "rank", "score"]
    assert rows["the `item`"] == [item for row in expected.values() for item in chosen(row)]


@pytest.mark.skipif(not hasattr(F, "collate"), reason="collations came with Spark 4.0")
def test_a_collation_does_not_mix_groups_up(spark):
    candidates = table("query_id item_id score", ("a", 0, 1.0), ("A", 3, 1.0), ("a", 6, 1.0))
    frame = spark.createDataFrame(candidates).withColumn("query_id", F.collate("query_id", "UTF8_LCASE"))
    assert {query: chosen(row) for query, row in on_spark(spark)(frame, CATALOG, POLICY).items()} == {
        "a": [0, 6],
        "A": [3],
    }
