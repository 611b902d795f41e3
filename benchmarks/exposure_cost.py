"""What `Exposure` costs in Spark beside the same job without it, and how that grows with ten times the groups."""

import resource
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import MEGABYTE, Table, WorkerMemory, is_quick, seconds, spark_session
from benchmarks.spark_inputs import write_candidates, write_catalog
from msdcore import Exposure, Policy
from msdcore.spark import allocate, diversify


def main() -> None:
    few = 10_000 if is_quick(__doc__) else 100_000
    with TemporaryDirectory() as name, spark_session() as spark:
        folder, table, plans = Path(name), Table(), []
        films = write_catalog(folder / "films.parquet")

        def run(candidates: str, at_most: str | None) -> float:
            def job() -> None:
                inputs = spark.read.parquet(candidates), spark.read.parquet(films)
                if at_most is not None:
                    plans.append(allocate(*inputs, Policy(k=10, rules=[Exposure(at_most)])))
                lists = diversify(*inputs, Policy(k=10)) if at_most is None else plans[-1].lists
                lists.write.parquet(str(folder / "out"), mode="overwrite")

            return seconds(job)

        small, work = write_candidates(folder / "small", few, 200), f"Spark, {few:,} groups of 200"
        run(small, None), run(small, "100%")  # a cold JVM would flatter the ratio
        plain = run(small, None)
        table.within(f"{work}, a limit that does not bind", "no Exposure", run(small, "100%"), plain, at_most=1.5)
        with WorkerMemory() as memory:
            limited = run(small, "3%")
        table.within(f"{work}, at most 3%", "no Exposure", limited, plain, at_most=8)
        table.add(f"{work}, at most 3%: gap", measured=f"{plans[-1].gap:.2%} in {plans[-1].rounds} rounds")

        large, work = write_candidates(folder / "large", 10 * few, 200), f"Spark, {10 * few:,} groups, at most 3%"
        driver = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        with WorkerMemory() as more:
            table.within(work, f"{few:,} groups", run(large, "3%"), limited, at_most=11)
        peaks = f"{more.peak / MEGABYTE:.0f} MB against {memory.peak / MEGABYTE:.0f} MB"
        table.add(f"{work}: peak memory of a Python worker", f"{few:,} groups", "the same", peaks)
        growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / driver
        table.add(f"{work}: peak memory of the Python driver", "before the run", "the same", ratio=f"{growth:.2f}x")


if __name__ == "__main__":
    main()
