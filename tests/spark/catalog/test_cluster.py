"""The partitioned plan on a standalone cluster on loopback, with an executor killed in the second round."""

import numpy as np
import pyarrow as pa
import pytest

from msdcore import Cap, Policy
from msdcore.spark import diversify_catalog
from msdcore.spark.catalog import rounds
from tests.platforms.lost_executor import drive, result_after_a_kill


def lists_from(spark, partitions):
    random = np.random.default_rng(0)
    items, users = random.normal(size=(4000, 8)), random.normal(size=(40, 8))
    catalog = pa.table({"item_id": np.arange(4000), "features": list(items), "brand": np.arange(4000) % 13})
    queries = spark.createDataFrame(pa.table({"query_id": np.arange(40), "features": list(users)}))
    policy = Policy(k=8, diversity=0.6, rules=[Cap("brand", 1)])
    lists = diversify_catalog(spark.createDataFrame(catalog), policy, queries, partitions=partitions)
    return lists.toArrow().sort_by("query_id").to_pylist()


@pytest.mark.slow
def test_a_killed_executor_changes_nothing(spark, tmp_path):
    # By then the job has stored the shards and finished a round on both executors.
    lists = result_after_a_kill(
        "tests.spark.catalog.test_cluster", tmp_path, lambda log: log.count("a round starts") >= 2
    )
    assert lists == lists_from(spark, None)


def announced(*arguments, one_round=rounds._one_round):
    print("a round starts", flush=True)
    return one_round(*arguments)


if __name__ == "__main__":
    rounds._one_round = announced
    drive(lambda session: lists_from(session, 2))
