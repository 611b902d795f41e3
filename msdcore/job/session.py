"""Starts Spark: local and quiet by default, as told under spark-submit or by the config."""

import logging
import os
import re
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from threading import Thread
from typing import Any

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.java_gateway import launch_gateway
from pyspark.logger import PySparkLogger
from pyspark.sql import SparkSession

from msdcore.errors import ConfigError
from msdcore.job.delta_jars import enable_delta
from msdcore.job.errors import SetupError
from msdcore.job.redaction import is_secret, knows_secrets, redact

OLDEST_JAVA = 17
_DEFAULTS = {"spark.ui.showConsoleProgress": "false", "spark.python.worker.faulthandler.enabled": "true"}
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
    if not submitted and SparkContext._gateway is None:
        _launch_java(wanted, verbose)
    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    # Under spark-submit the log bypasses this process, so nothing could mask a credential in it.
    _set_log_level(jvm, verbose and not (submitted and knows_secrets()))

    settings = _settings(jvm, wanted)
    if hive:
        settings.setIfMissing("spark.sql.catalogImplementation", "hive")
    if delta:
        enable_delta(jvm, settings)
    os.environ.setdefault("PYSPARK_PYTHON", settings.get("spark.pyspark.python", sys.executable))
    return SparkSession.builder.config(conf=settings).getOrCreate()


def require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        found = f"JAVA_HOME ({home}) holds none" if home else "none was found"
    else:
        banner = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace").stderr
        version = re.search(r'version "(?:1\.)?(\d+)', banner)
        if version and int(version[1]) >= OLDEST_JAVA:
            return
        found = f"{java} is Java {version[1]}" if version else f"{java} does not start"
    raise SetupError(f"Spark needs Java {OLDEST_JAVA} or later, and {found}: install a JDK, or point JAVA_HOME at one.")


def _launch_java(wanted: Mapping[str, str], verbose: bool) -> None:
    """Start the JVM with its output piped through this process, where it is masked and, unless verbose, held back."""
    require_java()
    os.environ.setdefault("SPARK_DRIVER_MEMORY", "4g")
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
    with open(descriptor, errors="replace") as log:
        for line in log:
            if verbose:
                sys.stderr.write(redact(line))
            if not line.startswith("\t"):  # a stack frame
                last_lines.append(line)


def _set_log_level(jvm: Any, verbose: bool) -> None:
    # A failure reaches Python as an exception with its cause, so a quiet log loses nothing.
    utils = getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$")
    utils.initializeLogIfNecessary(False, True)  # Spark sets its own level on first use, which would undo ours
    utils.setLogLevel(jvm.org.apache.logging.log4j.Level.toLevel("INFO" if verbose else "OFF"))
    for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)


def _settings(jvm: Any, wanted: Mapping[str, str]) -> SparkConf:
    settings = SparkConf()
    # spark-submit fills in local[*] when it is given no master, and that default must not outrank the config.
    master_given = re.search(r"--master\b|spark\.master=", jvm.System.getProperty("sun.java.command") or "")
    if "spark.master" in wanted and not master_given and settings.get("spark.master") == "local[*]":
        settings.setMaster(wanted["spark.master"])
    is_local = re.fullmatch(r"local(\[.*\])?", settings.get("spark.master", "local"))
    for key, value in {**_DEFAULTS, **(_LOCAL_DEFAULTS if is_local else {}), **wanted}.items():
        settings.setIfMissing(key, value)
    if settings.get("spark.app.name", "pyspark-shell") == "pyspark-shell":
        settings.setAppName("msdcore")
    return settings
