"""What the job says about its inputs: why rows were dropped, and what it doubts."""

from datetime import date

import numpy as np
import pytest

from msdcore.job.config_file import load_config
from msdcore.job.inputs import read_inputs
from tests.job.shop import ITEMS, USERS, msd


@pytest.mark.long
def test_the_summary_the_record_and_check_give_each_reason_and_each_warning_once(spark, shop):
    candidates = shop.candidates.copy()
    candidates.loc[[0, 1], "item_id"] = "999"
    candidates.loc[2, "score"] = np.finfo(np.float32).min
    nested = candidates.groupby("query_id", as_index=False).agg(list)
    policy = {"k": "3", "rules": [{"cap": {"by": "brand", "at_most": "0", "value": "acme"}}]}
    config = shop.config(candidates=shop.save("nested", nested), policy=policy, gates={"max_dropped_share": "0.5"})
    warning = "no item has the value 'acme'. Did you mean 'Acme'?"
    for command in ("check", "run"):
        ended = msd(command, config)
        assert ended.code == 0, ended.err
        assert f"3 of {USERS * ITEMS}" in ended.out
        assert "2: the item is not in the catalog (such as '999')" in ended.out
        assert "1: the score only pads a short result (such as '002')" in ended.out
        assert (ended.out + ended.err).count(warning) == 1
    (record,) = shop.records()
    assert record["summary"]["dropped_reasons"][0] == {
        "reason": "the item is not in the catalog",
        "rows": 2,
        "example": "999",
    }
    assert [text.endswith(warning) for text in record["warnings"]] == [True]


def test_a_csv_file_holds_each_kind_of_column(spark, shop):
    """The items score in this order. One rule keeps 001 out, and the other 003."""
    sheet = shop.folder / "items.csv"
    sheet.write_text(
        "item_id,x,y,bits,tags,day\n"
        "000,1,0,1100,{red},2025-03-08\n"
        '001,1,0,1100,"{red,wool}",2025-03-08\n'
        "002,0,1,1010,{silk},2025-03-09\n"
        "003,0,1,1010,{},2025-03-09\n"
        "004,1,1,1001,NA,2025-03-10\n"
    )
    offered = shop.candidates.query("item_id < '005'").assign(score=lambda rows: -rows.item_id.astype(int))
    rules = [{"cap": {"by": "tags", "at_most": 1}}, {"cap": {"by": "day", "at_most": 1, "value": date(2025, 3, 9)}}]
    policy = {"k": 3, "diversity": 0, "distance": ["cosine", {"name": "jaccard", "column": "bits"}], "rules": rules}
    config = shop.config(
        candidates=shop.save("few", offered), catalog=str(sheet), columns={"features": ["x", "y"]}, policy=policy
    )
    ended = msd("run", config)
    assert ended.code == 0, ended.err
    assert shop.lists()[0] == ["000", "002", "004"]
    assert shop.published().mean_distance[0] == pytest.approx(((3 - np.sqrt(2)) / 3 + 2 / 3) / 2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"id": 1}\n\n{"id": oops}\n', """a.jsonl, line 3: '{"id": oops}' is not JSON"""),
        ("a.jsonl", '{"score": 1}\n{"score": "n/a"}\n', "a.jsonl, line 2: 'n/a' in the column 'score'"),
        ("a.json", '[\n{"id": 1},\n{"id": 2,,}\n]', """a.json, line 3: '{"id": 2,,}' is not JSON"""),
        ("a.csv", "item_id,features\n1,[1. 2.]\n2,[1. ... 2.]\n", "a.csv, line 3: '[1. ... 2.]' in the column"),
        ("a.csv", "item_id,brand\n1,Acme\n2,Salt,Pepper\n", "a.csv, line 3, has 3 cells where line 1 has 2: '2,Salt,"),
    ],
)
def test_a_refused_file_is_named_with_the_line_and_the_value(spark, shop, name, content, message):
    (shop.folder / name).write_text(content)
    ended = msd("check", shop.config(catalog=str(shop.folder / name)))
    assert (ended.code, message in ended.err) == (2, True), ended.err


def test_whole_numbers_that_a_csv_file_writes_as_doubles_join_integers(spark, shop):
    (shop.folder / "seen.csv").write_text("query_id,item_id\n3.0,001\n,002\n")
    inputs = read_inputs(spark, load_config(shop.config(exclude=str(shop.folder / "seen.csv"))))
    assert [tuple(row) for row in inputs.exclude.collect()] == [(3, "001"), (None, "002")]
