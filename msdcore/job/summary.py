"""What a run made, in figures, and the gates that those figures must pass."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.batch.dropped import DroppedRows
from msdcore.job.completeness import KeyCount, key_count_sql
from msdcore.job.config import Config, Gates
from msdcore.policy import Policy
from msdcore.result import STATUSES
from msdcore.solver.notes import IS_SHORT
from msdcore.spark.frames import quoted

_GAVE_WAY = r"The soft rule (.*?\)) gave way by \d+, to "  # as solver/notes.py words it


@dataclass(frozen=True)
class Summary:
    groups: int
    statuses: dict[str, int]
    no_list: int
    short: int
    items: int
    rows: int  # that the groups chose from, good or bad
    dropped: int
    mean_gap: float | None
    worst_gap: float | None
    no_list_note: str | None  # one example of each
    short_note: str | None
    failed: int
    failed_note: str | None
    group_keys: KeyCount  # of the lists
    item_keys: KeyCount  # of the same lists with one row an item
    gave_way: dict[str, int]  # for each soft rule that did, in how many lists
    dropped_reasons: Sequence[DroppedRows] = ()

    def for_record(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if not isinstance(value, KeyCount)}


def summarise(lists: DataFrame, config: Config, rows: int) -> Summary:
    length = F.coalesce(F.size("selection"), F.lit(0))
    # Rows with a null query id are counted on a line of their own, which is no group.
    is_group = F.lit(True)
    for name in config.group_columns if config.by is None else []:
        is_group &= quoted(name).isNotNull()
    no_list, short = is_group & (length <= 0), (length > 0) & F.coalesce(F.col("note").rlike(IS_SHORT), F.lit(False))
    failed, keys = is_group & (F.col("status") == "failed"), config.group_columns
    key_text = [F.concat_ws(", ", *(quoted(name).cast("string") for name in keys))] if keys else []
    figures = lists.agg(
        *(F.count_if(is_group & (F.col("status") == status)).alias(status) for status in STATUSES),
        F.count_if(is_group).alias("groups"),
        F.count_if(no_list).alias("no_list"),
        F.count_if(short).alias("short"),
        F.coalesce(F.sum(length), F.lit(0)).alias("items"),
        F.coalesce(F.sum("dropped"), F.lit(0)).alias("dropped"),
        F.avg("gap").alias("mean_gap"),
        F.max("gap").alias("worst_gap"),
        F.min(F.when(no_list, F.col("note"))).alias("no_list_note"),
        F.min(F.when(short, F.col("note"))).alias("short_note"),
        F.count_if(failed).alias("failures"),
        F.min(F.when(failed, F.concat_ws(": ", *key_text, "note"))).alias("failed_note"),
        F.expr(key_count_sql(keys)).alias("group_keys"),
        F.expr(key_count_sql(keys, weight="coalesce(array_size(selection), 0)")).alias("item_keys"),
    ).collect()[0].asDict()  # fmt: skip
    statuses = {status: figures.pop(status) for status in STATUSES}
    figures |= {name: KeyCount(*figures[name]) for name in ("group_keys", "item_keys")}
    figures["gave_way"] = soft_rules_that_gave_way(lists, config.policy)
    return Summary(statuses=statuses, rows=rows, failed=figures.pop("failures"), **figures)


def soft_rules_that_gave_way(lists: DataFrame, policy: Policy) -> dict[str, int]:
    if not any(rule.soft for rule in policy.rules):
        return {}
    rules = F.explode(F.array_distinct(F.regexp_extract_all("note", F.lit(_GAVE_WAY), 1))).alias("rule")
    counts = lists.select(rules).groupBy("rule").count().orderBy(F.desc("count"), "rule")
    return {row["rule"]: row["count"] for row in counts.take(len(policy.rules))}


def empty_gate(count: int, gates: Gates) -> list[str]:
    return [] if count or gates.allow_empty else ["the input is empty (gates.allow_empty is false)"]


def tripped_gates(summary: Summary, gates: Gates) -> list[str]:
    """One line for each gate that the run fails."""
    if summary.rows == 0:
        return empty_gate(0, gates)
    tripped = empty_gate(summary.groups, gates)
    commonest = next(map(str, summary.dropped_reasons), None)
    shares = (
        ("max_failed_share", summary.failed, summary.groups, "groups failed with an error", summary.failed_note),
        ("max_dropped_share", summary.dropped, summary.rows, "rows were dropped", commonest),
        ("max_no_list_share", summary.no_list, summary.groups, "groups got no list", summary.no_list_note),
        ("max_short_share", summary.short, summary.groups, "groups got a short list", summary.short_note),
        *(
            ("max_gave_way_share", count, summary.groups, f"lists bent the soft rule {rule}", None)
            for rule, count in summary.gave_way.items()
        ),
    )
    for key, count, total, what, note in shares:
        limit = getattr(gates, key)
        if limit is not None and total and min(count / total, 1) > limit:
            example = f". For example: {note}" if note else ""
            tripped.append(f"{count:,} of {total:,} {what} ({count / total:.1%}; gates.{key} is {limit:g}){example}")
    if gates.max_gap is not None and summary.worst_gap is not None and summary.worst_gap > gates.max_gap:
        tripped.append(f"the worst gap is {summary.worst_gap:.3g} (gates.max_gap is {gates.max_gap:g})")
    return tripped


def describe(summary: Summary) -> list[tuple[str, str]]:
    statuses = ", ".join(f"{count:,} {status}" for status, count in summary.statuses.items() if count)
    lines = [
        ("groups", f"{summary.groups:,}" + (f" ({statuses})" if statuses else "")),
        ("short lists", f"{summary.short:,}"),
        ("rows dropped", f"{summary.dropped:,} of {summary.rows:,}"),
        *(("", str(reason)) for reason in summary.dropped_reasons),
    ]
    for rule, count in summary.gave_way.items():
        lines.append(("gave way", f"{rule} in {count:,} lists ({count / summary.groups:.1%})"))
    if summary.failed:
        lines.append(("failed", f"{summary.failed:,}, such as {summary.failed_note}"))
    if summary.worst_gap is not None:
        lines.append(("gap", f"mean {summary.mean_gap:.3%}, worst {summary.worst_gap:.3%}"))
    return lines
