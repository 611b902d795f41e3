"""Over Spark Connect. It refuses to start beside a classic session, so the checks run in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from msdcore import Cap, Exposure, Policy, select
from msdcore.batch.allocation import rounds
from msdcore.spark import allocate, diversify, diversify_catalog, flatten
from msdcore.spark.shipping import is_connect
from tests.spark.cases import assert_like_select, by_query, carrying, chosen, offers, on_spark, shop

CATALOG = shop()
CANDIDATES = offers(CATALOG)
POLICY = Policy(k=4, diversity=0.5, rules=[Cap("brand", 2)])


@pytest.mark.slow
def test_the_library_works_over_connect():
    # SPARK_TESTING makes PySpark's own server take a free port.
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_TESTING": "1"}
    command = [sys.executable, "-m", "tests.spark.test_connect"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-5000:]
    assert "checked over Connect" in done.stdout


def check_diversify(spark):
    for plan in ("broadcast", "join"):
        lists = on_spark(spark, plan)(CANDIDATES, CATALOG, POLICY, CANDIDATES.slice(0, 3), partitions=None)
        assert_like_select(lists, CANDIDATES.slice(3), CATALOG, POLICY)
    carried = spark.createDataFrame(carrying(CANDIDATES, CATALOG, ["features", "brand"]))
    entry = F.struct("item_id", F.col("score").alias("rating"), F.to_json("features").alias("features"), "brand")
    nested = carried.groupBy("query_id").agg(F.collect_list(entry).alias("recommendations"))
    assert_like_select(on_spark(spark)(nested, None, POLICY), CANDIDATES, CATALOG, POLICY)
    assert flatten(diversify(carried, None, POLICY)).count() == 6 * 4


def check_diversify_catalog(spark):
    vectors, asked = np.array(CATALOG["features"].to_pylist()), [1.0, -2.0, 0.5, 0.0, 1.0, 3.0]
    best = select(vectors, POLICY, scores=vectors @ asked, attributes=CATALOG)
    queries = spark.createDataFrame([(7, asked)], "query_id long, features array<double>")
    for partitions in (None, 2):
        lists = diversify_catalog(spark.createDataFrame(CATALOG), POLICY, queries=queries, partitions=partitions)
        row = by_query(lists.toArrow().to_pylist())[7]
        assert (len(chosen(row)), row["eligible"]) == (4, CATALOG.num_rows)
        assert row["objective"] >= 0.999 * best.objective
        assert row["upper_bound"] >= best.objective - 1e-12


def check_allocate(spark):
    rounds.SCHEDULE = rounds.RoundLimits(price_rounds=1, repair_rounds=2)
    policy = Policy(k=2, rules=[Exposure(at_most=1)])
    plan = allocate(spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG), policy)
    expected = allocate(CANDIDATES.to_pandas(), CATALOG.to_pandas(), policy)
    assert (plan.objective, plan.upper_bound) == (expected.objective, expected.upper_bound) and plan.rounds > 1
    assert flatten(plan.lists).select("item_id").distinct().count() == len(flatten(expected.lists))


if __name__ == "__main__":
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
    }
    session = SparkSession.builder.remote("local[2]").config(map=settings).getOrCreate()
    assert is_connect(session)
    before = session.conf.getAll
    check_diversify(session)
    check_diversify_catalog(session)
    check_allocate(session)
    assert session.conf.getAll == before
    session.stop()
    print("checked over Connect")
