"""One list from arrays in memory."""

from typing import Any

import numpy as np

from msdcore.columns.amounts import first_unreal_score, read_numbers
from msdcore.distances.points import named_column, read_points, refuse_bad_points, term_columns
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Policy
from msdcore.result import FIGURES, STATUSES, Result
from msdcore.rules.rule import ColumnKind
from msdcore.rules.table import read_rules
from msdcore.solver.groups import solve_groups
from msdcore.solver.settings import Settings


def select(features: Any, policy: Policy, scores: Any = None, attributes: Any = None) -> Result:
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
    points, bad = read_points(policy.terms, term_columns(policy.terms, features, attributes))
    refuse_bad_points(bad)
    rows = np.arange(len(bad))
    if scores is not None:
        scores = _read_scores(scores, len(rows))
    columns = {name: named_column(attributes, name, rule) for rule in policy.rules if (name := rule.column)}
    table, bad = read_rules(policy.rules, columns, len(rows), review=True)
    if np.count_nonzero(bad):
        names = " or ".join(repr(rule.column) for rule in policy.rules if rule.reads is ColumnKind.NUMBERS)
        raise InputError(f"Row {bad.argmax()} has no finite amount in column {names}, which a budget needs.")

    lists = solve_groups(
        Settings.of(policy), points, table, np.array([0, len(rows)]), rows, rows, scores, isolate=False
    )
    figures = zip(FIGURES, lists.figures[0].tolist(), strict=True)
    return Result(
        lists.chosen,
        STATUSES[lists.status[0]],
        **{name: figure for name, figure in figures if figure == figure},
        note=lists.notes[0],
        scores=None if scores is None else scores[lists.chosen],
        slots=None if lists.slots is None else tuple(lists.slots),
    )


def _read_scores(column: Any, count: int) -> np.ndarray:
    scores = read_numbers(column, "scores")
    if len(scores) != count:
        raise InputError(f"There are {len(scores)} scores for {count} items.")
    if (row := first_unreal_score(scores)) is not None:
        if np.isfinite(scores[row]):
            raise InputError(f"The score in row {row} is {scores[row]:.3g}, which only pads a short result. Drop it.")
        raise InputError(f"The score in row {row} is null, NaN or infinite.")
    return scores
