"""Where the lists go, and whether that place is ours to replace."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol, Self

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.errors import ConfigError
from msdcore.io.places import Output, Source
from msdcore.io.reading.formats import DELTA_LOG
from msdcore.io.storage import Location

FORMAT_VERSION = 1
MARKER = "_msdcore.json"
RUN_DATE = "run_date"
PARTITION = re.compile(rf"{RUN_DATE}=\d{{4}}-\d\d-\d\d")
# Hidden files are checksums, drafts of the marker, or a desktop's notes on the folder.
_LITTER = re.compile(rf"\..*\.crc|\.{MARKER}\.\d+|\.DS_Store|Thumbs\.db")
_OUR_FILES = re.compile(rf"{MARKER}|_SUCCESS|_(started|committed)_\w+|part-\d+-.*\.parquet|{PARTITION.pattern}")


class Job(Protocol):
    """What publishing needs to know of a job's config."""

    @property
    def output(self) -> Output: ...
    @property
    def run_date(self) -> date | None: ...
    @property
    def sources(self) -> Mapping[str, Source]: ...


@dataclass(frozen=True)
class Destination:
    spark: SparkSession
    output: Output
    run_date: date | None
    root: Location
    workspace: Location  # beside the output, so that a rename reaches it and no reader of the output does
    records: Location

    @classmethod
    def of(cls, spark: SparkSession, config: Job) -> Self:
        output = config.output
        root = Location.of(spark, output.path).resolved()
        parent = root.parent
        if parent is None or (output.format == "parquet" and root.local and os.path.ismount(root.local)):
            raise ConfigError(f"output.path {root} is the top of a file system; name a folder inside it.")
        records = Location.of(spark, output.records) if output.records else parent / f"{root.name}.runs"
        if root.holds(records):
            raise ConfigError("output.records lies inside output.path, which a run replaces.")
        destination = cls(spark, output, config.run_date, root, parent / f".{root.name}.staging", records)
        destination.refuse_inputs({key: dict(source) for key, source in config.sources.items()})
        return destination

    @property
    def target(self) -> Location:
        """The folder that a Parquet run replaces."""
        return self.root / f"{RUN_DATE}={self.run_date}" if self.run_date else self.root

    @property
    def warning(self) -> str | None:
        """What must be said before a run, if readers could meet part of a table."""
        if self.output.format == "delta" or self.root.renames_in_one_step:
            return None
        return (
            f"Parquet at {self.root} is not safe for readers: an object store renames file by file, so they can meet "
            "part of a table while it is replaced, or after a kill until the next run. Set output.format to delta."
        )

    def dates(self) -> list[date]:
        """The run dates that are published, oldest first."""
        if self.output.format == "parquet":
            names = filter(PARTITION.fullmatch, self.root.names())
            return [date.fromisoformat(name.partition("=")[2]) for name in names]
        table = self.delta_table()
        if table is None or not _is_dated(table):
            return []
        return sorted(row[0] for row in table.select(RUN_DATE).distinct().collect())

    def delta_versions(self) -> list[int]:
        return [int(name[:-5]) for name in (self.root / DELTA_LOG).names() if re.fullmatch(r"\d+\.json", name)]

    def delta_table(self) -> DataFrame | None:
        return self.spark.read.format("delta").load(self.root.uri) if self.delta_versions() else None

    def own_date(self, table: DataFrame) -> DataFrame:
        """The rows of a Delta table that this run replaces."""
        return table.where(F.col(RUN_DATE) == F.lit(self.run_date)).drop(RUN_DATE) if self.run_date else table

    def marker(self, schema: T.StructType) -> dict[str, Any]:
        settings = {"format_version": FORMAT_VERSION, "format": self.output.format}
        # A Delta table's own log says the rest, and changes in the same commit as the rows.
        return settings if self.output.format == "delta" else settings | self._shape(schema)

    def check_owner(self) -> None:
        if self.root.exists() and not self.root.is_folder():
            raise ConfigError(f"output.path {self.root} is a file; name a new or empty folder.")
        names = self._names(self.root)
        if not names:
            return
        if MARKER not in names:
            raise self._foreign(names[0])
        marker = self._stored_marker()
        if marker["format_version"] > FORMAT_VERSION:
            raise ConfigError(f"output.path {self.root} was written by a newer msdcore; upgrade this one.")
        if marker["format"] != self.output.format:
            raise ConfigError(
                f"output.path {self.root} holds {marker['format']} lists; use a new path for another format."
            )
        if self.output.format == "parquet":
            self._check_parquet_files(names)

    def check_schema(self, schema: T.StructType) -> None:
        """A run for one date leaves the others in place, so it must agree with them."""
        if self.run_date is None:
            return
        if RUN_DATE in map(str.lower, schema.names):
            raise ConfigError(f"A column is named {RUN_DATE}, which clashes with the one that --run-date adds.")
        stored = self._stored_shape()
        if stored is None:
            return
        if not stored["dated"]:
            raise ConfigError(f"output.path {self.root} holds lists without a run date; use a new path for dated runs.")
        if stored["schema"] != schema.simpleString():
            raise ConfigError(
                f"This run's columns differ from those of the other dates in {self.root}; use a new output.path.\n"
                f"  there: {stored['schema']}\n  now:   {schema.simpleString()}"
            )

    def refuse_inputs(self, inputs: Mapping[str, Mapping[str, Any]]) -> None:
        """Each input may have a `path` and `options`. A named table's path is known only once it has been read."""
        for key, source in inputs.items():
            path = source.get("path")
            for place in Location.of(self.spark, path, source.get("options")).matches() if path else []:
                if self.root.holds(place) or place.holds(self.root):
                    raise ConfigError(f"output.path {self.root} overlaps the input {key} ({place}); choose another.")
                if place.holds(self.records):
                    raise ConfigError(f"output.records lies inside the input {key} ({place}); choose another.")

    def _check_parquet_files(self, names: list[str]) -> None:
        replaced = [name for name in names if PARTITION.fullmatch(name) and self.target.holds(self.root / name)]
        for folder in ("", *replaced):
            for name in self._names(self.root / folder) if folder else names:
                if not _OUR_FILES.fullmatch(name):
                    raise self._foreign(f"{folder}/{name}".lstrip("/"))

    def _shape(self, schema: T.StructType) -> dict[str, Any]:
        return {"layout": self.output.layout, "dated": self.run_date is not None, "schema": schema.simpleString()}

    def _stored_shape(self) -> dict[str, Any] | None:
        if self.output.format == "parquet":
            # A first night that failed may have left the marker alone, which binds nobody.
            return self._stored_marker() if set(self._names(self.root)) > {MARKER} else None
        if (table := self.delta_table()) is None:
            return None
        return {"dated": _is_dated(table), "schema": table.drop(RUN_DATE).schema.simpleString()}

    def _stored_marker(self) -> dict[str, Any]:
        try:
            marker = json.loads((self.root / MARKER).read())
            if isinstance(marker["format_version"], int) and marker["format"]:
                return marker
        except (ValueError, KeyError, TypeError):
            pass
        raise ConfigError(f"{self.root / MARKER} is damaged, so the folder cannot be told to be msdcore's.")

    def _foreign(self, name: str) -> ConfigError:
        return ConfigError(
            f"output.path {self.root} holds files that msdcore did not write, such as {name!r}. "
            "Move them, or name a new or empty folder."
        )

    @staticmethod
    def _names(folder: Location) -> list[str]:
        return [name for name in folder.names() if not _LITTER.fullmatch(name)]


def _is_dated(table: DataFrame) -> bool:
    return table.columns[-1] == RUN_DATE


def read_output(spark: SparkSession, config: Job) -> DataFrame:
    """What is published for the config's run date, in the config's layout and without the date column."""
    destination = Destination.of(spark, config)
    if not (destination.root if config.output.format == "delta" else destination.target).exists():
        raise ConfigError(f"Nothing is published at {destination.target} yet.")
    if config.output.format == "parquet":
        return spark.read.parquet(destination.target.literal)
    return destination.own_date(spark.read.format("delta").load(destination.root.uri))
