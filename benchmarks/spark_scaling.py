"""Ten times the groups: the time should grow in step, and the memory of a Python worker not at all."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import MEGABYTE, Table, WorkerMemory, is_quick, seconds, spark_session
from benchmarks.spark_inputs import write_candidates, write_catalog
from benchmarks.spark_jobs import Jobs


def time_and_peak(jobs: Jobs) -> tuple[float, int]:
    with WorkerMemory() as memory:
        elapsed = seconds(jobs.ours)
    return elapsed, memory.peak


def main() -> None:
    few = 3_000 if is_quick(__doc__) else 30_000
    with TemporaryDirectory() as name, spark_session() as spark:
        folder = Path(name)
        films = write_catalog(folder / "films.parquet")
        small, large = (
            Jobs(spark, write_candidates(folder / str(groups), groups, 200), films, str(folder / "out"))
            for groups in (few, 10 * few)
        )
        for _ in range(3):  # a cold JVM would flatter the ratio
            small.ours()
        (small_time, small_peak), (large_time, large_peak) = time_and_peak(small), time_and_peak(large)

    work, peer, table = f"Spark, {10 * few:,} groups of 200", f"{few:,} groups", Table()
    table.within(work, peer, large_time, small_time, at_most=11)
    peaks = f"{large_peak / MEGABYTE:.0f} MB against {small_peak / MEGABYTE:.0f} MB"
    table.add(f"{work}: peak memory of a Python worker", peer, "the same", peaks, f"{large_peak / small_peak:.2f}x")


if __name__ == "__main__":
    main()
