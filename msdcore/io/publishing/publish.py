"""The one step that changes what readers see."""

import json
import shutil
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.io.publishing.destination import FORMAT_VERSION, MARKER, RUN_DATE, Destination
from msdcore.io.publishing.staging import Stage
from msdcore.io.publishing.swap import flush_to_disk, swap_in
from msdcore.io.reading.sources import delta_version

_DELTA_FORBIDS_IN_NAMES = set(" ,;{}()\n\t=")


def publish(frame: DataFrame, staged_as: str, stage: Stage, destination: Destination) -> dict[str, Any]:
    """Publish a frame that `stage` has written under the name `staged_as`. Returns facts for the run record."""
    # The solve may have taken hours since these were first checked.
    destination.check_owner()
    destination.check_schema(frame.schema)
    marker = json.dumps(destination.marker(frame.schema), indent=2)
    if destination.output.format == "delta":
        # The marker goes first, so that the files of a first commit that is cut short are known to be ours.
        (destination.root / MARKER).write(marker)
        return _commit_delta(frame, stage, destination)
    return {"atomic": _swap_parquet(staged_as, marker, stage, destination)}


def _swap_parquet(staged_as: str, marker: str, stage: Stage, destination: Destination) -> bool:
    new, root = stage.folder / staged_as, destination.root
    if destination.run_date is None:
        (new / MARKER).write(marker)
    elif not (root / MARKER).exists():
        (root / MARKER).write(marker)
    if new.local:
        flush_to_disk(new.local)
        if (old := destination.target.local) and old.exists():
            shutil.copymode(old, new.local)
    return swap_in(new, destination.target, stage.folder, root)


def _commit_delta(frame: DataFrame, stage: Stage, destination: Destination) -> dict[str, Any]:
    if (run_date := destination.run_date) is None:
        writer = frame.write.option("overwriteSchema", True)
    else:
        # txnAppId would skip a backfill without a word, and a dynamic overwrite would keep a date that is now empty.
        writer = frame.withColumn(RUN_DATE, F.lit(run_date)).write.partitionBy(RUN_DATE)
        writer = writer.option("replaceWhere", f"{RUN_DATE} = DATE '{run_date.isoformat()}'")
    if _DELTA_FORBIDS_IN_NAMES.intersection("".join(_field_names(frame.schema.jsonValue()))):
        writer = writer.option("delta.columnMapping.mode", "name")
    metadata = json.dumps({"msdcore_format_version": FORMAT_VERSION, "run_id": stage.run_id})
    writer = writer.option("userMetadata", metadata).option("partitionOverwriteMode", "static")
    writer.format("delta").mode("overwrite").save(destination.root.uri)
    return {"atomic": True, "version": delta_version(destination.spark, destination.root.uri, {})}


def _field_names(kind: Any) -> list[str]:
    if not isinstance(kind, dict):
        return []
    fields = kind.get("fields", [])
    inner = [kind.get("elementType"), *(field["type"] for field in fields)]
    return [*(field["name"] for field in fields), *(name for each in inner for name in _field_names(each))]
