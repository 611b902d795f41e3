"""A tiny generated shop, and ways to run the command line on it."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from deltalake import DeltaTable

from msdcore.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
USERS, ITEMS = 6, 12


class Ended(NamedTuple):
    code: int
    out: str
    err: str


def msd(*arguments) -> Ended:
    """Run the command line in this process, on the session that is active."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            assert stop.code, "success must return, since Databricks counts any SystemExit as a failure"
            return Ended(stop.code, out.getvalue(), err.getvalue())
    return Ended(0, out.getvalue(), err.getvalue())


def own_environment(**changes) -> dict[str, str]:
    """For a process that must start its own Spark, with this venv active. None unsets a variable."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK_", "SPARK_"))}
    inherited["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    inherited["SPARK_SUBMIT_OPTS"] = os.environ.get("SPARK_SUBMIT_OPTS")
    return {name: str(value) for name, value in (inherited | changes).items() if value is not None}


def in_new_process(*command, cwd=None, **environment) -> Ended:
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=own_environment(**environment),
        capture_output=True,
        text=True,
        timeout=900,
    )
    return Ended(done.returncode, done.stdout, done.stderr)


def read_delta(path) -> pa.Table:
    """With its own types, since the scan would give text as views, which pyarrow 14 does not know."""
    table = DeltaTable(path)
    return pa.table(table.scan(), schema=pa.schema(table.schema().to_arrow()))


class Shop:
    def __init__(self, folder: Path):
        random = np.random.default_rng(0)
        self.folder, self.output = folder, folder / "out" / "lists"
        ids = [f"{item:03}" for item in range(ITEMS)]
        self.catalog = pd.DataFrame(
            {
                "item_id": ids,
                "brand": [["Müller", "Acme", "Zed"][item % 3] for item in range(ITEMS)],
                "features": random.normal(size=(ITEMS, 4)).round(2).tolist(),
            }
        )
        self.candidates = pd.DataFrame(
            {"query_id": np.repeat(range(USERS), ITEMS), "item_id": ids * USERS, "score": random.random(USERS * ITEMS)}
        ).round(4)
        self.settings = {
            "candidates": self.save("candidates", self.candidates),
            "catalog": self.save("catalog", self.catalog),
            "policy": {"k": 3, "rules": [{"cap": {"by": "brand", "at_most": 2}}]},
            "output": str(self.output),
        }

    def save(self, name: str, frame: pd.DataFrame) -> str:
        frame.to_parquet(self.folder / f"{name}.parquet", index=False)
        return str(self.folder / f"{name}.parquet")

    def config(self, **changes) -> Path:
        path = self.folder / "job.yaml"
        path.write_text(yaml.safe_dump(self.settings | changes))
        return path

    def delta_output(self, **more) -> dict:
        return {"path": str(self.output), "format": "delta", **more}

    def published(self) -> pd.DataFrame:
        """Read without Spark: by pyarrow, or by the Rust implementation of Delta."""
        if (self.output / "_delta_log").exists():
            return read_delta(self.output).to_pandas()
        return pq.read_table(self.output).to_pandas()

    def lists(self) -> dict:
        return {row.query_id: [entry["item_id"] for entry in row.selection] for row in self.published().itertuples()}

    def lengths(self) -> dict:
        """The length of the lists for each run date, having checked that each date is whole and from one run."""
        table = self.published()
        dates = table.run_date.astype(str) if "run_date" in table else ["undated"] * len(table)
        lengths = {}
        for day, rows in table.groupby(list(dates)):
            assert sorted(rows.query_id) == list(range(USERS))
            (lengths[day],) = set(map(len, rows.selection))
        return lengths

    def records(self) -> list[dict]:
        return [json.loads(path.read_text()) for path in sorted(self.output.with_suffix(".runs").glob("*.json"))]

    def files(self) -> dict:
        return {path: path.read_bytes() for path in self.output.rglob("*") if path.is_file()}
