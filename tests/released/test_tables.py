"""Tables, records and pipelines that the first release wrote open whole, and take another night."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from deltalake import DeltaTable

from msdcore.job.config_file import build_config
from tests.job.shop import msd
from tests.job.warm import WarmProcess
from tests.released.examples import STORED_NIGHT, TABLES, UNDATED_TABLES, policies

STORED = Path(__file__).with_name("stored")
NEXT_NIGHT = "2026-01-31"


def cases(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * name.startswith("delta")) for name in names]


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    process = WarmProcess(tmp_path_factory.mktemp("warehouse"))
    yield process
    process.close()


class StoredTable:
    """A copy of one stored table, with its config pointed at it."""

    def __init__(self, request, folder, name):
        self.kind = name.partition("-")[0]
        self.msd = request.getfixturevalue("warm").msd if self.kind == "delta" else msd
        if self.kind == "parquet":
            request.getfixturevalue("spark")
        shutil.copytree(STORED / self.kind, folder / self.kind)
        self.path, self.config = folder / self.kind / name, folder / "job.yaml"
        settings = yaml.safe_load((STORED / "configs" / f"{name}.yaml").read_text())
        settings |= {key: str(STORED / settings[key]) for key in ("candidates", "catalog")}
        settings["output"]["path"] = str(self.path)
        self.config.write_text(yaml.safe_dump(settings))

    def rows(self):
        table = pa.table(DeltaTable(self.path).scan()) if self.kind == "delta" else pq.read_table(self.path)
        frame = table.to_pandas().astype({"run_date": str} if "run_date" in table.column_names else {})
        return frame.sort_values(
            [name for name in ("run_date", "query_id", "rank") if name in frame], ignore_index=True
        )

    def records(self):
        return [json.loads(path.read_text()) for path in sorted(self.path.with_suffix(".runs").glob("*.json"))]


def keys_of(record):
    sections = ("output", "summary", "timings", "versions")
    return {*record, *((section, key) for section in sections for key in record[section])}


@pytest.mark.parametrize("name", cases(TABLES))
def test_a_night_is_added_to_a_dated_table(request, tmp_path, name):
    table = StoredTable(request, tmp_path, name)
    before, (old_record,) = table.rows(), table.records()
    ended = table.msd("run", table.config, "--run-date", NEXT_NIGHT)
    assert ended.code == 0, ended.err

    after = table.rows()
    pd.testing.assert_frame_equal(after[after.run_date == STORED_NIGHT], before)
    assert list(after[after.run_date == NEXT_NIGHT].query_id) == list(before.query_id)
    (new_record,) = (record for record in table.records() if record != old_record)
    assert keys_of(old_record) <= keys_of(new_record)
    assert new_record["record_version"] == old_record["record_version"]


@pytest.mark.parametrize("name", cases(TABLES))
def test_a_stored_night_serves_as_history(request, tmp_path, name):
    table = StoredTable(request, tmp_path, name)
    fresh = ["--set", "history={nights: 1}", "--set", "policy.rules=[{repeats: {at_most: 0}}]"]
    ended = table.msd("run", table.config, "--run-date", NEXT_NIGHT, *fresh)
    assert ended.code == 0, ended.err

    rows = table.rows()
    if "selection" in rows:
        rows = rows.explode("selection").assign(item_id=lambda entries: entries.selection.str["item_id"])
    listed = rows.dropna(subset="item_id")
    assert set(listed.run_date) == {STORED_NIGHT, NEXT_NIGHT}
    assert not listed.duplicated(["query_id", "item_id"]).any()


@pytest.mark.parametrize("name", cases(UNDATED_TABLES))
def test_an_undated_table_is_evaluated_and_replaced(request, tmp_path, name):
    table = StoredTable(request, tmp_path, name)
    before = table.rows()
    evaluated = table.msd("evaluate", table.config, "--json")
    assert evaluated.code == 0, evaluated.err
    assert json.loads(evaluated.out)["run_date"] is None
    ended = table.msd("run", table.config)
    assert ended.code == 0, ended.err
    assert table.rows().dtypes.equals(before.dtypes) and list(table.rows().query_id) == list(before.query_id)


@pytest.mark.parametrize("name", TABLES + UNDATED_TABLES)
def test_the_config_in_a_run_record_opens(name):
    (path,) = STORED.glob(f"*/{name}.runs/*.json")
    config = build_config(json.loads(path.read_text())["config"])
    assert (config.policy.k, config.output.format) == (3, name.partition("-")[0])


def test_a_saved_pipeline_makes_lists(spark):
    from pyspark.ml import PipelineModel

    pipeline = PipelineModel.load(str(STORED / "pipeline"))
    assert pipeline.stages[0].getPolicy() == policies()["capped"]
    lists = pipeline.transform(spark.read.parquet(str(STORED / "inputs" / "candidates.parquet"))).collect()
    chosen = [[int(entry.item_id) for entry in row.selection] for row in lists]
    assert [sorted(item % 3 for item in items) for items in chosen] == [[0, 1, 2]] * 6
    assert not any(0 in items for items in chosen)  # the saved exclusions
