import datetime
import decimal

import pyarrow as pa
import pytest
from pyspark.sql import Observation
from pyspark.sql import functions as F

from msdcore.spark.crossing import map_narrow_rows, spaced_out
from tests.spark.cases import setting

SCHEMA = "id long, name string, seen timestamp, price decimal(9, 2), tags array<string>"
ROWS = [(7, "é", datetime.datetime(2026, 1, 31, 2), decimal.Decimal("0.10"), ["a", None]), (None,) * 5]


@pytest.mark.parametrize("large", ["false", "true"])
def test_a_scan_crosses_unchanged_and_encoded_unless_its_types_are_large(spark, tmp_path, large):
    spark.createDataFrame(ROWS, SCHEMA).write.parquet(str(tmp_path / "rows"))
    rows = spark.read.parquet(str(tmp_path / "rows"))
    with setting(spark, "spark.sql.execution.arrow.useLargeVarTypes", large):
        crossed = map_narrow_rows(rows, lambda batches: batches, rows.schema)
        assert ("Relation" in crossed._jdf.queryExecution().analyzed().toString()) == (large == "true")
        assert sorted(map(tuple, crossed.collect()), key=repr) == ROWS


def test_any_other_plan_stays_lazy_and_keeps_its_observations(spark):
    jobs, seen = spark.sparkContext.statusTracker().getJobIdsForGroup, Observation()
    rows, before = spark.createDataFrame(ROWS, SCHEMA), max(jobs(), default=-1)
    shuffled = map_narrow_rows(rows.repartition(2), lambda batches: batches, rows.schema)
    observed = map_narrow_rows(rows.observe(seen, F.count("*").alias("rows")), lambda batches: batches, rows.schema)
    assert max(jobs(), default=-1) == before
    assert len(shuffled.collect()) == len(observed.collect()) == seen.get["rows"] == 2


def test_spaced_rows_keep_their_order_and_cross_in_small_batches(spark):
    def describe(batches):
        for batch in batches:
            yield pa.RecordBatch.from_pydict(
                {"bytes": [batch.nbytes], "ids": pa.array([batch["id"].drop_null().to_pylist()])}
            )

    rows = spark.range(0, 300, 1, 1).selectExpr("id", "repeat('x', 100000) as text")
    found = spaced_out(rows, "length(text)").mapInArrow(describe, "bytes long, ids array<long>").collect()
    assert [number for batch in found for number in batch.ids] == list(range(300))
    assert max(batch.bytes for batch in found) < 5e6
