"""The trade-off between relevance and diversity on a sample: its curve, and the search for a point on it."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from msdcore.batch.schema import check_policy
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.tuning.trials import Trial, Trials, with_exp
from msdcore.tuning.verdict import Tuning

DEFAULT_KEEP = 0.95
_FINEST_STEP = 1e-5
_CLOSE_ENOUGH = 1e-3  # of relevance kept; well inside the error of a sample


def sweep_trials(
    trials: Trials, diversities: Sequence[float], exp_params: Sequence[float | None] | None
) -> pd.DataFrame:
    for param in _params(trials, exp_params):
        for diversity in diversities:
            trials.run(param, diversity)
    return trials.curve()


def tune_trials(trials: Trials, keep: float, exp_params: Sequence[float | None] | None = None) -> Tuning:
    params = _params(trials, exp_params)
    start = trials.run(params[0], 0.0)
    # Where the rules alone cost more than is allowed, no diversity can be afforded.
    reachable = start.relevance_kept >= keep - 1e-12
    best = _best_transform(trials, params, keep, start) if reachable else start
    policy = trials.policy_at(best.exp_param, best.diversity)
    figures = (best.relevance_kept, best.mean_distance, best.min_distance, best.twin_share)
    return Tuning(policy, keep, reachable, trials.groups, *figures, trials.curve())


def checked_diversities(diversities: Sequence[float]) -> list[float]:
    return [Policy(1, diversity).diversity for diversity in _listed(diversities, "diversities")]


def check_keep(keep: float) -> None:
    if isinstance(keep, bool) or not isinstance(keep, Real) or not 0 < keep <= 1:
        raise InputError(f"keep must be a share above 0 and at most 1, such as 0.95, not {keep!r}.")


def _best_transform(trials: Trials, params: Sequence[float | None], keep: float, start: Trial) -> Trial:
    finalists: list[Trial] = []
    for param in params:
        finalists.append(_most_diverse(trials, param, keep))
        # Sharper transforms are slower to solve, and only worth it while the smallest distance still grows.
        if len(finalists) > 2 and finalists[-1].min_distance < finalists[-2].min_distance:
            break
    return _balanced(finalists, start)


def _most_diverse(trials: Trials, param: float | None, keep: float) -> Trial:
    """Bisect for the largest diversity that keeps enough; relevance falls as diversity rises."""
    good, too_much = trials.run(param, 0.0), 1.0
    while too_much - good.diversity > _FINEST_STEP:
        trial = trials.run(param, _short_middle(good.diversity, too_much))
        if trial.relevance_kept < keep - 1e-12:
            too_much = trial.diversity
            continue
        good = trial
        if keep < 1 and good.relevance_kept - keep < _CLOSE_ENOUGH:
            break
        if too_much == 1 and good.diversity > 0.998 and trials.run(param, 1.0).relevance_kept >= keep - 1e-12:
            return trials.run(param, 1.0)
    return good


def _short_middle(low: float, high: float) -> float:
    """A number near the middle with few digits, since the answer is pasted into a config."""
    return round((low + high) / 2, int(np.ceil(-np.log10((high - low) / 4))))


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
