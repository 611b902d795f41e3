import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.metrics import ndcg_score, recall_score
from sklearn.preprocessing import minmax_scale

from msdcore import Budget, Cap, Distance, InputError, Policy
from msdcore.batch import stream
from msdcore.batch.solving import GroupSolver
from msdcore.spark import Columns, diversify, diversify_pandas, evaluate, flatten, shipping
from tests.spark.near_duplicate_shop import near_duplicate_shop

K = 6
POLICY = Policy(k=K, diversity=0.5, rules=[Cap("brand", 3)])
CANDIDATES, CATALOG = near_duplicate_shop()
SEEN = CANDIDATES.groupby("query_id", as_index=False).nth([0, -1])[["query_id", "item_id"]]
ELIGIBLE = CANDIDATES.drop(SEEN.index)
HELD_OUT = CANDIDATES[CANDIDATES.query_id >= 5].sample(frac=0.15, random_state=0)[["query_id", "item_id"]]
PREVIOUS = ELIGIBLE[ELIGIBLE.query_id % 2 == 0].groupby("query_id", as_index=False).nth(slice(2, 8))
ROWS = {
    "ours": flatten(diversify_pandas(CANDIDATES, CATALOG, POLICY, exclude=SEEN)),
    # Ordered by score alone, too long, and with no list for the last group.
    "random": ELIGIBLE[ELIGIBLE.query_id < 39].groupby("query_id").sample(K + 2, random_state=1).sort_index(),
    "top_k": ELIGIBLE,
}
LISTS = {name: rows.groupby("query_id").item_id.agg(lambda items: list(items)[:K]) for name, rows in ROWS.items()}
OWN = ["relevance", "mean_distance", "min_distance"]
HAMMING, RUSSELLRAO = (Distance(name, column="tags") for name in ("hamming", "russellrao"))
# Each group has its own number of tags, and an item with no price is not eligible under a budget.
TAGGED = CATALOG.assign(
    tags=[[f"tag {tag}" for tag in (item % 3, 3 + item % 7, 10 + item // 2)] for item in CATALOG.item_id],
    price=CATALOG.price.where(CATALOG.item_id % 11 > 0),
)
each_system = pytest.mark.parametrize("system", LISTS)


@pytest.fixture(scope="module", params=["pandas", "spark"])
def engine(request):
    """A function from a pandas table to the engine's own, and the engine's `diversify`."""
    if request.param == "pandas":
        return pd.DataFrame.copy, diversify_pandas
    return request.getfixturevalue("spark").createDataFrame, diversify


@pytest.fixture(scope="module")
def figures(engine):
    frame, solve = engine
    candidates, catalog, seen = frame(CANDIDATES), frame(CATALOG), frame(SEEN)
    held_out = pd.concat([HELD_OUT, HELD_OUT[:5]]).astype("int32")
    return evaluate(
        {"ours": solve(candidates, catalog, POLICY, exclude=seen), "random": frame(ROWS["random"][::-1])},
        catalog,
        POLICY,
        exclude=seen,
        candidates=candidates,
        held_out=frame(held_out),
        previous=frame(PREVIOUS),
        category="tags",
    )


@each_system
def test_distances_down_the_page(figures, system):
    vectors = CATALOG.set_index("item_id")["features"]
    pages = [np.stack(vectors[items]) for items in LISTS[system]]
    first_four = np.mean([pdist(page[:4], "cosine").min() for page in pages])
    neighbours = np.mean([pdist(page[place : place + 2], "cosine") for page in pages for place in range(K - 1)])
    found = figures.loc[system, ["first_four_distance", "neighbour_distance"]]
    assert found.tolist() == pytest.approx([first_four, neighbours])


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


def test_figures_equal_the_runs_own_with_odd_names_a_shortlist_and_no_catalog(engine):
    frame, columns = engine[0], Columns(["shop.id", "System"], "an item", "p`oints", "vec")
    rows = CANDIDATES.merge(CATALOG[["item_id", "features"]]).assign(System="x")
    rows.loc[::9, "score"] = np.nan
    rows.columns = ["shop.id", "an item", "p`oints", "vec", "System"]
    policy = Policy(k=K, distance="euclidean", shortlist=15)
    lists = diversify_pandas(rows, None, policy, columns)
    figures = evaluate(frame(flatten(lists)), None, policy, columns, candidates=frame(rows))
    assert figures.loc["diversified", OWN].tolist() == pytest.approx(lists[OWN].mean().tolist())


def test_without_candidates_the_lists_own_relevance_is_used(engine):
    frame, solve = engine
    candidates, catalog = frame(CANDIDATES), frame(CATALOG)
    top = replace(POLICY, diversity=0, rules=())
    lists = {name: solve(candidates, catalog, policy) for name, policy in (("ours", POLICY), ("top_k", top))}
    lists["none"] = candidates[candidates["query_id"] < 0]
    figures = evaluate(lists, catalog, POLICY)
    ours, best = (diversify_pandas(CANDIDATES, CATALOG, policy).relevance.mean() for policy in (POLICY, top))
    assert figures.loc["ours", "relevance_kept"] == pytest.approx(ours / best)
    assert figures.loc["ours", "category_coverage"] == pytest.approx(figures.loc["ours", "categories"] / 5)
    assert figures.loc["none", "lists"] == 0
    assert figures.loc["none"].drop("lists").isna().all()


@pytest.mark.parametrize("with_candidates", [True, False])
@pytest.mark.parametrize("shortlist", [None, 15])
@pytest.mark.parametrize(
    "distance", [[HAMMING], [RUSSELLRAO], ["cosine", HAMMING, RUSSELLRAO]], ids=["hamming", "russellrao", "blend"]
)
def test_distances_with_no_universe_are_the_lists_own(distance, shortlist, with_candidates):
    policy = Policy(k=K, distance=distance, shortlist=shortlist, rules=[Budget("price", at_most=100)])
    lists = diversify_pandas(CANDIDATES, TAGGED, policy, exclude=SEEN)
    systems = {"ours": lists, "as rows": flatten(lists)}
    figures = evaluate(systems, TAGGED, policy, exclude=SEEN, candidates=CANDIDATES if with_candidates else None)
    assert figures.loc["ours", OWN].tolist() == pytest.approx(lists[OWN].mean().tolist())
    assert figures.loc["as rows", OWN[1:]].tolist() == pytest.approx(lists[OWN[1:]].mean().tolist())


def test_where_nothing_tells_a_groups_tags_they_are_the_catalogs(engine):
    frame, tags = engine[0], TAGGED.tags.explode().nunique()
    found = evaluate(frame(ROWS["random"]), frame(TAGGED), Policy(k=K, distance=HAMMING))
    expected = evaluate(ROWS["random"], TAGGED, Policy(k=K, distance=replace(HAMMING, universe=tags)))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("policy", [Policy(k=K, distance=HAMMING), Policy(k=K, distance=HAMMING, shortlist=15)])
def test_groups_too_large_to_hold_give_the_same_figures(policy, monkeypatch):
    rows = pd.concat([CANDIDATES, CANDIDATES.assign(score=CANDIDATES.score[::-1].to_numpy())[::3]])
    rows = rows[rows.query_id < 8]
    arguments = {"exclude": SEEN, "candidates": rows, "held_out": HELD_OUT, "previous": PREVIOUS}
    whole = evaluate(ROWS["random"], TAGGED, policy, **arguments)
    monkeypatch.setattr(GroupSolver, "giant_rows", 20)
    monkeypatch.setattr(stream, "_LARGEST_WINDOW", 30)
    pd.testing.assert_frame_equal(evaluate(ROWS["random"], TAGGED, policy, **arguments), whole)


@pytest.mark.long
def test_a_joined_catalog_with_no_k_and_unknown_items_gives_the_figures_of_pandas(spark, monkeypatch):
    monkeypatch.setattr(shipping, "BROADCAST_BYTES", 0)
    tables = {"lists": ROWS["random"], "catalog": TAGGED[5:], "candidates": CANDIDATES, "held_out": HELD_OUT}
    policy = Policy(k=None, distance=["euclidean", RUSSELLRAO], rules=[Cap("brand", 2)])
    in_spark = {name: spark.createDataFrame(table) for name, table in tables.items()}
    pd.testing.assert_frame_equal(evaluate(policy=policy, **in_spark), evaluate(policy=policy, **tables))


def test_pandas_lists_may_be_nested_as_als_gives_them_or_hold_no_item():
    entries = ROWS["random"].rename(columns={"score": "rating"}).groupby("query_id")[["item_id", "rating"]]
    nested = entries.apply(lambda rows: rows.to_dict("records")).to_frame("recommendations")
    nothing = diversify_pandas(CANDIDATES, CATALOG, POLICY, exclude=CANDIDATES)
    figures = evaluate({"rows": ROWS["random"], "nested": nested, "nothing": nothing}, CATALOG, POLICY)
    pd.testing.assert_series_equal(figures.loc["rows"], figures.loc["nested"], check_names=False)
    assert figures["lists"].tolist() == [39, 39, 0]
    assert evaluate(nothing, CATALOG, POLICY, held_out=HELD_OUT)["held_out_groups"].tolist() == [0]


def test_mistakes_are_named(engine):
    frame = engine[0]
    for arguments, message in [
        ({"category": "brnad"}, "Did you mean 'brand'"),
        ({"held_out": frame(CANDIDATES.astype({"item_id": str}))}, "string in the held-out interactions"),
        ({"lists": frame(CANDIDATES.drop(columns="score"))}, "need a column 'rank', or a score"),
        ({"lists": {"theirs": frame(CANDIDATES.drop(columns="query_id"))}}, "No column 'query_id'.*lists 'theirs'"),
        ({"lists": {}}, "lists must be"),
        ({"previous": [1, 2]}, "previous lists must be a (Spark|pandas) DataFrame"),
        ({"catalog": None}, "needs the items' features"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(**{"lists": frame(CANDIDATES), "catalog": frame(CATALOG), "policy": POLICY, **arguments})


def test_the_pandas_functions_run_where_pyspark_cannot_be_imported():
    program = """
        import sys
        sys.modules.update(pyspark=None, py4j=None, delta=None)
        from msdcore import Policy
        from msdcore.spark import Columns, Tuning, diversify_pandas, evaluate, flatten, sweep, tune
        from msdcore.spark import evaluation, tuning
        from tests.spark.near_duplicate_shop import near_duplicate_shop

        candidates, catalog = near_duplicate_shop(groups=4)
        tuned = tuning.tune(candidates, catalog, Policy(k=3), Columns(), exp_params=[None])
        assert isinstance(tuned, Tuning) and tune is tuning.tune and evaluate is evaluation.evaluate
        curve = sweep(candidates, catalog, tuned.policy, diversities=[0, 1], exp_params=[None])
        lists = diversify_pandas(candidates, catalog, tuned.policy)
        figures = evaluate(lists, catalog, tuned.policy, candidates=candidates)
        print(len(curve), len(flatten(lists)), *figures["lists"])
    """
    command = [sys.executable, "-c", dedent(program)]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.stdout == "2 12 4 4\n", ended.stderr
