"""`allocate` on a standalone cluster, with an executor killed while it holds blocks."""

from functools import partial

import pytest

from msdcore import Exposure, Policy
from msdcore.batch.allocation import rounds
from msdcore.spark import allocate
from tests.batch.allocation.markets import chosen, counts, market
from tests.platforms.lost_executor import drive, result_after_a_kill

POLICY = Policy(k=4, rules=[Exposure(at_most=10), Exposure(by="seller", at_least=20)])
FEW_ROUNDS = rounds.RoundLimits(price_rounds=2, repair_rounds=4)


@pytest.mark.slow
def test_a_killed_executor_changes_nothing(tmp_path, monkeypatch):
    lists, bound = result_after_a_kill("tests.spark.allocation.test_cluster", tmp_path, lambda log: "(repair)" in log)
    monkeypatch.setattr(rounds, "SCHEDULE", FEW_ROUNDS)
    expected = allocate(*market(3), POLICY)
    assert (chosen(lists), bound) == (chosen(expected.lists), expected.upper_bound)
    assert max(counts(lists).values()) == 10


def work(spark):
    plan = allocate(*map(spark.createDataFrame, market(3)), POLICY, partitions=4, progress=partial(print, flush=True))
    return plan.lists.toArrow().to_pandas(), plan.upper_bound


if __name__ == "__main__":
    rounds.SCHEDULE = FEW_ROUNDS
    drive(work)
