"""`sweep` draws the trade-off between relevance and diversity, and `tune` picks a point on it."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from msdcore.batch.column_names import Columns
from msdcore.batch.schema import check_policy
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.tuning.sample import DEFAULT_GROUPS, draw_sample
from msdcore.tuning.trials import Trial, Trials, with_exp
from msdcore.tuning.verdict import Tuning

DEFAULT_KEEP = 0.95
_TENTHS = tuple(step / 10 for step in range(11))
_FINEST_STEP = 1e-5
_CLOSE_ENOUGH = 1e-3  # of relevance kept; well inside the error of a sample


def sweep(
    candidates: Any,
    catalog: Any,
    policy: Policy,
    columns: Columns | None = None,
    exclude: Any = None,
    *,
    diversities: Sequence[float] = _TENTHS,
    exp_params: Sequence[float | None] | None = None,
    sample: int = DEFAULT_GROUPS,
) -> pd.DataFrame:
    """One row for each setting: relevance kept, mean and smallest distance, the share of lists with twins, the gap.

    The inputs are those of `diversify` or `diversify_pandas`. `sample` groups, drawn by `policy.seed`, are read once
    and solved at every one of `diversities` under every one of `exp_params`. There None stands for no exp transform,
    and the default is None and five values that suit the data.
    """
    _check_settings(policy, exp_params)
    diversities = [Policy(1, diversity).diversity for diversity in _listed(diversities, "diversities")]
    trials = Trials(draw_sample(candidates, catalog, policy, Columns.given(columns), exclude, sample), policy)
    for param in _params(trials, exp_params):
        for diversity in diversities:
            trials.run(param, diversity)
    return trials.curve()


def tune(
    candidates: Any,
    catalog: Any,
    policy: Policy,
    columns: Columns | None = None,
    exclude: Any = None,
    *,
    keep: float = DEFAULT_KEEP,
    exp_params: Sequence[float | None] | None = None,
    sample: int = DEFAULT_GROUPS,
) -> Tuning:
    """The most varied policy that keeps the share `keep` of the plain top k's relevance, on a sample of groups.

    It sets `diversity` and the exp transform, and leaves the rest of `policy` as it is. Other arguments are as in
    `sweep`; `exp_params=[None]` tunes `diversity` alone.
    """
    _check_settings(policy, exp_params)
    check_keep(keep)
    trials = Trials(draw_sample(candidates, catalog, policy, Columns.given(columns), exclude, sample), policy)
    return tune_trials(trials, keep, exp_params)


def tune_trials(trials: Trials, keep: float, exp_params: Sequence[float | None] | None = None) -> Tuning:
    params = _params(trials, exp_params)
    start = trials.run(params[0], 0.0)
    # Where the rules alone cost more than is allowed, no diversity can be afforded.
    reachable = start.relevance_kept >= keep - 1e-12
    best = _best_transform(trials, params, keep, start) if reachable else start
    policy = trials.policy_at(best.exp_param, best.diversity)
    figures = (best.relevance_kept, best.mean_distance, best.min_distance, best.twin_share)
    return Tuning(policy, keep, reachable, trials.groups, *figures, trials.curve())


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


def _check_settings(policy: Policy, exp_params: Sequence[float | None] | None) -> None:
    check_policy(policy)
    for param in () if exp_params is None else _listed(exp_params, "exp_params"):
        with_exp(policy, param)


def _listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, Collection) or not len(values):
        raise InputError(f"{name} must be a list of at least one value, not {values!r}.")
    return list(values)
