"""The DAG, run by a real Airflow from its own venv (.ci/airflow makes it), locally and with each cluster file."""

import json
import os
import sqlite3
import sys
from pathlib import Path
from threading import Thread

import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from tests.job.shop import ROOT, Shop, in_new_process
from tests.platforms.checkout import Checkout
from tests.platforms.servers import ON_LOOPBACK, Hadoop, spark_master, spark_worker

pytestmark = pytest.mark.airflow
AIRFLOW = Path(os.environ.get("MSD_AIRFLOW_VENV", ROOT / ".venv-airflow")) / "bin"

# `airflow dags test` cannot leave out the logical date. Retries are set to come at once, so that one would be seen.
RUN_THE_DAG = """
import json, sys
from datetime import datetime, timedelta
from msdcore_nightly import dag

logical_date, conf, skipped = json.loads(sys.argv[1])
for task in dag.tasks:
    task.retry_delay = timedelta(0)
run = dag.test(
    logical_date=logical_date and datetime.fromisoformat(logical_date), run_conf=conf, mark_success_pattern=skipped
)
tasks = {task.task_id: [task.state, task.try_number] for task in run.get_task_instances()}
print("RESULT", json.dumps([run.state, run.run_after.date().isoformat(), tasks]))
"""


class Airflow:
    def __init__(self, folder):
        self.shop, self.home = Shop(folder), folder / "airflow"
        self.environment = {
            "PATH": os.pathsep.join([str(AIRFLOW), *(p for p in os.get_exec_path() if not p.startswith(sys.prefix))]),
            "PYTHONPATH": ROOT / "airflow_dags",
            "AIRFLOW_HOME": self.home,
            "AIRFLOW__CORE__DAGS_FOLDER": ROOT / "airflow_dags",
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
            "MSD_VENV": sys.prefix,
            "MSD_CONFIG": self.shop.config(),
        }
        self._call("airflow", "db", "migrate")

    def run(self, logical_date, conf, skipped=None, **changes):
        output = self._call("python", "-c", RUN_THE_DAG, json.dumps([logical_date, conf, skipped]), **changes)
        print(output)
        return json.loads(output.rpartition("RESULT")[2].splitlines()[0])

    def announcements(self):
        with sqlite3.connect(self.home / "airflow.db") as database:
            return [json.loads(extra) for (extra,) in database.execute("SELECT extra FROM asset_event ORDER BY id")]

    def _call(self, program, *arguments, **changes):
        ended = in_new_process(AIRFLOW / program, *arguments, cwd=self.shop.folder, **self.environment | changes)
        assert ended.code == 0, ended.out + ended.err
        return ended.out


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    assert (AIRFLOW / "airflow").exists(), "Airflow is not installed: run .ci/airflow"
    return Airflow(tmp_path_factory.mktemp("nightly"))


def test_a_manual_run_with_no_logical_date_publishes_evaluates_and_announces(airflow):
    state, today, tasks = airflow.run(None, {})
    assert state == "success"
    assert tasks == {name: ["success", 1] for name in ("wait_for_inputs", "diversify", "evaluate", "announce")}
    assert airflow.shop.lengths()[today] == 3
    assert airflow.announcements()[-1] == {"run_date": today}


def test_a_backfill_writes_its_own_date_with_its_parameters(airflow):
    others = airflow.shop.lengths() if airflow.shop.output.exists() else {}
    state, _, _ = airflow.run("2025-03-01T02:00:00+00:00", {"overrides": ["policy.k=2"]}, "wait_for_inputs|evaluate")
    assert state == "success"
    assert airflow.shop.lengths() == others | {"2025-03-01": 2}


def test_a_tripped_gate_fails_the_run_without_a_retry_or_an_announcement(airflow):
    before = airflow.shop.files(), airflow.announcements()
    state, _, tasks = airflow.run(None, {"run_date": "2025-03-01", "overrides": ["policy.k=9"]}, "wait_for_inputs")
    assert (state, tasks["diversify"]) == ("failed", ["failed", 1])
    assert [airflow.shop.records()[-1][key] for key in ("status", "run_date")] == ["gated", "2025-03-01"]
    assert (airflow.shop.files(), airflow.announcements()) == before


def test_a_date_waits_for_the_one_before_only_if_it_reads_earlier_nights(airflow, shop):
    def waits(**changes):
        code = "from msdcore_nightly import diversify; print(diversify.depends_on_past)"
        return airflow._call("python", "-c", code, **changes).split()[-1] == "True"

    assert waits(MSD_CONFIG=shop.config(history={"nights": 2}))
    assert not waits(MSD_CONFIG=None)
    assert waits(MSD_CONFIG="/Workspace/nightly.yaml", MSD_DEPENDS_ON_PAST="true")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    return Checkout(tmp_path_factory.mktemp("clone"))


def on_cluster(home, file, master):
    connection = json.dumps({"conn_type": "spark", "host": master})
    chosen = {"MSD_HOME": home, "MSD_SPARK_PROPERTIES": f"conf/clusters/{file}"}
    return chosen | ON_LOOPBACK | {"AIRFLOW_CONN_SPARK_DEFAULT": connection}


def test_on_a_standalone_cluster(airflow, checkout, tmp_path):
    with spark_master(tmp_path) as url, spark_worker(url, tmp_path / "worker"):
        settings = on_cluster(checkout.folder, "standalone.conf", url)
        state, _, _ = airflow.run(None, {"run_date": "2025-04-01"}, "wait_for_inputs|evaluate", **settings)
    assert state == "success"
    assert airflow.shop.lengths()["2025-04-01"] == 3
    assert any(tmp_path.glob("worker/app-*/*/environment/bin"))


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    cluster = Hadoop(tmp_path_factory.mktemp("hadoop"))
    with cluster.running():
        yield cluster


@pytest.fixture
def on_yarn(hadoop, checkout):
    return on_cluster(checkout.folder, "yarn.conf", "yarn") | {"HADOOP_CONF_DIR": hadoop.conf}


def test_on_yarn_in_cluster_mode(airflow, hadoop, on_yarn, shop):
    hadoop.files("-put", shop.settings["candidates"], shop.settings["catalog"], "/")
    config = shop.config(candidates="/candidates.parquet", catalog="/catalog.parquet", output="/out/lists")
    state, today, _ = airflow.run(None, {}, "wait_for_inputs|evaluate", **on_yarn, MSD_CONFIG=config)
    assert state == "success", hadoop.container_logs()
    hadoop.files("-get", "/out", shop.output.parent)
    assert shop.lengths() == {today: 3}


def test_on_yarn_a_mistake_is_not_retried(airflow, on_yarn):
    state, _, tasks = airflow.run(None, {"overrides": ["policy.kk=2"]}, "wait_for_inputs", **on_yarn)
    assert (state, tasks["diversify"]) == ("failed", ["failed", 1])


def test_for_kubernetes_it_names_only_what_is_in_the_image(airflow, tmp_path):
    """There is no Kubernetes here. A script in place of spark-submit notes the command, and reports a tripped gate."""
    script = tmp_path / "bin" / "spark-submit"
    script.parent.mkdir()
    script.write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/command\necho "exit code: 3"\n')
    script.chmod(0o755)
    settings = on_cluster(ROOT, "kubernetes.conf", "k8s://https://127.0.0.1:6443")
    settings |= {"MSD_VENV": tmp_path, "MSD_CONFIG": None}
    _, _, tasks = airflow.run(None, {"run_date": "2025-05-01"}, "wait_for_inputs", **settings)
    assert tasks["diversify"] == ["failed", 1]
    command = (tmp_path / "command").read_text().strip()
    job = "local:///opt/msdcore/jobs/diversify.py /opt/msdcore/conf/nightly.yaml --run-date 2025-05-01"
    assert command.endswith(f"--deploy-mode cluster {job}")
    assert str(tmp_path) not in command


def test_for_databricks_it_submits_each_script_as_a_run(airflow):
    """There is no Databricks here. A server on loopback notes what Airflow's provider sends, and reports success."""
    submitted, state = [], {"life_cycle_state": "TERMINATED", "result_state": "SUCCESS", "state_message": ""}

    @Request.application
    def jobs_api(request):
        if request.path.endswith("/runs/submit"):
            submitted.extend(request.json["tasks"])
        return Response(json.dumps({"run_id": 1, "run_page_url": "", "state": state}), mimetype="application/json")

    server = make_server("127.0.0.1", 0, jobs_api)
    Thread(target=server.serve_forever, daemon=True).start()
    connection = {"conn_type": "databricks", "schema": "http", "host": "127.0.0.1", "port": server.port}
    settings = {"MSD_SPARK_PROPERTIES": "conf/clusters/databricks.json", "MSD_CONFIG": None}
    settings["AIRFLOW_CONN_DATABRICKS_DEFAULT"] = json.dumps(connection | {"password": "test-token"})
    try:
        assert airflow.run(None, {"run_date": "2025-06-01", "overrides": ["policy.k=2"]}, **settings)[0] == "success"
    finally:
        server.shutdown()
    arguments = ["/Workspace/msdcore/conf/nightly.yaml", "--run-date", "2025-06-01", "--set=policy.k=2"]
    assert [task["spark_python_task"] for task in submitted] == [
        {"python_file": f"/Workspace/msdcore/jobs/{name}.py", "source": "WORKSPACE", "parameters": arguments}
        for name in ("check", "diversify", "evaluate")
    ]
