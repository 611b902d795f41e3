import pytest

from msdcore.spark import diversify_pandas, evaluate, flatten, tune
from tests.batch.per_group.households import POLICY, make_shop

SHOP = make_shop(users=12, offered=25)
OWN = {"groups": SHOP.groups, "history": SHOP.history}


def test_evaluate_scales_over_eligible_items_and_counts_repeats():
    lists = diversify_pandas(*SHOP[:2], POLICY, **OWN)
    figures = evaluate(lists, SHOP.catalog, POLICY, candidates=SHOP.candidates, **OWN)
    rows = flatten(lists).merge(SHOP.history.assign(seen=1.0), how="left").fillna({"seen": 0.0})
    assert figures.loc["diversified", "repeat_share"] == pytest.approx(rows.groupby("query_id").seen.mean().mean())
    assert figures.loc["diversified", "relevance"] == pytest.approx(lists.relevance.mean())
    assert figures.loc["top_k", "mean_length"] == pytest.approx(SHOP.groups.slots.mean())


def test_tune_keeps_the_rules_of_each_group():
    tuning = tune(*SHOP[:2], POLICY, exp_params=[None], **OWN)
    assert (tuning.policy.k, tuning.policy.rules) == (POLICY.k, POLICY.rules)
    assert 0 < tuning.relevance_kept < 1
