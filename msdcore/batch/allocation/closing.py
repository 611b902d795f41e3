"""The last pass: the bound at the prices, and each list's own figures and note."""

import numpy as np

from msdcore.batch.allocation.blocks import Block, Holdings, by_group, owners_of, replaced
from msdcore.batch.allocation.limits import Coverage
from msdcore.batch.allocation.passes import Stored, Tally, exact_sum
from msdcore.batch.allocation.prices import Market, usage
from msdcore.batch.allocation.repair import missing
from msdcore.result import OPTIMAL_GAP
from msdcore.solver.figures import GAP, OBJECTIVE, RELEVANCE, UPPER_BOUND
from msdcore.solver.groups import BOUNDED, FAILED, INFEASIBLE, OPTIMAL, UNRESOLVED, Lists
from msdcore.solver.keep.floor import FLOOR_ROUNDING


def close_lists(market: Market, stored: Stored) -> Tally:
    """Where a list gave way in length or in `keep`, both bounds are over the lists that give way as far."""
    total, holdings, coverage = Tally(), [], stored.reader.coverage
    for block, held in stored.pairs():
        lists, charges = held.lists, market.charges(block.listings)
        relevance, has_list = lists.figures[:, RELEVANCE], np.diff(lists.offsets) > 0
        is_below = relevance < held.floors - 4 * FLOOR_ROUNDING * np.maximum(np.abs(held.floors), np.abs(relevance))
        floors, is_short = np.where(is_below, relevance, held.floors), missing(held) > 0
        gave_way = has_list & (is_below | (np.diff(lists.offsets) != np.diff(held.free.offsets)))

        own = np.where(gave_way, _bounds(block, lists, floors, None, gave_way), held.free.figures[:, UPPER_BOUND])
        lists = replaced(_with_bounds(lists, own), held.free, _is_unchanged(held))
        own = lists.figures[:, UPPER_BOUND]
        priced = _bounds(block, lists, floors, charges, has_list)
        priced = np.where(
            np.isnan(priced), own + by_group(np.add, np.maximum(-charges, 0), block.batch.offsets), priced
        )
        paid = np.bincount(owners_of(lists.offsets), charges[lists.chosen], block.size)

        lists = _explained(coverage, block, held, lists, is_below)
        holdings.append(held._replace(output=block.output(lists)))
        total += Tally(
            usage(coverage, market.scale, block.listings.take(lists.chosen)),
            short_lists=int(is_short.sum()),
            below_keep=int(is_below.sum()),
            objective=exact_sum(lists.figures[:, OBJECTIVE]),
            bound=exact_sum(np.maximum(priced, lists.figures[:, OBJECTIVE] - paid)),
            free_bound=exact_sum(own),
        )
    stored.holdings = holdings
    return total


def _bounds(
    block: Block, lists: Lists, floors: np.ndarray, charges: np.ndarray | None, groups: np.ndarray
) -> np.ndarray:
    """A bound for each flagged group at its list's length: minus infinity if the rules allow none, NaN if unknown."""
    lengths, bounds = np.diff(lists.offsets), np.full(block.size, np.nan)
    lengths = lengths if block.settings.k is not None else np.zeros_like(lengths)
    for length in np.unique(lengths[groups]).tolist():
        alike = groups & (lengths == length)
        found = block.solve(floors, charges, alike[block.owners], block.settings._replace(k=length or None))
        is_ruled_out = found.status == INFEASIBLE
        bounds[alike] = np.where(is_ruled_out, -np.inf, found.figures[:, UPPER_BOUND])[alike]
    return bounds


def _with_bounds(lists: Lists, bounds: np.ndarray) -> Lists:
    figures = lists.figures.copy()
    objective = figures[:, OBJECTIVE]
    bound = figures[:, UPPER_BOUND] = np.where(np.isnan(objective), np.nan, np.fmax(bounds, objective))
    size = np.maximum(np.abs(bound), np.abs(objective))
    figures[:, GAP] = (bound - objective) / np.where(size > 0, size, 1.0)
    proven = np.where((figures[:, GAP] <= OPTIMAL_GAP) & ~np.isnan(bounds), OPTIMAL, BOUNDED)
    return lists._replace(figures=figures, status=np.where(np.isnan(objective), lists.status, proven).astype(np.int8))


def _is_unchanged(held: Holdings) -> np.ndarray:
    lists, free = held.lists, held.free
    shared = np.bincount(owners_of(lists.offsets), np.isin(lists.chosen, free.chosen), len(lists.status))
    return (shared == np.diff(lists.offsets)) & (shared == np.diff(free.offsets))


def _explained(coverage: Coverage, block: Block, held: Holdings, lists: Lists, is_below: np.ndarray) -> Lists:
    """The solver saw only what was left, so its account of a short list is replaced."""
    ceilings = " and ".join(repr(rule) for rule in coverage.rules if rule.at_most is not None)
    limits = " and ".join(map(repr, coverage.rules))
    notes, status, lengths = list(lists.notes), lists.status.copy(), np.diff(lists.offsets)
    is_short, left_out = missing(held) > 0, block.table.arrays.pinned[block.batch.rule_rows]
    left_out[lists.chosen] = False
    lost_pin = (np.bincount(block.owners[left_out], minlength=block.size) > 0) & (lengths > 0)
    for group in np.flatnonzero((is_short | is_below | lost_pin) & (status != FAILED)).tolist():
        remarks = [] if is_short[group] or notes[group] is None else [str(notes[group])]
        if not lengths[group]:
            status[group] = UNRESOLVED
            remarks.append(f"No list was found among the items that {ceilings} left for this group.")
        elif is_short[group]:
            count = "1 item" if lengths[group] == 1 else f"{lengths[group]} items"
            remarks.append(f"The list has {count} instead of {block.settings.k}: it is cut short by {ceilings}.")
        if is_below[group]:
            reached, floor = lists.figures[group, RELEVANCE], held.floors[group]
            remarks.append(
                f"keep gave way to {limits}: the relevance is {reached:.4g}, under its floor of {floor:.4g}."
            )
        if lost_pin[group]:
            remarks.append(f"A pinned item is left out, because {ceilings} outranks a pin.")
        notes[group] = " ".join(remarks)
    return lists._replace(notes=notes, status=status)
