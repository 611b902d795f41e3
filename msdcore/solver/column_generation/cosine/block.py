"""The pools of a block of queries, which go through their rounds side by side."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from msdcore.distances.units import group_units
from msdcore.result import FIGURES, OPTIMAL_GAP
from msdcore.solver.column_generation.cosine.margins import HIGH, LOW, RELEVANCE_WEIGHT, Margins, Vectors, margins_at
from msdcore.solver.column_generation.cosine.pools import Solved, solve_pools
from msdcore.solver.column_generation.cosine.screening import Pairs, Ranking
from msdcore.solver.column_generation.effort import Effort
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shard, union
from msdcore.solver.compiled_loop import Batch
from msdcore.solver.figures import GAP, OBJECTIVE, UPPER_BOUND, relative_gap
from msdcore.solver.groups import BOUNDED, OPTIMAL, Lists
from msdcore.solver.settings import Settings

_SMALLEST = 1e-100  # with a shorter query or span of scores, squares and quotients can leave the range of float64


class Priced(NamedTuple):
    """The whole catalog's answer to a request. Only the first round needs the lowest scores and the counts."""

    best: Ranking
    lowest: np.ndarray
    eligible: np.ndarray


class Finished(NamedTuple):
    """Queries by their first places in the block. `lists.chosen` are positions on the shard, with `scores` beside."""

    queries: np.ndarray
    lists: Lists
    scores: np.ndarray


class Round(NamedTuple):
    """The pools once the priced items have joined them. No other item has a margin above its query's cutoff."""

    shard: Shard
    vectors: Vectors
    pools: Batch
    cutoffs: np.ndarray
    solved: Solved
    is_sound: np.ndarray  # for each query, whether this search can go on with it


class BlockSearch(ABC):
    """While `queries` has any, ask the catalog for the `size` best `margins` outside the `pools`, and `advance`."""

    def __init__(self, settings: Settings, effort: Effort, queries: np.ndarray, *, has_caps: bool) -> None:
        self.settings, self.k, self._effort, self._has_caps = settings, settings.k or 0, effort, has_caps
        self.queries, self.margins = np.arange(len(queries)), Margins.of_scores(np.array(queries))
        self.pools, self.rounds = Pairs(NO_POSITIONS, NO_POSITIONS), 0
        self._diversity = settings.diversity if settings.keep is None else 0.0
        self._listed = np.empty(0, bool)  # beside the pools' items
        self._figures = np.full((len(queries), len(FIGURES)), -np.inf)
        self._bounds, self._eligible = np.full(len(queries), np.inf), np.zeros(len(queries), np.int64)

    @property
    def size(self) -> int:
        return self._effort.in_block(self.settings, self.rounds, has_caps=self._has_caps)

    def advance(self, shard: Shard, vectors: Vectors, priced: Priced) -> tuple[list[Finished], np.ndarray]:
        """Returns the lists that are done, and the queries that were given up, which need a `MasterProblem` each.

        The pools and the priced items are positions on `shard`, which need hold no others.
        """
        before, cutoffs, is_sound = self.queries, priced.best.margins[:, -1].copy(), np.ones(len(self.queries), bool)
        if not self.rounds:
            cutoffs, is_sound = self._open(priced)
        self.rounds += 1
        self._add(priced.best.items, len(shard))
        pools, margins = self._batch(shard, vectors), margins_at(vectors, self.margins, *self.pools)
        solved = solve_pools(shard.points, shard.table.arrays, pools, self.k, self._diversity, margins, cutoffs)
        is_sound &= ~np.isnan(solved.figures[:, OBJECTIVE])
        finished = self._step(Round(shard, vectors, pools, cutoffs, solved, is_sound), priced.best.items[:, 0] >= 0)
        return finished, np.setdiff1d(before, np.concatenate([self.queries, *(part.queries for part in finished)]))

    @abstractmethod
    def _step(self, now: Round, has_grown: np.ndarray) -> list[Finished]:
        """Finish some queries, set the next margins of others, and `_go_on` with those."""

    def _open(self, priced: Priced) -> tuple[np.ndarray, np.ndarray]:
        """Scale the scores. Returns the cutoffs as margins, and which queries this search can take."""
        terms, self._eligible = self.margins.terms, priced.eligible
        highest, cutoffs = priced.best.margins[:, 0], priced.best.margins[:, -1]
        is_sound = (priced.eligible > self._effort.solved_whole(self.settings)) & (highest > priced.lowest + _SMALLEST)
        is_sound &= np.abs(self.margins.queries).max(axis=1) > _SMALLEST
        if self.settings.minmax:
            terms[is_sound, LOW], terms[is_sound, HIGH] = priced.lowest[is_sound], highest[is_sound]
        terms[:, RELEVANCE_WEIGHT] = weight = (1 - self._diversity) / self.k
        relevance = (cutoffs - terms[:, LOW]) / (terms[:, HIGH] - terms[:, LOW])
        return weight * relevance if weight else np.zeros(len(terms)), is_sound

    def _add(self, best: np.ndarray, shard_size: int) -> None:
        old, owners = self.pools.owners * shard_size + self.pools.items, np.nonzero(best >= 0)[0]
        pairs = union(old, owners * shard_size + best[best >= 0])
        listed = np.zeros(len(pairs), bool)
        listed[np.searchsorted(pairs, old)] = self._listed
        self.pools, self._listed = Pairs(*np.divmod(pairs, shard_size)), listed

    def _batch(self, shard: Shard, vectors: Vectors) -> Batch:
        (owners, items), offsets = self.pools, self.pools.offsets(len(self.queries))
        scores = margins_at(vectors, Margins.of_scores(self.margins.queries), owners, items)
        low, high = self.margins.terms[owners, LOW], self.margins.terms[owners, HIGH]
        units = group_units(shard.points, items, offsets, scored=True)
        return Batch(offsets, items, shard.rule_rows[items], scores, (scores - low) / (high - low), units, np.empty(0))

    def _finished(self, is_done: np.ndarray, pools: Batch, lists: Lists, bounds: np.ndarray | None) -> Finished:
        """`lists` were chosen from `pools`. With `bounds`, those replace the pools' own."""
        if bounds is not None:
            for place in np.flatnonzero(np.diff(lists.offsets)).tolist():
                figures = lists.figures[place]
                figures[UPPER_BOUND] = max(bounds[place], figures[OBJECTIVE])
                figures[GAP] = relative_gap(figures[OBJECTIVE], figures[UPPER_BOUND])
                lists.status[place] = OPTIMAL if figures[GAP] <= OPTIMAL_GAP else BOUNDED
        placed = lists._replace(chosen=pools.point_rows[lists.chosen], eligible=self._eligible[is_done])
        return Finished(self.queries[is_done], placed, pools.scores[lists.chosen])

    def _go_on(self, is_going: np.ndarray, stays: np.ndarray) -> None:
        """Keep these queries, and in their pools these items."""
        stays = stays & is_going[self.pools.owners]
        self.pools = Pairs((np.cumsum(is_going) - 1)[self.pools.owners[stays]], self.pools.items[stays])
        self.queries, self.margins = self.queries[is_going], self.margins.take(is_going)
        self._listed, self._figures = self._listed[stays], self._figures[is_going]
        self._bounds, self._eligible = self._bounds[is_going], self._eligible[is_going]


def part_of(pools: Batch, wanted: np.ndarray, entries: np.ndarray) -> Batch:
    """The wanted pools with only these of their entries, which come pool by pool."""
    owners = np.searchsorted(pools.offsets, entries, side="right") - 1
    offsets = np.append(np.searchsorted(owners, np.flatnonzero(wanted)), len(entries))
    columns = (column[entries] for column in (pools.point_rows, pools.rule_rows, pools.scores, pools.relevance))
    return Batch(offsets, *columns, pools.units[wanted], pools.charges)  # type: ignore[call-arg]
