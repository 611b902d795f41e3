import os
import re
import sys
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pyspark
import pytest

from msdcore.compiling.kernels import NOTICE
from msdcore.io.places import Source
from msdcore.io.reading.formats import needs_delta
from msdcore.job.startup.delta_jars import repositories
from msdcore.job.startup.session import _relay_log
from msdcore.spark.compatibility import delta_coordinate
from tests.job.shop import ROOT, in_new_process

IVY_CACHE = Path.home() / (".ivy2" if pyspark.__version__ < "4" else ".ivy2.5.2") / "cache"
WITHOUT_PRIVATE_START = """
import sys
from msdcore.job.startup import session
def gone(*_): raise AttributeError("_ensure_initialized")
session._start_java = gone
from msdcore.cli.main import main
spark = session.start_spark(master="local[1]", conf={"spark.sql.shuffle.partitions": "3"}, delta=True)
print("SETTINGS", spark.sparkContext.master, spark.conf.get("spark.sql.shuffle.partitions"))
main(sys.argv[1:])
""".lstrip()


@pytest.mark.parametrize(("banner", "found"), [(None, "none was found"), ('java version "1.7.0_80"', "is Java 7")])
def test_without_a_fitting_java_it_says_so_in_one_line(shop, banner, found):
    if banner:
        (shop.folder / "java").write_text(f"#!/bin/sh\necho '{banner}' >&2\n")
        (shop.folder / "java").chmod(0o755)
    ended = in_new_process(sys.executable, "-m", "msdcore", "run", shop.config(), PATH=shop.folder, JAVA_HOME=None)
    (line,) = ended.err.splitlines()
    assert ended.code == 1
    assert "Java 17" in line and found in line


def test_only_delta_inputs_need_its_jars(tmp_path):
    assert not needs_delta(Source(path=str(tmp_path))) and not needs_delta(Source(table="shop.items"))
    (tmp_path / "_delta_log").mkdir()
    assert needs_delta(Source(path=str(tmp_path))) and needs_delta(Source(table="shop.items", format="delta"))


def test_a_mirror_in_mavens_settings_takes_centrals_place(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("DEFAULT_ARTIFACT_REPOSITORY", raising=False)
    assert repositories({}) == [None]
    (tmp_path / ".m2").mkdir()
    (tmp_path / ".m2" / "settings.xml").write_text(
        '<settings xmlns="urn:maven"><mirrors>'
        "<mirror><mirrorOf>*</mirrorOf><url>file:/m</url></mirror></mirrors></settings>"
    )
    assert repositories({"spark.jars.repositories": "file:/first"}) == ["file:/first", "file:/m"]


@pytest.fixture
def mirror():
    """A Maven repository on loopback that serves what Ivy has cached. Yields its URL and the files that it served."""
    if not (IVY_CACHE / "io.delta" / delta_coordinate().split(":")[1]).exists():
        in_new_process(sys.executable, "-c", "from msdcore.job.startup.session import start_spark as s; s(delta=True)")
    served = []

    class Repository(BaseHTTPRequestHandler):
        def do_HEAD(self):
            found = None
            if asked := re.fullmatch(r"/(.+)/([^/]+)/([^/]+)/([^/]+\.(pom|jar))", self.path):
                group, module, version, name, kind = asked.groups()
                pattern = f"ivy-{version}.xml.original" if kind == "pom" else f"*/{name}"
                found = next((IVY_CACHE / group.replace("/", ".") / module).glob(pattern), None)
            self.send_response(200 if found else 404)
            self.end_headers()
            return found

        def do_GET(self):
            if found := self.do_HEAD():
                served.append(found.name)
                self.wfile.write(found.read_bytes())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Repository) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", served
        server.shutdown()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="spark-submit is a shell script")
def test_spark_submit_writes_delta_behind_a_mirror_without_packages_and_its_master_wins(shop, mirror):
    url, served = mirror
    config = shop.config(output=shop.delta_output(), spark={"master": "no-such-master"})
    submit = "spark-submit", "--master", "local[2]", "--conf", f"spark.jars.ivy={shop.folder / 'empty-cache'}"
    job = ROOT / "jobs" / "diversify.py", config, "--run-date", "2026-01-31"
    ended = in_new_process(*submit, *job, cwd=shop.folder, DEFAULT_ARTIFACT_REPOSITORY=url)
    assert ended.code == 0, ended.out + ended.err
    assert shop.lengths() == {"2026-01-31": 3}
    assert any(name.startswith("delta-spark") for name in served)
    assert "INFO" not in ended.out + ended.err


@pytest.mark.slow
@pytest.mark.parametrize("submitted", [False, True])
def test_the_job_runs_where_sparks_private_start_is_missing(shop, submitted):
    script = shop.folder / "job.py"
    script.write_text(WITHOUT_PRIVATE_START)
    start = ["spark-submit", "--master", "local[2]", "--conf", "spark.ui.enabled=false"]
    config = shop.config() if submitted else shop.config(output=shop.delta_output())
    command = *(start if submitted else [sys.executable]), script, "run", config
    ended = in_new_process(*command, cwd=shop.folder, SPARK_LOCAL_IP="127.0.0.1")
    assert ended.code == 0, ended.out + ended.err
    assert f"SETTINGS local[{2 if submitted else 1}] 3" in ended.out
    assert shop.lengths() == {"undated": 3}


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_person_is_told_once_that_the_workers_are_compiling(on_terminal, capsys, monkeypatch):
    reader, writer = os.pipe()
    with open(writer, "w") as log:
        log.write(f"Spark's own line\n{NOTICE}.\n{NOTICE} in another process.\n")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    _relay_log(reader, deque(), verbose=False)
    assert capsys.readouterr().err == (f"{NOTICE}.\n" if on_terminal else "")
