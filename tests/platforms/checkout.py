"""A user's clone with a packed environment, in which the commands of docs/clusters.md run as they are written."""

import re
import shutil
import sysconfig
import venv

import venv_pack
import yaml

from tests.job.shop import ROOT, in_new_process
from tests.platforms.jvm import QUICK_JVM
from tests.platforms.servers import ON_LOOPBACK, SPARK

# Added to each file of settings, so that an application fits one small machine.
_SMALL = f"""
spark.executor.instances 1
spark.executor.cores 1
spark.executor.memory 600m
spark.executor.memoryOverhead 1g
spark.sql.shuffle.partitions 2
spark.databricks.delta.snapshotPartitions 1
spark.ui.enabled false
spark.yarn.jars local:{SPARK}/jars/*
spark.yarn.report.interval 300ms
spark.yarn.am.waitTime 400s
spark.driver.extraJavaOptions {QUICK_JVM}
spark.executor.extraJavaOptions {QUICK_JVM}
spark.yarn.am.extraJavaOptions {QUICK_JVM}
"""


class Checkout:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "conf" / "nightly.yaml"
        for part in ("jobs", "conf"):
            shutil.copytree(ROOT / part, folder / part)
        for path in folder.glob("conf/clusters/*.conf"):
            path.write_text(path.read_text() + _SMALL)
        self._pack()

    def configure(self, settings):
        self.config.write_text(yaml.safe_dump(settings))

    def run(self, comment, master=None, **environment):
        """Run the documented command that stands under this comment."""
        page = (ROOT / "docs" / "clusters.md").read_text()
        command = re.search(rf"^# {comment}\n(spark-submit (?:.*\\\n)*.*)", page, re.MULTILINE)[1]
        command = command.replace("spark://master:7077", master or "")
        return in_new_process("sh", "-c", command, cwd=self.folder, **ON_LOOPBACK, **environment)

    def _pack(self):
        """It has its own msdcore but borrows the libraries, which would take minutes to install and to pack."""
        prefix = self.folder / "environment"
        venv.create(prefix, symlinks=True)
        (packages,) = prefix.glob("lib/python*/site-packages")
        (packages / "sitecustomize.py").write_text(f"import sys; sys.path.append({sysconfig.get_path('purelib')!r})")
        shutil.copytree(ROOT / "msdcore", packages / "msdcore")
        venv_pack.pack(prefix=str(prefix), output=str(self.folder / "environment.tar.gz"))
        shutil.rmtree(prefix)  # so that only the archive holds it
