"""The job and the report under `Exposure`."""

from collections import Counter

import pandas as pd
import pytest

from msdcore.batch.allocation import rounds
from msdcore.job import run
from tests.job.shop import ITEMS, msd

pytestmark = pytest.mark.usefixtures("spark")


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr(rounds, "SCHEDULE", rounds.RoundLimits(price_rounds=1, repair_rounds=2))


def limited(shop, **limit):
    return shop.config(policy={"k": 2, "rules": [{"exposure": limit}]})


@pytest.mark.long
def test_a_run_obeys_it_records_its_proof_and_usage_and_reports_it(shop):
    shop.save("catalog", shop.catalog.assign(stock=[2] * 6 + [0] * 3 + [1] * 3, title="Kettle"))
    page = shop.folder / "report.html"
    ended = msd("run", limited(shop, at_most="stock"), "--report", page)

    assert ended.code == 0 and "(close): gap" in ended.out and "all lists" in ended.out
    (record,) = shop.records()
    usage, proof = pd.read_parquet(record["usage"].removeprefix("file:")), record["exposure"]
    used = Counter(item for items in shop.lists().values() for item in items)
    assert usage["used"].tolist() == [used[item] for item in shop.catalog["item_id"]]
    assert (usage["used"] <= usage["at_most"]).all() and proof["limits"] == ITEMS and proof["binding"] > 0
    assert proof["objective"] == pytest.approx(shop.published()["objective"].sum()) and proof["gap"] >= 0
    text = page.read_text(encoding="utf-8")
    assert "would be worth most" in text and "The limits cost" in text and "Changes no list" not in text
    assert '<th scope="row">Kettle</th>' in text


@pytest.mark.long
def test_a_missed_floor_trips_a_gate(shop):
    ended = msd("run", limited(shop, at_least=99, by="brand", value="Acme"))
    assert "max_missed_floors" in ended.err and "'Acme' has" in ended.err
    assert shop.records()[0]["status"] != "published" and not shop.output.exists()


def test_staged_lists_that_pass_a_ceiling_are_not_published(shop, monkeypatch):
    shop.save("catalog", shop.catalog.assign(cost=0.5))
    allocate = run.make_allocation

    def then_raise_the_costs(inputs, config):
        plan = allocate(inputs, config)
        object.__setattr__(inputs, "catalog", inputs.catalog.selectExpr("item_id", "brand", "features", "90 as cost"))
        return plan

    monkeypatch.setattr(run, "make_allocation", then_raise_the_costs)
    ended = msd("run", limited(shop, at_most=50, by="brand", of="cost"))
    assert ended.code and "allows 50" in ended.err and not shop.output.exists()
