"""Real cluster daemons, on loopback."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pyspark

from tests.job.shop import ROOT, in_new_process, own_environment
from tests.platforms.jvm import QUICK_JVM

SPARK = Path(pyspark.__file__).parent
HADOOP_VERSION = next(SPARK.glob("jars/hadoop-client-api-*.jar")).stem.rpartition("-")[2]
ON_LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost", "SPARK_PUBLIC_DNS": "127.0.0.1"}
SPARK_SCRIPTS = {"SPARK_HOME": SPARK, "SPARK_SCALA_VERSION": "2.12" if pyspark.__version__ < "4" else "2.13"}


def free_addresses(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in held]


def wait_until(condition, what):
    deadline = time.monotonic() + 400
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def kill(process):
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


@contextmanager
def started(command, log, ready=None, **changes):
    """A process that is killed at the end with all that it started. `ready` is text to await in its log."""
    environment = own_environment(**ON_LOOPBACK, **SPARK_SCRIPTS, **changes)
    with log.open("w") as output:
        process = psutil.Popen(list(map(str, command)), cwd=ROOT, env=environment, stdout=output, stderr=output)
    try:
        if ready:
            wait_until(lambda: ready in log.read_text() or process.poll() is not None, log.stem)
            listening = [each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
            assert listening and all(ip.endswith("127.0.0.1") for ip in listening), log.read_text()[-5000:]
        yield process
    finally:
        kill(process)
        process.wait()


def _spark_daemon(name, *arguments):
    launcher = SPARK / "bin" / "spark-class"
    return [launcher, f"org.apache.spark.deploy.{name}", "--host", "127.0.0.1", "--webui-port", "0", *arguments]


@contextmanager
def spark_master(folder):
    """Yields its URL."""
    (address,) = free_addresses(1)
    command = _spark_daemon("master.Master", "--port", address.partition(":")[2])
    options = {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false", "SPARK_DAEMON_JAVA_OPTS": QUICK_JVM}
    with started(command, folder / "master.log", "ALIVE", **options):
        yield f"spark://{address}"


def spark_worker(url, folder):
    command = _spark_daemon("worker.Worker", "--cores", "1", "--memory", "1g", "--work-dir", folder, url)
    return started(command, folder.with_suffix(".log"), "Successfully registered", SPARK_DAEMON_JAVA_OPTS=QUICK_JVM)


class Hadoop:
    """HDFS and YARN with one node, from the jar of Hadoop's minicluster."""

    def __init__(self, folder):
        self.folder, self.conf = folder, folder / "conf"
        self.conf.mkdir(parents=True)
        addresses = iter(free_addresses(13))
        self.url = f"hdfs://{next(addresses)}"

        def on_loopback(prefix, *names):
            return {f"{prefix}.{name}": next(addresses) for name in names}

        self._write("core", {"fs.defaultFS": self.url, "hadoop.tmp.dir": folder / "data"})
        hdfs = on_loopback("dfs", "namenode.http-address", "datanode.address", "datanode.ipc.address")
        self._write("hdfs", hdfs | on_loopback("dfs", "datanode.http.address") | {"dfs.replication": 1})
        services = "address", "scheduler.address", "resource-tracker.address", "admin.address", "webapp.address"
        self._write(
            "yarn",
            on_loopback("yarn.resourcemanager", *services)
            | on_loopback("yarn.nodemanager", "address", "localizer.address", "webapp.address")
            | {
                "yarn.resourcemanager.hostname": "127.0.0.1",
                "yarn.resourcemanager.scheduler.class": (
                    "org.apache.hadoop.yarn.server.resourcemanager.scheduler.fifo.FifoScheduler"
                ),
                "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": 200,
                "yarn.nodemanager.hostname": "127.0.0.1",
                "yarn.nodemanager.log-dirs": folder / "logs",
                "yarn.nodemanager.resource.memory-mb": 8192,
                "yarn.nodemanager.vmem-check-enabled": "false",
                "yarn.nodemanager.disk-health-checker.enable": "false",
                "yarn.nodemanager.user-home-dir": Path.home(),  # which holds the compiled kernels
                "yarn.nodemanager.env-whitelist": ",".join(["JAVA_HOME", "PATH", "NUMBA_CACHE_DIR", *ON_LOOPBACK]),
            },
        )
        parts = ("hadoop-client-", "slf4j-api", "jcl-over-slf4j", "log4j-", "snappy-java")
        jars = [jar for jar in SPARK.glob("jars/*.jar") if jar.name.startswith(parts)]
        jars.append(self._fetch("org.apache.hadoop", "hadoop-client-minicluster", HADOOP_VERSION, "master"))
        jars.append(self._fetch("org.bouncycastle", "bcpkix-jdk18on", "1.78.1", "default"))  # which that jar leaves out
        class_path = os.pathsep.join(map(str, [self.conf, *jars]))
        self.java = ["java", *QUICK_JVM.split(), "--add-opens=java.base/java.lang=ALL-UNNAMED", "-cp", class_path]

    def running(self):
        java_home = os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1]
        command = [*self.java, Path(__file__).with_name("Hadoop.java")]
        return started(command, self.folder / "hadoop.log", "Hadoop is up", JAVA_HOME=java_home)

    def files(self, *arguments):
        """`hadoop fs`"""
        ended = in_new_process(*self.java, "org.apache.hadoop.fs.FsShell", *arguments)
        assert ended.code == 0, ended.out + ended.err

    def container_logs(self):
        return "\n".join(path.read_text()[-3000:] for path in sorted(self.folder.glob("logs/*/*/std*"))[-4:])

    def _write(self, name, settings):
        root = ElementTree.Element("configuration")
        for key, value in settings.items():
            entry = ElementTree.SubElement(root, "property")
            ElementTree.SubElement(entry, "name").text, ElementTree.SubElement(entry, "value").text = key, str(value)
        ElementTree.ElementTree(root).write(self.conf / f"{name}-site.xml")

    def _fetch(self, group, name, version, scope):
        ivy, found = next(SPARK.glob("jars/ivy-*.jar")), self.folder / f"{name}.path"
        command = ["java", "-jar", ivy, "-dependency", group, name, version, "-confs", scope, "-cachepath", found]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return found.read_text().strip()
