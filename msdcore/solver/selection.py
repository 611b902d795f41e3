"""One list from arrays in memory."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from msdcore.columns.amounts import first_unreal_score, read_numbers
from msdcore.distances.points import named_column, read_points, refuse_bad_points, term_columns
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Policy
from msdcore.result import STATUSES, Result
from msdcore.rules.rule import ColumnKind, Rule
from msdcore.rules.table import RuleTable, read_rules
from msdcore.solver.groups import solve_groups
from msdcore.solver.settings import Settings


def select(features: Any, policy: Policy, scores: Any = None, attributes: Any = None, *, history: Any = None) -> Result:
    """Choose one relevant, varied list that obeys the policy's rules, and bound how far it is from the best.

    Parameters
    ----------
    features
        One row an item: an (n, d) array, a SciPy sparse matrix, a list of sets of tags, or a square matrix under
        `distance="precomputed"`.
    policy : Policy
        The length, the trade-off and the rules.
    scores : optional
        n numbers, higher for better. Without them the list is as varied as it can be.
    attributes : optional
        n values for each column that a rule or a blend names, as a mapping or a table. They are read by position.
    history : optional
        The row positions of the items that were shown before, or an earlier `Result`, for a `Repeats` rule.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For data that cannot be used. It names the row.
    """
    if not isinstance(policy, Policy):
        raise PolicyError(f"The second argument must be a Policy, such as Policy(k=10), not {type(policy).__name__}.")
    if policy.group_columns:
        raise PolicyError(
            f"select makes one list, so it has no groups to read PerGroup({policy.group_columns[0]!r}) from. "
            "Give the value itself, or use diversify_pandas."
        )
    points, bad_points = read_points(policy.terms, term_columns(policy.terms, features, attributes))
    rows = np.arange(len(bad_points))
    if not policy.conditions:
        refuse_bad_points(bad_points)
    if scores is not None:
        scores = _read_scores(scores, len(rows))
    if policy.rules:
        settings, table = Settings.of(policy), _read_table(policy, attributes, scores, history, bad_points)
    else:
        settings, table = _without_rules(policy, len(rows))
    if (ineligible := table.constraints.ineligible) is not None:
        rows = rows[~ineligible]

    own_scores = scores if ineligible is None or scores is None else scores[rows]
    lists = solve_groups(settings, points, table, np.array([0, len(rows)]), rows, rows, own_scores, isolate=False)
    chosen = lists.chosen if ineligible is None else rows[lists.chosen]
    # In the order of Result's fields, since keywords are a noticeable part of one small `select`.
    fields: list[Any] = [figure if figure == figure else None for figure in lists.figures[0].tolist()]
    fields += lists.notes[0], None if scores is None else scores[chosen]
    fields.append(None if lists.slots is None else tuple(lists.slots))
    return Result(chosen, STATUSES[lists.status[0]], *fields)


@lru_cache(maxsize=16)
def _without_rules(policy: Policy, count: int) -> tuple[Settings, RuleTable]:
    """Shared between calls, since building them is a tenth of one small `select`."""
    return Settings.of(policy), read_rules((), {}, count)[0]


def _read_table(
    policy: Policy, attributes: Any, scores: np.ndarray | None, history: Any, bad_points: np.ndarray
) -> RuleTable:
    """The rules over every row. A row that is eligible must be usable."""
    columns = {name: _column(attributes, name, rule, scores) for rule in policy.rules if (name := rule.column)}
    seen = _read_history(history, len(bad_points)) if policy.reads_history else None
    table, bad = read_rules(policy.rules, columns, len(bad_points), review=True, seen=seen)
    if (ineligible := table.constraints.ineligible) is not None:
        refuse_bad_points(bad_points & ~ineligible)
        bad = bad & ~ineligible
    if np.count_nonzero(bad):
        names = " or ".join(repr(rule.column) for rule in policy.rules if rule.reads is ColumnKind.NUMBERS)
        raise InputError(f"Row {bad.argmax()} has no finite amount in column {names}, which a budget needs.")
    return table


def _column(attributes: Any, name: str, rule: Rule, scores: np.ndarray | None) -> Any:
    """To a condition, "score" means the scores, unless the attributes have a column of that name."""
    try:
        return named_column(attributes, name, rule)
    except InputError:
        if name != "score" or rule.condition is None or scores is None:
            raise
        return scores


def _read_history(history: Any, count: int) -> np.ndarray:
    if history is None:
        raise InputError("The policy limits repeats, so it needs history: row positions, or [] for none yet.")
    given = list(history) if isinstance(history, Iterable) and not hasattr(history, "__array__") else history
    given = [given] if isinstance(given, Result) else given
    if isinstance(given, list) and given and all(isinstance(earlier, Result) for earlier in given):
        given = np.concatenate([earlier.indices for earlier in given])
    positions, seen = read_numbers(given, "history"), np.zeros(count, bool)
    if np.asarray(given).dtype == bool and len(positions):
        raise InputError("history must hold row positions, not true and false. Use numpy.flatnonzero.")
    is_row = (positions >= 0) & (positions < count) & (positions == np.floor(positions))
    if not is_row.all():
        raise InputError(f"history holds {positions[is_row.argmin()]:g}, which is no position among {count} rows.")
    seen[positions.astype(np.int64)] = True
    return seen


def _read_scores(column: Any, count: int) -> np.ndarray:
    scores = read_numbers(column, "scores")
    if len(scores) != count:
        raise InputError(f"There are {len(scores)} scores for {count} items.")
    if (row := first_unreal_score(scores)) is not None:
        if np.isfinite(scores[row]):
            raise InputError(f"The score in row {row} is {scores[row]:.3g}, which only pads a short result. Drop it.")
        raise InputError(f"The score in row {row} is null, NaN or infinite.")
    return scores
