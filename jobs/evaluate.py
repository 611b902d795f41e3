"""`msd evaluate` for spark-submit: spark-submit jobs/evaluate.py conf/nightly.yaml --run-date 2026-01-31"""

import sys

from msdcore.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
