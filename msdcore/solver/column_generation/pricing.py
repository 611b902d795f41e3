"""Which of a shelf's items a group is sent.

Every choice here is the greedy basis of a matroid under one strict order (value, then id). So choosing again among
what all shelves sent gives what one shelf holding everything would have sent, however the catalog was split.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from msdcore.distances.points import Points
from msdcore.distances.space import distance_block, make_space
from msdcore.policy import Apart, Cap, Policy, Quota, Slots
from msdcore.rules.table import APART_ROUNDING
from msdcore.solver.column_generation.reduced_costs import Charges, Tangent, gradient_ceilings, gradients
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shelf, View, stack_points, union

EVERYTHING = 2**62
_ROWS_A_BLOCK = 1024
Values = Callable[[np.ndarray], np.ndarray]


class Pricing(NamedTuple):
    charges: Charges
    tangent: Tangent | None  # None when only the rules are in question
    useful: float  # no item with a margin this low can help


class Listed(NamedTuple):
    """The list so far, for finding items that `Apart` lets join it."""

    points: Points
    units: np.ndarray


class Request(NamedTuple):
    """Asks for the `size` best items by each measure that it names."""

    size: int
    by_score: bool = False
    by_lot: bool = False
    pricings: tuple[Pricing, ...] = ()
    listed: Listed | None = None


class Offer(NamedTuple):
    positions: np.ndarray  # ascending
    margins: list[np.ndarray]  # for each pricing, the `size` highest, descending


def make_offers(policy: Policy, requests: Sequence[Request], views: Sequence[View]) -> Iterator[Offer]:
    """Answer the requests of groups that look at one shelf."""
    pairs = [
        (pricing.tangent, view)
        for request, view in zip(requests, views, strict=True)
        for pricing in request.pricings
        if pricing.tangent is not None
    ]
    ceilings = gradient_ceilings([tangent for tangent, _ in pairs], [view for _, view in pairs])
    for request, view in zip(requests, views, strict=True):
        if request.size == EVERYTHING or not len(view.shelf):
            yield Offer(view.open_positions(), [np.empty(0)] * len(request.pricings))
            continue
        picks, margins = [NO_POSITIONS], []
        if request.by_score and request.size:
            picks += _opening(policy, view, request.size)
        if request.by_lot:
            picks += _across_rules(policy, view, _Ranking.of(view, view.shelf.lots), request, -np.inf)
        for pricing in request.pricings:
            ranking = _by_margin(pricing, view, None if pricing.tangent is None else next(ceilings))
            best, *others = _across_rules(policy, view, ranking, request, pricing.useful)
            picks += [best, *others]
            margins.append(ranking.values(best))
        yield Offer(union(*picks), margins)


class _Ranking:
    """Items by a value that is dear to compute, and so is computed only where a cheap ceiling cannot rule it out."""

    def __init__(self, view: View, ceilings: np.ndarray, compute: Values, *, remember: bool = False) -> None:
        ceilings[view.barred] = -np.inf
        self._ceilings, self._compute = ceilings, compute
        self._known = np.full(len(ceilings), np.nan) if remember else None

    @classmethod
    def of(cls, view: View, values: np.ndarray) -> "_Ranking":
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


def _opening(policy: Policy, view: View, count: int) -> list[np.ndarray]:
    """The best-scored items, and beside them those that the rules are likely to need."""
    shelf, length = view.shelf, policy.k or count
    if view.scores is None:
        ranking = _Ranking.of(view, shelf.lots)
    else:
        ranking = _Ranking(view, view.scores + view.error, view.scores_at)
    pins = np.setdiff1d(shelf.pinned, view.barred) if len(shelf.pinned) else NO_POSITIONS
    if policy.shortlist is not None:
        return [ranking.best(count), pins]
    picks = _across_rules(policy, view, ranking, Request(count), -np.inf)
    for rule in policy.rules:
        if isinstance(rule, Cap | Quota) and rule.value is not None:
            picks.append(ranking.best(length, among=_helpful_items(shelf, rule)))
    for amounts in shelf.amounts:
        picks += _across_rules(policy, view, _Ranking.of(view, -amounts), Request(length), -np.inf)
    return [*picks, pins[: length + 1]]  # one pin too many is proof enough that there is no list


def _helpful_items(shelf: Shelf, rule: Cap | Quota) -> np.ndarray:
    """The items that fill a quota, or that escape a cap on one value."""
    wanted = isinstance(rule, Quota)
    return shelf.remember(rule, lambda: np.flatnonzero(shelf.membership(rule.by).has(rule.value) == wanted))


def _across_rules(policy: Policy, view: View, ranking: _Ranking, request: Request, above: float) -> list[np.ndarray]:
    """The best items; then, since those may all be of one brand, the best that each rule would let in together."""
    picks, length = [ranking.best(request.size)], policy.k or request.size
    for rule in policy.rules:
        if isinstance(rule, Slots) or (isinstance(rule, Cap) and rule.value is None):
            picks.append(_best_under_cap(view.shelf, rule, ranking, length, above))
        elif isinstance(rule, Apart) and request.listed is not None:
            picks.append(ranking.best(request.size, above, thin=_apart_from(view.shelf, request.listed, rule)))
    return picks


def _best_under_cap(shelf: Shelf, rule: Cap | Slots, ranking: _Ranking, length: int, above: float) -> np.ndarray:
    """An item counts under its first value alone, which keeps this a matroid. Two lists' worth leave room to swap."""
    codes = shelf.remember(("first", rule.by), lambda: shelf.membership(rule.by).first_codes())
    at_most = rule.at_most if isinstance(rule, Cap) else 1
    limits = shelf.remember(("sizes", rule.by), lambda: np.bincount(codes + 1))
    room = int(limits[0] + np.minimum(limits[1:], at_most).sum())

    def thin(ranked: np.ndarray) -> np.ndarray:
        order = np.argsort(codes[ranked], kind="stable")
        grouped, stays = codes[ranked][order], np.empty(len(ranked), bool)
        stays[order] = (np.arange(len(ranked)) - np.searchsorted(grouped, grouped) < at_most) | (grouped < 0)
        return stays

    return ranking.best(min(2 * length, room), above, thin=thin) if room else NO_POSITIONS


def _apart_from(shelf: Shelf, listed: Listed, rule: Apart) -> Values:
    def thin(ranked: np.ndarray) -> np.ndarray:
        nearest = np.empty(len(ranked))
        for start in range(0, len(ranked), _ROWS_A_BLOCK):
            rows = ranked[start : start + _ROWS_A_BLOCK]
            block = stack_points([(shelf.points, rows), (listed.points, slice(None))])
            everyone = np.arange(len(block.dense))
            distances = distance_block(
                make_space(block, everyone, listed.units), everyone[len(rows) :], True, len(rows)
            )
            nearest[start : start + len(rows)] = distances.min(axis=0)
        return nearest >= rule.at_least * (1 - APART_ROUNDING)

    return thin


def _by_margin(pricing: Pricing, view: View, ceilings: np.ndarray | None) -> _Ranking:
    charges, tangent = np.broadcast_to(pricing.charges.of(view.shelf), len(view.shelf)), pricing.tangent
    if tangent is None or ceilings is None:
        return _Ranking.of(view, -charges)
    if pricing.charges.slots:
        ceilings[np.isinf(charges)] = -np.inf
    ceilings -= charges
    return _Ranking(view, ceilings, lambda items: gradients(tangent, view, items) - charges[items], remember=True)
