"""Nightly lists: wait for the inputs, diversify, evaluate, and announce the result as an Asset.

Airflow does not import msdcore: every task goes through the `spark-submit` of the job's own environment. What is
the same for every run comes from environment variables (docs/airflow.md), and the rest from the run's parameters.
"""

import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, Asset, Context, CronTriggerTimetable, Param, task
from airflow.sdk.exceptions import AirflowFailException

HOME = Path(os.environ.get("MSD_HOME", Path(__file__).resolve().parents[1]))
VENV = Path(os.environ.get("MSD_VENV", HOME / ".venv"))
CONFIG = os.environ.get("MSD_CONFIG", str(HOME / "conf" / "nightly.yaml"))
LISTS = Asset(name="msdcore_lists", uri=os.environ.get("MSD_ASSET_URI", "msdcore_lists"))
EXIT_MISTAKE, EXIT_GATE = 2, 3


def run_date_of(context: Context) -> str:
    """A run that was triggered by hand or by an Asset may have no logical date, and then has no `ds` either."""
    run = context["dag_run"]
    return context["params"]["run_date"] or (run.logical_date or run.run_after).date().isoformat()


class MsdOperator(SparkSubmitOperator):
    """Submits one of the scripts in jobs/. Exit codes in `final` would only come again, so they are not retried."""

    def __init__(self, *, script: str, final: tuple[int, ...] = (EXIT_MISTAKE, EXIT_GATE), **settings: Any) -> None:
        super().__init__(
            application=str(HOME / "jobs" / script),
            name=f"msdcore-{Path(script).stem}",
            spark_binary=str(VENV / "bin" / "spark-submit"),
            properties_file=os.environ.get("MSD_SPARK_PROPERTIES"),
            # Without this, spark-submit would look for Spark with Airflow's Python.
            env_vars={"PYSPARK_DRIVER_PYTHON": str(VENV / "bin" / "python")},
            durable=False,
            **settings,
        )
        self.final = final

    def execute(self, context: Context) -> None:
        # Set here and not as a template, so that a parameter is never rendered or split.
        overrides = [f"--set={override}" for override in context["params"]["overrides"] or []]
        self.application_args = [CONFIG, "--run-date", run_date_of(context), *overrides]
        try:
            super().execute(context)
        except Exception as error:
            code = re.search(r"Error code is: (\d+)", str(error))
            if code and int(code[1]) in self.final:
                raise AirflowFailException(f"msd exited with code {code[1]}; the log above says why.") from error
            raise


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
    wait_for_inputs = MsdOperator(
        task_id="wait_for_inputs", script="check.py", final=(), retries=8, retry_delay=timedelta(minutes=15)
    )
    diversify = MsdOperator(task_id="diversify", script="diversify.py")
    evaluate = MsdOperator(task_id="evaluate", script="evaluate.py")

    @task(outlets=[LISTS])
    def announce(**context: Any) -> None:
        context["outlet_events"][LISTS].extra = {"run_date": run_date_of(context)}

    wait_for_inputs >> diversify >> evaluate >> announce()
