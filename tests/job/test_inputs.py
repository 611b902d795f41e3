"""What the job says about its inputs: why rows were dropped, and what it doubts."""

import numpy as np

from tests.job.shop import ITEMS, USERS, msd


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
