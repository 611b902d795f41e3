"""`Allocation`: the lists, what is proven of them together, and the usage of each limit."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from msdcore.batch.allocation.limits import LimitTable
from msdcore.batch.allocation.passes import as_float
from msdcore.batch.allocation.rounds import Outcome, relative_gap

Table = TypeVar("Table")
_NAMED_VALUES = 10
_CLEARLY_SLACK = 0.05


@dataclass(frozen=True)
class Allocation(Generic[Table]):
    """Lists that obey limits across all of them. Its tables are of the kind that `allocate` was given.

    Attributes
    ----------
    lists : DataFrame
        As from `diversify`. A list's own `upper_bound` ignores `Exposure`, so its `gap` is the most that it gave up.
    objective : float
        The sum of the lists' objectives.
    upper_bound : float
        No allocation with lists of these lengths scores more.
    gap : float
        How far the objective may be from the best, as a share of the bound.
    usage : DataFrame
        A row for each limit and value: `rule`, `value`, `used`, `at_least`, `at_most`, and `price`, the objective that
        one more unit would bring. A floor's price is negative.
    rounds : int
        The passes that were made over the groups, or over a sample of them.
    missed : int
        How many limits are under their `at_least`.
    notes : tuple of str
        What could not be met, in plain words.
    unlimited_objective : float
        The sum of the objectives that the lists would have with no `Exposure`.
    """

    lists: Table = field(repr=False)
    objective: float
    upper_bound: float
    gap: float
    usage: Table = field(repr=False)
    rounds: int
    missed: int
    notes: tuple[str, ...]
    unlimited_objective: float


def make_allocation(table: LimitTable, outcome: Outcome, lists: Table, usage: Table) -> Allocation[Table]:
    objective, bound = as_float(outcome.closing.objective), outcome.upper_bound
    is_short = outcome.closing.used < outcome.limits.least_units
    figures = objective, bound, relative_gap(objective, bound)
    notes, unlimited = _notes(table, outcome, is_short), as_float(outcome.opening.objective)
    return Allocation(lists, *figures, usage, outcome.rounds, int(is_short.sum()), notes, unlimited)


def usage_table(table: LimitTable, outcome: Outcome) -> pa.Table:
    """`value` has the type that the rules' values share, and is text if they share none."""
    limits, prices = outcome.limits, outcome.prices
    used = outcome.closing.used / limits.scale
    held = np.where(prices > 0, limits.at_most, limits.at_least)
    slack = np.sign(prices) * (held - used)
    is_slack = (slack >= outcome.typical) & (slack > _CLEARLY_SLACK * held)  # its price only steered the search
    columns = {
        "rule": pa.array(list(map(repr, table.coverage.rules))).take(limits.rule),
        "value": _values([value for values in table.values for value in values]),
        "used": used,
        "at_least": pa.array(limits.at_least, from_pandas=True),
        "at_most": pa.array(limits.at_most, from_pandas=True),
        "price": np.where(is_slack, 0.0, prices) + 0.0,
    }
    return pa.table(columns).filter(pa.array(table.is_limited))


def _values(values: list[Any]) -> pa.Array:
    if len(set(map(type, values))) == 1:
        return pa.array(values, pa.uint64() if type(values[0]) is int and max(values) >= 2**63 else None)
    return pa.array(list(map(str, values)), pa.string())


def _notes(table: LimitTable, outcome: Outcome, is_short: np.ndarray) -> tuple[str, ...]:
    limits, closing, notes = outcome.limits, outcome.closing, []
    used, values = closing.used / limits.scale, [value for values in table.values for value in values]
    for place, rule in enumerate(table.coverage.rules):
        short = np.flatnonzero(is_short & (limits.rule == place))
        worst = short[np.argsort((used - limits.at_least)[short], kind="stable")][:_NAMED_VALUES]
        named = [f"{values[limit]!r} has {used[limit]:,.10g} of {limits.at_least[limit]:,.10g}" for limit in worst]
        more = f"; and {len(short) - len(worst):,} more" if len(short) > len(worst) else ""
        if named:
            kind = _counted(len(short), "item" if rule.by is None else "value")
            notes.append(f"{rule} is not met for {kind}: {'; '.join(named)}{more}.")
    if closing.short_lists:
        notes.append(f"The limits left too few items to fill {_counted(closing.short_lists, 'list')}.")
    if closing.below_keep:
        notes.append(f"The limits put {_counted(closing.below_keep, 'list')} under the relevance that keep asks for.")
    return tuple(notes)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
