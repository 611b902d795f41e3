"""Nightly lists: wait for the inputs, diversify, evaluate, and announce the result as an Asset.

Airflow does not import msdcore: every task submits a script in jobs/ to Spark. What is the same for every run comes
from environment variables and a file in conf/clusters (docs/airflow.md), and the rest from the run's parameters.
"""

import json
import os
import posixpath
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, Asset, Context, CronTriggerTimetable, Param, task
from airflow.sdk.exceptions import AirflowFailException

HOME = Path(os.environ.get("MSD_HOME", Path(__file__).resolve().parents[1]))
VENV = Path(os.environ.get("MSD_VENV", HOME / ".venv"))
IMAGE_HOME = os.environ.get("MSD_IMAGE_HOME", "/opt/msdcore")
CONFIG = os.environ.get("MSD_CONFIG")
LOCAL_CONFIG = CONFIG or str(HOME / "conf" / "nightly.yaml")
CLUSTER_FILE = HOME / os.environ["MSD_SPARK_PROPERTIES"] if os.environ.get("MSD_SPARK_PROPERTIES") else None
LISTS = Asset(name="msdcore_lists", uri=os.environ.get("MSD_ASSET_URI", "msdcore_lists"))
EXIT_MISTAKE, EXIT_GATE = 2, 3
# The job's exit code as Kubernetes, YARN and spark-submit report it. In cluster mode the last is not the job's own.
EXIT_CODES = (r"spark exit code is: (\d+)", r"User application exited with (?:status )?(\d+)", r"Error code is: (\d+)")


def reads_earlier_nights() -> bool:
    """Whether the config has `history: {nights: N}`. A date must then wait for the one before it."""
    if choice := os.environ.get("MSD_DEPENDS_ON_PAST"):
        if choice.lower() not in ("true", "false"):
            raise ValueError(f"MSD_DEPENDS_ON_PAST must be true or false, not {choice!r}.")
        return choice.lower() == "true"
    config = Path(LOCAL_CONFIG)
    return config.is_file() and bool(re.search(r"(?m)^[^#\n]*\bnights\W?\s*:", config.read_text("utf-8", "replace")))


def run_date_of(context: Context) -> str:
    """A run that was triggered by hand or by an Asset may have no logical date, and then has no `ds` either."""
    run = context["dag_run"]
    return context["params"]["run_date"] or (run.logical_date or run.run_after).date().isoformat()


def job_arguments(config: str, context: Context) -> list[str]:
    """Made when a task runs and not as a template, so that a parameter is never rendered or split."""
    overrides = [f"--set={override}" for override in context["params"]["overrides"] or []]
    return [config, "--run-date", run_date_of(context), *overrides]


def read_properties(path: Path) -> dict[str, str]:
    return dict(re.findall(r"^[ \t]*(spark\.[^\s=:]+)[ \t=:]+(.*?)\s*$", path.read_text(), re.MULTILINE))


def from_home(archives: str) -> str:
    """Spark would look for a relative path in the task's working folder, which is Airflow's."""
    return ",".join(name if ":" in name else str(HOME / name.strip()) for name in archives.split(","))


class MsdOperator(SparkSubmitOperator):
    """Submits one of the scripts in jobs/. Exit codes in `final` would only come again, so they are not retried."""

    def __init__(self, *, script: str, final: tuple[int, ...] = (EXIT_MISTAKE, EXIT_GATE), **settings: Any) -> None:
        properties = read_properties(CLUSTER_FILE) if CLUSTER_FILE else {}
        mode = os.environ.get("MSD_DEPLOY_MODE") or properties.get("spark.submit.deployMode", "client")
        archives = ("spark.archives", "spark.yarn.dist.archives")
        conf = {key: from_home(properties[key]) for key in archives if properties.get(key)}
        application, config, files = str(HOME / "jobs" / script), LOCAL_CONFIG, None
        if mode == "client":
            conf["spark.pyspark.driver.python"] = str(VENV / "bin" / "python")
        elif any(key.startswith("spark.kubernetes.") for key in properties):  # the driver sees only its image
            application, config = f"local://{IMAGE_HOME}/jobs/{script}", CONFIG or f"{IMAGE_HOME}/conf/nightly.yaml"
        else:  # YARN puts what it is sent in the driver's working folder
            files, config = ",".join(filter(None, [config, properties.get("spark.files")])), Path(config).name
        super().__init__(
            application=application,
            name=f"msdcore-{Path(script).stem}",
            spark_binary="spark-submit",
            properties_file=CLUSTER_FILE and str(CLUSTER_FILE),
            deploy_mode=mode,
            conf=conf,
            files=files,
            durable=False,
            **settings,
        )
        self.config, self.final, self.yarn_says = config, final, ""

    def _get_hook(self) -> Any:
        """The hook's error quotes only the end of spark-submit's output, and YARN's diagnostics come earlier."""
        hook = super()._get_hook()
        relay = hook._process_spark_submit_log

        def watched(lines: Iterator[str]) -> Iterator[str]:
            for line in lines:
                if "User application exited" in line:
                    self.yarn_says = line
                yield line

        hook._process_spark_submit_log = lambda lines: relay(watched(lines))
        return hook

    def execute(self, context: Context) -> None:
        self.application_args = job_arguments(self.config, context)
        # As in an active venv: its own spark-submit if it has one, else the platform's, and never Airflow's Python.
        os.environ["PATH"] = os.pathsep.join([str(VENV / "bin"), *os.get_exec_path()])
        try:
            super().execute(context)
        except Exception as error:
            said = f"{self.yarn_says}{error}"
            code = next((int(found[1]) for pattern in EXIT_CODES if (found := re.search(pattern, said))), None)
            if code in self.final:
                raise AirflowFailException(f"msd exited with code {code}; the driver's log says why.") from error
            raise


Submit: Any = MsdOperator
if CLUSTER_FILE and CLUSTER_FILE.suffix == ".json":
    from airflow.providers.databricks.operators.databricks import DatabricksSubmitRunOperator

    class MsdDatabricksOperator(DatabricksSubmitRunOperator):
        """Runs the job's task once, with another script. Databricks gives no exit code, so `final` does nothing."""

        def __init__(self, *, script: str, final: tuple[int, ...] = (), **settings: Any) -> None:
            super().__init__(run_name=f"msdcore-{Path(script).stem}", **settings)
            self.script = script

        def execute(self, context: Context) -> None:
            self.tasks = json.loads(CLUSTER_FILE.read_text())["tasks"][:1]
            python = self.tasks[0]["spark_python_task"]
            python["python_file"] = posixpath.join(posixpath.dirname(python["python_file"]), self.script)
            python["parameters"] = job_arguments(CONFIG or python["parameters"][0], context)
            super().execute(context)

    Submit = MsdDatabricksOperator


with DAG(
    dag_id="msdcore_nightly",
    doc_md=__doc__,
    schedule=CronTriggerTimetable("0 2 * * *", timezone="UTC"),
    start_date=datetime(2025, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    dagrun_timeout=timedelta(hours=10),
    default_args={"retries": 2, "retry_delay": timedelta(minutes=5), "execution_timeout": timedelta(hours=2)},
    params={
        "run_date": Param(None, type=["null", "string"], format="date", description="Default: the run's own date."),
        "overrides": Param(
            [], type=["null", "array"], items={"type": "string"}, description="For --set, such as policy.k=20."
        ),
    },
    tags=["msdcore"],
) as dag:
    # A missing or empty input fails the check, so its retries wait two hours for a late one.
    wait_for_inputs = Submit(
        task_id="wait_for_inputs", script="check.py", final=(), retries=8, retry_delay=timedelta(minutes=15)
    )
    diversify = Submit(task_id="diversify", script="diversify.py", depends_on_past=reads_earlier_nights())
    evaluate = Submit(task_id="evaluate", script="evaluate.py")

    @task(outlets=[LISTS])
    def announce(**context: Any) -> None:
        context["outlet_events"][LISTS].extra = {"run_date": run_date_of(context)}

    wait_for_inputs >> diversify >> evaluate >> announce()
