"""Everything that the page shows, gathered into plain values."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.batch.allocation.limits import split_policy
from msdcore.errors import MsdError
from msdcore.job.summary import soft_rules_that_gave_way
from msdcore.policy import Policy, Rule
from msdcore.report.examples import Example, find_examples, most_shown
from msdcore.report.exposure import ExposureEffect, exposure_effect
from msdcore.report.study import Study
from msdcore.result import OPTIMAL_GAP, STATUSES
from msdcore.spark.compatibility import from_arrow
from msdcore.tuning.sample import Sample
from msdcore.tuning.search import KEEPS, describe_keep, sweep_trials
from msdcore.tuning.trials import Trial, Trials
from msdcore.tuning.verdict import Tuning

_RULES_TRIED = 12
_GAP_EDGES = (OPTIMAL_GAP, 0.001, 0.005, 0.01, 0.02, 0.05)
_GAP_BANDS = ("proven best", "up to 0.1%", *(f"{a:.1%} to {b:.1%}" for a, b in pairwise(_GAP_EDGES[1:])), "over 5%")
_CURVE_DIVERSITIES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9)
_MOST_NODES = 4000  # for each list of each point on the curve


class Gaps(NamedTuple):
    mean: float
    worst: float
    bands: dict[str, int]
    sampled: bool


class RuleEffect(NamedTuple):
    """Shares of the sampled groups, and the share of relevance lost where the length stays the same."""

    rule: Rule
    binds: float
    shortens: float
    cost: float


class TradeOff(NamedTuple):
    tuning: Tuning  # at the `keep` that the report offers; its curve has the others
    current: Trial
    kept: pd.Series  # by each sampled group, of its own top k's relevance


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
    most_shown: list[tuple[str, int]]
    gave_way: dict[str, int]
    exposure: ExposureEffect | None = None


def gather(study: Study, title: str) -> Report:
    policy, figures = study.config.policy, study.figures()
    sample = trade_off = missing = None
    try:
        sample = study.sample()
        trade_off = _trade_off(Trials(sample, _quick(policy)), study.keep)
    except MsdError as error:  # the inputs have passed `evaluate`, so these lists just have no curve
        missing = str(error)
    # The rows layout does not keep a list's status or gap.
    published = study.published if "gap" in study.published.columns else None
    if trade_off is not None:  # the smaller search is the report's own affair
        offered = replace(trade_off.tuning.policy, max_nodes=policy.max_nodes)
        trade_off = trade_off._replace(tuning=replace(trade_off.tuning, policy=offered))
    return Report(
        title,
        policy,
        figures,
        statuses={} if published is None else _statuses(published),
        gaps=_gaps(study, published, sample),
        trade_off=trade_off,
        missing=missing,
        rules=[] if sample is None else rule_effects(sample, _quick(_each_list(policy))),
        examples=find_examples(study, sample),
        most_shown=most_shown(study),
        gave_way={} if published is None else soft_rules_that_gave_way(published, policy),
        exposure=exposure_effect(study),
    )


def rule_effects(sample: Sample, policy: Policy) -> list[RuleEffect]:
    """A rule binds in a group whose list would be another without it."""

    def outcome(rules: list[Rule]) -> tuple[list[set[Any]], np.ndarray]:
        lists = sample.lists(replace(policy, rules=rules))
        chosen = [{entry[sample.columns.item] for entry in entries} for entries in lists["selection"].to_pylist()]
        return chosen, np.nan_to_num(lists["relevance"].to_numpy())

    rules, effects = list(policy.rules), []
    chosen, relevance = outcome(rules)
    for place, rule in enumerate(rules[:_RULES_TRIED]):
        free, free_relevance = outcome(rules[:place] + rules[place + 1 :])
        lengths, free_lengths = (np.array(list(map(len, lists))) for lists in (chosen, free))
        alike = (lengths == free_lengths) & (lengths > 0)
        cost = (free_relevance - relevance)[alike].sum() / (np.abs(free_relevance[alike]).sum() or 1.0)
        binds = np.mean([ours != theirs for ours, theirs in zip(chosen, free, strict=True)])
        effects.append(RuleEffect(rule, float(binds), (lengths < free_lengths).mean(), cost))
    return effects


def _each_list(policy: Policy) -> Policy:
    across = split_policy(policy)[1]
    return replace(policy, rules=[rule for rule in policy.rules if rule not in across])


def _quick(policy: Policy) -> Policy:
    return replace(policy, max_nodes=min(policy.max_nodes, _MOST_NODES))


def _trade_off(trials: Trials, keep: float) -> TradeOff:
    """`keep` needs no search, so the report repeats none of the work of `msd tune`."""
    sweep_trials(trials, _CURVE_DIVERSITIES, [None], KEEPS)
    return TradeOff(describe_keep(trials, keep), trials.run(trials.policy), trials.kept_by_group(trials.policy))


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
