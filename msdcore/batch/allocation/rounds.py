"""The driver: open, learn the prices, repair, and close. It holds only vectors over the limits."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from msdcore.batch.allocation import repair
from msdcore.batch.allocation.closing import close_lists
from msdcore.batch.allocation.limits import NO_LIMIT, Limits, LimitTable
from msdcore.batch.allocation.passes import Engine, Grants, Tally, as_float
from msdcore.batch.allocation.prices import Market, PriceSearch, answer_prices, count_usage, open_lists

_LOG = logging.getLogger("msdcore.allocation")
_SMALL_LOSS = 3e-4  # as a share of the worth of all places; better prices could gain no more than about this
_PATIENCE = 5  # rounds of repair in which nothing more was filled
_SETTLING_ROUNDS = 5
_FIRST_SCATTER, _MOST_SCATTER = 0.1, 10.0


class RoundLimits(NamedTuple):
    """Work is limited by count. With more than twice `sample_groups`, prices are first learnt on so many."""

    sample_groups: int = 4000
    price_rounds: int = 40
    rounds_after_sample: int = 4
    repair_rounds: int = 40


SCHEDULE = RoundLimits()


class Round(NamedTuple):
    """One pass over the groups, as `allocate` reports it.

    Attributes
    ----------
    number : int
        From 1.
    stage : str
        "open", "sample", "price", "repair" or "close".
    gap : float
        An estimate until the last round, which proves it.
    over, short : int
        How many limits are above their `at_most`, and how many are below their `at_least`.
    """

    number: int
    stage: str
    gap: float
    over: int
    short: int

    def __str__(self) -> str:
        parts = [f"gap {'' if self.stage == 'close' else 'about '}{self.gap:.3%}"]
        for count, kind, state in ((self.over, "limit", "exceeded"), (self.short, "floor", "not reached")):
            parts += [f"{count:,} {kind}{'s' * (count != 1)} {state}"] if count else []
        return f"Round {self.number} ({self.stage}): {', '.join(parts)}"


class Outcome(NamedTuple):
    limits: Limits
    prices: np.ndarray
    typical: np.ndarray  # for each limit, the amount of one listing
    used_before: np.ndarray  # units, with no limit
    opening: Tally
    closing: Tally
    upper_bound: float
    rounds: int


def relative_gap(objective: float, bound: float) -> float:
    size = max(abs(bound), abs(objective))
    return max(bound - objective, 0.0) / size if size > 0 else 0.0


@dataclass
class Allocator:
    engine: Engine
    table: LimitTable
    progress: Callable[[Round], object] | None = None
    _rounds: int = 0

    def run(self) -> Outcome:
        """Afterwards the engine's holdings have their output, and no ceiling is exceeded."""
        opening, rules = self.engine.update(open_lists), self.table.coverage.rules
        largest = np.zeros(len(rules)) + opening.largest_amounts
        self._limits = limits = self.table.limits(opening.groups, opening.places, largest)
        self._most, self._least = limits.most_units, limits.least_units
        used = counts = np.zeros(len(limits.rule), np.int64) + opening.used
        if any(rule.of for rule in rules):
            used = 0 * counts + self.engine.read(partial(count_usage, limits.scale)).used
        typical = _typical_amounts(limits, used, counts, largest)
        objective, free_bound = as_float(opening.objective), as_float(opening.free_bound)
        if not opening.places or ((self._least <= used) & (used <= self._most)).all():
            self._report("close", relative_gap(objective, free_bound), used)
            closing = Tally(used, objective=opening.objective)
            return Outcome(limits, 0 * typical, typical, used, opening, closing, free_bound, self._rounds)
        self._report("open", relative_gap(objective, free_bound), used)

        search = PriceSearch(limits, typical, as_float(opening.worth) / opening.places)
        search.move(used)
        estimate = self._learn_prices(search, opening)
        market = Market.of(self.table.coverage, limits, search.prices)
        self._repair(market, typical, estimate)
        closing = self.engine.update(partial(close_lists, market))
        if (closing.used > self._most).any():
            raise RuntimeError(
                "An at_most was exceeded after the repair. Do the inputs change from one read to the next?"
            )
        # A floor that was missed counts as what it reached, so that the bound covers this allocation too.
        reached = np.fmin(limits.at_least, closing.used / limits.scale)
        paid = np.sum(search.prices * np.nan_to_num(np.where(search.prices > 0, limits.at_most, reached)))
        objective = as_float(closing.objective)
        bound = max(min(as_float(closing.bound) + float(paid), as_float(closing.free_bound)), objective)
        self._report("close", relative_gap(objective, bound), closing.used)
        return Outcome(limits, search.prices, typical, used, opening, closing, bound, self._rounds)

    def _learn_prices(self, search: PriceSearch, opening: Tally) -> float:
        """Returns about what the bound will be."""
        schedule = SCHEDULE
        if opening.groups <= 2 * schedule.sample_groups:
            return self._price_rounds(self.engine, search, schedule.price_rounds, opening)
        sample = self.engine.sample(schedule.sample_groups / opening.groups)
        try:
            if drawn := sample.update(open_lists).groups:
                self._price_rounds(sample, search, schedule.price_rounds * 2 // 3, opening, drawn / opening.groups)
        finally:
            sample.release()
        search.leave_sample()
        return self._price_rounds(self.engine, search, schedule.rounds_after_sample, opening, may_go_on=True)

    def _price_rounds(
        self,
        engine: Engine,
        search: PriceSearch,
        rounds: int,
        opening: Tally,
        share: float = 1.0,
        may_go_on: bool = False,
    ) -> float:
        """With `may_go_on`, prices that are still far off get more rounds: a sample is blind to small stocks."""
        small = _SMALL_LOSS * as_float(opening.worth) * share
        bound = as_float(opening.free_bound)
        for number in range(1, (5 * rounds if may_go_on else rounds) + 1):
            tally = engine.read(partial(answer_prices, Market.of(self.table.coverage, self._limits, search.prices)))
            bound, slack = as_float(tally.bound) + search.paid(share), as_float(tally.bound - tally.objective)
            before = search.prices
            loss = search.move(tally.used, share)
            gap = min(relative_gap(bound - slack - loss, bound), 1.0)
            self._report("price" if engine is self.engine else "sample", gap, tally.used / share)
            is_close = loss <= (small if may_go_on or share < 1 else small / 10)
            if is_close or (number >= rounds and loss <= 10 * small):
                search.prices = search.prices if may_go_on else before
                break
        return bound

    def _repair(self, market: Market, typical: np.ndarray, estimate: float) -> None:
        tally, last = self.engine.update(partial(repair.take_at_prices, market)), max(SCHEDULE.repair_rounds, 1)
        listing, scatter, troubles = typical * self._limits.scale, 0.0, [np.inf]
        gave_up = False
        for number in range(1, last + 1):
            self._report("repair", relative_gap(as_float(tally.objective), estimate), tally.used)
            excess, shortfall = np.maximum(tally.used - self._most, 0), np.maximum(self._least - tally.used, 0)
            trouble = float(np.sum((excess + shortfall) / listing)) + tally.missing
            if not trouble or (gave_up and not excess.any() and (not tally.missing or trouble >= troubles[-1])):
                return
            # At this pace it would take long: equal groups are all turning to the same few items.
            if number > 2 and trouble > max(6 * (troubles[-1] - trouble), 20):
                scatter = min(3 * scatter or _FIRST_SCATTER, _MOST_SCATTER)
            troubles.append(trouble)
            is_stuck = len(troubles) > _PATIENCE and min(troubles[-_PATIENCE:]) >= min(troubles[:-_PATIENCE])
            gave_up = gave_up or is_stuck or number > last - _SETTLING_ROUNDS
            standing = self._standing(
                number, market, tally.used, scatter, may_evict=not gave_up, is_last=number == last
            )
            tally = self.engine.update(partial(repair.repair_lists, standing))

    def _standing(
        self, number: int, market: Market, used: np.ndarray, scatter: float, *, may_evict: bool, is_last: bool
    ) -> repair.Standing:
        """In the last round nothing under a ceiling is open, so every ceiling holds after it."""
        coverage, most, least = self.table.coverage, self._most, self._least
        excess, cutoffs = np.maximum(used - most, 0), np.zeros(len(used), np.int64)
        if excess.any():
            grants = self.engine.grant(partial(repair.ceiling_claims, self._limits, excess), needs_blocks=False)
            cutoffs, used = np.where(excess > 0, _cutoffs(grants, len(used)), 0), np.where(excess > 0, 0, used)
            used[grants.limit] = grants.units
        room = np.where(most == NO_LIMIT, NO_LIMIT, 0 if is_last else most - used)
        spare = np.where(least > 0, used - np.minimum(least, most), NO_LIMIT)
        shortfall, nobody = np.maximum(-spare, 0), np.full(len(used), NO_LIMIT)
        standing = repair.Standing(
            number,
            market,
            self._limits.scales,
            shortfall,
            cutoffs,
            nobody,
            coverage.minima(most),
            coverage.minima(room),
            coverage.minima(spare),
            scatter,
            may_evict,
            looks_again=may_evict and number > _SETTLING_ROUNDS,
        )
        if not (may_evict and shortfall.any()):
            return standing
        grants = self.engine.grant(partial(repair.floor_claims, standing), needs_blocks=True)
        return standing._replace(floor_cutoffs=_cutoffs(grants, len(used)))

    def _report(self, stage: str, gap: float, used: np.ndarray) -> None:
        self._rounds += 1
        done = Round(self._rounds, stage, gap, int((used > self._most).sum()), int((used < self._least).sum()))
        _LOG.info("%s", done)
        if self.progress is not None:
            self.progress(done)


def _cutoffs(grants: Grants, size: int) -> np.ndarray:
    cutoffs = np.full(size, NO_LIMIT)
    cutoffs[grants.limit] = grants.priority
    return cutoffs


def _typical_amounts(limits: Limits, used: np.ndarray, counts: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The mean amount of a limit's listings; where it has none, that of its rule's."""
    amounts, rules = used / limits.scale, len(largest)
    of_rule = np.bincount(limits.rule, amounts, rules) / np.maximum(np.bincount(limits.rule, counts, rules), 1)
    of_rule = np.where(of_rule > 0, of_rule, np.where(largest > 0, largest, 1.0))
    return np.where(amounts > 0, amounts / np.maximum(counts, 1), of_rule[limits.rule])
