"""A group with more rows than a task holds at once."""

from typing import TYPE_CHECKING

import pyarrow as pa

from msdcore.spark.batch.output import listless_batch
from msdcore.spark.batch.stream import GiantGroup

if TYPE_CHECKING:
    from msdcore.spark.batch.solving import GroupSolver


def solve_giant(solver: "GroupSolver", group: GiantGroup) -> pa.RecordBatch:
    """The group's row of the result; no row if it is made of exclusions alone."""
    keys = [group.first_row[key] for key in solver.layout.keys]
    counts = [int(dropped) for rows in group for dropped in solver.clean(rows).dropped]
    if any(key.null_count for key in keys):
        status, note = "empty", "No item is eligible."
    else:
        status = "unresolved"
        note = f"The group has more than {solver.giant_rows:,} rows. Cut it to a shortlist before diversify."
    return listless_batch(solver.layout.output, keys, status, sum(counts), note).slice(0, min(len(counts), 1))
