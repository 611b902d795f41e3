"""The pricing step: which of a shard's items enter a group's pool.

Every choice here is the greedy basis of a matroid under one strict order (value, then id). So choosing again among
what all shards sent gives what one shard holding everything would have sent, however the catalog was split.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from msdcore.distances.points import Points
from msdcore.distances.space import distance_block, make_space
from msdcore.solver.column_generation.reduced_costs import Duals, Tangent, gradient_ceilings, gradients
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shard, ShardView, stack_points, union
from msdcore.solver.settings import Settings

EVERYTHING = 2**62
_ROWS_A_BLOCK = 1024
Values = Callable[[np.ndarray], np.ndarray]


class PricingProblem(NamedTuple):
    duals: Duals
    tangent: Tangent | None  # None when only the rules are in question
    useful: float  # no item with a reduced cost this low can help


class Listed(NamedTuple):
    """The list so far, for finding items that `Apart` lets join it."""

    points: Points
    units: np.ndarray


class PricingRequest(NamedTuple):
    """Asks for the `size` best items by each measure that it names."""

    size: int
    by_score: bool = False
    at_random: bool = False
    pricings: tuple[PricingProblem, ...] = ()
    listed: Listed | None = None


class PricedItems(NamedTuple):
    positions: np.ndarray  # ascending
    reduced_costs: list[np.ndarray]  # for each pricing, the `size` highest, descending


def price_items(
    settings: Settings, requests: Sequence[PricingRequest], views: Sequence[ShardView]
) -> Iterator[PricedItems]:
    """Answer the requests of groups that look at one shard."""
    pairs = [
        (pricing.tangent, view)
        for request, view in zip(requests, views, strict=True)
        for pricing in request.pricings
        if pricing.tangent is not None
    ]
    ceilings = gradient_ceilings([tangent for tangent, _ in pairs], [view for _, view in pairs])
    for request, view in zip(requests, views, strict=True):
        if request.size == EVERYTHING or not len(view.shard):
            yield PricedItems(view.open_positions(), [np.empty(0)] * len(request.pricings))
            continue
        picks, reduced_costs = [NO_POSITIONS], []
        if request.by_score and request.size:
            picks += _opening(settings, view, request.size)
        if request.at_random:
            picks += _Picker(settings, view, _Ranking.of(view, view.shard.random_keys), request).pick()
        for pricing in request.pricings:
            ranking = _by_reduced_cost(pricing, view, None if pricing.tangent is None else next(ceilings))
            best, *others = _Picker(settings, view, ranking, request, pricing.useful).pick()
            picks += [best, *others]
            reduced_costs.append(ranking.values(best))
        yield PricedItems(union(*picks), reduced_costs)


class _Ranking:
    """Items by a value that is dear to compute, and so is computed only where a cheap ceiling cannot rule it out."""

    def __init__(self, view: ShardView, ceilings: np.ndarray, compute: Values, *, remember: bool = False) -> None:
        ceilings[view.barred] = -np.inf
        self._ceilings, self._compute = ceilings, compute
        self._known = np.full(len(ceilings), np.nan) if remember else None

    @classmethod
    def of(cls, view: ShardView, values: np.ndarray) -> "_Ranking":
        return cls(view, values.copy(), values.__getitem__)

    def values(self, positions: np.ndarray) -> np.ndarray:
        if self._known is None:
            return self._compute(positions)
        new = positions[np.isnan(self._known[positions])]
        self._known[new] = self._compute(new)
        return self._known[positions]

    def best(
        self, count: int, above: float = -np.inf, among: np.ndarray | None = None, thin: Values | None = None
    ) -> np.ndarray:
        """The best `count` with values above `above`, best first. `thin` marks which items of a ranking may stay."""
        ceilings = self._ceilings if among is None else self._ceilings[among]
        floor, size = np.nextafter(above, np.inf), 2 * count
        cut = _lower_estimate(ceilings, size)
        while True:
            seen = np.flatnonzero(ceilings >= max(cut, floor))
            seen = seen if among is None else among[seen]
            values = self.values(seen)
            ranked = seen[np.argsort(-values, kind="stable")[: np.count_nonzero(values > above)]]
            ranked = (ranked if thin is None else ranked[thin(ranked)])[:count]
            last = self.values(ranked[-1:])[0] if len(ranked) == count else -np.inf
            if cut <= max(last, floor):
                return ranked
            size *= 8
            cut = max(last, _lower_estimate(ceilings, size))


def _lower_estimate(values: np.ndarray, count: int) -> float:
    """About the `count`-th highest value, from an even sample."""
    if count >= len(values):
        return -np.inf
    stride = min(max(count // 32, 1), 16)
    return float(np.partition(values[::stride], -(count // stride))[-(count // stride)])


def _opening(settings: Settings, view: ShardView, count: int) -> list[np.ndarray]:
    """The best-scored items, and beside them those that the rules are likely to need."""
    shard, length = view.shard, settings.k or count
    if view.scores is None:
        ranking = _Ranking.of(view, shard.random_keys)
    else:
        ranking = _Ranking(view, view.scores + view.error, view.scores_at)
    pins = np.setdiff1d(shard.pinned, view.barred) if len(shard.pinned) else NO_POSITIONS
    if settings.shortlist is not None:
        return [ranking.best(count), pins]
    picks = _Picker(settings, view, ranking, PricingRequest(count), opening=True).pick()
    if view.scores is None:  # with no scores, a self-scaling exp goes by the first items
        picks.append(view.open_positions()[: settings.scaling_items])
    return [*picks, pins[: length + 1]]  # one pin too many is proof enough that there is no list


@dataclass
class _Picker:
    """The best items by a ranking; then, since those may all be of one brand, what each rule asks for."""

    settings: Settings
    view: ShardView
    ranking: _Ranking
    request: PricingRequest
    above: float = -np.inf
    opening: bool = False  # later on, dual prices bring in the items that single values and sums need
    _picks: list[np.ndarray] = field(default_factory=list)
    _rule: int = 0

    def pick(self) -> list[np.ndarray]:
        self._picks.append(self.ranking.best(self.request.size))
        for place, rule in enumerate(self.view.shard.table.rules):
            self._rule = place
            rule.fill_pool(self)
        return self._picks

    @property
    def length(self) -> int:
        return self.settings.k or self.request.size

    def add_by_value(self, value: Any, *, present: bool) -> None:
        if self.opening:
            shard, rule = self.view.shard, self._rule
            value = shard.table.constraints.named_values.get(rule, value)
            key = ("by value", rule, value, present)
            among = shard.remember(key, lambda: np.flatnonzero(shard.membership(rule).has(value) == present), rule)
            self._picks.append(self.ranking.best(self.length, among=among))

    def add_each_value(self, at_most: int) -> None:
        self._picks.append(_best_under_cap(self.view.shard, self._rule, at_most, self.ranking, self.length, self.above))

    def add_lightest(self) -> None:
        for rule, amounts in zip(self.view.shard.table.budget_rules, self.view.shard.amounts, strict=True):
            if self.opening and rule == self._rule:
                lightest = _Ranking.of(self.view, -amounts)
                self._picks += _Picker(self.settings, self.view, lightest, PricingRequest(self.length)).pick()

    def add_apart(self, distance: float) -> None:
        if self.request.listed is not None:
            thin = _apart_from(self.view.shard, self.request.listed, distance)
            self._picks.append(self.ranking.best(self.request.size, self.above, thin=thin))


def _best_under_cap(shard: Shard, rule: int, at_most: int, ranking: _Ranking, length: int, above: float) -> np.ndarray:
    """An item counts under its first value alone, which keeps this a matroid. Two lists' worth leave room to swap."""
    codes = shard.remember(("first", rule), lambda: shard.membership(rule).first_codes())
    limits = shard.remember(("sizes", rule), lambda: np.bincount(codes + 1))
    room = int(limits[0] + np.minimum(limits[1:], at_most).sum())

    def thin(ranked: np.ndarray) -> np.ndarray:
        order = np.argsort(codes[ranked], kind="stable")
        grouped, stays = codes[ranked][order], np.empty(len(ranked), bool)
        stays[order] = (np.arange(len(ranked)) - np.searchsorted(grouped, grouped) < at_most) | (grouped < 0)
        return stays

    return ranking.best(min(2 * length, room), above, thin=thin) if room else NO_POSITIONS


def _apart_from(shard: Shard, listed: Listed, distance: float) -> Values:
    def thin(ranked: np.ndarray) -> np.ndarray:
        nearest = np.empty(len(ranked))
        for start in range(0, len(ranked), _ROWS_A_BLOCK):
            rows = ranked[start : start + _ROWS_A_BLOCK]
            block = stack_points([(shard.points, rows), (listed.points, slice(None))])
            everyone = np.arange(len(block.dense))
            distances = distance_block(
                make_space(block, everyone, listed.units), everyone[len(rows) :], True, len(rows)
            )
            nearest[start : start + len(rows)] = distances.min(axis=0)
        return nearest >= distance

    return thin


def _by_reduced_cost(pricing: PricingProblem, view: ShardView, ceilings: np.ndarray | None) -> _Ranking:
    charges, tangent = np.broadcast_to(pricing.duals.of(view.shard), len(view.shard)), pricing.tangent
    if tangent is None or ceilings is None:
        return _Ranking.of(view, -charges)
    if pricing.duals.slots:
        ceilings[np.isinf(charges)] = -np.inf
    ceilings -= charges
    return _Ranking(view, ceilings, lambda items: gradients(tangent, view, items) - charges[items], remember=True)
