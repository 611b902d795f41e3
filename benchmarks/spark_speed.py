"""`diversify` from read to written on a warm JVM, beside pyversity in Spark and a plain top-k window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession

from benchmarks.measure import MEGABYTE, Table, WorkerMemory, best_seconds, is_quick, seconds, spark_session
from benchmarks.spark_inputs import POLICY, write_candidates, write_catalog, write_shuffled
from benchmarks.spark_jobs import Jobs
from msdcore.spark.groups import check_inputs

IN_PANDAS, IN_ARROW = "join + applyInPandas + pyversity", "pyversity in mapInArrow, broadcast catalog"
WINDOW = "plain top-k window"
_COPIES_PAST_BROADCAST = 60


def report_quality(table: Table, work: str, jobs: Jobs) -> None:
    """One run that is not timed, since watching memory takes time of its own."""
    with WorkerMemory() as memory:
        gap = jobs.mean_gap()
    table.mean_gap(work, gap)
    table.add(f"{work}: peak memory of a Python worker", measured=f"{memory.peak / MEGABYTE:.0f} MB")


def best_times(jobs: Jobs, peers: dict[str, Callable[..., None]], rounds: int) -> dict[str, float]:
    """Each peer is timed with and without a shuffle of its own first, and counts at its faster."""
    works = {
        f"{name}{first}": partial(work, shuffle_first=first) for name, work in peers.items() for first in (False, True)
    }
    times = best_seconds({"ours": jobs.ours} | works, rounds)
    return {"ours": times["ours"]} | {name: min(times[f"{name}False"], times[f"{name}True"]) for name in peers}


def main_cases(table: Table, spark: SparkSession, folder: Path, groups: int) -> None:
    films, ranked = write_catalog(folder / "films.parquet"), write_candidates(folder / "ranked", groups, 200)
    for order, rows in (("ranked", ranked), ("shuffled", write_shuffled(folder / "shuffled", ranked))):
        jobs = Jobs(spark, rows, films, str(folder / "out"))
        work = f"Spark, {groups:,} groups of 200, {order} (mean gap {jobs.mean_gap():.2%})"
        times = best_times(jobs, {IN_ARROW: jobs.pyversity_in_arrow, WINDOW: jobs.top_k_window}, rounds=4)
        table.faster(work, IN_ARROW, times["ours"], times[IN_ARROW], at_least=2)
        table.within("The same", WINDOW, times["ours"], times[WINDOW], at_most=1.6 if order == "shuffled" else None)


def pandas_case(table: Table, work: str, jobs: Jobs) -> None:
    jobs.ours()  # on a first run, this compiles
    report_quality(table, work, jobs)
    table.faster(work, IN_PANDAS, seconds(jobs.ours), seconds(jobs.pyversity_in_pandas))


def other_case(table: Table, work: str, jobs: Jobs) -> None:
    report_quality(table, work, jobs)
    times = best_times(jobs, {IN_ARROW: jobs.pyversity_in_arrow}, rounds=1)
    table.faster(work, IN_ARROW, times["ours"], times[IN_ARROW])


def join_case(table: Table, spark: SparkSession, folder: Path, groups: int) -> None:
    candidates = write_candidates(folder / "spread", groups, 200, copies=_COPIES_PAST_BROADCAST)
    jobs = Jobs(spark, candidates, write_catalog(folder / "large.parquet", _COPIES_PAST_BROADCAST), str(folder / "out"))
    plan = check_inputs(*jobs.inputs(), POLICY).plan
    pandas_case(table, f"Spark, {groups:,} groups of 200, {jobs.inputs()[1].count():,} items, {plan} plan", jobs)


def main() -> None:
    shrink = 10 if is_quick(__doc__) else 1
    groups, small_groups = 30_000 // shrink, 100_000 // shrink
    with TemporaryDirectory() as name, spark_session() as spark:
        folder, table = Path(name), Table()
        films, output = write_catalog(folder / "films.parquet"), str(folder / "out")
        ranked = write_candidates(folder / "ranked", groups, 200)
        pandas_case(table, f"Spark, {groups:,} groups of 200", Jobs(spark, ranked, films, output))

        small = write_candidates(folder / "small", small_groups, 50)
        other_case(table, f"Spark, {small_groups:,} groups of 50", Jobs(spark, small, films, output))

        skewed = write_candidates(folder / "skewed", groups, 200, skew=100)
        jobs = Jobs(spark, skewed, write_catalog(folder / "doubled.parquet", 2), output)
        other_case(table, f"Spark, {groups:,} groups of 200, one in 1,000 with 20,000", jobs)

        join_case(table, spark, folder, groups // 3)


if __name__ == "__main__":
    main()
