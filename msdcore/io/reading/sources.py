"""One input of the config as a DataFrame, and which version of it was read."""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import dropwhile
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from msdcore.errors import InputError
from msdcore.io.places import Source
from msdcore.io.reading.csv_files import read_csv
from msdcore.io.reading.formats import find_format, refuse_part_of_delta_table
from msdcore.io.reading.json_files import read_json
from msdcore.io.reading.parquet_files import read_parquet
from msdcore.io.spark_errors import blamed_on
from msdcore.io.storage import Location
from msdcore.io.text.csv_types import CsvRole

_TIME_TRAVEL = {"versionasof", "timestampasof"}


class Table(NamedTuple):
    frame: DataFrame
    version: dict[str, Any]  # for the run record


def read_source(
    spark: SparkSession, source: Source, key: str = "input", roles: Mapping[str, CsvRole | None] | None = None
) -> Table:
    """`key` names the input in messages. `roles` holds the columns that will be used, and what each must be."""
    with blamed_on(key):
        table = _read_files(spark, source, roles or {}) if source.path else _read_table(spark, source)
    for name, expression in source.add.items():
        with blamed_on(f"{key}.add.{name}"):
            table = table._replace(frame=table.frame.withColumn(name, F.expr(expression)))
    if source.filter is None:
        return table
    with blamed_on(f"{key}.filter"):
        return table._replace(frame=table.frame.where(source.filter))


def delta_tables(spark: SparkSession) -> Any:
    """Delta's Java class `DeltaTable`. Its Python package is tied to one version of PySpark, so we do without it."""
    jvm: Any = spark._jvm
    return jvm.io.delta.tables.DeltaTable


def delta_version(spark: SparkSession, path: str, options: Mapping[str, Any]) -> int:
    hadoop = {key: value for key, value in options.items() if key.startswith(("fs.", "dfs."))}
    return _latest_version(delta_tables(spark).forPath(spark._jsparkSession, path, hadoop))


def _latest_version(table: Any) -> int:
    return table.history(1).head().getAs("version")


def _reader(spark: SparkSession, source: Source) -> DataFrameReader:
    return spark.read.options(**{key: str(value) for key, value in source.options.items()})


def _read_table(spark: SparkSession, source: Source) -> Table:
    name = str(source.table)
    frame = _reader(spark, source).table(name)
    # Delta's parser loses query parameters, so the name goes in as a string literal.
    literal = name.replace("\\", "\\\\").replace("'", "\\'")
    described = [tuple(row[:2]) for row in spark.sql(f"DESCRIBE EXTENDED IDENTIFIER('{literal}')").collect()]
    details = dict(dropwhile(lambda row: not row[0].startswith("# Detailed"), described))
    found = {"table": name, "path": unquote(details.get("Location", "")) or None}
    if details.get("Provider", "").lower() != "delta":
        return Table(frame, found)
    latest = _latest_version(delta_tables(spark).forName(spark._jsparkSession, name))
    reader, version = _pinned(_reader(spark, source), source, latest)
    return Table(reader.table(name), found | version)


def _pinned(reader: DataFrameReader, source: Source, latest: int) -> tuple[DataFrameReader, dict[str, Any]]:
    """A Delta table is read several times in a run, and must not change in between."""
    asked = {key: value for key, value in source.options.items() if key.lower() in _TIME_TRAVEL}
    if asked:
        return reader, {"format": "delta", "version": min(asked.values(), key=str)}
    return reader.option("versionAsOf", latest), {"format": "delta", "version": latest}


def _read_files(spark: SparkSession, source: Source, roles: Mapping[str, CsvRole | None]) -> Table:
    place = Location.of(spark, str(source.path), source.options)
    found = place.matches()
    if not found:
        raise InputError(f"{place} does not exist.")
    first_file = next((file for match in found for file in match.data_files() if file.size()), None)
    kind, reader = find_format(source, place, first_file), _reader(spark, source)
    if kind == "delta" or first_file is None:
        reader, version = _pinned(reader, source, delta_version(spark, place.uri, source.options))
        return Table(reader.format("delta").load(place.uri), {"path": str(place), **version})

    path = place.literal if place.exists() else place.uri
    if kind == "csv":
        frame = read_csv(spark, path, place.local is not None, source.options, roles)
    elif kind == "json":
        frame = read_json(reader, path, found, source, roles)
    else:
        refuse_part_of_delta_table(found[0])
        frame = read_parquet(spark, reader, path, first_file, roles)
    modified = datetime.fromtimestamp(max(match.modified() for match in found), UTC).isoformat(timespec="seconds")
    return Table(frame, {"path": str(place), "format": kind, "modified": modified})
