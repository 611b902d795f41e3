"""A rule that is added in one file works through every front door, and keeps every promise."""

import pickle
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from msdcore import Policy, policy_from_dict, policy_to_dict, select
from msdcore.rules.rule import RULE_KINDS
from msdcore.spark import diversify_catalog
from tests.rules.bargains import Bargains
from tests.solver.reference import Case
from tests.spark.cases import offers, on_pandas, shop

ROOT = Path(__file__).parents[2]
POLICY = Policy(k=4, diversity=0.4, rules=[Bargains(of="price", under=3, at_least=2)], exact=True)


@pytest.mark.parametrize("seed", range(10))
def test_its_lists_are_the_best_that_obey_it(seed):
    random = np.random.default_rng(seed)
    prices = random.permutation([1, 2, 2.5, 3, 4, 5, 6, 7, 8, 9])
    case = Case(random.normal(size=(10, 3)), POLICY, prices + random.random(10), {"price": prices})
    allowed = [items for items in combinations(range(10), 4) if (prices[list(items)] < 3).sum() >= 2]
    result = case.select()
    assert tuple(sorted(result.indices)) == max(allowed, key=case.objective)
    assert result.status == "optimal"


def test_a_note_names_it():
    result = select(np.eye(5), POLICY, attributes={"price": [1, 5, 5, 5, 5]})
    assert result.status == "infeasible"
    assert "Bargains(of='price', under=3.0, at_least=2)" in result.note


def test_it_can_be_saved():
    settings = policy_to_dict(POLICY)
    assert settings["rules"] == [{"bargains": {"of": "price", "under": 3, "at_least": 2}}]
    assert policy_from_dict(settings) == pickle.loads(pickle.dumps(POLICY)) == POLICY


def test_it_holds_for_many_groups():
    catalog = shop()
    price_of = dict(zip(catalog["item_id"].to_pylist(), catalog["price"].to_pylist(), strict=True))
    rows = on_pandas(offers(catalog, size=30), catalog, POLICY).values()
    assert [sum(price_of[entry["item_id"]] < 3 for entry in row["selection"]) >= 2 for row in rows] == [True] * 6


def test_it_holds_over_a_whole_catalog_whose_bargains_score_worst(spark):
    size = 600
    features = np.random.default_rng(0).normal(size=(size, 4))
    columns = {"item_id": np.arange(size), "features": features.tolist(), "score": np.arange(size) / 1}
    catalog = spark.createDataFrame(pa.table(columns | {"price": columns["score"]}).to_pandas())
    (row,) = diversify_catalog(catalog, POLICY).collect()
    assert len(row.selection) == 4
    assert sum(entry.item_id < 3 for entry in row.selection) == 2


def test_the_manual_shows_this_very_rule():
    source = (ROOT / "tests/rules/bargains.py").read_text()
    assert source[source.index("from dataclasses") :] in (ROOT / "docs/extending.md").read_text()


def test_nothing_outside_the_rules_tells_them_apart():
    kinds = "|".join(kind.__name__ for kind in RULE_KINDS.values())
    sources = [path for path in (ROOT / "msdcore").rglob("*.py") if path.parent.name != "rules"]
    assert [path.name for path in sources if re.search(rf"isinstance\([^)]*\b({kinds})\b", path.read_text())] == []
