"""From lists that nearly fit the limits to lists that do.

An item that is asked for too often stays with the groups that would lose most without it, and only the losers solve
again, without what is used up. A list that this leaves short may take an item from another, which then looks for a
replacement in its turn. A floor that falls short is filled by the groups that it costs least, and if those
that can afford it under `keep` are too few, `keep` gives way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msdcore.batch.allocation.blocks import Block, Holdings, by_group, owners_of, replaced
from msdcore.batch.allocation.limits import NO_LIMIT, Coverage, Limits, Listings, as_units
from msdcore.batch.allocation.margins import BARRED, FIXED, LISTED, OPEN, swap_losses
from msdcore.batch.allocation.passes import Claims, Stored, Tally, exact_sum
from msdcore.batch.allocation.prices import Market, usage
from msdcore.solver.figures import OBJECTIVE, RELEVANCE
from msdcore.solver.groups import Lists

# A priority is a tier, then a loss, then a draw. Earlier holders outrank later ones; a list in need outranks both.
_TIER_SHIFT, _LOSS_SHIFT = 52, 32
_MIDDLE_TIER, _PIN_TIER = 500, 1000
_MOST_BIDS = 3  # of one group for floors, in one round
_ROUNDS_WITHIN_KEEP = 3  # in which a floor is filled only by lists that stay above their `keep`


class Standing(NamedTuple):
    """The limits as one round of repair finds them. Each list has an array over the items for each rule."""

    number: int
    market: Market
    scales: np.ndarray  # of each rule
    shortfall: np.ndarray  # of usage under each floor, in units
    ceiling_cutoffs: np.ndarray  # the lowest priority that stays, for each limit
    floor_cutoffs: np.ndarray  # the lowest that is taken on
    capacity: list[np.ndarray]  # its tightest ceiling
    room: list[np.ndarray]  # what is left under its ceilings
    spare: list[np.ndarray]  # above its tightest floor
    scatter: float  # noise on what a group may newly claim, in places' worth; it spreads equal groups out
    may_evict: bool
    looks_again: bool  # the repair drags on, so holders that have no other choice now say so


def take_at_prices(market: Market, stored: Stored) -> Tally:
    """Every group takes its best list at the prices, and says what each item is worth to it."""
    holdings = []
    for block, held in stored.pairs():
        charges = market.jittered(block, held)
        lists = _without_charges(block.solve(held.floors, charges), charges)
        tiers, everything = np.full(len(lists.chosen), _MIDDLE_TIER), np.ones(len(charges), bool)
        priorities = _priorities(block, held, lists, charges, everything, tiers)
        listings = block.listings.take(lists.chosen)
        holdings.append(held._replace(lists=lists, listings=listings, priorities=priorities, output=None))
    stored.holdings = holdings
    return _tally(stored, market)


def ceiling_claims(limits: Limits, excess: np.ndarray, stored: Stored) -> Iterator[Claims]:
    most, scale = limits.most_units, limits.scale
    for held in stored.holdings:
        entries = stored.reader.coverage.entries(held.listings)
        units = as_units(entries.amount, scale[entries.limit])
        # One that could never fit would block all those below it.
        bids = np.flatnonzero((excess[entries.limit] > 0) & (units > 0) & (units <= most[entries.limit]))
        limit = entries.limit[bids].astype(np.int64)
        yield Claims(limit, held.priorities[entries.listing[bids]], units[bids], most[limit])


def floor_claims(standing: Standing, stored: Stored) -> Iterator[Claims]:
    return (_floor_bids(standing, stored.reader.coverage, block, held)[1] for block, held in stored.pairs())


def repair_lists(standing: Standing, stored: Stored) -> Tally:
    coverage = stored.reader.coverage
    losses = [_refused(standing, coverage, held) for held in stored.holdings]
    fills_floors = bool((standing.floor_cutoffs < NO_LIMIT).any())
    if (
        standing.looks_again
        or fills_floors
        or any(lost.any() for lost in losses)
        or any(missing(held).any() for held in stored.holdings)
    ):
        pairs = zip(stored.pairs(), losses, strict=True)
        stored.holdings = [_repair(standing, coverage, *pair, lost, fills_floors) for pair, lost in pairs]
    if standing.number == _ROUNDS_WITHIN_KEEP:
        stored.holdings = list(map(_free_to_bid_again, stored.holdings))
    return _tally(stored, standing.market)


def missing(held: Holdings, lists: Lists | None = None) -> np.ndarray:
    """The places that each list has lost to the limits."""
    return np.maximum(held.wanted - np.diff((held.lists if lists is None else lists).offsets), 0)


def _free_to_bid_again(held: Holdings) -> Holdings:
    """Without the promises that `keep` stood in the way of."""
    if np.isnan(held.floors).all():
        return held
    return held._replace(promised=np.intersect1d(held.promised, held.lists.chosen))


def _repair(
    standing: Standing, coverage: Coverage, block: Block, held: Holdings, lost: np.ndarray, fills_floors: bool
) -> Holdings:
    owners, chosen = block.owners, held.lists.chosen
    fresh = np.empty(0, np.int64)
    if fills_floors:
        bidders, claims = _floor_bids(standing, coverage, block, held)
        fresh = np.unique(bidders[claims.priority >= standing.floor_cutoffs[claims.limit]])
    again = missing(held) > 0
    again[owners[chosen[lost]]] = again[owners[fresh]] = True
    if not (again.any() or standing.looks_again):
        return held

    promised, kept = np.union1d(held.promised, fresh), chosen[~lost]
    is_open = _fits(standing, standing.room, block.listings)
    is_open[chosen[lost]], is_open[kept], is_open[fresh] = False, True, True
    is_open &= again[owners] | standing.looks_again
    charges = standing.market.jittered(block, held)
    needed = kept[~_fits(standing, standing.spare, block.listings.take(kept))]
    steered = _steered(block, held, _scattered(standing, block, held, charges, kept), needed, promised)

    in_need = _MIDDLE_TIER + 1 + standing.number
    lists, waiting, tiers = held.lists, again, np.full(block.size, _MIDDLE_TIER - standing.number)
    for allowed, own_charges, evicts in _attempts(standing, block, held, is_open, steered, lost):
        allowed, floors = allowed & waiting[owners], held.floors
        if standing.number > _ROUNDS_WITHIN_KEEP:
            floors = _floors_that_admit(block, held, allowed, needed, promised)
        found = block.solve(floors, own_charges, allowed)
        is_better = waiting if lists is held.lists else waiting & (missing(held, found) < missing(held, lists))
        lists = replaced(lists, _without_charges(found, own_charges), is_better)
        tiers[is_better & evicts] = in_need
        if not (waiting := waiting & (missing(held, lists) > 0)).any():
            break

    own_tiers = np.where(np.isin(lists.chosen, promised), in_need, tiers[owners[lists.chosen]])
    earlier = np.full(len(owners), -1)
    earlier[kept] = held.priorities[~lost]
    priorities = _priorities(block, held, lists, charges, is_open, own_tiers)
    earlier = earlier[lists.chosen]
    if standing.looks_again:
        stuck = _packed(
            np.full(len(earlier), _MIDDLE_TIER + 1), np.full(len(earlier), np.inf), block.draws(0, lists.chosen)
        )
        has_no_choice = priorities % 2**_TIER_SHIFT == stuck % 2**_TIER_SHIFT
        earlier = np.where(has_no_choice & (earlier >= 0), np.maximum(earlier, stuck), earlier)
    priorities = np.where(earlier >= 0, earlier, priorities)
    listings = block.listings.take(lists.chosen)
    return held._replace(lists=lists, listings=listings, priorities=priorities, promised=promised)


def _attempts(
    standing: Standing,
    block: Block,
    held: Holdings,
    is_open: np.ndarray,
    charges: np.ndarray,
    lost: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """The choices of a list, and wider ones if it is short: candidates, charges, and whether others must yield."""
    yield is_open, charges, False
    if standing.may_evict:
        possible = _fits(standing, standing.capacity, block.listings)
        possible[held.lists.chosen[lost]] = False
        # It takes as few as it can, and by chance, so that the same two lists do not trade one item for ever.
        deterrent = 4 * _span(block, held, charges)[block.owners] * (1 + block.draws(-standing.number))
        yield possible | is_open, charges + ~is_open * deterrent, True


def _scattered(standing: Standing, block: Block, held: Holdings, charges: np.ndarray, kept: np.ndarray) -> np.ndarray:
    if not standing.scatter:
        return charges
    noise = standing.scatter * held.worth[block.owners] * block.draws(standing.number)
    noise[kept] = noise[_is_unlimited(standing.capacity, block.listings)] = 0.0
    return charges + noise


def _steered(block: Block, held: Holdings, charges: np.ndarray, needed: np.ndarray, promised: np.ndarray) -> np.ndarray:
    """The charges, with a bonus that holds each listing which a floor needs, and a larger one for those promised."""
    if not len(needed) and not len(promised):
        return charges
    steered, bonus = charges.copy(), _span(block, held, charges)
    steered[needed] -= bonus[block.owners[needed]]
    steered[promised] = charges[promised] - 2 * bonus[block.owners[promised]]
    return steered


def _floors_that_admit(
    block: Block, held: Holdings, allowed: np.ndarray, needed: np.ndarray, promised: np.ndarray
) -> np.ndarray:
    """The floors of `keep`, lowered where even the most relevant list with these candidates is under them."""
    if block.settings.keep is None or not (len(needed) or len(promised)):
        return held.floors
    bonus = np.zeros(len(allowed))
    bonus[needed], bonus[promised] = 1, 2
    bonus *= 2 * by_group(np.maximum, np.abs(block.batch.relevance), block.batch.offsets)[block.owners]
    most_relevant = block.settings._replace(keep=None, diversity=0.0, wanted_gap=np.inf)
    return np.fmin(held.floors, block.solve(held.floors, -bonus, allowed, most_relevant).figures[:, RELEVANCE])


def _span(block: Block, held: Holdings, charges: np.ndarray) -> np.ndarray:
    """For each group, more than a swap is likely to gain."""
    return 3 * held.worth + 2 * by_group(np.maximum, np.abs(charges), block.batch.offsets)


def _refused(standing: Standing, coverage: Coverage, held: Holdings) -> np.ndarray:
    entries, lost = coverage.entries(held.listings), np.zeros(len(held.priorities), bool)
    units = as_units(entries.amount, standing.market.scale[entries.limit])
    is_outbid = held.priorities[entries.listing] < standing.ceiling_cutoffs[entries.limit]
    lost[entries.listing[is_outbid & (units > 0)]] = True
    return lost | ~_fits(standing, standing.capacity, held.listings)


def _fits(standing: Standing, room: list[np.ndarray], listings: Listings) -> np.ndarray:
    fits = np.ones(len(listings.items), bool)
    for units, amounts, scale in zip(room, listings.amounts, standing.scales, strict=True):
        fits &= units[listings.items] >= (1 if amounts is None else as_units(amounts, scale))
    return fits


def _is_unlimited(room: list[np.ndarray], listings: Listings) -> np.ndarray:
    return np.all([(units == NO_LIMIT)[listings.items] for units in room], axis=0)


def _floor_bids(standing: Standing, coverage: Coverage, block: Block, held: Holdings) -> tuple[np.ndarray, Claims]:
    """Each group's cheapest few candidates that would help a floor, and their claims."""
    chosen, owners = held.lists.chosen, block.owners
    helps = ~_fits(standing, [np.where(spare < 0, -1, NO_LIMIT) for spare in standing.spare], block.listings)
    helps &= _fits(standing, standing.capacity, block.listings) & (np.diff(held.lists.offsets) > 0)[owners]
    helps[chosen] = helps[held.promised] = False
    roles = np.where(helps, OPEN, BARRED).astype(np.int8)
    may_go = _fits(standing, standing.spare, held.listings) & ~np.isin(chosen, held.promised)
    roles[chosen] = np.where(may_go & ~block.table.arrays.pinned[block.batch.rule_rows[chosen]], LISTED, FIXED)
    losses = _losses(block, held, held.lists, standing.market.jittered(block, held), roles)

    bidders = np.flatnonzero(helps)
    draws, has_room = block.draws(standing.number, bidders), _fits(standing, standing.room, block.listings)
    # Where bids crowd onto a few floors, chance has a growing say in them.
    costs = np.maximum(losses[bidders], 0) + standing.scatter * draws * held.worth[owners[bidders]]
    is_affordable = np.isfinite(costs)
    if block.settings.keep is not None:  # where it must give way, it does so for the most relevant
        relevance = block.batch.relevance
        behind = by_group(np.maximum, relevance, block.batch.offsets)[owners[bidders]] - relevance[bidders]
        costs = np.where(is_affordable, costs, behind)
    priorities = _packed(1 + has_room[bidders] + 2 * is_affordable, costs, draws, cheapest_first=True)
    order = np.lexsort((-priorities, owners[bidders]))
    ranks = np.arange(len(order)) - np.searchsorted(owners[bidders], owners[bidders])
    free_places = np.bincount(owners[chosen[may_go]], minlength=block.size).clip(1, _MOST_BIDS)
    best = order[ranks < free_places[owners[bidders]]]

    entries = coverage.entries(block.listings.take(bidders[best]))
    units = as_units(entries.amount, standing.market.scale[entries.limit])
    bids = np.flatnonzero((standing.shortfall[entries.limit] > 0) & (units > 0))
    limit, places = entries.limit[bids].astype(np.int64), best[entries.listing[bids]]
    # The bid that passes the floor is granted too.
    return bidders[places], Claims(limit, priorities[places], units[bids], standing.shortfall[limit] + units[bids] - 1)


def _priorities(
    block: Block, held: Holdings, lists: Lists, charges: np.ndarray, is_open: np.ndarray, tiers: np.ndarray
) -> np.ndarray:
    roles = np.where(is_open, OPEN, BARRED).astype(np.int8)
    roles[lists.chosen] = LISTED
    losses = _losses(block, held, lists, charges, roles)[lists.chosen]
    tiers = np.where(block.table.arrays.pinned[block.batch.rule_rows[lists.chosen]], _PIN_TIER, tiers)
    return _packed(tiers, losses, block.draws(0, lists.chosen))


def _losses(block: Block, held: Holdings, lists: Lists, charges: np.ndarray, roles: np.ndarray) -> np.ndarray:
    slacks = (lists.figures[:, RELEVANCE] - held.floors) * np.diff(lists.offsets)
    batch = block.batch._replace(charges=charges)
    return swap_losses(block.points, batch, roles, block.diversities, slacks, block.settings.k is not None)


def _packed(tiers: np.ndarray, losses: np.ndarray, draws: np.ndarray, *, cheapest_first: bool = False) -> np.ndarray:
    # The leading bits of a float that is not negative rise with it.
    bits = np.maximum(losses, 0.0).view(np.int64) >> 43 & (2**20 - 1)
    bits = 2**20 - 1 - bits if cheapest_first else bits
    return tiers.astype(np.int64) << _TIER_SHIFT | bits << _LOSS_SHIFT | (draws * 2**_LOSS_SHIFT).astype(np.int64)


def _without_charges(lists: Lists, charges: np.ndarray) -> Lists:
    figures = lists.figures.copy()
    figures[:, OBJECTIVE] += np.bincount(owners_of(lists.offsets), charges[lists.chosen], len(figures))
    return lists._replace(figures=figures)


def _tally(stored: Stored, market: Market) -> Tally:
    total = Tally()
    for held in stored.holdings:
        used = usage(stored.reader.coverage, market.scale, held.listings)
        total += Tally(used, missing=int(missing(held).sum()), objective=exact_sum(held.lists.figures[:, OBJECTIVE]))
    return total
