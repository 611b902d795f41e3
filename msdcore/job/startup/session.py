"""Starts Spark: local and quiet by default, as told under spark-submit or by the config."""

import os
import re
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from msdcore.compiling.kernels import NOTICE
from msdcore.errors import ConfigError
from msdcore.job.errors import SetupError
from msdcore.job.redaction import is_secret, knows_secrets, redact
from msdcore.job.startup.delta_jars import enable_delta
from msdcore.spark.compatibility import NEWEST_JAVA, OLDEST_JAVA, silence_query_logs

# How a private part of Spark fails where a vendor has changed, removed or barred it.
_NO_SUCH_PART = (ImportError, AttributeError, TypeError, Py4JError)
_DEFAULTS = {
    "spark.ui.showConsoleProgress": "false",
    "spark.python.worker.faulthandler.enabled": "true",
    "spark.sql.ansi.enabled": "true",  # as from Spark 4.0 on: SQL in a config fails on a bad value, and gives no null
}
_LOCAL_DEFAULTS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),
    "spark.databricks.delta.snapshotPartitions": "2",
}


def start_spark(
    *,
    master: str | None = None,
    conf: Mapping[str, str] | None = None,
    delta: bool = False,
    hive: bool = False,
    verbose: bool = False,
) -> SparkSession:
    """Start a session, or return the one that is running. What was given to spark-submit outranks the arguments.

    `delta` fetches Delta's jars unless Spark has them, `hive` looks for tables in the Hive metastore unless a catalog
    is configured, and `verbose` shows Spark's own log.
    """
    if running := SparkSession.getActiveSession():
        return running
    if "SPARK_REMOTE" in os.environ:
        raise ConfigError("The job needs a classic Spark driver: unset SPARK_REMOTE, or call the library over Connect.")
    wanted = {**(conf or {}), **({"spark.master": master} if master else {})}
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    # Under spark-submit the log bypasses this process, so nothing could mask a credential in it.
    level = "INFO" if verbose and not (submitted and knows_secrets()) else "OFF"
    silence_query_logs()
    try:
        jvm = _start_java(wanted, submitted, level)
    except _NO_SUCH_PART:
        if submitted:
            return _join_submitted(wanted)
        if knows_secrets():  # the builder would put them on a command line, which every user of the machine can see
            raise SetupError("This Spark cannot take credentials from the config: use spark-defaults.conf.") from None
        jvm = None

    settings = _settings(jvm, wanted)
    if hive:
        settings.setIfMissing("spark.sql.catalogImplementation", "hive")
    if delta:
        enable_delta(jvm, settings)
    os.environ.setdefault("PYSPARK_PYTHON", settings.get("spark.pyspark.python", sys.executable))
    spark = SparkSession.builder.config(conf=settings).getOrCreate()
    spark.sparkContext.setLogLevel(level)
    return spark


def require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        found = f"JAVA_HOME ({home}) holds none" if home else "none was found"
    else:
        banner = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace").stderr
        version = re.search(r'version "(?:1\.)?(\d+)', banner)
        if version and OLDEST_JAVA <= int(version[1]) <= (NEWEST_JAVA or sys.maxsize):
            return
        found = f"{java} is Java {version[1]}" if version else f"{java} does not start"
    needed = f"Java {OLDEST_JAVA} to Java {NEWEST_JAVA}" if NEWEST_JAVA else f"Java {OLDEST_JAVA} or later"
    raise SetupError(f"Spark needs {needed}, and {found}: install a JDK, or point JAVA_HOME at one.")


def _start_java(wanted: Mapping[str, str], submitted: bool, level: str) -> Any:
    """The JVM before there is a session, so that its settings can be read and jars added. This takes private calls."""
    if not submitted and SparkContext._gateway is None:
        _launch_java(wanted, verbose=level != "OFF")
    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    # A failure reaches Python as an exception with its cause, so a quiet log loses nothing.
    with suppress(*_NO_SUCH_PART):  # then the level holds only once the session has started
        utils = getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$")
        utils.initializeLogIfNecessary(False, True)  # Spark sets its own level on first use, which would undo ours
        utils.setLogLevel(jvm.org.apache.logging.log4j.Level.toLevel(level))
    return jvm


def _join_submitted(wanted: Mapping[str, str]) -> SparkSession:
    """Through public calls alone, spark-submit's settings are known only once the session has started with them."""
    spark = SparkSession.builder.getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    given = spark.sparkContext.getConf()
    for key, value in {**_DEFAULTS, **wanted}.items():
        if not given.contains(key) and spark.conf.isModifiable(key):
            spark.conf.set(key, value)
    return spark


def _launch_java(wanted: Mapping[str, str], verbose: bool) -> None:
    """Start the JVM with its output piped through this process, where it is masked and, unless verbose, held back."""
    require_java()
    os.environ.setdefault("SPARK_DRIVER_MEMORY", "4g")
    from pyspark.java_gateway import launch_gateway

    # These become a command line, which every user of the machine can see. The rest is set once the JVM is up.
    public = SparkConf().setAll([(key, value) for key, value in wanted.items() if not is_secret(key, value)])
    reader, writer = os.pipe()
    last_lines: deque[str] = deque(maxlen=12)
    relay = Thread(target=_relay_log, args=(reader, last_lines, verbose), daemon=True)
    relay.start()
    try:
        gateway = launch_gateway(public, {"stdout": writer, "stderr": writer})
    except PySparkRuntimeError:
        gateway = None
    finally:
        os.close(writer)
    if gateway is None:
        relay.join(timeout=5)
        raise SetupError("Spark did not start:\n" + "".join(last_lines).rstrip())
    SparkContext._ensure_initialized(gateway=gateway)


def _relay_log(descriptor: int, last_lines: deque[str], verbose: bool) -> None:
    tells_of_compiling = sys.stderr.isatty()  # a person is waiting, and is told once
    with open(descriptor, errors="replace") as log:
        for line in log:
            if verbose:
                sys.stderr.write(redact(line))
            elif tells_of_compiling and line.startswith(NOTICE):
                sys.stderr.write(redact(line))
                tells_of_compiling = False
            if not line.startswith("\t"):  # a stack frame
                last_lines.append(line)


def _settings(jvm: Any, wanted: Mapping[str, str]) -> SparkConf:
    settings = SparkConf()
    # spark-submit fills in local[*] when it is given no master, and that default must not outrank the config.
    command = "" if jvm is None else jvm.System.getProperty("sun.java.command") or ""
    master_given = re.search(r"--master\b|spark\.master=", command)
    if "spark.master" in wanted and not master_given and settings.get("spark.master") == "local[*]":
        settings.setMaster(wanted["spark.master"])
    is_local = re.fullmatch(r"local(\[.*\])?", settings.get("spark.master", "local"))
    for key, value in {**_DEFAULTS, **(_LOCAL_DEFAULTS if is_local else {}), **wanted}.items():
        settings.setIfMissing(key, value)
    if settings.get("spark.app.name", "pyspark-shell") == "pyspark-shell":
        settings.setAppName("msdcore")
    return settings
