import json

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.job.shop import USERS
from tests.job.warm import WarmProcess

pytestmark = pytest.mark.long
DAY, NEXT_DAY = "2026-01-30", "2026-01-31"


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    process = WarmProcess(tmp_path_factory.mktemp("warehouse"))
    yield process
    process.close()


def test_each_run_is_one_commit_that_replaces_its_own_date(warm, shop):
    def run(*arguments):
        return warm.msd("run", shop.config(output=shop.delta_output()), *arguments)

    for day, k in [(NEXT_DAY, 2), (DAY, 3), (DAY, 4)]:
        ended = run("--run-date", day, "--set", f"policy.k={k}")
        assert ended.code == 0, ended.err
    assert shop.lengths() == {DAY: 4, NEXT_DAY: 2}
    commit, record = next(iter(DeltaTable(shop.output).history(1))), shop.records()[-1]
    assert commit["version"] == record["output"]["version"] == 2
    assert json.loads(commit["userMetadata"]) == {"msdcore_format_version": 1, "run_id": record["run_id"]}

    assert run("--run-date", DAY, "--set", "output.layout=rows").code == 2
    assert run("--set", "output.format=parquet").code == 2
    assert run("--run-date", DAY, "--set", "candidates.filter=score > 1e9", "--set", "gates.allow_empty=true").code == 0
    assert shop.lengths() == {NEXT_DAY: 2}
    assert run().code == 0
    assert shop.lengths() == {"undated": 3}


def test_delta_inputs_are_read_by_path_and_by_name_and_their_versions_recorded(warm, shop):
    names = {"query_id": "User ID"}
    for rows in (shop.catalog[:2], shop.catalog):
        write_deltalake(shop.folder / "items", pa.Table.from_pandas(rows), mode="overwrite")
    write_deltalake(shop.folder / "scores", pa.Table.from_pandas(shop.candidates.rename(columns=names)))
    warm.sql(f"CREATE TABLE scores USING delta LOCATION '{shop.folder / 'scores'}'")
    config = shop.config(
        candidates={"table": "scores"},
        catalog=str(shop.folder / "items"),
        columns={"query": "User ID"},
        output=shop.delta_output(layout="rows"),
    )
    ended = warm.msd("run", config)
    assert ended.code == 0, ended.err
    assert warm.sql(f"SELECT count(*), count(DISTINCT `User ID`) FROM delta.`{shop.output}`") == [[3 * USERS, USERS]]
    assert {key: found["version"] for key, found in shop.records()[0]["inputs"].items()} == {
        "candidates": 0,
        "catalog": 1,
    }


def test_someone_elses_table_is_neither_replaced_nor_misread_as_parquet(warm, shop):
    write_deltalake(shop.output, pa.Table.from_pandas(shop.catalog))
    replaced = warm.msd("run", shop.config(output=shop.delta_output()))
    misread = warm.msd("check", shop.config(catalog={"path": str(shop.output), "format": "parquet"}, output="unused"))
    assert (replaced.code, misread.code) == (2, 2)
    assert "did not write" in replaced.err and "is a Delta table" in misread.err
    assert DeltaTable(shop.output).version() == 0


@pytest.mark.parametrize(
    ("table", "rows", "column", "values"),
    [
        ("table-with-dv-small", 8, "value", set(range(1, 9))),
        ("table_with_column_mapping", 5, "Company Very Short", {"BME", "BMS"}),
        ("data-reader-array-primitives", 10, "as_array_int", {(n,) for n in range(10)}),
        ("simple_table_with_checkpoint", 11, "version", set(range(10))),
        ("delta-0.8.0-null-partition", 2, "k", {"A", None}),
        ("delta-0.8.0-special-partition", 2, "x", {"A/A", "B B"}),
        ("delta-0.8.0-partitioned", 7, "year", {"2020", "2021"}),
    ],
)
def test_the_public_delta_tables_are_read_right(warm, data, table, rows, column, values):
    cells = [row[column] for row in warm.read(data / "delta" / table)]
    assert len(cells) == rows
    assert {tuple(cell) if isinstance(cell, list) else cell for cell in cells} == values


def test_an_overwrite_keeps_comments_and_maps_names_that_need_it(warm, shop):
    def comments():
        table = DeltaTable(shop.output)
        named = {field.name: field.metadata.get("comment") for field in table.schema().fields}
        return table.metadata().description, named["status"]

    assert warm.msd("run", shop.config(output=shop.delta_output())).code == 0
    warm.sql(f"COMMENT ON TABLE delta.`{shop.output}` IS 'for the home page'")
    warm.sql(f"ALTER TABLE delta.`{shop.output}` ALTER COLUMN status COMMENT 'how it ended'")
    spaced = {"candidates": shop.save("spaced", shop.candidates.rename(columns={"query_id": "User ID"}))}
    for changes in ({}, spaced | {"columns": {"query": "User ID"}}):
        ended = warm.msd("run", shop.config(output=shop.delta_output(), **changes))
        assert ended.code == 0, ended.err
        assert comments() == ("for the home page", "how it ended")
    assert warm.sql(f"SELECT count(DISTINCT `User ID`) FROM delta.`{shop.output}`") == [[USERS]]


def test_a_write_that_delta_skips_is_a_failure_and_one_without_statistics_is_counted(warm, shop):
    config = shop.config(output=shop.delta_output())
    settings = {"write.txnAppId": "nightly", "write.txnVersion": 1, "stats.collect": "false"}
    for key, value in settings.items():
        warm.sql(f"SET spark.databricks.delta.{key} = {value}")
    try:
        first, second = (warm.msd("run", config, "--run-date", day) for day in (DAY, NEXT_DAY))
    finally:
        for key in settings:
            warm.sql(f"RESET spark.databricks.delta.{key}")
    assert (first.code, second.code) == (0, 1), first.err + second.err
    assert "Delta skipped the write" in second.err and shop.lengths() == {DAY: 3}
