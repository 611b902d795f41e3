"""The dual: a price for each limit, taken off the items that it covers. Above 0 it holds a ceiling; below, a floor.

For any prices, no allocation scores more than the groups' own bounds at those prices, plus each price times its limit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msdcore.batch.allocation.blocks import Block, Holdings, by_group
from msdcore.batch.allocation.limits import Coverage, Limits, Listings, as_units
from msdcore.batch.allocation.passes import Stored, Tally, exact_sum
from msdcore.solver.figures import OBJECTIVE, RELEVANCE, UPPER_BOUND

# As shares of what one place is worth.
_FIRST_STEP, _LARGEST_MOVE, _HIGHEST_PRICE = 0.08, 0.5, 20.0
_JITTER = 0.015
_QUICK_NODES = 4000  # under `keep`; more would seldom change a list, and these only steer the prices
_STEPS_AFTER_SAMPLE = 0.03, 0.1


class Market(NamedTuple):
    """The prices as a task needs them."""

    by_item: list[np.ndarray]  # for each rule
    scale: np.ndarray  # of each limit

    @classmethod
    def of(cls, coverage: Coverage, limits: Limits, prices: np.ndarray) -> "Market":
        return cls(coverage.sums(prices), limits.scale)

    def charges(self, listings: Listings) -> np.ndarray:
        total = np.zeros(len(listings.items))
        for prices, amounts in zip(self.by_item, listings.amounts, strict=True):
            total += prices[listings.items] if amounts is None else prices[listings.items] * amounts
        return total

    def jittered(self, block: Block, held: Holdings) -> np.ndarray:
        """Equal groups answer one price alike, all or none. A little noise of their own lets a price part them."""
        charges = self.charges(block.listings)
        noise = np.minimum(np.abs(charges), (_JITTER * held.worth)[block.owners])
        noise *= block.draws(0) - 0.5
        return charges + noise


def usage(coverage: Coverage, scale: np.ndarray, listings: Listings) -> np.ndarray:
    entries, used = coverage.entries(listings), np.zeros(coverage.size, np.int64)
    np.add.at(used, entries.limit, as_units(entries.amount, scale[entries.limit]))
    return used


def open_lists(stored: Stored) -> Tally:
    """The first pass: every list as if there were no limit. Its usage counts listings, whatever their amounts."""
    total, coverage, stored.holdings = Tally(), stored.reader.coverage, []
    for block in stored.blocks:
        floors = np.full(block.size, np.nan)
        lists = block.solve(floors)
        lengths, listings = np.diff(lists.offsets), block.listings.take(lists.chosen)
        worth = _worth(block, lists.figures, lengths)
        wanted, nothing = np.minimum(lengths, block.settings.k or 1), np.empty(0, np.int64)
        held = Holdings(lists, wanted, floors, worth, lists, listings, nothing, nothing, block.output(lists))
        stored.holdings.append(held)
        total += Tally(
            np.bincount(coverage.entries(listings).limit, minlength=coverage.size),
            block.size,
            len(block.owners),
            len(lists.chosen),
            objective=exact_sum(lists.figures[:, OBJECTIVE]),
            free_bound=exact_sum(lists.figures[:, UPPER_BOUND]),
            worth=exact_sum(worth * lengths),
            largest_amounts=np.array([1.0 if each is None else each.max(initial=0) for each in block.listings.amounts]),
        )
    return total


def _worth(block: Block, figures: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The span of an item's weight, and its share of the distances."""
    relevance, offsets, weight = block.batch.relevance, block.batch.offsets, 1 - block.diversities
    span = by_group(np.maximum, relevance, offsets) - by_group(np.minimum, relevance, offsets)
    count, mean = np.maximum(lengths, 1), np.nan_to_num(figures[:, RELEVANCE])
    objective = np.nan_to_num(figures[:, OBJECTIVE]) / (count if block.settings.k is None else 1)
    worth = weight * span + np.abs(objective - weight * mean)
    worth = np.where(worth > 1e-9 * np.abs(objective), worth, np.where(objective != 0, np.abs(objective), 1.0))
    return worth / (1 if block.settings.k is None else count)


def count_usage(scale: np.ndarray, stored: Stored) -> Tally:
    return Tally(sum(usage(stored.reader.coverage, scale, held.listings) for held in stored.holdings))


def answer_prices(market: Market, stored: Stored) -> Tally:
    """What the groups would take at these prices. Proofs wait for the lists that are kept."""
    total = Tally()
    for block, held in stored.pairs():
        quick = block.settings._replace(wanted_gap=np.inf, max_nodes=min(block.settings.max_nodes, _QUICK_NODES))
        lists = block.solve(held.floors, market.jittered(block, held), settings=quick)
        total += Tally(
            usage(stored.reader.coverage, market.scale, block.listings.take(lists.chosen)),
            objective=exact_sum(lists.figures[:, OBJECTIVE]),
            bound=exact_sum(lists.figures[:, UPPER_BOUND]),
        )
    return total


@dataclass
class PriceSearch:
    """Each price moves by its own step times the logarithm of usage over limit. A step shrinks when it overshoots."""

    limits: Limits
    typical: np.ndarray  # for each limit, the amount of one listing
    worth: float  # of one place

    def __post_init__(self) -> None:
        self.prices, self._direction = np.zeros(len(self.typical)), np.zeros(len(self.typical))
        self._steps = np.full(len(self.typical), _FIRST_STEP)

    def leave_sample(self) -> None:
        """Steps that have shrunk around a sample's own noise would be too short to undo it."""
        self._steps, self._direction = self._steps.clip(*_STEPS_AFTER_SAMPLE), np.zeros(len(self.typical))

    def paid(self, share: float = 1.0) -> float:
        """The prices times the limits that they hold."""
        held = np.where(self.prices > 0, self.limits.at_most, self.limits.at_least)
        return float(np.sum(self.prices * np.nan_to_num(held))) * share

    def move(self, units: np.ndarray, share: float = 1.0) -> float:
        """Answer the usage of this share of the groups. Returns about what a repair from there would have lost."""
        used, prices = units / self.limits.scale / self.typical, self.prices
        most = self.limits.at_most * share / self.typical
        least = np.minimum(np.nan_to_num(self.limits.at_least * share / self.typical), np.nan_to_num(most, nan=np.inf))
        is_high, is_low = (prices > 0) | ((prices == 0) & (used > most)), prices < 0
        is_low |= (prices == 0) & (used < least)
        target = np.where(is_high, most, np.where(is_low, least, used))
        softening = np.sqrt(np.maximum(target, 1)) / 2
        error = np.log((used + softening) / (target + softening))

        turn = np.sign(error) * self._direction
        self._steps = np.minimum(self._steps * np.where(turn < 0, 0.6, np.where(turn > 0, 1.15, 1.0)), _HIGHEST_PRICE)
        self._direction, unit = np.sign(error), self.worth / self.typical
        moved = prices + (self._steps * error).clip(-_LARGEST_MOVE, _LARGEST_MOVE) * unit
        self.prices = moved.clip(-_HIGHEST_PRICE * unit * is_low, _HIGHEST_PRICE * unit * is_high)
        is_stuck = self.prices == prices
        return float(np.sum(~is_stuck * error * (used - target) * np.maximum(self._steps, _FIRST_STEP))) * self.worth
