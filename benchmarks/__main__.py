"""Run the benchmarks, each in a process of its own, and print their tables."""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.datasets import data_folder

NAMES = (
    "headline",
    "one_list",
    "batch_path",
    "rules",
    "pages",
    "per_group",
    "compiled",
    "spark_speed",
    "spark_scaling",
    "proofs",
    "published",
    "catalog_queries",
    "catalog_scale",
    "catalog_cluster",
    "quality",
    "exposure",
    "exposure_cost",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="run at a reduced size, to see that it works")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    if not data_folder().is_dir():
        parser.error(f"the public data is not in {data_folder()}: set MSD_DATA to its folder (docs/benchmarks.md)")
    failed = False
    for name in arguments.names or NAMES:
        print(f"\n## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick]
        failed |= subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
