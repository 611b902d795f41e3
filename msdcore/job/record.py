"""The JSON record that each run leaves, whatever becomes of it."""

import json
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from msdcore.io.publishing import FORMAT_VERSION, Destination
from msdcore.io.spark_errors import root_cause
from msdcore.job.config import Config
from msdcore.job.failures import explain
from msdcore.job.redaction import redact_settings

RECORD_VERSION = 1


class RunRecord:
    """Saved when the run starts and at each step, so a run that is killed leaves one that still says `running`."""

    def __init__(self, config: Config, destination: Destination) -> None:
        started = datetime.now(UTC)
        self.run_id = f"{started:%Y%m%dT%H%M%S%f}Z-{secrets.token_hex(3)}"
        self.place = destination.records / f"{self.run_id}.json"
        self.save_failure: str | None = None
        self.facts: dict[str, Any] = {
            "record_version": RECORD_VERSION,
            "run_id": self.run_id,
            "run_date": config.run_date,
            "status": "running",
            "step": None,
            "started": started.isoformat(timespec="seconds"),
            "versions": {"msdcore": package_version(), "spark": destination.spark.version},
            "config": config.model_dump(exclude={"run_date"}),
            "output": {"path": str(destination.root), "format_version": FORMAT_VERSION},
            "timings": {},
        }

    @contextmanager
    def kept(self) -> Iterator[None]:
        try:
            with self._timed("total"):
                yield
        except BaseException as error:
            failure = explain(error)
            self.facts.update(status=failure.status, exit_code=failure.exit_code, error=failure.message)
            with suppress(Exception):  # the first error is the one to report
                self._save()
            raise
        self.facts.update(status="published", exit_code=0, step=None)
        try:
            self._save()
        except Exception as error:  # the lists are in place, and that is what the exit code tells
            self.save_failure = root_cause(error)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        self.facts["step"] = name
        self._save()
        with self._timed(name):
            yield

    @contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.facts["timings"][name] = round(time.monotonic() - start, 3)

    def _save(self) -> None:
        self.place.write(json.dumps(redact_settings(self.facts), indent=2, default=str) + "\n")


def package_version() -> str:
    try:
        return version("msdcore")
    except PackageNotFoundError:  # shipped as a zip of sources
        return "unknown"
