"""Farkas pricing. A pool gave no list, a short one, or one that bends a soft rule. Could the whole catalog do better?

The better list is written as a linear program over the pool. If that has no solution, its dual is a weighted sum of
the rules that no choice of pool items satisfies. Outsiders that lower the sum are fetched; when none can lower it
enough, it is a proof for the whole catalog.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from msdcore.core.matroids.counts import Counts
from msdcore.core.ordering.spacing import capped_for_length, with_union_cut
from msdcore.rules import Rule
from msdcore.solver.column_generation.reduced_costs import Duals, duals_by_value
from msdcore.solver.column_generation.shard import Shard
from msdcore.solver.group_rules import GroupRules

_CLEARLY = 1e-7


class Claim(NamedTuple):
    """No list has `shortest` to `longest` items and bends the soft rules by at most `slack` (None: any amount)."""

    shortest: int
    longest: int
    slack: int | None


class FarkasCertificate(NamedTuple):
    """Any such list breaks the weighted sum of `rules` by `excess`, less the reduced_costs of its outsiders."""

    duals: Duals
    excess: float
    rules: list[Rule]

    def holds(self, reduced_costs: np.ndarray) -> bool:
        return self.excess - np.maximum(reduced_costs, 0).sum() > _CLEARLY


def farkas_certificate(pool: Shard, rules: GroupRules, claim: Claim) -> FarkasCertificate | None:
    """None if fractions of the pool's items make such a list, so that no weighted sum rules one out."""
    found = _certificate(pool, rules, claim, of_first_places=False)
    if found is None and len(rules.spacings) and claim.shortest < claim.longest:
        # The first places of a longer list keep its spacings, caps and slots, and spacings are tighter there.
        return _certificate(pool, rules, claim._replace(longest=claim.shortest), of_first_places=True)
    return found


def _counted_sets(rules: GroupRules, longest: int, of_first_places: bool) -> Counts:
    """A spacing's limits for one length hold for shorter lists too. The cuts that its search finds do not."""
    counts = rules.base_counts
    if len(rules.spacings):
        capped = capped_for_length(counts, rules.spacings, longest)
        counts = with_union_cut(capped, rules.spacings, np.ones(len(rules.rows)), longest)
    return counts._replace(lower=0 * counts.lower) if of_first_places else counts


def _certificate(pool: Shard, rules: GroupRules, claim: Claim, of_first_places: bool) -> FarkasCertificate | None:
    from scipy.optimize import linprog  # slow to import, and seldom needed

    program = _FarkasProgram(pool, rules, claim, of_first_places)
    matrix, limits, height = program.matrix(), np.concatenate(program.limits), program.height
    floor = 0.0 if of_first_places else rules.floor
    low, high = np.zeros(program.width), np.ones(program.width)
    low[: len(pool)], high[len(pool) : len(pool) + len(pool.table.rules)] = floor, claim.slack or 0
    answer = linprog(
        np.append(np.zeros(program.width), np.ones(height)),
        A_ub=sp.hstack([matrix, -sp.identity(height)]),
        b_ub=limits,
        bounds=np.column_stack([np.append(low, np.zeros(height)), np.append(high, np.full(height, np.inf))]),
    )
    if not answer.success:
        return None
    # The excess is worked out from the weights, so the proof does not rest on the solver's tolerances.
    weights = np.where(answer.ineqlin.marginals < -1e-12, -answer.ineqlin.marginals, 0.0)
    costs = matrix.T @ weights
    excess = np.minimum(costs * low, costs * high).sum() - weights @ limits - 1e-12 * (weights @ np.abs(limits))
    if excess <= _CLEARLY:
        return None
    places = set(np.concatenate(program.rule_of)[weights > 0].tolist())
    needs_pins = np.maximum(costs, 0) @ low > 0
    places |= set(pool.table.constraints.pins if needs_pins else ())
    named = [rule for place, rule in enumerate(pool.table.rules) if place in places]
    return FarkasCertificate(program.duals(weights), float(excess), named)


class _FarkasProgram:
    """Rows A z <= b. The columns are the pool's items, each rule's slack, and each pair of an item and its slot."""

    def __init__(self, pool: Shard, rules: GroupRules, claim: Claim, of_first_places: bool) -> None:
        self._pool, self._longest, size = pool, claim.longest, len(pool)
        self._counts = _counted_sets(rules, claim.longest, of_first_places)
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.limits: list[np.ndarray] = []
        self.rule_of: list[np.ndarray] = []
        self.height, self.width = 0, size + len(pool.table.rules)

        self._factors = 1 / np.array([np.median(np.abs(row)) or np.abs(row).max() or 1.0 for row in pool.amounts])
        self._factors *= not of_first_places  # amounts may be negative, so part of a list need not keep a budget
        dense = np.vstack(
            [-np.ones(size), np.ones(size), *(row * f for row, f in zip(pool.amounts, self._factors, strict=True))]
        )
        rows, columns = np.nonzero(dense)
        limits = np.concatenate([[-claim.shortest, claim.longest], pool.table.arrays.limits * self._factors])
        self._add(rows, columns, dense[rows, columns], limits, [-1, -1, *pool.table.budget_rules])
        self._add_sets(claim.slack)
        self._slots = list(map(self._add_slots, pool.table.constraints.matchings))

    def matrix(self) -> sp.csr_array:
        rows, columns, amounts = map(np.concatenate, zip(*self._entries, strict=True))
        return sp.csr_array((amounts, (rows, columns)), shape=(self.height, self.width))

    def duals(self, weights: np.ndarray) -> Duals:
        budgets, set_prices = weights[2 : 2 + len(self._factors)] * self._factors, np.zeros(len(self._counts.lower))
        set_prices[self._sets] = self._signs * weights[2 + len(self._factors) :][: len(self._sets)]
        duals = duals_by_value(
            self._pool, self._counts, self._longest, float(weights[1] - weights[0]), budgets, set_prices
        )
        for place, slots, first_row in self._slots:
            # An outsider pays for its cheapest slot: one step for each price that all of its slots reach.
            prices, names = (
                weights[first_row : first_row + len(slots)],
                self._pool.table.constraints.labels[place].values,
            )
            levels = np.unique(prices[prices > 0])
            for level, step in zip(levels, np.diff(levels, prepend=0), strict=True):
                duals.slots.append((place, [names[slot] for slot in slots[prices >= level]], float(step)))
        return duals

    def _add(self, rows: np.ndarray, columns: np.ndarray, amounts: object, limits: np.ndarray, places: object) -> None:
        self._entries.append((self.height + rows, columns, np.full(len(rows), amounts, np.float64)))
        self.limits.append(limits)
        self.rule_of.append(np.full(len(limits), places))
        self.height += len(limits)

    def _add_sets(self, slack: int | None) -> None:
        counts, size, rules = self._counts, len(self._pool), self._pool.table.rules
        is_soft = np.array([rule.soft for rule in rules], bool)[counts.rule]
        sizes = np.diff(counts.starts)
        held = ((counts.lower > 0) | (counts.upper <= sizes)) & (~is_soft | (slack is not None))
        self._sets = np.flatnonzero(held)
        self._signs = np.where(counts.lower[held] > 0, -1.0, 1.0)
        rows, bending = np.repeat(np.arange(len(self._sets)), sizes[held]), np.flatnonzero(is_soft[held])
        self._add(
            np.append(rows, bending),
            np.append(counts.members[np.repeat(held, sizes)], size + counts.rule[held][bending]),
            np.append(self._signs[rows], -np.ones(len(bending))),
            np.where(self._signs < 0, -counts.lower[held], counts.upper[held]),
            counts.rule[held],
        )
        self._add(np.zeros(len(rules), np.int64), size + np.arange(len(rules)), 1.0, np.array([slack or 0]), -1)

    def _add_slots(self, place: int) -> tuple[int, np.ndarray, int]:
        """An item is taken no further than it is placed, and a slot is filled at most once."""
        listed, items = self._pool.membership(place), np.arange(len(self._pool))
        pairs = self.width + np.arange(len(listed.codes))
        self.width += len(pairs)
        amounts = np.append(np.ones(len(items)), -np.ones(len(pairs)))
        self._add(np.append(items, listed.owners), np.append(items, pairs), amounts, np.zeros(len(items)), place)
        # Slots go in order of first appearance, since their codes depend on how the pool was read.
        codes, firsts, rows = np.unique(listed.codes, return_index=True, return_inverse=True)
        order, first_row = np.argsort(firsts), self.height
        self._add(np.argsort(order)[rows], pairs, 1.0, np.ones(len(codes)), place)
        return place, codes[order], first_row
