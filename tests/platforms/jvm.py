"""Options that make the tests' short-lived JVMs start sooner. As a program, it writes the class archive."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.job.shop import ROOT, Shop, in_new_process

# The optimising compiler would take a third of their time.
_PLAIN = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
# Loading classes takes another quarter. A JVM with other jars ignores the archive; with no log, it does so silently.
_ARCHIVE = os.environ.get("MSD_CLASS_ARCHIVE")
QUICK_JVM = f"{_PLAIN} -Xlog:disable -XX:SharedArchiveFile={_ARCHIVE}" if _ARCHIVE else _PLAIN


def write_class_archive(path):
    """Of the classes that a run with Delta loads, for Java's class-data sharing."""
    with TemporaryDirectory() as folder:
        shop = Shop(Path(folder))
        command = "spark-submit", ROOT / "jobs" / "diversify.py", shop.config(output=shop.delta_output())
        options = f"{_PLAIN} -Xlog:disable -XX:ArchiveClassesAtExit={path}"
        ended = in_new_process(*command, cwd=folder, SPARK_SUBMIT_OPTS=options, SPARK_LOCAL_IP="127.0.0.1")
    assert ended.code == 0 and path.is_file(), ended.out + ended.err


if __name__ == "__main__":
    write_class_archive(Path(sys.argv[1]).resolve())
