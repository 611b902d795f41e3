"""At a fixed diversity: price at each relaxed point, until the catalog's bound meets the pool's."""

import numpy as np

from msdcore.core.bound import ROUNDING_ROOM
from msdcore.distances.units import SCALE
from msdcore.solver.column_generation.cosine.block import BlockSearch, Finished, Round, part_of
from msdcore.solver.column_generation.cosine.margins import CENTRE_WEIGHT, THRESHOLD, centres_of
from msdcore.solver.column_generation.incumbent import leeway
from msdcore.solver.figures import OBJECTIVE, UPPER_BOUND
from msdcore.solver.groups import Lists
from msdcore.solver.ordering.lists import needs_ordering, page_order

_SHARE_OF_GAP = 0.5  # an item whose reduced cost is under minus this much of the gap is seldom in a better list
_GROWTH_OF_LEEWAY = 4.0  # a round for a few stragglers costs a cluster nearly as much as a round for all


class FixedDiversitySearch(BlockSearch):
    def _step(self, now: Round, has_grown: np.ndarray) -> list[Finished]:
        k, solved, figures = self.k, now.solved, self._figures
        pair_weight = self._diversity / (k * (k - 1)) / now.pools.units[0, 0, SCALE] if k > 1 else 0.0
        pairs = pair_weight * (k * k + np.square(self.margins.centres).sum(axis=1))
        self._bounds = np.minimum(self._bounds, solved.most_margin + pairs * (1 + 2 * ROUNDING_ROOM))

        inside = np.maximum(solved.figures[:, UPPER_BOUND], figures[:, UPPER_BOUND])
        is_better = solved.figures[:, OBJECTIVE] > figures[:, OBJECTIVE]
        figures[is_better] = solved.figures[is_better]
        figures[:, UPPER_BOUND] = solved.figures[:, UPPER_BOUND]
        self._listed = np.where(is_better[self.pools.owners], solved.listed, self._listed)

        room = leeway(inside, figures[:, OBJECTIVE]) * _GROWTH_OF_LEEWAY ** np.clip(self.rounds - 2.5, 0, 2.5)
        is_closed = now.is_sound & (self._bounds <= inside + room)
        finished = [self._lists(now, is_closed)] if is_closed.any() else []
        self._aim(now, pair_weight, now.is_sound & ~is_closed & has_grown & (self.rounds < self._effort.rounds))
        return finished

    def _lists(self, now: Round, is_done: np.ndarray) -> Finished:
        entries, count = np.flatnonzero(self._listed & is_done[self.pools.owners]), int(is_done.sum())
        entries = entries[np.lexsort((-now.pools.scores[entries], self.pools.owners[entries]))]
        listed, chosen = part_of(now.pools, is_done, entries), np.arange(len(entries))
        if needs_ordering(self.settings, now.shard.table):
            chosen = page_order(self.settings, now.shard.points, now.shard.table, listed, listed.offsets, chosen)
        status, eligible = np.empty(count, np.int8), self._eligible[is_done]
        lists = Lists(listed.offsets, chosen, status, self._figures[is_done], eligible, [None] * count, None)
        return self._finished(is_done, listed, lists, self._bounds[is_done])

    def _aim(self, now: Round, pair_weight: float, is_going: np.ndarray) -> None:
        """Price next at the relaxed point, and drop the items that would not be sent for it."""
        owners, x, count = self.pools.owners, now.solved.x, len(self.queries)
        margins, thresholds = now.solved.gradient - 2 * pair_weight * self.k, np.full(count, np.inf)
        np.minimum.at(thresholds, owners[x > 0], margins[x > 0])
        gaps = self._figures[is_going, UPPER_BOUND] - self._figures[is_going, OBJECTIVE]
        thresholds[is_going] -= _SHARE_OF_GAP * gaps.clip(0)
        self.margins.terms[:, CENTRE_WEIGHT], self.margins.terms[:, THRESHOLD] = 2 * pair_weight, thresholds
        self.margins = self.margins._replace(centres=centres_of(now.vectors.unit, *self.pools, x, count))
        self._go_on(is_going, self._listed | (margins >= thresholds[owners]))
