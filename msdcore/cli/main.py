"""The `msd` command. Each command imports what it needs, so that help and `solve` never load Spark."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from msdcore.cli import report_commands
from msdcore.cli.compile.command import compile_kernels
from msdcore.cli.options import ConfigFile, Overrides, RunDate, Verbose
from msdcore.cli.solve.command import solve
from msdcore.job.terminal.console import plain_failures, say, say_pairs

app = typer.Typer(
    help="Relevant, varied lists that obey your rules, with a proven bound.",
    epilog=(
        "Exit codes: 0 done, 1 failed, 2 a mistake in the config or the input, 3 a gate was tripped, "
        "4 published but a later step failed, 5 not known whether it was published, 130 stopped."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"msdcore {version('msdcore')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Annotated[Path, typer.Option(help="Where to put the data, the config and the lists.")] = Path("msd-demo"),
    report: Annotated[bool, typer.Option(help="Also write report.html in the folder.")] = True,
    verbose: Verbose = False,
) -> None:
    """Run the real job on a generated shop, and show one list before and after."""
    with plain_failures(verbose):
        from msdcore.cli.demo import before_and_after, write_shop
        from msdcore.job.config_file import load_config
        from msdcore.job.run import job_session, run_job
        from msdcore.report.actions import report_job, report_place

        shop = write_shop(folder)
        config = load_config(shop.config)
        with job_session(config, verbose) as spark:
            say(f"A generated shop: {len(shop.catalog)} products, {shop.candidates.shopper_id.nunique()} shoppers.\n")
            outcome = run_job(spark, config)
            say(f"{before_and_after(shop)}\n\nPublished.")
            say_pairs(outcome.lines())
            if report:
                place = report_place(spark, config, str(shop.config.with_name("report.html")))
                report_job(spark, config, "A generated shop", place)
        say(f"\nTry another setting: msd run {folder / shop.config.name} --set policy.keep=0.95")


@app.command()
def run(
    config_file: ConfigFile,
    run_date: RunDate = None,
    overrides: Overrides = None,
    report: Annotated[str | None, typer.Option(metavar="FILE.html", help="Then write a report there.")] = None,
    verbose: Verbose = False,
) -> None:
    """Make the lists and publish them. A run that fails leaves the earlier ones in place."""
    with plain_failures(verbose):
        from msdcore.job.config_file import load_config

        config = load_config(config_file, run_date, overrides or ())
        from msdcore.job.run import job_session, run_job
        from msdcore.report.actions import report_job, report_place

        with job_session(config, verbose) as spark:
            place = None if report is None else report_place(spark, config, report)
            outcome = run_job(spark, config)
            say("Published.")
            say_pairs(outcome.lines())
            if place is not None:
                report_job(spark, config, config_file.name, place)


@app.command()
def check(
    config_file: ConfigFile, run_date: RunDate = None, overrides: Overrides = None, verbose: Verbose = False
) -> None:
    """Verify the config, the schemas and a sample, and print the plan. Writes nothing."""
    with plain_failures(verbose):
        from msdcore.job.config_file import load_config

        config = load_config(config_file, run_date, overrides or ())
        from msdcore.job.check import check_job
        from msdcore.job.run import job_session
        from msdcore.job.terminal.progress import progress

        with job_session(config, verbose) as spark, progress("Checking", spark):
            lines = check_job(spark, config)
        say("Ready to run. Nothing was written.")
        say_pairs(lines)


for command in (report_commands.evaluate, report_commands.tune, report_commands.report, solve):
    app.command()(command)
app.command("compile")(compile_kernels)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Only a failure raises SystemExit, since Databricks counts even an exit with code 0 as one."""
    try:
        app(args=arguments, prog_name="msd")
    except SystemExit as stop:
        if stop.code:
            raise
