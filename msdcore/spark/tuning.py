"""`sweep` and `tune`, for Spark and pandas tables alike. PySpark is imported only for its own tables."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from numbers import Integral
from typing import Any

import pandas as pd

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.column_names import Columns
from msdcore.errors import InputError, InputWarning
from msdcore.policy import Policy
from msdcore.tuning.sample import DEFAULT_GROUPS, Sample, pandas_sample
from msdcore.tuning.search import (
    DEFAULT_KEEP,
    KEEPS,
    check_keep,
    check_settings,
    checked_diversities,
    checked_keeps,
    sweep_trials,
    tune_trials,
)
from msdcore.tuning.trials import Trials
from msdcore.tuning.verdict import Tuning

__all__ = ["Tuning", "sweep", "tune"]

_TENTHS = tuple(step / 10 for step in range(11))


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
    keeps: Sequence[float] | None = None,
    groups: Any = None,
    history: Any = None,
) -> pd.DataFrame:
    """Measure what each setting buys, on a sample of groups that is read once.

    Parameters
    ----------
    candidates, catalog, policy, columns, exclude, groups, history
        As in `diversify` or `diversify_pandas`.
    diversities : list of float
        The values of `diversity` to try.
    exp_params : list of float or None, optional
        The parameters of the exp transform to try, with None for no exp transform. The default is None and five values
        that suit the data.
    sample : int
        How many groups are drawn, by `policy.seed`.
    keeps : list of float, optional
        The values of `keep` to try. With these, or a policy that has `keep`, diversities are tried only if given.

    Returns
    -------
    pandas.DataFrame
        One row for each setting: the relevance kept, what the rules and diversity each cost of it, the mean and the
        smallest distance, the share of lists with near-duplicates, and the gap.
    """
    check_settings(policy, exp_params)
    by_keep = diversities is _TENTHS and exp_params is None and (keeps is not None or policy.keep is not None)
    diversities = [] if by_keep else checked_diversities(diversities)
    keeps = checked_keeps(keeps) if keeps is not None else KEEPS if by_keep else ()
    trials = Trials(
        draw_sample(candidates, catalog, policy, Columns.given(columns), exclude, sample, groups, history), policy
    )
    return sweep_trials(trials, diversities, exp_params, keeps)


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
    groups: Any = None,
    history: Any = None,
) -> Tuning:
    """Find the most varied policy that keeps a share of relevance on average, on a sample of groups.

    Parameters
    ----------
    candidates, catalog, policy, columns, exclude, groups, history
        As in `diversify` or `diversify_pandas`. Only the policy's `diversity` and its exp transform are changed.
        A policy that has `keep` needs no search: it gets this `keep`, and the figures of others beside it.
    keep : float
        The share to keep of the relevance that diversity 0 gives under the rules.
    exp_params, sample
        As in `sweep`. `exp_params=[None]` tunes `diversity` alone.

    Returns
    -------
    Tuning
    """
    check_settings(policy, exp_params)
    keep = policy.keep if keep is DEFAULT_KEEP and isinstance(policy.keep, float) else keep
    check_keep(keep)
    trials = Trials(
        draw_sample(candidates, catalog, policy, Columns.given(columns), exclude, sample, groups, history), policy
    )
    return tune_trials(trials, float(keep), exp_params)


def draw_sample(
    candidates: Any,
    catalog: Any,
    policy: Policy,
    columns: Columns,
    exclude: Any,
    size: int,
    groups: Any = None,
    history: Any = None,
) -> Sample:
    """Up to `size` groups of Spark or pandas tables, chosen by `policy.seed` whatever the order of their rows."""
    if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
        raise InputError(f"sample must be a number of groups, at least 1, not {size!r}.")
    draw = import_module("msdcore.spark.sampling").spark_sample if is_spark(candidates) else pandas_sample
    per_list, across = split_policy(policy)
    if across:
        message = f"A sample cannot obey {across[0]}, so its figures are those of lists without it."
        warnings.warn(message, InputWarning, stacklevel=3)
    return draw(candidates, catalog, per_list, columns, exclude, int(size), groups, history)


def is_spark(table: object) -> bool:
    """Whether a table is for Spark to read or to refuse. Nothing is, in a process that has not imported PySpark."""
    return not isinstance(table, pd.DataFrame) and sys.modules.get("pyspark") is not None
