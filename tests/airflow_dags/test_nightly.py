"""The DAG, run by a real Airflow from its own venv (.ci/airflow makes it) on local Spark."""

import json
import os
import sqlite3
import sys
from pathlib import Path

import pytest

from tests.job.shop import ROOT, Shop, in_new_process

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

    def run(self, logical_date, conf, skipped=None):
        output = self._call("python", "-c", RUN_THE_DAG, json.dumps([logical_date, conf, skipped]))
        print(output)
        return json.loads(output.rpartition("RESULT")[2].splitlines()[0])

    def announcements(self):
        with sqlite3.connect(self.home / "airflow.db") as database:
            return [json.loads(extra) for (extra,) in database.execute("SELECT extra FROM asset_event ORDER BY id")]

    def _call(self, program, *arguments):
        ended = in_new_process(AIRFLOW / program, *arguments, cwd=self.shop.folder, **self.environment)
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
