"""The trade-off between relevance and diversity on a sample: its curve, and the search for a point on it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from msdcore.batch.schema import check_policy
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.solver.settings import Settings
from msdcore.tuning.trials import Trial, Trials, with_exp
from msdcore.tuning.verdict import Tuning


class _UnstatedKeep(float):
    """The default, which a policy's own `keep` outranks."""


DEFAULT_KEEP = _UnstatedKeep(0.95)
KEEPS = (1.0, 0.98, 0.95, 0.9, 0.85, 0.8)
_FEW_GROUPS = 64  # transforms are compared on so many, and only the winner meets the whole sample
_WIDEST_LOG_ODDS, _FINEST_STEP = 12.0, 0.01
_CLOSE_ENOUGH = 1e-3  # of relevance kept; well inside the error of a sample


def sweep_trials(
    trials: Trials, diversities: Sequence[float], exp_params: Sequence[float | None] | None, keeps: Sequence[float]
) -> pd.DataFrame:
    for param in _params(trials, exp_params) if diversities else ():
        for diversity in diversities:
            trials.run(trials.policy_at(param, diversity))
    for keep in keeps:
        trials.run(trials.policy_keeping(keep))
    return trials.curve()


def tune_trials(trials: Trials, keep: float, exp_params: Sequence[float | None] | None = None) -> Tuning:
    if trials.policy.keep is not None:  # there is nothing to search for
        sweep_trials(trials, (), None, KEEPS)
        return describe_keep(trials, keep)
    few = _few_groups(trials)
    params = _params(few, exp_params)
    best = _best_transform(few, params, keep, few.run(few.policy_at(params[0], 0.0)))
    if few is not trials:
        best = _most_diverse(trials, best.exp_param, keep, _log_odds(best.diversity), 0.3)
    return _tuning(trials, trials.policy_at(best.exp_param, best.diversity), keep, *[few] * (few is not trials))


def describe_keep(trials: Trials, keep: float) -> Tuning:
    return _tuning(trials, trials.policy_keeping(keep), keep)


def _tuning(trials: Trials, policy: Policy, keep: float, *others: Trials) -> Tuning:
    best, start = trials.run(policy), trials.run(trials.policy_at(None, 0.0))
    figures = best.relevance_kept, best.mean_distance, best.min_distance, best.twin_share
    costs = best.rules_cost, best.diversity_cost, start.mean_distance, start.min_distance
    return Tuning(policy, keep, True, trials.groups, *figures, trials.curve(*others), *costs)


def _few_groups(trials: Trials) -> Trials:
    if trials.groups > 2 * _FEW_GROUPS:
        with suppress(InputError):  # so few may have no list between them
            few = Trials(trials.sample.part(_FEW_GROUPS), trials.policy, trials.progress)
            few.run(few.policy_at(None, 0.0))
            return few
    return trials


def checked_diversities(diversities: Sequence[float]) -> list[float]:
    return [Settings.of(Policy(1, diversity)).diversity for diversity in _listed(diversities, "diversities")]


def checked_keeps(keeps: Sequence[float]) -> list[float]:
    for keep in _listed(keeps, "keeps"):
        check_keep(keep)
    return list(keeps)


def check_keep(keep: float) -> None:
    if isinstance(keep, bool) or not isinstance(keep, Real) or not 0 < keep <= 1:
        raise InputError(f"keep must be a share above 0 and at most 1, such as 0.95, not {keep!r}.")


def _best_transform(trials: Trials, params: Sequence[float | None], keep: float, start: Trial) -> Trial:
    finalists: list[Trial] = []
    for param in params:
        guess = _log_odds(finalists[-1].diversity) + 0.5 if finalists else 0.0
        finalists.append(_most_diverse(trials, param, keep, guess, 1.5))
        # Sharper transforms are slower to solve, and only worth it while the smallest distance still grows.
        if len(finalists) > 2 and finalists[-1].min_distance < finalists[-2].min_distance:
            break
    return _balanced(finalists, start)


def _most_diverse(trials: Trials, param: float | None, keep: float, guess: float, stride: float) -> Trial:
    """The largest diversity that costs at most 1 - keep: bracketed in its log odds, then by false position."""
    good, spare, excess = trials.run(trials.policy_at(param, 0.0)), 0.0, 0.0
    low, high = -np.inf, np.inf
    while high - low > _FINEST_STEP and low < _WIDEST_LOG_ODDS and high > -_WIDEST_LOG_ODDS:
        trial = trials.run(trials.policy_at(param, _short_diversity(guess)))
        if (left := 1 - keep - trial.diversity_cost) < -1e-12:
            high, excess = guess, -left
        else:
            good, low, spare = trial, guess, left
            if keep < 1 and left < _CLOSE_ENOUGH:
                break
        if np.isfinite(high - low):
            guess = low + (high - low) * np.clip((spare - _CLOSE_ENOUGH / 2) / (spare + excess), 0.2, 0.8)
        else:
            guess, stride = guess + (stride if high == np.inf else -stride), 2 * stride
    return good


def _log_odds(diversity: float) -> float:
    return float(np.clip(logit(diversity), -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS))


def _short_diversity(log_odds: float) -> float:
    """With few digits, since the answer is pasted into a config."""
    return 1.0 if log_odds >= _WIDEST_LOG_ODDS else round(float(expit(log_odds)), 3 + int(abs(log_odds) / np.log(10)))


def _balanced(finalists: Sequence[Trial], start: Trial) -> Trial:
    """A sharper transform raises the smallest distance and lowers the mean, so take the best product of both gains."""
    gains = np.array([(t.mean_distance - start.mean_distance, t.min_distance - start.min_distance) for t in finalists])
    gains = np.nan_to_num(gains).clip(0)
    # A figure that no finalist improves has no say.
    return finalists[int(gains[:, gains.any(axis=0)].prod(axis=1).argmax())]


def _params(trials: Trials, exp_params: Sequence[float | None] | None) -> list[float | None]:
    return [None, *trials.exp_ladder()] if exp_params is None else sorted(exp_params, key=lambda param: param or 0)


def check_settings(policy: Policy, exp_params: Sequence[float | None] | None) -> None:
    check_policy(policy)
    for param in () if exp_params is None else _listed(exp_params, "exp_params"):
        with_exp(policy, param)


def _listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, Collection) or not len(values):
        raise InputError(f"{name} must be a list of at least one value, not {values!r}.")
    return list(values)
