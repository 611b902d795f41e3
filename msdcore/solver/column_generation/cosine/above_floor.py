"""Under `keep`: the best-scored items, joined by unlike ones from further down where the floor leaves room for them.

Under exp no tangent says much about the items outside a pool. The bound is the trivial one, unless the floor bars them.
"""

import numpy as np

from msdcore.solver.column_generation.cosine.block import BlockSearch, Finished, Round, part_of
from msdcore.solver.column_generation.cosine.margins import CENTRE_WEIGHT, centres_of
from msdcore.solver.column_generation.cosine.pools import largest_distances
from msdcore.solver.figures import RELEVANCE
from msdcore.solver.groups import solve_batch
from msdcore.solver.keep.floor import relevance_floor
from msdcore.solver.self_scaling import scale_by_best_items

# Both are in units of the relevance that `keep` lets a list give up.
_DEPTH = 2.5  # a pool that reaches this far under the floor holds nearly all that the best list needs
_WORTH_OF_DISTANCE = 5.0
_NODES_WITHOUT_PROOF = 50


class AboveFloorSearch(BlockSearch):
    def _step(self, now: Round, has_grown: np.ndarray) -> list[Finished]:
        best, k, count = now.solved.figures[:, RELEVANCE], self.k, len(self.queries)
        floors, is_first = relevance_floor(best, self.settings.keep), self.rounds == 1
        owners, relevance = self.pools.owners, now.pools.relevance
        order = np.lexsort((-relevance, owners))
        ranks = np.arange(len(order)) - now.pools.offsets[owners]
        others, top = (np.bincount(owners, relevance[order] * (ranks < length), count) for length in (k - 1, k))

        last = k * now.cutoffs  # in the first round, the most relevance that an outsider has
        is_barred = is_first & (others + last < k * floors - 1e-9 * (np.abs(others) + np.abs(floors)))
        is_going = now.is_sound & is_first & ~is_barred & (floors - last < _DEPTH * (best - floors))
        is_proven, is_open = now.is_sound & is_barred, now.is_sound & ~is_barred & ~is_going
        finished = [self._lists(now, is_proven, None)] if is_proven.any() else []
        finished += [self._lists(now, is_open, top[is_open] / k)] if is_open.any() else []

        self.margins.terms[:, CENTRE_WEIGHT] = _WORTH_OF_DISTANCE * (best - floors) / k**2
        centres = centres_of(now.vectors.unit, *self.pools, now.solved.x, count)
        self.margins = self.margins._replace(centres=centres)
        self._go_on(is_going, np.ones(len(owners), bool))
        return finished

    def _lists(self, now: Round, is_done: np.ndarray, top_relevance: np.ndarray | None) -> Finished:
        """With the relevance of each query's top k, the bound is the trivial one. Without, it is the pool's."""
        settings, points, bounds = self.settings, now.shard.points, None
        pools = part_of(now.pools, is_done, np.flatnonzero(is_done[self.pools.owners]))
        if settings.self_scaling:
            count = settings.scaling_items
            scale_by_best_items(points, pools.point_rows, pools.offsets, pools.scores, count, pools.units)
        if top_relevance is not None:
            pairs = largest_distances(points, pools.units) if self.k > 1 else 0.0
            bounds = (1 - settings.diversity) * top_relevance + settings.diversity * pairs
            settings = settings._replace(max_nodes=min(settings.max_nodes, _NODES_WITHOUT_PROOF))
        return self._finished(is_done, pools, solve_batch(settings, points, now.shard.table, pools, True), bounds)
