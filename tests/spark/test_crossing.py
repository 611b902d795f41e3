import datetime
import decimal

import pytest
from pyspark.sql import Observation
from pyspark.sql import functions as F

from msdcore.spark.crossing import map_narrow_rows
from tests.spark.cases import setting

SCHEMA = "id long, name string, seen timestamp, price decimal(9, 2), tags array<string>"
ROWS = [(7, "é", datetime.datetime(2026, 1, 31, 2), decimal.Decimal("0.10"), ["a", None]), (None,) * 5]


@pytest.mark.parametrize("large", ["false", "true"])
def test_a_scan_crosses_encoded_and_unchanged(spark, tmp_path, large):
    spark.createDataFrame(ROWS, SCHEMA).write.parquet(str(tmp_path / "rows"))
    rows = spark.read.parquet(str(tmp_path / "rows"))
    with setting(spark, "spark.sql.execution.arrow.useLargeVarTypes", large):
        crossed = map_narrow_rows(rows, lambda batches: batches, rows.schema)
        assert "Relation" not in crossed._jdf.queryExecution().analyzed().toString()
        assert sorted(map(tuple, crossed.collect()), key=repr) == ROWS


def test_any_other_plan_stays_lazy_and_keeps_its_observations(spark):
    jobs, seen = spark.sparkContext.statusTracker().getJobIdsForGroup, Observation()
    rows, before = spark.createDataFrame(ROWS, SCHEMA), max(jobs(), default=-1)
    shuffled = map_narrow_rows(rows.repartition(2), lambda batches: batches, rows.schema)
    observed = map_narrow_rows(rows.observe(seen, F.count("*").alias("rows")), lambda batches: batches, rows.schema)
    assert max(jobs(), default=-1) == before
    assert len(shuffled.collect()) == len(observed.collect()) == seen.get["rows"] == 2
