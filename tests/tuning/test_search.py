from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from msdcore import Budget, Cap, Distance, InputError, MsdError, Policy, policy_from_dict
from msdcore.spark import diversify_pandas, sweep, tune
from msdcore.tuning import sample
from tests.spark.near_duplicate_shop import near_duplicate_shop

CANDIDATES, CATALOG = near_duplicate_shop()
POLICY = Policy(k=6, rules=[Cap("brand", 4)], seed=3)
FEW = {"diversities": [0, 0.6], "exp_params": [None, 4]}


def measured(policy):
    lists = diversify_pandas(CANDIDATES, CATALOG, policy)
    top = diversify_pandas(CANDIDATES, CATALOG, replace(policy, diversity=0, rules=()))
    return [lists.relevance.sum() / top.relevance.sum(), lists.mean_distance.mean(), lists.min_distance.mean()]


@pytest.fixture(scope="module")
def tuning():
    return tune(CANDIDATES, CATALOG, POLICY, keep=0.8)


def test_each_row_of_a_sweep_is_what_diversify_gives():
    curve = sweep(CANDIDATES, CATALOG, POLICY, **FEW)
    assert len(curve) == 4
    for row in curve.itertuples():
        distance = "cosine" if np.isnan(row.exp_param) else Distance(transform="exp", param=row.exp_param)
        expected = measured(replace(POLICY, diversity=row.diversity, distance=distance))
        assert [row.relevance_kept, row.mean_distance, row.min_distance] == pytest.approx(expected)


def test_the_tuned_policy_keeps_the_relevance_and_more_diversity_would_not(tuning):
    assert measured(tuning.policy) == pytest.approx([tuning.relevance_kept, tuning.mean_distance, tuning.min_distance])
    assert tuning.reached
    ruled, further = (measured(replace(tuning.policy, diversity=d))[0] for d in (0, tuning.policy.diversity + 0.02))
    assert tuning.relevance_kept >= 0.8 * ruled > further
    assert replace(tuning.policy, diversity=POLICY.diversity, distance="cosine") == POLICY


def test_tuning_parts_the_near_duplicates_that_a_plain_sum_lets_through(tuning):
    plain = tune(CANDIDATES, CATALOG, POLICY, keep=0.8, exp_params=[None])
    assert plain.policy.distance == "cosine"
    assert tuning.policy.distance.transform == "exp"
    assert tuning.twin_share < plain.twin_share / 2


@pytest.mark.parametrize(
    "policy", [POLICY, Policy(k=4, distance=["euclidean", Distance("jaccard", column="tags")], exact=True)]
)
def test_the_answer_pastes_as_yaml_and_as_python(policy):
    tuning, namespace = tune(CANDIDATES, CATALOG, policy, keep=0.9, exp_params=[3], sample=10), {}
    exec(tuning.to_python(), namespace)
    assert namespace["policy"] == policy_from_dict(yaml.safe_load(tuning.to_yaml())["policy"]) == tuning.policy
    assert tuning.policy.exact == policy.exact
    assert tuning.to_yaml() in str(tuning)


def test_text_stays_text_in_a_notebook():
    tuning = tune(CANDIDATES, CATALOG, Policy(k=3, rules=[Cap("brand", 1, "<b>")]), exp_params=[None], sample=5)
    assert "&lt;b&gt;" in tuning._repr_html_()
    assert "<b>" not in tuning._repr_html_()


def test_the_exp_parameters_follow_the_size_of_the_distances():
    def params(catalog):
        return sweep(CANDIDATES, catalog, POLICY, diversities=[0]).exp_param.dropna().to_numpy()

    crowded = CATALOG.assign(features=[[*vector, 30.0] for vector in CATALOG.features])
    assert (params(crowded) > 20 * params(CATALOG)).all()


def test_both_ends_of_keep():
    assert tune(CANDIDATES, CATALOG, POLICY, keep=0.01, exp_params=[None]).policy.diversity == 1
    assert tune(CANDIDATES, CATALOG, Policy(k=6), keep=1, exp_params=[None]).relevance_kept == pytest.approx(1)


def test_costly_rules_are_counted_apart_and_leave_diversity_its_share():
    policy = Policy(k=5, rules=[Budget("price", at_most=14)])
    tuning = tune(CANDIDATES, CATALOG, policy, exp_params=[None])
    lists, ruled = (
        diversify_pandas(CANDIDATES, CATALOG, each) for each in (tuning.policy, replace(policy, diversity=0))
    )
    assert tuning.reached and tuning.policy.diversity > 0
    assert tuning.diversity_cost == pytest.approx(1 - lists.relevance.sum() / ruled.relevance.sum())
    assert 0 < tuning.diversity_cost <= 0.05 < tuning.rules_cost
    assert tuning.relevance_kept == pytest.approx((1 - tuning.rules_cost) * (1 - tuning.diversity_cost))
    assert f"The rules cost {tuning.rules_cost:.1%}" in tuning.summary


def test_a_large_sample_is_searched_on_a_part_and_then_met_whole(monkeypatch):
    monkeypatch.setattr("msdcore.tuning.search._FEW_GROUPS", 5)
    tuning = tune(CANDIDATES, CATALOG, POLICY, keep=0.8, exp_params=[None, 4])
    assert tuning.curve.groups.min() <= 5 < tuning.groups == CANDIDATES.query_id.nunique()
    assert measured(tuning.policy)[0] == pytest.approx(tuning.relevance_kept)
    assert 0.19 < tuning.diversity_cost <= 0.2


def test_keep_is_swept_and_needs_no_search():
    curve = sweep(CANDIDATES, CATALOG, POLICY, keeps=[0.9, 0.7])
    for row, keep in zip(curve.itertuples(), [0.9, 0.7], strict=True):
        expected = measured(replace(POLICY, keep=keep, diversity=1))
        assert [row.keep, row.relevance_kept, row.mean_distance, row.min_distance] == pytest.approx([keep, *expected])
    policy = Policy(k=6, keep=0.8)
    assert tune(CANDIDATES, CATALOG, policy).policy == policy
    assert tune(CANDIDATES, CATALOG, policy, keep=0.95).to_yaml() == "policy:\n  k: 6\n  keep: 0.95\n"


def test_a_long_search_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("msdcore.tuning.progress._SECONDS_BETWEEN_LINES", 0)
    sweep(CANDIDATES, CATALOG, POLICY, sample=5, **FEW)
    assert capsys.readouterr().err.count("on 5 groups") == 4


def test_the_sample_follows_the_seed_and_not_the_order_of_rows():
    def curve(rows, seed):
        return sweep(rows, CATALOG, replace(POLICY, seed=seed), sample=10, **FEW)

    assert curve(CANDIDATES, 0).equals(curve(CANDIDATES.sample(frac=1, random_state=0), 0))
    assert not curve(CANDIDATES, 0).equals(curve(CANDIDATES, 1))


def test_a_group_too_large_for_the_driver_is_passed_over(monkeypatch):
    monkeypatch.setattr(sample, "MAX_ROWS", 100)
    giant = pd.DataFrame({"query_id": 99, "item_id": CATALOG.item_id, "score": 1.0})
    assert tune(pd.concat([giant, CANDIDATES]), CATALOG, POLICY, exp_params=[None]).groups == 2
    with pytest.raises(InputError, match="more than 100 rows"):
        tune(giant, CATALOG, POLICY)


def test_spark_gives_the_curve_of_pandas_from_nested_rows_and_ml_vectors(spark):
    seen = CANDIDATES.groupby("query_id").head(2)[["query_id", "item_id"]]
    entry = F.struct(F.col("item_id").cast("int").alias("item_id"), F.col("score").alias("rating"))
    nested = spark.createDataFrame(CANDIDATES).groupBy("query_id").agg(F.collect_list(entry).alias("recommendations"))
    items = [(row.item_id, Vectors.dense(row.features), row.brand) for row in CATALOG.itertuples()]
    catalog = spark.createDataFrame(items, ["item_id", "features", "brand"])
    pd.testing.assert_frame_equal(
        sweep(nested, catalog, POLICY, exclude=spark.createDataFrame(seen), **FEW),
        sweep(CANDIDATES, CATALOG, POLICY, exclude=seen, **FEW),
    )


def test_sparks_sample_is_the_same_however_rows_are_split(spark):
    candidates, catalog = spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG)
    first, second = (
        tune(rows, catalog, POLICY, exp_params=[None], sample=7) for rows in (candidates, candidates.repartition(7))
    )
    assert first.groups == 7
    assert first.curve.equals(second.curve)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keep": 95}, "keep must be a share"),
        ({"sample": 0}, "sample must be"),
        ({"exp_params": [-1]}, "above 0 for the exp transform"),
        ({"exp_params": []}, "at least one value"),
        ({"policy": Policy(k=None)}, "needs a k"),
        ({"candidates": CANDIDATES[:0]}, "no candidates"),
        ({"candidates": CANDIDATES.rename(columns={"query_id": "queryid"})}, "Did you mean 'queryid'"),
        ({"candidates": CANDIDATES.drop(columns="score"), "policy": Policy(3, 1)}, "score"),
        ({"candidates": CANDIDATES.assign(score=-1.0), "policy": Policy(3, score_scaling="none")}, "not positive"),
        ({"exclude": CANDIDATES}, "No sampled group has an eligible item"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(MsdError, match=message):
        tune(**{"candidates": CANDIDATES, "catalog": CATALOG, "policy": POLICY, **arguments})
