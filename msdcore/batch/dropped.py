"""Why rows are dropped. `cleaning` only counts them; this reads each column apart, to name the one at fault."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msdcore.batch.layout import ITEM, ROLE, SCORE, Attributes, Layout, Role
from msdcore.columns.amounts import is_real_score
from msdcore.columns.arrow import Column, flags
from msdcore.columns.values import one_chunk
from msdcore.distances import read_points
from msdcore.rules.rule import ColumnKind
from msdcore.rules.table import read_rules

REASON = "reason"  # a column of text: what is wrong with the row's item, or null
NO_QUERY, NO_ITEM, UNKNOWN_ITEM = "the query id is null", "the item id is null", "the item is not in the catalog"
BAD_QUERY = "the query's vector is unusable"
COUNTS = pa.schema({REASON: pa.string(), "rows": pa.int64(), "example": pa.string()})


@dataclass(frozen=True)
class DroppedRows:
    """The rows that were dropped for one reason.

    Attributes
    ----------
    reason : str
        What is wrong with them. A row with several faults counts under the first.
    rows : int
        How many there are.
    example : str or None
        The item id of one, as text. Where that id is null, or the fault is a query's, it is the query's id.
    """

    reason: str
    rows: int
    example: str | None

    def __str__(self) -> str:
        return f"{self.rows:,}: {self.reason}" + ("" if self.example is None else f" (such as {self.example!r})")


def column_faults(attributes: Attributes, rows: pa.Table) -> list[tuple[str, np.ndarray]]:
    """For each column of the distance or the rules that the rows have, a reason and the rows that it holds for."""
    faults = []
    for plain, term in attributes.terms.items():
        if plain in rows.column_names and term.name != "precomputed":
            zero = ", zero" if term.name in ("cosine", "angular") else ""
            reason = f"column {attributes.names[plain]!r} is null, not finite{zero} or unreadable"
            faults.append((reason, read_points([term], [rows[plain]], settled=True)[1]))
    for plain, name in attributes.rules.items():
        for kind, fault in ((ColumnKind.NUMBERS, "has no finite amount"), (ColumnKind.LABELS, "holds a broken list")):
            rules = [rule for rule in attributes.policy.rules if rule.column == name and rule.reads is kind]
            if rules and plain in rows.column_names:
                faults.append((f"column {name!r} {fault}", read_rules(rules, {name: rows[plain]}, rows.num_rows)[1]))
    return faults


def first_reasons(faults: list[tuple[str, np.ndarray]], count: int) -> pa.Array:
    """Each row's first reason, or null."""
    codes = np.full(count, -1)
    for code, (_, holds) in reversed(list(enumerate(faults))):
        codes[holds] = code
    return pa.array([reason for reason, _ in faults], pa.string()).take(pa.array(codes, mask=codes < 0))


def count_reasons(layout: Layout, rows: pa.Table) -> pa.Table:
    """`COUNTS` for rows under their plain names, which bring any fault of their item in the catalog as `REASON`."""
    if ROLE in rows.column_names:
        rows = rows.filter(pc.equal(rows[ROLE], Role.CANDIDATE.value))
    keys = [rows[key] for key in layout.keys if key in rows.column_names]
    faults = [(NO_QUERY, flags(key.is_null())) for key in keys] + [(NO_ITEM, flags(rows[ITEM].is_null()))]
    if SCORE in rows.column_names:
        scores = one_chunk(rows[SCORE]).to_numpy(zero_copy_only=False)
        faults.append(("the score is null, NaN or infinite", ~np.isfinite(scores)))
        faults.append(("the score only pads a short result", ~is_real_score(scores)))
    reasons = first_reasons(faults + column_faults(layout.attributes, rows), rows.num_rows)
    if REASON in rows.column_names:
        reasons = pc.coalesce(reasons, one_chunk(rows[REASON]).cast(pa.string()))
    counts = []
    for reason in reasons.drop_null().unique().to_pylist():
        holds = flags(pc.equal(reasons, reason))
        ids = keys[0] if reason == NO_ITEM and keys else rows[ITEM]
        counts.append({REASON: reason, "rows": int(holds.sum()), "example": _example(ids.filter(holds))})
    return pa.Table.from_pylist(counts, COUNTS)


def _example(ids: Column) -> str | None:
    """The first as text, which is the same however the rows are divided."""
    return min(map(str, ids.drop_null().unique().to_pylist()), default=None)


def summed(counts: Iterable[DroppedRows]) -> list[DroppedRows]:
    """One entry a reason, the commonest first."""
    by_reason: dict[str, list[DroppedRows]] = {}
    for entry in counts:
        by_reason.setdefault(entry.reason, []).append(entry)
    totals = (
        DroppedRows(
            reason,
            sum(entry.rows for entry in entries),
            min((entry.example for entry in entries if entry.example is not None), default=None),
        )
        for reason, entries in by_reason.items()
    )
    return sorted((entry for entry in totals if entry.rows), key=lambda entry: (-entry.rows, entry.reason))


def dropped_in_tables(layout: Layout, rows: pa.Table, catalog: pa.Table | None) -> list[DroppedRows]:
    """For tables that fit in memory, under their plain names."""
    if catalog is not None:
        reasons = first_reasons(column_faults(layout.attributes, catalog), catalog.num_rows)
        places = pc.index_in(rows[ITEM], value_set=one_chunk(catalog[ITEM]), skip_nulls=True)
        rows = rows.append_column(REASON, pc.if_else(places.is_null(), UNKNOWN_ITEM, reasons.take(places)))
    return summed(DroppedRows(**entry) for entry in count_reasons(layout, rows).to_pylist())
