"""`msd run` for spark-submit: spark-submit jobs/diversify.py conf/nightly.yaml --run-date 2026-01-31"""

import sys

from msdcore.cli.main import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
