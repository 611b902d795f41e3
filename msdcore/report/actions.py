"""What the three commands do, once they have a session and a config."""

import json
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from msdcore.io.storage import Location
from msdcore.job.config import Config
from msdcore.job.terminal.console import say_pairs
from msdcore.job.terminal.progress import progress
from msdcore.job.terminal.signals import stoppable_again
from msdcore.policy_dict import policy_to_dict
from msdcore.report.files import file_to_write
from msdcore.report.labels import as_text
from msdcore.report.study import Study
from msdcore.tuning.search import tune_trials
from msdcore.tuning.trials import Trials
from msdcore.tuning.verdict import Tuning

JSON_VERSION = 1


def evaluate_job(spark: SparkSession, config: Config, as_json: bool, output: str | None) -> str:
    place = None if output is None else file_to_write(spark, config, output, ".json")
    with progress("Evaluating", spark):
        figures = Study(spark, config).figures()
    document = _json({"run_date": config.run_date, "systems": _nulls(figures).to_dict("index")})
    if place is not None:
        place.write(document + "\n")
    return document if as_json else as_text(figures)


def tune_job(spark: SparkSession, config: Config, as_json: bool) -> str:
    with progress("Tuning", spark):
        study = Study(spark, config)
        tuning = tune_trials(Trials(study.sample(), config.policy), study.keep)
    if not as_json:
        return f"{_finalists(tuning)}{tuning}".rstrip()
    curve = _nulls(tuning.curve).to_dict("records")
    return _json(vars(tuning) | {"policy": policy_to_dict(tuning.policy), "curve": curve})


def report_place(spark: SparkSession, config: Config, path: str) -> Location:
    return file_to_write(spark, config, path, ".html", ".htm")


def report_job(spark: SparkSession, config: Config, name: str, place: Location) -> None:
    # Matplotlib takes a second to load, which the other commands need not pay.
    from msdcore.report.content import gather
    from msdcore.report.page import render

    title = name + (f", {config.run_date}" if config.run_date else "")
    with stoppable_again(), progress("Writing the report", spark):
        place.write(render(gather(Study(spark, config), title)))
    say_pairs([("report", str(place))])


def _finalists(tuning: Tuning) -> str:
    """Each `keep` that was tried; or else for each transform, the most diversity that costs little enough."""
    curve = tuning.curve
    if tuning.policy.keep is not None:
        best = curve.dropna(subset="keep")
        names = [f"keep {keep:g}" for keep in best["keep"]]
    else:
        enough = curve[curve["diversity_cost"] <= 1 - tuning.keep + 1e-12].sort_values("groups", kind="stable")
        best = enough[enough["diversity"] > 0].groupby("exp_param", dropna=False).tail(1).sort_index()
        names = ["no exp" if pd.isna(param) else f"exp {param:g}" for param in best["exp_param"]]
    figures = best.set_axis(names).drop(columns=["exp_param", "keep"])
    return f"{as_text(figures)}\n\n" if names else ""


def _nulls(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), None)


def _json(facts: dict[str, Any]) -> str:
    known = {name: None if isinstance(value, float) and pd.isna(value) else value for name, value in facts.items()}
    return json.dumps({"format_version": JSON_VERSION, **known}, indent=2, default=str, allow_nan=False)
