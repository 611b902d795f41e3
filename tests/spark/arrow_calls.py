"""Lets tests on Spark 3.5 pass Arrow tables in and out as on Spark 4. The package itself is still refused."""

import sys

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from msdcore.spark.compatibility import from_arrow, to_arrow


def add_where_missing():
    if hasattr(DataFrame, "toArrow"):
        return
    create = SparkSession.createDataFrame

    def refuse_the_package():
        caller = sys._getframe(2).f_globals["__name__"]
        assert not caller.startswith("msdcore."), f"{caller} must go through msdcore.spark.compatibility"

    def collect_arrow(frame):
        refuse_the_package()
        return to_arrow(frame)

    def create_from_any(session, data, *arguments, **keywords):
        if not isinstance(data, pa.Table):
            return create(session, data, *arguments, **keywords)
        refuse_the_package()
        return from_arrow(session, data)

    DataFrame.toArrow, SparkSession.createDataFrame = collect_arrow, create_from_any
