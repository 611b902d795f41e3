import json
import os
import pty
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, fields
from threading import Thread

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import msdcore
from msdcore.job.config import Gates
from msdcore.job.summary import Summary, tripped_gates
from msdcore.job.terminal.progress import progress
from tests.job.shop import ITEMS, USERS, msd

pytestmark = pytest.mark.usefixtures("spark")


def test_a_run_publishes_the_librarys_lists_and_a_record(shop):
    shop.candidates.loc[0, "score"] = np.nan
    shop.candidates.loc[1, "query_id"] = None
    shop.save("candidates", shop.candidates.astype({"query_id": "Int64"}))
    ended = msd("run", shop.config(), "--set", "policy.k=4")

    assert (ended.code, ended.err) == (0, "")
    assert f"2 of {USERS * ITEMS}" in ended.out
    assert str(shop.output) in ended.out
    policy = msdcore.Policy(k=4, rules=[msdcore.Cap("brand", 2)])
    scores = shop.candidates.score[-ITEMS:]
    alone = msdcore.select(np.stack(shop.catalog.features), policy, scores, {"brand": shop.catalog.brand})
    assert shop.lists()[USERS - 1] == list(shop.catalog.item_id[alone.indices])

    (record,) = shop.records()
    assert (record["status"], record["config"]["policy"]["k"]) == ("published", 4)
    assert [record["summary"][key] for key in ("groups", "no_list", "dropped")] == [USERS, 0, 2]
    assert record["summary"]["worst_gap"] == shop.published().gap.max()
    assert record["inputs"]["catalog"]["format"] == "parquet"
    assert record["timings"].keys() == {"read", "solve", "gates", "publish", "total"}
    assert json.loads((shop.output / "_msdcore.json").read_text())["format_version"] == 1


def test_a_bad_night_leaves_the_lists_in_place_and_says_why(shop):
    assert msd("run", shop.config()).code == 0
    before = shop.files()
    ragged = shop.catalog.assign(features=[[1.0, 2.0], *shop.catalog.features[1:]])
    own_features = shop.save("own", shop.candidates.merge(ragged))
    nights = [
        ({"catalog": shop.save("half", shop.catalog[:6])}, 3, "36 of 72 rows were dropped"),
        ({"candidates": shop.save("none", shop.candidates[:0])}, 3, "the input is empty"),
        ({"columns": {"score": "scor"}}, 2, "Did you mean 'score'"),
        ({"candidates": own_features, "catalog": None}, 2, "'000'"),  # found on an executor
    ]
    for changes, code, reason in nights:
        ended = msd("run", shop.config(**changes))
        record = shop.records()[-1]
        assert ended.code == record["exit_code"] == code, ended.err
        assert reason in ended.err and reason in record["error"]
        assert ended.err.count("\n") <= 4
        assert shop.files() == before
    assert not list((shop.output.parent / ".lists.staging").iterdir())


@pytest.mark.long
def test_each_group_is_solved_once_though_the_lists_are_gated_flattened_and_written(shop, spark, monkeypatch):
    from msdcore.job import run as job

    solved, make_lists = spark.sparkContext.accumulator(0), job.make_lists

    def count(batches):
        for batch in batches:
            solved.add(batch.num_rows)
            yield batch

    monkeypatch.setattr(job, "make_lists", lambda *given: (lists := make_lists(*given)).mapInArrow(count, lists.schema))
    assert msd("run", shop.config(), "--set", "output.layout=rows").code == 0
    assert solved.value == USERS
    assert sorted(shop.published()["rank"]) == sorted([1, 2, 3] * USERS)


@pytest.mark.long
@pytest.mark.parametrize(("form", "groups"), [("queries", 2), ("by", 3), ("neither", 1)])
def test_the_whole_catalog_forms(shop, form, groups):
    queries = shop.catalog[:2].rename(columns={"item_id": "query_id"})
    forms = {
        "queries": {"queries": shop.save("queries", queries), "similarity": "cosine"},
        "by": {"by": "brand"},
        "neither": {"partitions": 2},
    }
    ended = msd("run", shop.config(candidates=None, policy={"k": 3}, **forms[form]))
    assert ended.code == 0, ended.err
    lists = shop.published()
    assert list(map(len, lists.selection)) == [3] * groups
    if form == "queries":
        assert [entries[0]["score"] for entries in lists.selection] == pytest.approx([1, 1])


def test_check_prints_the_plan_and_writes_nothing(shop):
    ended = msd("check", shop.config(), "--set", "policy.k=7")
    assert ended.code == 0, ended.err
    assert "sent to each executor once" in ended.out
    assert "6 of 6 groups got a short list" in ended.out
    assert msd("check", shop.config(), "--set", "columns.item=itemid").code == 2
    assert msd("check", shop.config(), "--set", "candidates.filter=score > 9").code == 3
    assert not shop.output.parent.exists()


def test_credentials_reach_neither_the_terminal_nor_the_record(shop):
    secrets = ["hunter2/hunter2", "AbCdEfSignature", "conf-passw0rd", "opt-s3cr3t"]
    config = shop.config(
        catalog={"path": shop.settings["catalog"], "options": {"fs.s3a.secret.key": secrets[3]}},
        exclude=f"{shop.folder}/seen?sig={secrets[1]}",
        spark={"conf": {"spark.ssl.keyPassword": secrets[2], "spark.x.url": f"store://me:{secrets[0]}@host/x"}},
    )
    unknown_store = f"catalog.path=nostore://me:{secrets[0]}@bucket/x"
    runs = [msd("run", config, "--verbose"), msd("check", config), msd("run", config, "--set", unknown_store)]
    assert [ended.code for ended in runs] == [2, 2, 2]
    assert shop.records()[0]["config"]["catalog"]["options"] == {"fs.s3a.secret.key": "***"}
    assert [secret for secret in secrets if secret in f"{runs}{shop.records()}"] == []


@pytest.mark.parametrize(
    ("figures", "gate"),
    [
        ({"dropped": 21}, "max_dropped_share"),
        ({"no_list": 3}, "max_no_list_share"),
        ({"short": 6}, "max_short_share"),
        ({"worst_gap": 0.6}, "max_gap"),
        ({"failed": 1}, "max_failed_share"),
        ({"rows": 0}, "allow_empty"),
    ],
)
def test_each_gate_trips_just_past_its_default_and_can_be_switched_off(figures, gate):
    at_the_limits = {"groups": 10, "rows": 100, "dropped": 20, "no_list": 2, "short": 5, "worst_gap": 0.5}
    required = [field.name for field in fields(Summary) if field.default is MISSING]
    base = dict.fromkeys(required) | at_the_limits | {"failed": 0, "gave_way": {}}
    assert tripped_gates(Summary(**base), Gates()) == []
    (reason,) = tripped_gates(Summary(**base | figures), Gates())
    assert f"gates.{gate}" in reason
    assert tripped_gates(Summary(**base | figures), Gates(**{gate: True if gate == "allow_empty" else None})) == []


def test_a_terminal_shows_the_tasks_of_a_running_stage(spark, monkeypatch, tmp_path):
    screen, terminal = pty.openpty()
    shown = tmp_path / "shown"

    def watch():
        text = b""
        while b"0/1 tasks" not in text:
            text += os.read(screen, 4096)
        shown.write_bytes(text)

    def wait_until_shown(batches):
        import time

        for _ in range(600):
            time.sleep(0 if shown.exists() else 0.1)
        yield from batches

    monkeypatch.setenv("TERM", "xterm")
    Thread(target=watch, daemon=True).start()
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with progress("Choosing lists", spark):
            spark.range(1, numPartitions=1).mapInArrow(wait_until_shown, "id long").collect()
    assert b"Choosing lists" in shown.read_bytes()


def test_a_borrowed_session_gets_its_settings_back(spark, shop):
    table = pa.Table.from_pandas(shop.candidates)
    table = table.append_column("at", pa.array(range(len(table)), pa.timestamp("ns")))
    encoding = {"use_dictionary": False, "column_encoding": {"score": "BYTE_STREAM_SPLIT"}}
    pq.write_table(table, shop.settings["candidates"], **encoding)
    keys = ("spark.sql.parquet.enableVectorizedReader", "spark.sql.legacy.parquet.nanosAsLong")
    for key in keys:
        spark.conf.unset(key)
    before = spark.sql("SET").collect()
    with ThreadPoolExecutor(1) as pool:  # a thread of its own has no active session
        assert pool.submit(msd, "run", shop.config()).result().code == 0
    assert msd("run", shop.config(columns={"score": "absent"})).code == 2
    assert spark.sql("SET").collect() == before
