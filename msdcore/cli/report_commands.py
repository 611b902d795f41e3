"""The three commands. Spark is loaded only once the config has been read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from msdcore.cli.options import ConfigFile, Overrides, RunDate, Verbose
from msdcore.errors import ConfigError
from msdcore.job.terminal.console import plain_failures, say

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from msdcore.job.config import Config

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
PublishedDate = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The date to read; fills {run_date}.", show_default="the latest published"),
]


def evaluate(
    config_file: ConfigFile,
    run_date: PublishedDate = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    output: Annotated[str | None, typer.Option(metavar="FILE.json", help="Also save the figures there.")] = None,
    verbose: Verbose = False,
) -> None:
    """Compare the published lists with the plain top k, and with any other system's."""
    with _published_job(config_file, run_date, overrides or (), verbose, quiet=as_json) as (spark, config):
        from msdcore.report.actions import evaluate_job

        say(evaluate_job(spark, config, as_json, output))


def tune(
    config_file: ConfigFile,
    run_date: RunDate = None,
    overrides: Overrides = None,
    keep: Annotated[float | None, typer.Option(help="The share of relevance to keep.", show_default="0.95")] = None,
    sample: Annotated[int | None, typer.Option(help="How many groups to try it on.", show_default="500")] = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find the most diversity that keeps enough relevance, and print it as a policy. Writes nothing."""
    given = [f"evaluation.{key}={value}" for key, value in (("keep", keep), ("sample", sample)) if value is not None]
    with _job(config_file, run_date, [*(overrides or ()), *given], verbose) as (spark, config):
        from msdcore.report.actions import tune_job

        say(tune_job(spark, config, as_json))


def report(
    config_file: ConfigFile,
    run_date: PublishedDate = None,
    overrides: Overrides = None,
    output: Annotated[str, typer.Option(metavar="FILE.html", help="Where to write the page.")] = "msd-report.html",
    verbose: Verbose = False,
) -> None:
    """Write one self-contained HTML page about the published lists."""
    with _published_job(config_file, run_date, overrides or (), verbose) as (spark, config):
        from msdcore.report.actions import report_job, report_place

        report_job(spark, config, config_file.name, report_place(spark, config, output))


@contextmanager
def _job(
    config_file: Path, run_date: str | None, overrides: Sequence[str], verbose: bool
) -> Iterator[tuple["SparkSession", "Config"]]:
    with plain_failures(verbose):
        from msdcore.job.config_file import load_config

        config = load_config(config_file, run_date, overrides)
        from msdcore.job.run import job_session

        with job_session(config, verbose) as spark:
            yield spark, config


@contextmanager
def _published_job(
    config_file: Path, run_date: str | None, overrides: Sequence[str], verbose: bool, *, quiet: bool = False
) -> Iterator[tuple["SparkSession", "Config"]]:
    """As `_job`, but a dated table that is given no date stands for its latest night."""
    with plain_failures(verbose):
        from msdcore.job.config_file import load_config

        # The inputs may need a date, which only the output can tell. Any will do to find it, unless it needs one too.
        first, second = (load_config(config_file, run_date or day, overrides) for day in ("2000-01-01", "2000-01-02"))
        if first.output.path != second.output.path:
            raise ConfigError("output.path uses {run_date}, so the command needs --run-date.")
        from msdcore.io.publishing import Destination
        from msdcore.job.run import job_session

        with job_session(first, verbose) as spark:
            if run_date is None and (dates := Destination.of(spark, first).dates()):
                run_date = dates[-1].isoformat()
                if not quiet:
                    say(f"The lists of {run_date}, the latest date published. Give --run-date for another.\n")
            yield spark, load_config(config_file, run_date, overrides)
