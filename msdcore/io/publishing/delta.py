"""One commit to a Delta table, found again in its log and checked. Only the holder of the output's lock may commit."""

import json
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.io.errors import InDoubtError, PublishError
from msdcore.io.publishing.destination import FORMAT_VERSION, MARKER, RUN_DATE, Destination
from msdcore.io.publishing.staging import Stage
from msdcore.io.reading.formats import DELTA_LOG
from msdcore.io.reading.sources import delta_tables

_FORBIDDEN_IN_NAMES = set(" ,;{}()\n\t=")
_MAP_BY_NAME = "'delta.columnMapping.mode' = 'name', 'delta.minReaderVersion' = '2', 'delta.minWriterVersion' = '5'"


class _Commit(NamedTuple):
    version: int
    added: list[dict[str, Any]]


def commit_delta(frame: DataFrame, rows: int, stage: Stage) -> dict[str, Any]:
    destination = stage.destination
    before = max(destination.delta_versions(), default=-1)
    metadata = json.dumps({"msdcore_format_version": FORMAT_VERSION, "run_id": stage.run_id})
    failure: BaseException | None = None
    try:
        _write(frame, destination, metadata)
    except BaseException as error:  # which may have come after the commit, so only the log can tell
        failure = error
    try:
        commit = _find_commit(destination, before, metadata)
    except Exception as error:
        raise InDoubtError(destination.root) from error
    if commit is None:
        if failure is None and rows == 0:  # Delta does not record a commit that changes nothing
            return {"atomic": True, "version": None}
        raise failure or PublishError(f"Delta skipped the write to {destination.root}. Nothing was published.")
    try:
        if fault := _fault(commit, rows, destination):
            _undo(commit, destination)
    except Exception as error:
        raise InDoubtError(destination.root) from error
    if fault:
        raise PublishError(f"The commit to {destination.root} was undone, because {fault}. Nothing was published.")
    return {"atomic": True, "version": commit.version}


def _write(frame: DataFrame, destination: Destination, metadata: str) -> None:
    stored, run_date = destination.delta_table(), destination.run_date
    options: dict[str, Any] = {"userMetadata": metadata, "partitionOverwriteMode": "static"}
    if _needs_mapping(frame.schema) and stored is None:
        options["delta.columnMapping.mode"] = "name"
    elif _needs_mapping(frame.schema) and stored is not None and not _needs_mapping(stored.schema):
        # The writer's option counts only when it creates the table.
        table = destination.root.uri.replace("`", "``")
        destination.spark.sql(f"ALTER TABLE delta.`{table}` SET TBLPROPERTIES ({_MAP_BY_NAME})")
    if run_date is not None:
        # txnAppId would skip a backfill without a word, and a dynamic overwrite would keep a date that is now empty.
        options["replaceWhere"] = f"{RUN_DATE} = DATE '{run_date.isoformat()}'"
        frame = frame.withColumn(RUN_DATE, F.lit(run_date))
    elif stored is not None and stored.schema.simpleString() != frame.schema.simpleString():
        options["overwriteSchema"] = True
        frame = frame.to(_with_comments(frame.schema, stored.schema))
    writer = frame.write.partitionBy(RUN_DATE) if run_date else frame.write
    writer.options(**options).format("delta").mode("overwrite").save(destination.root.uri)


def _find_commit(destination: Destination, after: int, metadata: str) -> _Commit | None:
    """This run's own, whatever else was committed around it."""
    for version in (version for version in destination.delta_versions() if version > after):
        lines = (destination.root / DELTA_LOG / f"{version:020}.json").read().splitlines()
        actions = [json.loads(line) for line in lines if line.strip()]
        if any(action.get("commitInfo", {}).get("userMetadata") == metadata for action in actions):
            return _Commit(version, [action["add"] for action in actions if "add" in action])
    return None


def _fault(commit: _Commit, rows: int, destination: Destination) -> str | None:
    files = sorted((*unquote(add["path"]).rpartition("/")[::2], add["size"]) for add in commit.added)
    for folder, inside in groupby(files, key=lambda file: file[0]):
        listing = (destination.root / folder if folder else destination.root).listing()
        for _, name, size in inside:
            if name not in listing or listing[name].size != size:
                return f"its file {name} was lost or changed"
    counts = [json.loads(add.get("stats") or "{}").get("numRecords") for add in commit.added]
    if None in counts:  # the session collects no statistics
        table = destination.spark.read.format("delta").option("versionAsOf", commit.version).load(destination.root.uri)
        counts = [destination.own_date(table).count()]
    return None if sum(counts) == rows else f"it holds {sum(counts):,} rows and not {rows:,}"


def _undo(commit: _Commit, destination: Destination) -> None:
    if commit.version > 0:
        spark = destination.spark
        delta_tables(spark).forPath(spark._jsparkSession, destination.root.uri).restoreToVersion(commit.version - 1)
        return
    # There was no table, and an empty one would pass for a night without lists.
    for name in (DELTA_LOG, *destination.root.names()):
        if name != MARKER:
            (destination.root / name).delete()


def _needs_mapping(kind: T.DataType) -> bool:
    if isinstance(kind, T.StructType):
        return any(_FORBIDDEN_IN_NAMES.intersection(field.name) or _needs_mapping(field.dataType) for field in kind)
    return isinstance(kind, T.ArrayType) and _needs_mapping(kind.elementType)


def _with_comments(kind: Any, stored: T.DataType | None) -> Any:
    """The same type, with the comments that its fields have in the stored one."""
    if isinstance(kind, T.ArrayType) and isinstance(stored, T.ArrayType):
        return T.ArrayType(_with_comments(kind.elementType, stored.elementType), kind.containsNull)
    if not (isinstance(kind, T.StructType) and isinstance(stored, T.StructType)):
        return kind
    known, commented = {field.name: field for field in stored}, T.StructType()
    for field in kind:
        old = known.get(field.name, field)
        comment = {key: value for key, value in old.metadata.items() if key == "comment"}
        commented.add(field.name, _with_comments(field.dataType, old.dataType), field.nullable, comment)
    return commented
