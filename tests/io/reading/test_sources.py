import json
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from msdcore import InputError
from msdcore.io.places import Source
from msdcore.io.reading import read_source
from msdcore.io.text.csv_types import CsvRole
from msdcore.job.config_file import load_config
from msdcore.job.inputs import read_inputs
from tests.job.shop import msd

PYARROW = int(pa.__version__.split(".")[0])
PUBLIC_PARQUET = (
    "byte_stream_split.zstd",
    "float16_nonzeros_and_nans",
    "int64_decimal",
    "list_columns",
    "null_list",
    "nulls.snappy",
    "old_list_structure",
    "repeated_primitive_no_list",
    "single_nan",
)


@pytest.fixture
def read(spark):
    def read(path=None, roles=None, **settings):
        source = Source(path=path and str(path), **settings)
        return [row.asDict(True) for row in read_source(spark, source, "catalog", roles).frame.collect()]

    yield read
    spark.conf.unset("spark.sql.parquet.enableVectorizedReader")
    spark.conf.unset("spark.sql.legacy.parquet.nanosAsLong")


@pytest.mark.parametrize("name", PUBLIC_PARQUET)
def test_the_public_parquet_files_read_as_pyarrow_reads_them(read, data, name):
    if {"float16_nonzeros_and_nans": 15, "old_list_structure": 19}.get(name, 0) > PYARROW:
        pytest.skip("this pyarrow misreads the file itself")
    path = data / "parquet" / f"{name}.parquet"
    assert repr(read(path)) == repr(pq.read_table(path).to_pylist())  # as text, so that NaN equals NaN


@pytest.mark.skipif(PYARROW < 15, reason="Parquet has float16 from pyarrow 15 on")
def test_every_float16_is_decoded_exactly(read, tmp_path):
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    pq.write_table(pa.table({"a.b": pa.FixedSizeListArray.from_arrays(halves, 2**10)}), tmp_path / "half.parquet")
    np.testing.assert_array_equal(np.ravel([row["a.b"] for row in read(tmp_path / "half.parquet")]), halves)


def test_pandas_types_are_read_or_refused_by_name_when_they_are_needed(read, tmp_path):
    moment, path = datetime(2026, 1, 31, 12).astimezone(), tmp_path / "pandas.parquet"
    columns = {"id": pa.array([2**63], pa.uint64()), "at": pa.array([moment], pa.timestamp("ns", "UTC"))}
    pq.write_table(pa.table(columns | {"clock": pa.array([1], pa.time64("ns"))}), path)
    assert read(path) == [{"id": 2**63, "at": moment.replace(tzinfo=None)}]
    with pytest.raises(InputError, match="'clock' has the type time64"):
        read(path, {"clock": None})


@pytest.mark.long
def test_every_format_gives_the_same_lists(spark, shop):
    assert msd("run", shop.config()).code == 0
    expected, folder = shop.lists(), shop.folder
    sheet = shop.catalog.assign(features=shop.catalog.features.map(json.dumps)).to_csv(sep=";", index=False)
    (folder / "items [1].csv").write_text("Catalog;;\n\n" + sheet, encoding="utf-16")
    shop.candidates.to_csv(folder / "scores.csv.gz", sep=";", decimal=",", index=False)
    shop.candidates.to_json(folder / "2026-01-31.jsonl", orient="records", lines=True)
    days = [shop.candidates.assign(day=date(2026, 1, 31)), shop.candidates.assign(day=date(2026, 1, 30), score=9.0)]
    spark.createDataFrame(days[0]).union(spark.createDataFrame(days[1])).write.saveAsTable("two_days")
    for candidates in (
        str(folder / "scores.csv.gz"),
        str(folder / "{run_date}.jsonl"),
        {"table": "two_days", "filter": "day = {run_date}"},
    ):
        shop.output = folder / f"out{len(list(folder.iterdir()))}"
        config = shop.config(candidates=candidates, catalog=str(folder / "items [1].csv"), output=str(shop.output))
        ended = msd("run", config, "--run-date", "2026-01-31")
        assert ended.code == 0, ended.err
        assert shop.lists() == expected
    onto_the_table = spark.conf.get("spark.sql.warehouse.dir") + "/two_days/lists"
    assert (
        "overlaps the input candidates"
        in msd("check", shop.config(candidates={"table": "two_days"}, output=onto_the_table)).err
    )
    spark.sql("DROP TABLE two_days")


def test_csv_ids_take_the_type_that_they_have_elsewhere(spark, shop):
    (shop.folder / "seen.csv").write_text("query_id,item_id\n3,100\n")
    inputs = read_inputs(spark, load_config(shop.config(exclude=str(shop.folder / "seen.csv"))))
    assert [tuple(row) for row in inputs.exclude.collect()] == [(3, "100")]


def test_a_folder_of_csv_files_is_joined_by_name_with_its_partitions(spark, read, tmp_path):
    for day, text in [("1", 'id,tags\n7,"[""a"", ""b""]"\n'), ("2", "tags;id\n[];08\n")]:
        (tmp_path / f"day={day}").mkdir()
        (tmp_path / f"day={day}" / "part.csv").write_text(text)
    spark._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.csv.link./data", tmp_path.as_uri())
    for path in (tmp_path, "viewfs://csv/data/day=*"):  # streamed from the disk, and fetched through Hadoop
        rows = read(path, {"id": CsvRole.ID, "tags": CsvRole.LABELS})
        assert sorted((row["id"], row["tags"]) for row in rows) == [("08", []), ("7", ["a", "b"])]
    assert [row["day"] for row in read(tmp_path, filter="day = 2")] == [2]


@pytest.mark.parametrize(
    ("name", "content", "settings", "message"),
    [
        ("a.csv", "brand\nMüller\n".encode("cp1252"), {}, "catalog: .*a.csv, line 2, is not UTF-8.*`encoding`"),
        ("a.csv", b"id\n1\n", {"options": {"seperator": ";"}}, "unknown CSV option 'seperator'"),
        ("a.jsonl", b'{"id": 1}\n{"id": \n', {}, "(?i)malformed.record"),
        ("a.jsonl", '{"id": 1}\n'.encode("utf-16"), {}, "is UTF-16 text"),
        ("a.jsonl", b'{"id": 1}\n', {"filter": "idd = 1"}, "catalog.filter: .*`idd`.*`id`"),
        ("a.parquet", b"PAR1 and no more", {}, "not a Parquet file, or was cut short"),
        ("a.parquet", b"", {}, "holds no data"),
        ("a.xlsx", b"PK\x03\x04", {}, "is not Parquet, Delta, CSV or JSON Lines"),
        ("a.parquet", b"x", {"format": "delta"}, "not a Delta table"),
        ("missing", None, {}, "catalog: .*missing does not exist"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_by_cause(read, tmp_path, name, content, settings, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, **settings)
