import numpy as np
import pyarrow.parquet as pq
import pytest
from pyspark.ml.recommendation import ALS
from pyspark.sql import functions as F

from msdcore import Budget, Cap, Distance, InputError, Matroid, Pin, Policy, Quota, Slots, pairwise
from msdcore.spark import Columns, diversify, flatten, shipping
from msdcore.spark.groups import check_inputs
from tests.spark.cases import (
    BATCH_ROWS,
    assert_like_select,
    carrying,
    chosen,
    offers,
    on_pandas,
    on_spark,
    setting,
    shop,
    shuffled,
    with_column,
)

CATALOG = shop()
CANDIDATES = offers(CATALOG)
POLICY = Policy(k=4, diversity=0.5, rules=[Cap("brand", 2)])
EVERYTHING = Policy(
    k=4,
    diversity=0.6,
    distance=["cosine", Distance("jaccard", column="tags", weight=0.5), Distance("hamming", column="brand")],
    rules=[
        Cap("tags", 3),
        Quota("brand", "brand 1", 1, soft=True),
        Budget("price", 22),
        Pin("promoted"),
        Slots("slots"),
    ],
)


def test_result_has_the_documented_schema(spark):
    lists = diversify(spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG), POLICY)
    assert lists.schema.simpleString() == (
        "struct<query_id:bigint,selection:array<struct<item_id:bigint,rank:int,score:double>>,status:string,"
        "objective:double,upper_bound:double,gap:double,relevance:double,mean_distance:double,min_distance:double,"
        "eligible:bigint,dropped:bigint,note:string>"
    )


def test_a_blend_under_every_kind_of_rule_is_what_select_gives(run):
    lists = run(CANDIDATES, CATALOG, EVERYTHING)
    assert_like_select(lists, CANDIDATES, CATALOG, EVERYTHING)
    assert any(len({entry["slot"] for entry in row["selection"]}) == 4 for row in lists.values())


def test_columns_may_be_split_between_catalog_and_candidates(run):
    moved = ["tags", "price"]
    lists = run(carrying(CANDIDATES, CATALOG, moved), CATALOG.drop_columns(moved), EVERYTHING)
    assert_like_select(lists, CANDIDATES, CATALOG, EVERYTHING)


def test_a_rule_column_may_differ_between_groups(run):
    candidates = with_column(CANDIDATES, "mine", np.arange(CANDIDATES.num_rows) % 15 == 3)
    policy = Policy(k=3, rules=[Pin("mine"), Budget("score", at_most=8)])
    assert_like_select(run(candidates, CATALOG, policy), candidates, CATALOG, policy)


def test_candidates_may_carry_their_own_features_and_no_scores(spark):
    candidates = carrying(CANDIDATES, CATALOG, ["features", "brand"]).drop_columns("score")
    lists = on_spark(spark)(candidates, None, POLICY, columns=Columns(score=None))
    assert_like_select(lists, candidates, None, POLICY)


def test_a_precomputed_matrix_is_read_in_order_of_id(spark):
    ordered = CATALOG.sort_by("item_id")
    matrix = pairwise(ordered["features"].to_pylist(), "manhattan")
    catalog = shuffled(with_column(ordered, "features", matrix.tolist()))
    lists = on_spark(spark)(CANDIDATES, catalog, Policy(k=4, distance=Distance("precomputed", scale=5.0), exact=True))
    direct = on_pandas(CANDIDATES, CATALOG, Policy(k=4, distance=Distance("manhattan", scale=5.0), exact=True))
    for query, row in direct.items():
        assert chosen(lists[query]) == chosen(row)
        assert lists[query]["objective"] == pytest.approx(row["objective"])
    with pytest.raises(InputError, match="held whole"):
        on_spark(spark, "join")(CANDIDATES, catalog, Policy(k=4, distance="precomputed"))


def test_a_matroid_reads_rows_of_the_catalog_in_order_of_id(spark):
    brands = CATALOG.sort_by("item_id")["brand"].to_pylist()

    def one_of_each_brand(rows):
        named = [brands[row] for row in rows if brands[row] is not None]
        return len(set(named)) == len(named)

    exclude = CANDIDATES.slice(2, 3)
    expected = on_pandas(CANDIDATES, CATALOG, Policy(k=3, rules=[Cap("brand", 1)], exact=True), exclude=exclude)
    for run in (on_spark(spark), on_pandas):
        lists = run(CANDIDATES, CATALOG, Policy(k=3, rules=[Matroid(one_of_each_brand)], exact=True), exclude=exclude)
        assert [chosen(lists[query]) for query in expected] == list(map(chosen, expected.values()))


def test_several_columns_make_one_query(run):
    numbers = CANDIDATES["query_id"].to_numpy()
    candidates = with_column(with_column(CANDIDATES, "user", numbers // 2), "page", np.array(["a", "b"])[numbers % 2])
    exclude = candidates.slice(0, 3)
    lists = run(candidates, CATALOG, POLICY, exclude, columns=Columns(query=["user", "page"]))
    renumbered = {2 * user + (page == "b"): row for (user, page), row in lists.items()}
    assert_like_select(renumbered, CANDIDATES.slice(3), CATALOG, POLICY)


def test_als_recommendations_and_factors_are_taken_as_they_come(spark):
    ratings = spark.createDataFrame(CANDIDATES).toDF("user", "id", "stars")
    model = ALS(userCol="user", itemCol="id", ratingCol="stars", rank=3, maxIter=1, seed=0).setNumBlocks(1).fit(ratings)
    nested = model.recommendForAllUsers(8)
    without = spark.sql("SELECT * FROM VALUES (98, array()), (99, NULL)")
    lists = on_spark(spark)(nested.union(without), model.itemFactors, Policy(k=3), columns=Columns("user", "id"))
    for user in (98, 99):
        row = lists.pop(user)
        assert (row["status"], row["selection"], row["dropped"]) == ("empty", [], 0)
    rows = nested.select("user", F.inline("recommendations")).toArrow()
    assert lists == on_pandas(rows, model.itemFactors.toArrow(), Policy(k=3), columns=Columns("user", "id", "rating"))


@pytest.mark.parametrize(
    ("plan", "partitions", "batch_rows"), [("broadcast", 7, 1), ("broadcast", 1, 7), ("join", 7, 2), ("inline", 1, 1)]
)
def test_row_order_partitions_and_batch_size_change_nothing(spark, plan, partitions, batch_rows):
    twins = with_column(CATALOG, "features", CATALOG["features"].take(np.arange(CATALOG.num_rows) // 4))
    candidates = carrying(CANDIDATES, twins, ["features", "brand"]) if plan == "inline" else CANDIDATES
    catalog = None if plan == "inline" else shuffled(twins)
    with setting(spark, BATCH_ROWS, batch_rows):
        run = on_spark(spark, "auto" if plan == "inline" else plan)
        lists = run(shuffled(candidates), catalog, POLICY, partitions=partitions)
    assert lists == on_pandas(CANDIDATES, twins, POLICY)


@pytest.mark.parametrize(("batch_rows", "large"), [(2, "false"), (10_000, "true")])
def test_long_runs_of_text_ids_with_exclusions_cross_whole(spark, tmp_path, batch_rows, large):
    catalog = shop(items=150)
    catalog = with_column(catalog, "item_id", catalog["item_id"].cast("string"))
    candidates = offers(catalog, groups=3, size=120)
    pq.write_table(candidates, tmp_path / "candidates.parquet")
    seen = candidates.select(["query_id", "item_id"]).take(np.arange(0, 360, 9))
    with setting(spark, BATCH_ROWS, batch_rows), setting(spark, "spark.sql.execution.arrow.useLargeVarTypes", large):
        lists = on_spark(spark)(spark.read.parquet(str(tmp_path / "candidates.parquet")), catalog, POLICY, seen)
    assert_like_select(lists, candidates.filter(np.arange(360) % 9 > 0), catalog, POLICY)


def test_each_group_is_solved_once_in_tasks_that_fill_the_cores(spark, tmp_path):
    rows_read = spark.sparkContext.accumulator(0)

    def count(batches):
        for batch in batches:
            rows_read.add(batch.num_rows)
            yield batch

    candidates = spark.createDataFrame(offers(CATALOG, groups=50)).coalesce(1)
    settings = spark.sql("SET").collect()
    lists = diversify(candidates.mapInArrow(count, candidates.schema), spark.createDataFrame(CATALOG), POLICY)
    assert rows_read.value == 0

    flatten(lists.withColumn("task", F.spark_partition_id())).write.parquet(str(tmp_path / "lists"))
    written = pq.read_table(tmp_path / "lists")
    assert rows_read.value == 50 * 15
    assert written.num_rows == 50 * 4
    assert len(written["task"].unique()) == 2 * spark.sparkContext.defaultParallelism
    plan = flatten(lists)._jdf.queryExecution().executedPlan().toString()
    assert (plan.count("solve_partition"), plan.count("Exchange"), plan.count("InMemory")) == (1, 1, 0)
    assert spark.sql("SET").collect() == settings


def test_the_catalog_is_joined_when_it_is_too_large_to_send(spark, monkeypatch):
    frames = spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG)
    assert check_inputs(*frames, POLICY).plan == "broadcast"
    monkeypatch.setattr(shipping, "BROADCAST_BYTES", CATALOG.num_rows * 6 * 8)
    assert check_inputs(*frames, POLICY).plan == "join"


def test_the_join_plan_collects_no_catalog_however_small_spark_thinks_it(spark):
    catalog = spark.range(40).selectExpr("id * 3 as item_id", "array_repeat(id + 1.0D, 500) as features")
    lists = diversify(spark.createDataFrame(CANDIDATES), catalog, Policy(k=4), plan="join")
    assert len(lists.collect()) == 6
    assert "Broadcast" not in lists._jdf.queryExecution().executedPlan().toString()


def test_no_candidates_give_no_rows_and_no_catalog_rows_give_empty_groups(run):
    assert run(CANDIDATES.slice(0, 0), CATALOG, POLICY) == {}
    lists = run(CANDIDATES, CATALOG.slice(0, 0), POLICY)
    assert [(row["status"], row["dropped"]) for row in lists.values()] == [("empty", 15)] * 6
