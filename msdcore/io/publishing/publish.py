"""The one step that changes what readers see."""

import json
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from msdcore.io.publishing.delta import commit_delta
from msdcore.io.publishing.destination import MARKER
from msdcore.io.publishing.staging import Stage, StagedTable
from msdcore.io.publishing.swap import check_files, flush_to_disk, swap_in


def publish(
    table: StagedTable, rows: int, stage: Stage, commit: Callable[[], AbstractContextManager[Any]] = nullcontext
) -> dict[str, Any]:
    """Publish a staged table that is known to have so many rows, and return facts for the run record.

    It returns only if all of them are published. Any error but `InDoubtError` leaves the earlier lists in place.
    The change itself is made inside `commit()`, once every wait is over.
    """
    destination, schema = stage.destination, table.frame.schema
    is_delta = destination.output.format == "delta"
    if table.folder.local and not is_delta:
        flush_to_disk(table.folder.local)
    with stage.exclusive():
        # The solve may have taken hours since these were first checked.
        destination.check_owner()
        destination.check_schema(schema)
        check_files(table.folder, table.manifest)
        # Where the folder stays, the marker goes first, so that the files of a first night are known to be ours.
        place = (destination.root if is_delta or destination.run_date else table.folder) / MARKER
        marker = destination.marker(schema)
        if not place.exists() or json.loads(place.read()) != marker:
            place.write(json.dumps(marker, indent=2))
        stage.lease.renew()
        with commit():
            return commit_delta(table.frame, rows, stage) if is_delta else _swap_parquet(table, stage)


def _swap_parquet(table: StagedTable, stage: Stage) -> dict[str, Any]:
    target = stage.destination.target
    if table.folder.local and target.local and target.exists():
        shutil.copymode(target.local, table.folder.local)
    return {"atomic": swap_in(table.folder, table.manifest, target, stage.folder, stage.destination.root)}
