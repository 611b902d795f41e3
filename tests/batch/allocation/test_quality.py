"""The allocation beside the linear program and enumeration."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from benchmarks.spark_inputs import candidate_table, catalog_table
from msdcore import Distance, Exposure, Policy
from msdcore.spark import allocate, diversify_pandas
from tests.batch.allocation.markets import (
    best_allocation,
    chosen,
    counts,
    every_list,
    linear_optimum,
    market,
    rows_by,
)


def programs(joined):
    """Rules, and the same as rows and limits."""
    items, sellers = rows_by(joined["item_id"]), rows_by(joined["seller"])
    stock = joined.groupby("item_id")["stock"].first().fillna(1e9).to_numpy()
    last = sp.csr_matrix((joined["seller"] == "s4").to_numpy(float))
    return {
        "item": ([Exposure(at_most="20%")], items, np.full(items.shape[0], 40)),
        "column": ([Exposure(at_most="stock")], items, stock),
        "floor": ([Exposure(at_least=6)], -items, np.full(items.shape[0], -6)),
        "by": ([Exposure(300, 120, by="seller")], sp.vstack([sellers, -sellers]), [300] * 5 + [-120] * 5),
        "value": ([Exposure(at_least="15%", by="seller", value="s4")], -last, [-150]),
        "cost": ([Exposure(at_most=500, by="seller", of="cost")], rows_by(joined["seller"], joined["cost"]), [500] * 5),
        "chance": ([Exposure(20, of="chance")], rows_by(joined["item_id"], joined["chance"]), [20] * items.shape[0]),
        "several": (
            [Exposure(at_most=45), Exposure(at_least=100, by="seller")],
            sp.vstack([items, -sellers]),
            [45] * items.shape[0] + [-100] * 5,
        ),
    }


@pytest.mark.parametrize("name", ["item", "column", "floor", "by", "value", "cost", "chance", "several"])
def test_at_diversity_0_it_nears_the_linear_program_and_the_bound_is_above_it(name):
    candidates, catalog = market(1, users=200, offered=25)
    joined = candidates.merge(catalog, on="item_id", how="left")
    rules, rows, limits = programs(joined)[name]
    plan = allocate(candidates, catalog, Policy(k=5, diversity=0, rules=rules))

    lists = chosen(plan.lists)
    x = np.array([item in lists[user] for user, item in zip(joined["query_id"], joined["item_id"], strict=True)])
    assert x.sum() == 1000 and (rows @ x <= np.array(limits) + 1e-9).all()
    optimum = linear_optimum(candidates, 5, rows, limits)
    assert 0.995 * optimum <= plan.objective <= optimum + 1e-9 <= plan.upper_bound + 2e-9
    assert plan.gap < 0.007 and plan.objective < plan.unlimited_objective
    assert plan.objective == pytest.approx(plan.lists["objective"].sum()) and not plan.missed


@pytest.mark.parametrize("keep", [None, 0.6])
@pytest.mark.parametrize("seed", range(8))
def test_small_cases_with_diversity_agree_with_enumeration(seed, keep):
    candidates, catalog = market(seed, users=4, items=8, offered=6)
    policy = Policy(k=3, diversity=0.5, distance=Distance("cosine"), keep=keep, rules=[Exposure(at_most=2)])
    plan = allocate(candidates, catalog, policy)

    lists, options = chosen(plan.lists), every_list(candidates, catalog, 3, 0.5)
    assert max(counts(plan.lists).values()) <= 2
    for row in plan.lists.itertuples():
        own = options[row.query_id]
        objective, relevance = own[tuple(sorted(lists[row.query_id]))]
        floor = (keep or 0) * max(each for _, each in own.values())
        assert ("keep gave way" in str(row.note)) == (relevance < floor - 1e-12)
        own = options[row.query_id] = {items: it for items, it in own.items() if it[1] >= min(floor, relevance) - 1e-12}
        assert row.objective == pytest.approx(objective)
        assert row.upper_bound >= max(own.values())[0] - 1e-12
        assert row.status != "optimal" or row.objective == pytest.approx(max(own.values())[0])
    optimum = best_allocation(options, 2)
    assert 0.93 * optimum <= plan.objective <= optimum + 1e-9 <= plan.upper_bound + 2e-9


@pytest.mark.parametrize("seed", range(4))
def test_when_stock_runs_out_the_bound_covers_lists_of_the_lengths_given(seed):
    candidates, catalog = market(seed, users=4, items=7, offered=6)
    plan = allocate(candidates, catalog, Policy(k=3, diversity=0.5, rules=[Exposure(at_most=1)]))
    lengths = {user: len(items) for user, items in chosen(plan.lists).items() if items}
    assert sum(lengths.values()) == candidates["item_id"].nunique() == len(counts(plan.lists))
    options = every_list(candidates[candidates["query_id"].isin(lengths)], catalog, lengths, 0.5)
    assert plan.objective - 1e-9 <= best_allocation(options, 1) <= plan.upper_bound + 1e-9
    short = plan.lists[plan.lists["selection"].map(len) < 3]
    assert short["note"].str.contains("Exposure(at_most=1)", regex=False).all()
    assert f"too few items to fill {len(short)} list" in plan.notes[0]


def test_equal_users_share_out_a_stock_that_only_just_suffices():
    _, catalog = market(0, items=100)
    users, items = np.divmod(np.arange(200 * 100), 100)
    candidates = pd.DataFrame({"query_id": users, "item_id": items, "score": 1 / (1 + items)})
    lists = diversify_pandas(candidates, catalog, Policy(k=5, rules=[Exposure(at_most=10)]))
    assert set(counts(lists).values()) == {10} and set(lists["selection"].map(len)) == {5}


def test_a_user_with_no_other_choice_is_served_through_a_chain_of_others():
    _, catalog = market(0)
    rows = [(user, user + step, 1.0 - step) for user in range(4) for step in (0, 1)] + [(9, 0, 1.0)]
    candidates = pd.DataFrame(rows, columns=["query_id", "item_id", "score"])
    lists = diversify_pandas(candidates, catalog, Policy(k=1, rules=[Exposure(at_most=1)]))
    assert chosen(lists) == {0: [1], 1: [2], 2: [3], 3: [4], 9: [0]}


@pytest.mark.long
@pytest.mark.parametrize(("share", "gap"), [(3, 0.007), (1, 0.013)])
def test_the_gap_on_film_ratings(data, share, gap):
    candidates, catalog = candidate_table(np.arange(1000), 200).to_pandas(), catalog_table().to_pandas()
    plan = allocate(candidates, catalog, Policy(k=10, rules=[Exposure(at_most=f"{share}%")]))
    assert max(counts(plan.lists).values()) == 10 * share and plan.gap <= gap
    assert set(plan.lists["selection"].map(len)) == {10}
