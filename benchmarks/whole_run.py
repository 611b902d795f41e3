"""`msd run` on real MovieTweetings lists, from its start to its exit, beside the same run of another checkout."""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmarks.datasets import movie_factors
from benchmarks.measure import CORES, Table, best_seconds
from benchmarks.spark_inputs import POLICY, write_candidates, write_catalog

CANDIDATES_A_USER = 200


def run(checkout: Path, config: Path, output: Path) -> None:
    command = [sys.executable, "-m", "msdcore", "run", str(config), "--run-date", "2026-01-31"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}  # which Spark hands on to its workers
    command += ["--set", f"output.path={output}"]
    subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path, help="the folder of another checkout of msdcore")
    parser.add_argument("--rounds", type=int, default=3, help="the best of so many counts; the first one compiles")
    arguments = parser.parse_args()
    checkouts = {"ours": Path(__file__).resolve().parents[1], "peer": arguments.peer.resolve()}
    users, table = len(movie_factors().users), Table()
    with TemporaryDirectory() as name:
        folder = Path(name)
        settings = {
            "candidates": write_candidates(folder / "candidates", users, CANDIDATES_A_USER),
            "catalog": write_catalog(folder / "catalog.parquet"),
            "policy": {"k": POLICY.k, "diversity": POLICY.diversity},
            "spark": {"master": f"local[{CORES}]"},
        }
        for kind in ("parquet", "delta"):
            config = folder / f"{kind}.yaml"
            config.write_text(yaml.safe_dump(settings | {"output": {"format": kind}}))
            runs = {side: partial(run, place, config, folder / side / kind) for side, place in checkouts.items()}
            times = best_seconds(runs, arguments.rounds)
            work = f"{users:,} users, {CANDIDATES_A_USER} candidates each, to {kind}"
            table.within(work, "the other checkout", times["ours"], times["peer"], at_most=1.05)


if __name__ == "__main__":
    main()
