"""`diversify_catalog` on Spark: its three uses, under both plans."""

import numpy as np
import pyarrow as pa
import pytest
from pyspark.ml.linalg import Vectors

from benchmarks.datasets import movie_factors
from msdcore import Budget, Cap, Distance, InputError, Matroid, Pin, Policy, PolicyError, Quota, select
from msdcore.spark import Columns, diversify, diversify_catalog

SIZE = 900
RANDOM = np.random.default_rng(0)
FEATURES, SCORES = RANDOM.normal(size=(SIZE, 6)), RANDOM.random(SIZE)
ATTRIBUTES = {
    "brand": ["rare" if row == 777 else f"b{row % 9}" for row in range(SIZE)],
    "price": RANDOM.integers(1, 20, SIZE),
    "tags": [[f"t{tag}" for tag in RANDOM.choice(30, 3, replace=False)] for _ in range(SIZE)],
    "pinned": np.arange(SIZE) == 5,
}
IDS = [f"{row:04}" for row in range(SIZE)]
CATALOG = pa.table({"item_id": IDS, "features": list(FEATURES), "score": SCORES, **ATTRIBUTES})


def rows_of(lists):
    return sorted(lists.toArrow().to_pylist(), key=repr)


def assert_near_select(row, whole, eligible):
    assert row["eligible"] == eligible
    assert len(row["selection"]) == len(whole.indices)
    assert row["objective"] >= 0.999 * whole.objective
    assert row["upper_bound"] >= whole.objective


@pytest.mark.long
@pytest.mark.usefixtures("data")
def test_a_real_catalog_gives_the_same_lists_in_one_task_and_at_1_and_7_partitions(spark):
    factors, policy, users = movie_factors(), Policy(k=20, diversity=0.6), range(0, 2400, 200)
    films = factors.items.astype(np.float64)
    catalog = spark.createDataFrame(pa.table({"item_id": np.arange(len(films)), "features": list(factors.items)}))
    queries = spark.createDataFrame(pa.table({"query_id": users, "features": list(factors.users[users])}))
    pairs = [(user, int(film)) for user in users for film in factors.seen[user].indices]
    seen = spark.createDataFrame(pa.table(list(zip(*pairs, strict=True)), ["query_id", "item_id"]))
    settings = spark.sql("SET").collect()
    lists, *split = (
        rows_of(diversify_catalog(catalog, policy, queries, exclude=seen, partitions=n)) for n in (None, 1, 7)
    )

    assert split == [lists, lists]
    assert sorted(row["query_id"] for row in lists) == list(users)
    for row in lists:
        unseen = np.setdiff1d(np.flatnonzero(films.any(axis=1)), factors.seen[row["query_id"]].indices)
        scores = films @ factors.users[row["query_id"]]
        assert_near_select(row, select(films[unseen], policy, scores[unseen]), len(unseen))
        assert all(entry["item_id"] in unseen for entry in row["selection"])
        assert all(entry["score"] == pytest.approx(scores[entry["item_id"]]) for entry in row["selection"])
    assert np.mean([row["gap"] for row in lists]) < 0.01
    assert spark.sql("SET").collect() == settings


def test_the_decisive_item_is_found_with_the_worst_score_in_the_last_partition(spark):
    features, scores = np.vstack([1 + 0.05 * FEATURES[:-1], -np.ones(6)]), np.append(SCORES[:-1], -0.1)
    catalog = spark.createDataFrame(pa.table({"item_id": IDS, "features": list(features), "score": scores}))
    policy, cached = Policy(k=5, diversity=0.6), len(spark.sparkContext._jsc.getPersistentRDDs())
    lists = diversify_catalog(catalog.repartitionByRange(7, "item_id"), policy, partitions=7)

    (row,) = rows_of(lists)
    assert row["selection"][-1] == {"item_id": IDS[-1], "rank": 5, "score": -0.1}
    assert_near_select(row, select(features, policy, scores), SIZE)
    assert len(spark.sparkContext._jsc.getPersistentRDDs()) == cached
    assert len(lists._jdf.queryExecution().optimizedPlan().toString().splitlines()) <= 3


@pytest.mark.long
def test_departments_large_and_small_obey_every_rule_under_both_plans(spark):
    names = np.array(["huge"] * 800 + ["small"] * 90 + ["tiny"] * 2 + ["barred"] * 5 + [None] * 3)
    rules = [Cap("brand", 2), Quota("brand", "rare", 1, soft=True), Budget("price", at_most=45), Pin("pinned")]
    policy = Policy(k=6, diversity=0.5, distance=["euclidean", Distance("jaccard", column="tags")], rules=rules)
    table = CATALOG.append_column("a.b", pa.array(names))
    catalog = spark.createDataFrame(pa.concat_tables([table, table[:3]]))
    barred = spark.createDataFrame(pa.table({"item_id": IDS[892:897]}))
    lists, split = (
        rows_of(diversify_catalog(catalog, policy, by="a.b", exclude=barred, partitions=n)) for n in (None, 2)
    )

    assert split == lists
    by_name = {row["a.b"]: row for row in lists}
    assert {"0005", "0777"} <= {entry["item_id"] for entry in by_name["huge"]["selection"]}
    for name in ("huge", "small", "tiny"):
        rows = np.flatnonzero(names == name)
        whole = select(FEATURES[rows], policy, SCORES[rows], table.take(rows))
        assert_near_select(by_name[name], whole, len(rows))
        assert by_name[name]["note"] == whole.note
    assert [(by_name[name]["status"], by_name[name]["dropped"]) for name in ("barred", None)] == [
        ("empty", 0),
        ("empty", 3),
    ]


@pytest.mark.parametrize("partitions", [None, 2])
def test_bad_rows_are_counted_and_every_query_gets_its_row(spark, partitions):
    features = [[np.nan] * 6, None, [0.0] * 6, *map(list, FEATURES[3:])]
    catalog = CATALOG.set_column(0, "item_id", [[*IDS[:-1], None]]).set_column(1, "features", [features])
    vectors = [FEATURES[9], FEATURES[9], None, np.zeros(6), FEATURES[9], FEATURES[9]]
    queries = pa.table({"user": [1, 1, 2, 3, 4, None], "features": vectors})
    seen = pa.table({"user": [4] * SIZE + [5], "item_id": [*IDS, "0009"]})
    policy = Policy(k=4, distance=Distance("dice", column="tags"), shortlist=30)
    catalog, queries, seen = map(spark.createDataFrame, (catalog, queries, seen))
    options = {"columns": Columns(query="user"), "exclude": seen, "similarity": "cosine", "partitions": partitions}
    lists = {row["user"]: row for row in rows_of(diversify_catalog(catalog, policy, queries, **options))}

    counts = {user: (row["eligible"], row["dropped"]) for user, row in lists.items()}
    assert counts == {1: (30, 4), 2: (0, SIZE), 3: (0, SIZE), 4: (0, 4), None: (0, SIZE)}
    units = FEATURES / np.linalg.norm(FEATURES, axis=1, keepdims=True)
    whole = select(None, policy, units[3:-1] @ units[9], CATALOG[3:-1])
    assert [int(entry["item_id"]) for entry in lists[1]["selection"]] == (whole.indices + 3).tolist()
    assert {row["status"] for user, row in lists.items() if user != 1} == {"empty"}


def test_wide_sparse_vectors_are_scored_and_the_schema_is_that_of_diversify(spark):
    vectors = [Vectors.sparse(50_000, {row % 7: 1.0, 10 + row: 1.0 + row % 3}) for row in range(300)]
    catalog = spark.createDataFrame(list(enumerate(vectors)), ["item_id", "features"])
    queries = spark.createDataFrame([("q", Vectors.sparse(50_000, {260: 2.0}))], ["query_id", "features"])
    lists = diversify_catalog(catalog, Policy(k=3), queries)
    assert lists.first().selection[0].asDict() == {"item_id": 250, "rank": 1, "score": 4.0}
    candidates = spark.createDataFrame([("q", 1, 0.5)], ["query_id", "item_id", "score"])
    assert lists.schema == diversify(candidates, catalog, Policy(k=3)).schema


def test_one_selection_needs_no_scores_and_an_empty_catalog_gets_a_row(spark):
    catalog, policy = spark.createDataFrame(CATALOG.drop_columns("score")), Policy(k=5, distance="manhattan")
    (row,) = rows_of(diversify_catalog(catalog, policy))
    assert_near_select(row, select(FEATURES, policy), SIZE)
    assert row["relevance"] is row["selection"][0]["score"] is None
    assert [row.status for row in diversify_catalog(catalog.limit(0), policy).collect()] == ["empty"]
    queries = spark.createDataFrame(pa.table({"query_id": [1], "features": [FEATURES[0]]}))
    assert [row.status for row in diversify_catalog(catalog.limit(0), policy, queries).collect()] == ["empty"]


def test_mistakes_are_refused_by_the_call(spark):
    catalog, policy = spark.createDataFrame(CATALOG[:9]), Policy(k=3)
    queries = spark.createDataFrame(pa.table({"query_id": [8], "features": [[1.0, 2.0]]}))
    for message, options in {
        "query 8 has 2 values, and item '000.' has 6": {"queries": queries},
        "queries or by, not both": {"queries": queries, "by": ["brand"]},
        "Did you mean 'brand'": {"by": ["brnd"]},
        "Did you mean 'cosine'": {"similarity": "cosin"},
        "Did you mean 'score'": {"columns": Columns(score="scores")},
        "partitions must be a whole number": {"partitions": 0},
    }.items():
        with pytest.raises(InputError, match=message):
            diversify_catalog(catalog, policy, **options)
    with pytest.raises(InputError, match=r"Item '0000' .* column 'score'"):
        diversify_catalog(catalog.union(catalog.withColumn("score", catalog.score + 1)), policy)
    with pytest.raises(PolicyError, match="needs features"):
        diversify_catalog(catalog, Policy(k=3, distance="precomputed"))
    with pytest.raises(PolicyError, match="cannot price a Matroid"):
        diversify_catalog(catalog, Policy(k=3, rules=[Matroid(bool)]))
