"""Everything that the page shows, gathered into plain values."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.errors import MsdError
from msdcore.policy import Policy, Rule
from msdcore.report.examples import Example, find_examples
from msdcore.report.study import Study
from msdcore.result import OPTIMAL_GAP, STATUSES
from msdcore.spark.compatibility import from_arrow
from msdcore.tuning.sample import Sample
from msdcore.tuning.search import tune_trials
from msdcore.tuning.trials import Trials
from msdcore.tuning.verdict import Tuning

_RULES_TRIED = 12
_GAP_EDGES = (OPTIMAL_GAP, 0.001, 0.005, 0.01, 0.02, 0.05)
_GAP_BANDS = ("proven best", "up to 0.1%", *(f"{a:.1%} to {b:.1%}" for a, b in pairwise(_GAP_EDGES[1:])), "over 5%")
_CURVE_DIVERSITIES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9)


class Gaps(NamedTuple):
    mean: float
    worst: float
    bands: dict[str, int]
    sampled: bool


class RuleEffect(NamedTuple):
    """Shares of the sampled groups, and the share of the objective lost where the length stays the same."""

    rule: Rule
    binds: float
    shortens: float
    cost: float


class TradeOff(NamedTuple):
    tuning: Tuning
    current: pd.Series


@dataclass(frozen=True)
class Report:
    """`missing` says why there is no trade-off, when there is none."""

    title: str
    policy: Policy
    figures: pd.DataFrame
    statuses: dict[str, int]
    gaps: Gaps | None
    trade_off: TradeOff | None
    missing: str | None
    rules: list[RuleEffect]
    examples: list[Example]


def gather(study: Study, title: str) -> Report:
    policy, figures = study.config.policy, study.figures()
    sample = trade_off = missing = None
    try:
        sample = study.sample()
        trade_off = _trade_off(Trials(sample, policy), study.settings.keep)
    except MsdError as error:  # the inputs have passed `evaluate`, so these lists just have no curve
        missing = str(error)
    # The rows layout does not keep a list's status or gap.
    published = study.published if "gap" in study.published.columns else None
    return Report(
        title,
        policy,
        figures,
        statuses={} if published is None else _statuses(published),
        gaps=_gaps(study, published, sample),
        trade_off=trade_off,
        missing=missing,
        rules=[] if sample is None else rule_effects(sample, policy),
        examples=find_examples(study, sample),
    )


def rule_effects(sample: Sample, policy: Policy) -> list[RuleEffect]:
    """A rule binds in a group whose list would be longer or better without it."""

    def outcome(rules: list[Rule]) -> tuple[np.ndarray, np.ndarray]:
        lists = sample.lists(replace(policy, rules=rules))
        return lists["selection"].combine_chunks().value_lengths().to_numpy(), lists["objective"].to_numpy()

    rules, effects = list(policy.rules), []
    lengths, objectives = outcome(rules)
    for place, rule in enumerate(rules[:_RULES_TRIED]):
        free_lengths, free_objectives = outcome(rules[:place] + rules[place + 1 :])
        shorter, alike = lengths < free_lengths, (lengths == free_lengths) & (lengths > 0)
        loss = np.where(alike, free_objectives - objectives, 0.0).clip(0)
        cost = loss.sum() / (np.abs(free_objectives[alike]).sum() or 1.0)
        binds = shorter | (loss > OPTIMAL_GAP * np.abs(objectives))
        effects.append(RuleEffect(rule, binds.mean(), shorter.mean(), cost))
    return effects


def _trade_off(trials: Trials, keep: float) -> TradeOff:
    params = [None, *trials.exp_ladder()]
    for param in params:
        for diversity in _CURVE_DIVERSITIES:
            trials.run(param, diversity)
    return TradeOff(tune_trials(trials, keep, params), trials.measure(trials.policy))


def _statuses(lists: DataFrame) -> dict[str, int]:
    counts = {row[0]: row[1] for row in lists.groupBy("status").count().collect()}
    return {status: counts[status] for status in STATUSES if status in counts}


def _gaps(study: Study, published: DataFrame | None, sample: Sample | None) -> Gaps | None:
    if published is not None:
        lists = published
    elif sample is not None:
        lists = from_arrow(study.spark, sample.lists(study.config.policy).select(["gap"]))
    else:
        return None
    gap = F.col("gap")
    counts = (F.count_if((gap > low) & (gap <= high)) for low, high in pairwise((-np.inf, *_GAP_EDGES, np.inf)))
    mean, worst, *bands = lists.agg(F.avg(gap), F.max(gap), *counts).collect()[0]
    return None if mean is None else Gaps(mean, worst, dict(zip(_GAP_BANDS, bands, strict=True)), published is None)
