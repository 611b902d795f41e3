"""`allocate` in Spark gives what it gives in pandas, whatever the plan."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from msdcore import Cap, Exposure, Policy, PolicyError
from msdcore.batch.allocation import rounds
from msdcore.spark import allocate, diversify, diversify_catalog, diversify_pandas
from msdcore.spark.compatibility import from_arrow, to_arrow
from tests.batch.allocation.markets import chosen, counts, market

CANDIDATES, CATALOG = market(3)


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr(rounds, "SCHEDULE", rounds.RoundLimits(price_rounds=1, repair_rounds=2))


def frame(spark, table):
    return from_arrow(spark, pa.Table.from_pandas(table, preserve_index=False))


def collected(lists):
    return to_arrow(lists).sort_by("query_id").to_pandas()


@pytest.mark.long
def test_it_equals_pandas_even_when_what_was_held_is_lost_and_it_leaves_nothing_cached(spark, monkeypatch):
    monkeypatch.setattr(
        rounds, "SCHEDULE", rounds.RoundLimits(20, price_rounds=2, rounds_after_sample=0, repair_rounds=6)
    )
    rules = [Exposure(at_most=11, of="chance"), Exposure(at_least=25, by="seller"), Cap("brand", 2)]
    policy, cached = Policy(k=4, rules=rules), spark.sparkContext._jsc.getPersistentRDDs
    before, lost = set(cached()), []

    def lose_blocks(done):
        if done.stage == "repair" and not lost:
            lost.extend(set(cached()) - before)
            for number in lost:
                cached()[number].unpersist(True)

    shuffled = frame(spark, CANDIDATES.sample(frac=1, random_state=0))
    ours = allocate(shuffled, frame(spark, CATALOG), policy, partitions=2, progress=lose_blocks)
    expected = allocate(CANDIDATES, CATALOG, policy)
    assert lost and set(cached()) <= before
    assert chosen(collected(ours.lists)) == chosen(expected.lists)
    assert (ours.objective, ours.upper_bound, ours.rounds) == (
        expected.objective,
        expected.upper_bound,
        expected.rounds,
    )
    pd.testing.assert_frame_equal(to_arrow(ours.usage).to_pandas(), expected.usage, check_exact=True)


@pytest.mark.long
def test_diversify_obeys_it_when_the_catalog_is_joined(spark):
    policy = Policy(k=4, rules=[Exposure(at_most="stock")])
    lists = collected(diversify(frame(spark, CANDIDATES), frame(spark, CATALOG), policy, plan="join", partitions=1))
    assert chosen(lists) == chosen(diversify_pandas(CANDIDATES, CATALOG, policy))
    assert not any(used > CATALOG["stock"][item] for item, used in counts(lists).items())


def test_diversify_catalog_obeys_it_for_queries_and_refuses_it_without(spark):
    vectors = np.random.default_rng(0).normal(size=(20, 4)) + np.array([3, 0, 0, 0])
    queries = pd.DataFrame({"query_id": np.arange(20), "features": vectors.tolist()})
    policy, catalog = Policy(k=3, rules=[Exposure(at_most=5)]), frame(spark, CATALOG)
    lists = collected(diversify_catalog(catalog, policy, frame(spark, queries), partitions=1))
    assert chosen(lists) == chosen(allocate(None, CATALOG, policy, queries=queries).lists)
    assert max(counts(lists).values()) == 5
    with pytest.raises(PolicyError, match="needs queries or candidates"):
        diversify_catalog(catalog, policy, by="seller")
