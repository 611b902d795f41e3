"""`msd check` for spark-submit: spark-submit jobs/check.py conf/nightly.yaml --run-date 2026-01-31"""

import sys

from msdcore.cli.main import main

if __name__ == "__main__":
    main(["check", *sys.argv[1:]])
