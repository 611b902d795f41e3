"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The job's YAML file.")]
RunDate = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The date to replace; fills {run_date}.")]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as policy.k=20.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show Spark's log and stack traces.")]
