import pandas as pd
import pytest

from msdcore import InputError, PerGroup
from msdcore.spark import Columns, Diversifier, diversify, diversify_catalog, diversify_pandas
from tests.batch.per_group.households import POLICY, make_shop, policy_with


def listed(rows):
    return {row["query_id"]: ([entry["item_id"] for entry in row["selection"]], row["status"]) for row in rows}


@pytest.mark.parametrize("plan", ["broadcast", "join"])
def test_both_plans_give_the_lists_of_pandas(spark, plan):
    shop = make_shop()
    shop = shop._replace(groups=shop.groups[1:])
    candidates, catalog, groups, history = map(spark.createDataFrame, shop)
    lists = diversify(candidates, catalog, POLICY, plan=plan, groups=groups, history=history).collect()
    expected = diversify_pandas(*shop[:2], POLICY, groups=shop.groups, history=shop.history)
    assert listed(lists) == listed(expected.to_dict("records"))
    assert not any(row.dropped for row in lists)


def test_a_group_with_two_values_is_named(spark):
    shop = make_shop()
    twice = pd.concat([shop.groups, shop.groups[3:4].assign(wallet=1.0)])
    candidates, catalog, groups, history = map(spark.createDataFrame, shop._replace(groups=twice))
    with pytest.raises(InputError, match=r"Group 3 .* 'wallet'"):
        diversify(candidates, catalog, POLICY, groups=groups, history=history)


@pytest.mark.long
@pytest.mark.parametrize("form", ["queries", "by"])
def test_the_whole_catalog_plans_agree_with_every_item_as_a_candidate(spark, form):
    shop, policy = make_shop(users=3, items=400), policy_with(PerGroup, exact=True)
    queries = pd.DataFrame({"query_id": range(3), "features": shop.catalog.features[:3]})
    if form == "queries":
        pairs = queries.merge(shop.catalog[["item_id", "features"]], how="cross")
        scores = [
            sum(a * b for a, b in zip(*pair, strict=True))
            for pair in zip(pairs.features_x, pairs.features_y, strict=True)
        ]
        candidates, catalog = pairs[["query_id", "item_id"]].assign(score=scores), shop.catalog
        given = {"queries": spark.createDataFrame(queries)}
    else:
        catalog = shop.catalog.assign(query_id=(shop.catalog.item_id - 1).clip(0, 1) + (shop.catalog.item_id > 390))
        catalog["score"] = catalog.item_id * 0.618 % 1
        candidates, given = catalog[["query_id", "item_id", "score"]], {"by": "query_id"}
    history = candidates.sort_values("score").groupby("query_id").tail(5)[["query_id", "item_id"]]
    expected = diversify_pandas(candidates, shop.catalog, policy, groups=shop.groups, history=history)
    given |= {"groups": spark.createDataFrame(shop.groups), "history": spark.createDataFrame(history)}
    found = [
        sorted(diversify_catalog(spark.createDataFrame(catalog), policy, partitions=partitions, **given).collect())
        for partitions in (None, 2)
    ]
    assert listed(found[0]) == listed(found[1])
    for row, best in zip(found[0], expected.itertuples(), strict=True):
        assert (len(row.selection), row.eligible) == (len(best.selection), best.eligible)
        if row.selection:
            assert row.objective - 1e-9 <= best.upper_bound and best.objective <= row.upper_bound + 1e-9


def test_a_saved_stage_keeps_its_groups_and_history(spark, tmp_path):
    shop = make_shop()
    candidates, catalog, groups, history = map(spark.createDataFrame, shop)
    Diversifier(POLICY, catalog, columns=Columns(), groups=groups, history=history).save(str(tmp_path / "stage"))
    lists = Diversifier.load(str(tmp_path / "stage")).transform(candidates).collect()
    expected = diversify_pandas(*shop[:2], POLICY, groups=shop.groups, history=shop.history)
    assert listed(lists) == listed(expected.to_dict("records"))
