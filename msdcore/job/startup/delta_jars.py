"""Gives a JVM that is already running Delta's jars, so that spark-submit needs no --packages."""

import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import pyspark
from py4j.protocol import Py4JError, Py4JJavaError

from msdcore.job.errors import SetupError
from msdcore.spark.compatibility import delta_coordinate, resolve_jars

_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"
# Spark brings its own versions of these, and Hadoop's jars are most of the download.
_PROVIDED = ["org.apache.hadoop:*", "org.apache.parquet:*", "org.apache.logging.log4j:*", "org.slf4j:*"]


def enable_delta(jvm: Any, settings: pyspark.SparkConf) -> None:
    """Put Delta on the class path unless it is there, and switch it on in settings for a session yet to start.

    With `jvm` None, the JVM is yet to start too, and Spark fetches the jars itself.
    """
    loader: Any = None if jvm is None else jvm.Thread.currentThread().getContextClassLoader()
    if jvm is None:
        _extend(settings, "spark.jars.packages", [_coordinate()])
    elif loader.getResource(_EXTENSION.replace(".", "/") + ".class") is None:
        try:
            jars = [Path(jar).as_uri() for jar in _fetch(jvm, settings)]
            for jar in jars:
                loader.addURL(jvm.java.net.URL(jar))
        except (Py4JError, TypeError) as error:  # Py4J raises TypeError for a class that is missing
            advice = f"give spark-submit --packages {_coordinate()}, or set spark.jars.packages to that"
            raise SetupError(f"This Spark does not let a running job add Delta's jars: {advice}.") from error
        _extend(settings, "spark.jars", jars)
    _extend(settings, "spark.sql.extensions", [_EXTENSION])
    settings.setIfMissing("spark.sql.catalog.spark_catalog", _CATALOG)


def repositories(settings: pyspark.SparkConf) -> list[str | None]:
    """Where to look, in order. None is Maven Central, whose place a mirror takes."""
    added = [url.strip() for url in settings.get("spark.jars.repositories", "").split(",") if url.strip()]
    return [*added, os.environ.get("DEFAULT_ARTIFACT_REPOSITORY") or _maven_mirror()]


def _coordinate() -> str:
    if coordinate := delta_coordinate():
        return coordinate
    raise SetupError(f"No build of Delta is known for Spark {pyspark.__version__}: name one in spark.jars.packages.")


def _maven_mirror() -> str | None:
    try:
        maven_settings = ElementTree.parse(Path("~/.m2/settings.xml").expanduser())
    except (OSError, RuntimeError, ElementTree.ParseError):
        return None
    for mirror in maven_settings.iterfind(".//{*}mirror"):
        mirrored = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
        if mirrored & {"central", "*", "external:*"} and "!central" not in mirrored:
            return mirror.findtext("{*}url", "").strip()
    return None


def _ivy_settings(urls: list[str | None], path: Path) -> str:
    """Spark's own settings would also ask the spark-packages repository, which has nothing that Delta needs."""
    root = ElementTree.Element("ivysettings")
    ElementTree.SubElement(root, "settings", defaultResolver="msdcore")
    chain = ElementTree.SubElement(
        ElementTree.SubElement(root, "resolvers"), "chain", name="msdcore", returnFirst="true"
    )
    for place, url in enumerate(urls, 1):
        name = "central" if place == len(urls) else f"repo-{place}"  # Spark's names, so that its cache is shared
        ElementTree.SubElement(chain, "ibiblio", {"root": url} if url else {}, name=name, m2compatible="true")
    ElementTree.ElementTree(root).write(path)
    return str(path)


def _fetch(jvm: Any, settings: pyspark.SparkConf) -> list[str]:
    """Resolve through Spark's own Ivy, which keeps the jars in its cache for later runs."""
    chatter, stderr = jvm.java.io.ByteArrayOutputStream(), jvm.System.err
    capture = jvm.java.io.PrintStream(chatter)
    with TemporaryDirectory() as folder:
        path = settings.get("spark.jars.ivySettings") or _ivy_settings(repositories(settings), Path(folder, "ivy.xml"))
        try:
            jvm.System.setErr(capture)
            jars = resolve_jars(jvm, _coordinate(), path, settings.get("spark.jars.ivy"), _PROVIDED, capture)
        except Py4JJavaError as error:
            tried = dict.fromkeys(re.findall(r"\b(?:https?|file):/\S+\.pom", chatter.toString()))
            raise SetupError(
                f"Delta's jars could not be fetched: {error.java_exception.getMessage()}\n"
                + "".join(f"  tried {url}\n" for url in list(tried)[:3])
                + "Behind a mirror, set DEFAULT_ARTIFACT_REPOSITORY to its URL; offline, list the jars in spark.jars."
            ) from None
        finally:
            jvm.System.setErr(stderr)
    return jars.mkString("\n").split("\n")


def _extend(settings: pyspark.SparkConf, key: str, values: list[str]) -> None:
    present = [value for value in settings.get(key, "").split(",") if value]
    settings.set(key, ",".join(dict.fromkeys([*present, *values])))
