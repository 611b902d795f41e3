from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from msdcore import (
    Budget,
    InputError,
    Only,
    PerGroup,
    Pin,
    Policy,
    PolicyError,
    Repeats,
    policy_from_dict,
    policy_to_dict,
    select,
)
from msdcore.spark import diversify_pandas
from tests.batch.per_group.households import POLICY, make_shop, policy_with


def solve(shop, policy):
    return diversify_pandas(shop.candidates, shop.catalog, policy, groups=shop.groups, history=shop.history)


def ids(row):
    return [entry["item_id"] for entry in row.selection]


def rows_of(shop, user):
    rows = shop.candidates[shop.candidates.query_id == user].merge(shop.catalog).sort_values("item_id")
    return rows.assign(seen=rows.item_id.isin(shop.history.item_id[shop.history.query_id == user]))


def allowed_lists(rows, own):
    """The objective of each of the longest lists that obey the rules."""
    rows = rows[rows.in_stock & (rows.age <= own.years) & (rows.score >= 0.05)]
    scaled = ((rows.score - rows.score.min()) / np.ptp(rows.score)).to_numpy()
    item, price, brand, seen = (rows[name].to_numpy() for name in ("item_id", "price", "brand", "seen"))
    vectors, found = np.array(rows.features.tolist()), {}
    for length in range(own.slots, 0, -1):
        for at in map(list, combinations(range(len(rows)), length)):
            brands = brand[at].tolist()
            most = max(seen[at].sum(), *map(brands.count, brands))
            if price[at].sum() <= own.wallet and most <= own.most and own.favourite in brands:
                spread = pdist(vectors[at], "cosine").mean() if length > 1 else 0.0
                found[frozenset(item[at])] = (1 - own.taste) * scaled[at].mean() + own.taste * spread
        if found:
            break
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("exact", [False, True])
def test_lists_and_bounds_agree_with_enumeration(seed, exact):
    shop = make_shop(seed)
    for row, own in zip(
        solve(shop, policy_with(PerGroup, exact=exact)).itertuples(), shop.groups.itertuples(), strict=True
    ):
        allowed = allowed_lists(rows_of(shop, row.query_id), own)
        if not allowed:
            assert row.status == "infeasible"
            continue
        assert row.objective == pytest.approx(allowed[frozenset(ids(row))])
        assert row.upper_bound >= max(allowed.values()) - 1e-9
        assert not exact or row.objective == pytest.approx(max(allowed.values()))


@pytest.mark.parametrize("with_keep", [False, True])
def test_each_group_gets_what_select_gives_under_its_own_values(with_keep):
    def policy(value):
        return policy_with(value, keep=value("share") if with_keep else None)

    shop = make_shop(5, users=12)
    shop.groups.loc[0, "taste"] = 0.0
    for row, own in zip(solve(shop, policy(PerGroup)).itertuples(), shop.groups.to_dict("records"), strict=True):
        rows = rows_of(shop, row.query_id)
        alone = select(
            np.array(rows.features.tolist()), policy(own.get), rows.score, rows, history=np.flatnonzero(rows.seen)
        )
        assert (ids(row), row.status) == (rows.item_id.iloc[alone.indices].tolist(), alone.status)


def test_a_bad_or_missing_value_costs_only_that_group_its_list():
    shop = make_shop()
    groups = shop.groups.assign(
        slots=[3, 2.5, 0, None, 3, 3, 3, 3], wallet=[*["99", "99", "99", "99", "lots", "99", "99", "99"]]
    )
    policy = Policy(PerGroup("slots"), rules=[Budget("price", at_most=PerGroup("wallet", 50))])
    lists = solve(shop._replace(groups=groups[:-1]), policy)
    assert lists.selection.map(len).tolist() == [3, 0, 0, 0, 0, 3, 3, 0]
    assert all(part in lists.note[user] for user, part in {1: "2.5", 3: "no value", 4: "lots", 7: "'slots'"}.items())
    assert set(lists.status[[1, 2, 3, 4, 7]]) == {"empty"}


def test_a_group_may_be_given_twice_only_with_the_same_values():
    shop = make_shop()
    twice = pd.concat([shop.groups, shop.groups[3:4]], ignore_index=True)
    assert solve(shop._replace(groups=twice), POLICY).equals(solve(shop, POLICY))
    twice.loc[8, "wallet"] = 1.0
    with pytest.raises(InputError, match=r"Group 3 .* 'wallet'"):
        solve(shop._replace(groups=twice), POLICY)


def test_earlier_lists_serve_as_history_and_a_soft_limit_gives_way():
    shop = make_shop()
    first = solve(shop._replace(history=pd.DataFrame()), Policy(8, rules=[Repeats(0)]))
    second = solve(shop._replace(history=first), Policy(6, rules=[Repeats(1, soft=True)]))
    for before, after in zip(first.itertuples(), second.itertuples(), strict=True):
        assert len(set(ids(before)) & set(ids(after))) == 2
        assert "Repeats(at_most=1, soft=True) gave way by 1" in after.note


def test_only_comes_before_scaling_and_outranks_a_pin():
    days = pd.to_datetime(["2020-01-01", "2021-01-01", None, "2022-01-01"])
    policy = Policy(3, 0, rules=[Only("day", at_least="2021-01-01"), Pin("pinned")])
    result = select(np.eye(4), policy, [9, 1, 8, 2], pd.DataFrame({"day": days, "pinned": [True, False, False, False]}))
    assert (result.indices.tolist(), result.relevance) == ([3, 1], 0.5)
    assert "Only(by='day'" in result.note


def test_what_the_policy_reads_must_be_given():
    shop = make_shop()
    with pytest.raises(InputError, match="needs history"):
        solve(shop._replace(history=None), POLICY)
    with pytest.raises(InputError, match="needs groups"):
        solve(shop._replace(groups=None), POLICY)
    with pytest.raises(PolicyError, match="PerGroup"):
        select(np.eye(3), Policy(PerGroup("slots")))
    with pytest.raises(PolicyError, match="whole number"):
        Policy(PerGroup("slots", default=0))


def test_a_policy_keeps_its_form_as_a_dict():
    assert policy_from_dict(policy_to_dict(POLICY)) == POLICY
    assert policy_from_dict({"k": {"per_group": "slots", "default": "10"}}).k == PerGroup("slots", 10)
