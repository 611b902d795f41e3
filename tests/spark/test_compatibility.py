import datetime
import decimal

import pyarrow as pa
import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import types as T

from msdcore.spark.compatibility import from_arrow, java_stack, to_arrow
from msdcore.spark.frames import arrow_schema, spark_schema, try_cast
from tests.spark.cases import setting

NOON = datetime.datetime(2026, 1, 31, 12)
TABLE = pa.table(
    {
        "a.b": pa.array([7, None], pa.int16()),
        "text": pa.array(["é", None], pa.large_string()),
        "price": [decimal.Decimal("0.10"), None],
        "moment": pa.array([NOON, None], pa.timestamp("us", "UTC")),
        "clock": [NOON, None],
        "tags": [["a", None], None],
        "pair": [{"x": 1.5, "y": b"\0"}, None],
        "counts": pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int64())),
    }
)


@pytest.mark.parametrize("rows", [2, 0])
def test_a_table_comes_back_from_spark_unchanged_in_any_time_zone(spark, rows):
    with setting(spark, "spark.sql.session.timeZone", "Asia/Kolkata"):
        back = to_arrow(from_arrow(spark, TABLE.slice(0, rows)))
    assert back.schema.types == arrow_schema(spark_schema(TABLE.schema)).types
    assert back.to_pylist() == TABLE.slice(0, rows).to_pylist()


def test_collecting_keeps_the_order_and_repeated_names(spark):
    back = to_arrow(spark.range(0, 30, 1, 3).orderBy("id", ascending=False).selectExpr("id", "-id as id"))
    assert back.column_names == ["id", "id"]
    assert back[0].to_pylist() == list(range(29, -1, -1))


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_what_cannot_be_cast_is_null_in_either_mode(spark, ansi):
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        texts = spark.sql("select explode(array('7', 'x', '1.5', '99999999999')) as `a.``b`")
        assert [row[0] for row in texts.select(try_cast("a.`b", T.IntegerType())).collect()] == [7, None, None, None]


def test_an_error_gives_its_java_stack(spark, tmp_path):
    with pytest.raises(AnalysisException) as raised:
        spark.read.parquet(str(tmp_path / "absent"))
    assert "org.apache.spark" in java_stack(raised.value)
