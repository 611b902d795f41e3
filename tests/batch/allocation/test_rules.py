"""What `Exposure` means, beside the other rules and on bad input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from msdcore import (
    Budget,
    Cap,
    Exposure,
    InputError,
    InputWarning,
    PerGroup,
    Pin,
    Policy,
    PolicyError,
    Quota,
    Repeats,
    Slots,
    policy_from_dict,
    policy_to_dict,
    select,
)
from msdcore.batch.allocation import blocks, margins, rounds
from msdcore.distances import read_points
from msdcore.solver.column_generation.sums import dot_products
from msdcore.solver.compiled_loop import Batch
from msdcore.spark import allocate, diversify_pandas, evaluate, flatten, tune
from tests.batch.allocation.markets import chosen, counts, every_list, market, scaled

CANDIDATES, CATALOG = market(3)
MIXED = [Exposure(at_most=14), Exposure(at_least=25, by="seller"), Exposure(at_most=55, by="tags", of="chance")]


def listed(plan, catalog=CATALOG):
    rows = flatten(plan.lists).merge(catalog, on="item_id")
    return rows.merge(CANDIDATES[["query_id", "item_id", "chance"]], on=["query_id", "item_id"])


def test_a_limit_that_does_not_bind_changes_nothing_and_takes_one_round():
    plan = allocate(CANDIDATES, CATALOG, Policy(k=4, rules=[Exposure(at_most="100%")]))
    pd.testing.assert_frame_equal(plan.lists, diversify_pandas(CANDIDATES, CATALOG, Policy(k=4)))
    assert plan.rounds == 1 and not plan.usage["price"].any()
    assert plan.upper_bound == pytest.approx(plan.lists["upper_bound"].sum())


def test_usage_is_what_the_lists_hold():
    seen = []
    plan = allocate(CANDIDATES, CATALOG, Policy(k=4, rules=MIXED), progress=seen.append)
    assert list(plan.usage) == ["rule", "value", "used", "at_least", "at_most", "price"]
    rows, usage = listed(plan), {rule: own.set_index("value") for rule, own in plan.usage.groupby("rule")}
    items, sellers, tags = (usage[repr(rule)] for rule in MIXED)
    assert items["used"][items["used"] > 0].to_dict() == {str(item): n for item, n in counts(plan.lists).items()}
    assert sellers["used"].to_dict() == rows["seller"].value_counts().to_dict()
    assert tags["used"].to_dict() == pytest.approx(rows.explode("tags").groupby("tags")["chance"].sum().to_dict())
    assert items["used"].max() == 14 and sellers["used"].min() >= 25 and tags["used"].max() <= 55
    assert items["price"].max() > 0 > sellers["price"].min()
    assert [each.number for each in seen] == list(range(1, plan.rounds + 1)) and seen[-1].gap == plan.gap


def test_a_price_is_about_what_one_more_unit_brings():
    candidates, catalog = market(0, users=400)

    def under(limit):
        return allocate(candidates, catalog, Policy(k=4, rules=[Exposure(limit, by="seller", value="s0")]))

    gain = (under(420).objective - under(380).objective) / 40
    assert under(400).usage["price"].item() == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("schedule", [rounds.RoundLimits(), rounds.RoundLimits(sample_groups=20)])
def test_neither_row_order_nor_the_size_of_a_block_changes_anything(monkeypatch, schedule):
    monkeypatch.setattr(rounds, "SCHEDULE", schedule)
    first = allocate(CANDIDATES, CATALOG, Policy(k=4, rules=MIXED))
    monkeypatch.setattr(blocks, "ROWS_A_READ", 1200)
    shuffled = (table.sample(frac=1, random_state=0) for table in (CANDIDATES, CATALOG))
    second = allocate(*shuffled, Policy(k=4, rules=MIXED))
    pd.testing.assert_frame_equal(first.lists, second.lists, check_exact=True)
    pd.testing.assert_frame_equal(first.usage, second.usage, check_exact=True)
    assert (first.objective, first.upper_bound) == (second.objective, second.upper_bound)


@pytest.mark.parametrize("repair_rounds", [1, 2, 7])
def test_ceilings_hold_when_the_rounds_run_out(monkeypatch, repair_rounds):
    monkeypatch.setattr(rounds, "SCHEDULE", rounds.RoundLimits(price_rounds=0, repair_rounds=repair_rounds))
    plan = allocate(CANDIDATES, CATALOG, Policy(k=4, rules=MIXED))
    assert 0 < max(counts(plan.lists).values()) <= 14
    assert listed(plan).explode("tags").groupby("tags")["chance"].sum().max() <= 55 + 1e-9


def test_rules_on_each_list_hold_too():
    rules = [Cap("brand", 2), Quota("seller", "s1", 1), Budget("cost", at_most=7), Exposure(at_most=12)]
    plan = allocate(CANDIDATES, CATALOG, Policy(k=4, rules=rules))
    rows = listed(plan)
    assert len(rows) == 240 and max(counts(plan.lists).values()) == 12 and plan.gap < 0.05
    assert rows.groupby(["query_id", "brand"]).size().max() <= 2
    assert rows.groupby("query_id")["cost"].sum().max() <= 7 + 1e-9
    assert rows[rows["seller"] == "s1"]["query_id"].nunique() == 60


def test_slots_stay_with_their_items():
    plan = allocate(CANDIDATES, CATALOG, Policy(k=3, rules=[Slots("tags"), Exposure(at_most=9)]))
    rows = listed(plan)
    assert len(rows) == 180 and not rows.duplicated(["query_id", "slot"]).any()
    assert all(slot in tags for slot, tags in zip(rows["slot"], rows["tags"], strict=True))


def test_it_outranks_a_pin_and_keep_and_says_so():
    catalog = CATALOG.assign(pinned=CATALOG["item_id"] == 0)
    plan = allocate(CANDIDATES, catalog, Policy(k=4, keep=0.98, rules=[Pin("pinned"), Exposure(at_most=10)]))
    notes = plan.lists["note"].fillna("")
    assert counts(plan.lists)[0] == max(counts(plan.lists).values()) == 10
    assert notes.str.contains("outranks a pin").sum() == (CANDIDATES["item_id"] == 0).sum() - 10
    best = diversify_pandas(CANDIDATES, catalog, Policy(k=4, diversity=0, rules=[Pin("pinned")]))
    is_below = plan.lists["relevance"] < 0.98 * best["relevance"] - 1e-12
    assert is_below.any() and (notes.str.contains("keep gave way") == is_below).all()


@pytest.mark.parametrize("keep", [0.98, PerGroup("keep", default=0.98)])
def test_a_floor_outranks_keep_in_no_more_lists_than_it_needs(keep):
    groups = pd.DataFrame({"query_id": [0], "keep": [0.97]}) if isinstance(keep, PerGroup) else None
    seller = CANDIDATES.merge(CATALOG).query("seller == 's3'")
    floor = seller["query_id"].nunique() // 2
    rules = [Exposure(by="seller", value="s3", at_least=floor), Cap("brand", 2)]
    plan = allocate(CANDIDATES, CATALOG, Policy(k=4, keep=keep, rules=rules), groups=groups)
    assert not plan.missed and sum(counts(plan.lists)[item] for item in set(seller["item_id"])) == floor
    gave_way = plan.lists[plan.lists["note"].fillna("").str.contains("keep gave way to Exposure(at_least", regex=False)]
    assert len(gave_way) and all(set(items) & set(seller["item_id"]) for items in chosen(gave_way).values())
    assert plan.objective <= plan.upper_bound


def test_each_group_keeps_its_own_settings_and_history():
    groups = pd.DataFrame({"query_id": range(59), "slots": [2, 4, 5] * 19 + [3, 3], "taste": np.linspace(0, 1, 59)})
    history = flatten(diversify_pandas(CANDIDATES, CATALOG, Policy(k=2)))
    rules = [Repeats(at_most=0), Exposure(at_most=9, of="chance"), Exposure(at_most=11)]
    policy = Policy(k=PerGroup("slots"), diversity=PerGroup("taste"), rules=rules)
    plan = allocate(CANDIDATES, CATALOG, policy, groups=groups, history=history)
    assert plan.lists["selection"].map(len).tolist() == [*groups["slots"], 0] and "no value" in plan.lists["note"][59]
    assert max(counts(plan.lists).values()) == 11
    assert 0.98 * plan.unlimited_objective < plan.objective <= plan.upper_bound
    assert flatten(plan.lists).merge(history, on=["query_id", "item_id"]).empty


def test_with_no_k_the_bound_covers_every_length():
    candidates, catalog = market(2, users=6, items=10, offered=6)
    plan = allocate(candidates, catalog, Policy(k=None, rules=[Cap("seller", 1), Exposure(at_most=3)]))
    assert max(counts(plan.lists).values()) == 3 and 0 < plan.objective <= plan.upper_bound


def test_a_floor_that_cannot_be_met_is_told_with_its_values():
    offered = CANDIDATES["item_id"].value_counts().reindex(CATALOG["item_id"], fill_value=0)
    plan = allocate(CANDIDATES, CATALOG, Policy(k=8, rules=[Exposure(at_least=8)]))
    assert plan.usage["used"].clip(upper=8).tolist() == offered.clip(upper=8).tolist()
    assert plan.missed == (offered < 8).sum() > 0 and plan.gap < 0.02
    assert f"{offered.idxmin()} has {offered.min()} of 8" in plan.notes[0]


def test_amounts_add_up_as_they_are_written():
    plan = allocate(CANDIDATES, CATALOG.assign(cost=0.1), Policy(k=1, rules=[Exposure(at_most=0.3, of="cost")]))
    assert max(counts(plan.lists).values()) == 3 and plan.usage["used"].max() == 0.3


def test_the_candidates_may_carry_every_column():
    policy = Policy(k=4, rules=[Exposure(at_most="stock"), Exposure(at_most="30%", by="seller", of="cost")])
    inline = allocate(CANDIDATES.merge(CATALOG, on="item_id"), None, policy)
    offered = CATALOG[CATALOG["item_id"].isin(CANDIDATES["item_id"])]
    assert chosen(inline.lists) == chosen(allocate(CANDIDATES, offered, policy).lists)


def test_queries_are_candidates_over_the_whole_catalog_and_a_floor_reaches_any_item():
    vectors = np.random.default_rng(0).normal(size=(30, 4)) + np.array([3, 0, 0, 0])
    queries = pd.DataFrame({"query_id": np.arange(30), "features": vectors.tolist()})
    exclude = pd.DataFrame({"query_id": np.arange(30), "item_id": np.arange(30)})
    policy = Policy(k=4, rules=[Exposure(at_most=8, at_least=1)])
    plan = allocate(None, CATALOG, policy, exclude=exclude, queries=queries)
    assert len(counts(plan.lists)) == 40 and max(counts(plan.lists).values()) == 8
    assert all(user not in items for user, items in chosen(plan.lists).items())
    users, items = np.divmod(np.arange(1200), 40)
    features = np.array(CATALOG["features"].tolist())
    scores = np.concatenate([dot_products(features, np.arange(40), vector) for vector in vectors])  # to the last bit
    same = allocate(
        pd.DataFrame({"query_id": users, "item_id": items, "score": scores}), CATALOG, policy, None, exclude
    )
    assert chosen(plan.lists) == chosen(same.lists)


def test_no_candidates_give_no_lists_and_a_missed_floor():
    plan = allocate(CANDIDATES[:0], CATALOG, Policy(k=4, rules=[Exposure(at_least=1, by="seller")]))
    assert plan.lists.empty and plan.objective == plan.gap == 0 and plan.missed == 5


@pytest.mark.parametrize(
    ("rule", "change", "message"),
    [
        (Exposure(at_most="stok"), {}, "No column 'stok'.*Did you mean 'stock'"),
        (Exposure(at_most="seller"), {}, "must hold numbers"),
        (Exposure(at_most="stock"), {"stock": -1}, "at least 0 for item 0"),
        (Exposure(at_most="stock", by="seller"), {}, "one limit of at least 0 for seller 's0'"),
        (Exposure(at_most=5, of="cost"), {"cost": -2}, "cannot count as less than 0"),
        (Exposure(at_most=5, by="brand", value="x"), {}, "can never match column 'brand'"),
        (Exposure(at_most=5, by="chance"), {}, "needs one 'chance' for each item"),
    ],
)
def test_bad_columns_are_named(rule, change, message):
    with pytest.raises(InputError, match=message):
        allocate(CANDIDATES, CATALOG.assign(**change), Policy(k=4, rules=[rule]))


@pytest.mark.parametrize(
    "settings",
    [{}, {"at_most": -1}, {"at_most": "120%"}, {"at_most": "x%"}, {"at_most": True}, {"at_most": 1, "value": 2},
     {"at_most": 1, "at_least": 2}, {"at_most": "1%", "at_least": "2%"}],
)  # fmt: skip
def test_bad_settings_are_refused(settings):
    with pytest.raises(PolicyError, match="Exposure"):
        Exposure(**settings)


def test_it_is_saved_and_read_back_and_select_refuses_it():
    policy = Policy(k=2, rules=[*MIXED, Exposure("3%", "stock")])
    assert policy_from_dict(policy_to_dict(policy)) == policy and Exposure("14") == MIXED[0]
    with pytest.raises(PolicyError, match="Use allocate"):
        select(np.eye(3), replace(policy, rules=MIXED[:1]))


def test_evaluate_takes_the_policy_and_tune_keeps_the_rule_and_warns():
    policy = Policy(k=4, keep=0.9, rules=MIXED[:1])
    figures = evaluate(diversify_pandas(CANDIDATES, CATALOG, policy), CATALOG, policy, candidates=CANDIDATES)
    assert figures["catalog_coverage"].iloc[0] > figures["catalog_coverage"].iloc[1]
    with pytest.warns(InputWarning, match="A sample cannot obey"):
        assert tune(CANDIDATES, CATALOG, policy).policy.rules == policy.rules


def test_swap_losses_are_the_differences_of_objectives():
    candidates, catalog = market(0, users=1, items=7, offered=7)
    candidates = candidates.sort_values("item_id")
    points, _ = read_points(Policy(k=3).terms, [np.array(catalog["features"].tolist())])
    relevance, rows, charges = scaled(candidates).to_numpy().copy(), np.arange(7), np.linspace(0, 0.1, 7)
    batch = Batch(np.array([0, 7]), rows, rows, relevance, relevance, np.ones((1, 1, 2)), charges)
    roles = [margins.LISTED] * 2 + [margins.FIXED, margins.BARRED] + [margins.OPEN] * 3
    losses = margins.swap_losses(points, batch, np.array(roles, np.int8), np.array([0.4]), np.array([np.nan]), True)

    value = {
        items: it[0] - charges[list(items)].sum() for items, it in every_list(candidates, catalog, 3, 0.4)[0].items()
    }
    swaps = np.array([[value[0, 1, 2] - value[1 - out, 2, new] for new in (4, 5, 6)] for out in (0, 1)])
    assert losses == pytest.approx([*swaps.min(axis=1), np.inf, np.inf, *swaps.min(axis=0)])
