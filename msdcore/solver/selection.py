"""One list from arrays in memory."""

from typing import Any

import numpy as np

from msdcore.columns.values import read_numbers
from msdcore.distances.points import named_column, read_points, refuse_bad_points, term_columns
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Budget, Policy, rule_column
from msdcore.result import FIGURES, STATUSES, Result
from msdcore.rules.table import read_rules
from msdcore.solver.groups import solve_groups


def select(features: Any, policy: Policy, scores: Any = None, attributes: Any = None) -> Result:
    """Choose one relevant, varied list that obeys the policy's rules, and bound how far it is from the best.

    `features` is an (n, d) array, a SciPy sparse matrix, a list of sets of tags, or a square matrix under
    `distance="precomputed"`. `scores` holds n numbers, higher for better. `attributes` maps each column that a rule or
    a blend names to n values. Lists, NumPy, pandas and Arrow all serve, and are read by position.

    Raises `InputError`, naming the row, for data that cannot be used.
    """
    if not isinstance(policy, Policy):
        raise PolicyError(f"The second argument must be a Policy, such as Policy(k=10), not {type(policy).__name__}.")
    points, bad = read_points(policy.terms, term_columns(policy.terms, features, attributes))
    refuse_bad_points(bad)
    rows = np.arange(len(bad))
    if scores is not None:
        scores = _read_scores(scores, len(rows))
    columns = {name: named_column(attributes, name, rule) for rule in policy.rules if (name := rule_column(rule))}
    table, bad = read_rules(policy.rules, columns, len(rows))
    if np.count_nonzero(bad):
        names = " or ".join(repr(rule.of) for rule in policy.rules if isinstance(rule, Budget))
        raise InputError(f"Row {bad.argmax()} has no finite amount in column {names}, which a budget needs.")

    lists = solve_groups(policy, points, table, np.array([0, len(rows)]), rows, rows, scores, isolate=False)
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
    if np.count_nonzero(finite := np.isfinite(scores)) < count:
        raise InputError(f"The score in row {finite.argmin()} is null, NaN or infinite.")
    return scores
