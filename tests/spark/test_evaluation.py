from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.metrics import ndcg_score, recall_score
from sklearn.preprocessing import minmax_scale

from msdcore import Cap, InputError, Policy
from msdcore.spark import Columns, diversify, diversify_pandas, evaluate, flatten
from tests.spark.twin_shop import twin_shop

K = 6
POLICY = Policy(k=K, diversity=0.5, rules=[Cap("brand", 3)])
CANDIDATES, CATALOG = twin_shop()
SEEN = CANDIDATES.groupby("query_id").nth([0, -1])[["query_id", "item_id"]]
ELIGIBLE = CANDIDATES.drop(SEEN.index)
HELD_OUT = CANDIDATES[CANDIDATES.query_id >= 5].sample(frac=0.15, random_state=0)[["query_id", "item_id"]]
PREVIOUS = ELIGIBLE[ELIGIBLE.query_id % 2 == 0].groupby("query_id").nth(slice(2, 8))
ROWS = {
    "ours": flatten(diversify_pandas(CANDIDATES, CATALOG, POLICY, exclude=SEEN)),
    # Ordered by score alone, too long, and with no list for the last group.
    "random": ELIGIBLE[ELIGIBLE.query_id < 39].groupby("query_id").sample(K + 2, random_state=1).sort_index(),
    "top_k": ELIGIBLE,
}
LISTS = {name: rows.groupby("query_id").item_id.agg(lambda items: list(items)[:K]) for name, rows in ROWS.items()}
each_system = pytest.mark.parametrize("system", LISTS)


@pytest.fixture(scope="module")
def figures(spark):
    frame = spark.createDataFrame
    candidates, catalog, seen = frame(CANDIDATES), frame(CATALOG), frame(SEEN)
    return evaluate(
        {"ours": diversify(candidates, catalog, POLICY, exclude=seen), "random": frame(ROWS["random"][::-1])},
        catalog,
        POLICY,
        exclude=seen,
        candidates=candidates,
        held_out=frame(pd.concat([HELD_OUT, HELD_OUT[:5]]), "query_id int, item_id int"),
        previous=frame(PREVIOUS),
        category="tags",
    )


def test_there_is_a_row_for_each_system_and_the_top_k(figures):
    assert figures["lists"].to_dict() == {"ours": 40, "random": 39, "top_k": 40}
    assert figures["mean_length"].tolist() == [K] * 3


@each_system
def test_relevance_is_scaled_over_the_eligible_items(figures, system):
    scaled = ELIGIBLE.set_index(["query_id", "item_id"]).score.groupby("query_id").transform(minmax_scale)
    own, top = (
        np.mean([scaled[query][LISTS[name][query]].mean() for query in LISTS[system].index])
        for name in (system, "top_k")
    )
    assert figures.loc[system, ["relevance", "relevance_kept"]].tolist() == pytest.approx([own, own / top])


@each_system
def test_distances_equal_scipys(figures, system):
    pairs = {name: LISTS[name].map(lambda items: pdist(np.stack(CATALOG.features[items]), "cosine")) for name in LISTS}
    means, smallest = pd.DataFrame({name: pairs[name].map(np.mean) for name in LISTS}), pairs[system].map(np.min)
    expected = [means[system].mean(), smallest.mean(), np.mean(smallest <= means.max(axis=1)[smallest.index] / 10)]
    assert figures.loc[system, ["mean_distance", "min_distance", "twin_share"]].tolist() == pytest.approx(expected)


@each_system
def test_category_figures_count_each_value_of_an_array(figures, system):
    counts = [CATALOG.tags[items].explode().value_counts() for items in LISTS[system]]
    kinds, entropy = np.mean(list(map(len, counts))), np.mean([stats.entropy(count, base=2) for count in counts])
    expected = [kinds, kinds / CATALOG.tags.explode().nunique(), entropy]
    assert figures.loc[system, "categories":"category_entropy"].tolist() == pytest.approx(expected)


@each_system
def test_exposure_counts_items_that_are_never_shown(figures, system):
    shown = np.bincount(np.concatenate(LISTS[system].tolist()), minlength=len(CATALOG))
    gini = np.abs(shown[:, None] - shown).mean() / (2 * shown.mean())
    assert figures.loc[system, ["catalog_coverage", "exposure_gini"]].tolist() == pytest.approx(
        [(shown > 0).mean(), gini]
    )


@each_system
def test_overlap_is_over_the_groups_of_both_runs(figures, system):
    shares = [np.isin(LISTS[system][query], rows.item_id).mean() for query, rows in PREVIOUS.groupby("query_id")]
    assert figures.loc[system, "previous_overlap"] == pytest.approx(np.mean(shares))


@each_system
def test_ndcg_and_recall_equal_scikit_learns(figures, system):
    ndcg, recall = [], []
    for query, rows in HELD_OUT.groupby("query_id"):
        # K more places, which hold nothing wanted, stand for a missing list.
        wanted, predicted = np.isin(np.arange(len(CATALOG) + K), rows.item_id), np.zeros(len(CATALOG) + K)
        predicted[LISTS[system].get(query, slice(-K, None))] = np.arange(K, 0, -1)
        ndcg.append(ndcg_score([wanted], [predicted], k=K))
        recall.append(recall_score(wanted, predicted > 0))
    margins = [stats.norm.ppf(0.975) * stats.sem(values) for values in (ndcg, recall)]
    expected = [len(ndcg), np.mean(ndcg), margins[0], np.mean(recall), margins[1]]
    assert figures.loc[system, "held_out_groups":].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_figures_equal_the_runs_own_with_odd_names_a_shortlist_and_no_catalog(spark):
    columns = Columns(["shop.id", "System"], "an item", "p`oints", "vec")
    rows = CANDIDATES.merge(CATALOG[["item_id", "features"]]).assign(System="x")
    rows.loc[::9, "score"] = np.nan
    rows.columns = ["shop.id", "an item", "p`oints", "vec", "System"]
    candidates, policy = spark.createDataFrame(rows), Policy(k=K, distance="euclidean", shortlist=15)
    lists = diversify_pandas(rows, None, policy, columns)
    figures = evaluate(spark.createDataFrame(flatten(lists)), None, policy, columns, candidates=candidates)
    names = ["relevance", "mean_distance", "min_distance"]
    assert figures.loc["diversified", names].tolist() == pytest.approx(lists[names].mean().tolist())


def test_without_candidates_the_lists_own_relevance_is_used(spark):
    candidates, catalog = spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG)
    top = replace(POLICY, diversity=0, rules=())
    lists = {name: diversify(candidates, catalog, policy) for name, policy in (("ours", POLICY), ("top_k", top))}
    lists["none"] = candidates.where(F.lit(False))
    figures = evaluate(lists, catalog, POLICY)
    ours, best = (diversify_pandas(CANDIDATES, CATALOG, policy).relevance.mean() for policy in (POLICY, top))
    assert figures.loc["ours", "relevance_kept"] == pytest.approx(ours / best)
    assert figures.loc["ours", "category_coverage"] == pytest.approx(figures.loc["ours", "categories"] / 5)
    assert figures.loc["none", "lists"] == 0
    assert figures.loc["none"].drop("lists").isna().all()


def test_mistakes_are_named(spark):
    rows, catalog = spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG)
    text_ids = rows.withColumn("item_id", F.col("item_id").cast("string"))
    for arguments, message in [
        ({"category": "brnad"}, "Did you mean 'brand'"),
        ({"held_out": text_ids}, "but string in the held-out interactions"),
        ({"lists": rows.drop("score")}, "need a column 'rank', or a score"),
        ({"lists": {"theirs": rows.drop("query_id")}}, "No column 'query_id'.*lists 'theirs'"),
        ({"lists": {}}, "lists must be"),
        ({"catalog": None}, "needs the items' features"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(**{"lists": rows, "catalog": catalog, "policy": POLICY, **arguments})
