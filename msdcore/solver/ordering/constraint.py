"""That a set of items has an order, as a lazy constraint on lists of one length."""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.matroids.counts import RULE, Counts, RuleArrays, gather_counts, with_cuts
from msdcore.core.matroids.oracles import Cut
from msdcore.core.ordering.pins import fixed_places
from msdcore.core.ordering.search import FOUND, IMPOSSIBLE, MAX_BACKTRACKS, any_order, find_conflicts
from msdcore.core.ordering.spacing import AT_MOST, with_union_cut

_QUICK_BACKTRACKS = 300
_MOST_MIXTURES = 120
_MOST_REMEMBERED = 200_000


class Orderable:
    """Part of a list is allowed if it has an order when the other places hold items that clash with nothing.

    So at this length every subset of an allowed list is allowed. A set whose search reaches its limit is not allowed,
    and gives no cut: no list comes without an order, and no bound rests on a search that did not finish.
    """

    def __init__(
        self,
        arrays: RuleArrays,
        rows: np.ndarray,
        counts: Counts,
        scores: np.ndarray,
        spacings: np.ndarray,
        ranks: np.ndarray,
        length: int,
    ) -> None:
        self.counts, self.spacings, self.ranks, self.length = counts, spacings, ranks, length
        self._arrays, self._rows, self._scores = arrays, rows, scores
        self._placed, self._scratch = frozenset(np.flatnonzero(ranks).tolist()), np.full(arrays.code_count, -1)
        self._verdicts: dict[tuple[frozenset[int], int], int] = {}
        # With the rule behind each. A cut against taking every item says how long a list the group's values can fill.
        self.known_cuts: dict[Cut, int] = {}
        self._add_union_cut(np.ones(len(rows)))

    def allows(self, items: Iterable[int]) -> bool:
        return self._verdict(items, MAX_BACKTRACKS) == FOUND

    def admits(self, chosen: set[int], item: int) -> bool:
        return self._verdict([*chosen, item], _QUICK_BACKTRACKS) == FOUND

    def rules_out(self, items: Iterable[int]) -> bool:
        """Whether it is proven that no list of this length holds these items."""
        return self._verdict(items, MAX_BACKTRACKS) == IMPOSSIBLE

    def learn_from(self, items: Sequence[int], priority: np.ndarray) -> bool:
        """If `items` are proven to have no order, add a cut that they break to `known_cuts`, and say so."""
        if not self.rules_out(items):
            return False
        x = np.zeros(len(self._rows))
        x[items] = 1.0
        if self._add_union_cut(x):
            return True
        clashing = set(items) - self._placed
        for item in sorted(clashing, key=lambda item: (priority[item], item)):
            if self._verdict(clashing - {item}, 10 * _QUICK_BACKTRACKS) == IMPOSSIBLE:
                clashing.remove(item)
        self.known_cuts[self._lifted(sorted(clashing)), len(clashing) - 1] = int(self.spacings[0, RULE])
        return True

    def best_first(self, items: Iterable[int]) -> np.ndarray:
        """With the placed pins, in the order in which a finished list is searched too, so that both agree."""
        listed = np.array(sorted(self._placed.union(items)), np.int64)
        return listed[np.argsort(-self._scores[listed], kind="stable")]

    def _verdict(self, items: Iterable[int], max_backtracks: int) -> int:
        key = self._placed.union(items), max_backtracks
        if len(key[0]) > self.length:
            return IMPOSSIBLE
        if key not in self._verdicts:
            if len(self._verdicts) > _MOST_REMEMBERED:
                self._verdicts.clear()
            listed = self.best_first(key[0])
            counts = gather_counts(self._arrays, self._rows[listed], self._scratch)
            self._verdicts[key] = _search(counts, self.spacings, self.ranks[listed], self.length, max_backtracks)
        return self._verdicts[key]

    def _add_union_cut(self, x: np.ndarray) -> bool:
        counts = with_cuts(self.counts, self.known_cuts)
        more = with_union_cut(counts, self.spacings, x, self.length)
        if len(more.rule) == len(counts.rule):
            return False
        self.known_cuts[tuple(more.members[more.starts[-2] :].tolist()), int(more.upper[-1])] = int(more.rule[-1])
        return True

    def _lifted(self, clashing: list[int]) -> tuple[int, ...]:
        """The items that clash, and others that would clash just as surely in their stead."""
        counts, placed = self.counts, self.best_first(())
        owners = np.repeat(np.arange(len(counts.rule)), np.diff(counts.starts))
        taken = np.bincount(owners[np.isin(counts.members, [*clashing, *placed])], minlength=len(counts.rule))
        at_most = np.full(len(counts.rule), self.length)
        for spacing in self.spacings:
            at_most[counts.rule == spacing[RULE]] = spacing[AT_MOST]
        sets = np.flatnonzero(taken > at_most)
        has = np.zeros((len(self._rows), len(sets)), bool)
        for column, owner in enumerate(sets):
            has[counts.members[counts.starts[owner] : counts.starts[owner + 1]], column] = True

        def has_no_order(mixture: Sequence[np.ndarray]) -> bool:
            listed = np.vstack([has[placed], *mixture])
            starts, zeros = np.append(0, np.cumsum(listed.sum(axis=0))), np.zeros(len(sets), np.int64)
            part = Counts(starts, np.nonzero(listed.T)[1].copy(), zeros, zeros, counts.rule[sets], counts.code[sets])
            return _search(part, self.spacings, self.ranks[placed], self.length, _QUICK_BACKTRACKS) == IMPOSSIBLE

        # An item with all the values of any of them can stand for each. If every mixture of their kinds fails, so
        # can an item with the values of just one.
        kinds = np.unique(has[clashing], axis=0) if len(sets) else has[:0]
        few = len(kinds) > 1 and comb(len(kinds) + len(clashing) - 1, len(clashing)) <= _MOST_MIXTURES
        if not (few and all(map(has_no_order, combinations_with_replacement(kinds, len(clashing))))):
            kinds = np.atleast_2d(kinds.any(axis=0))
        stands_in = np.zeros(len(has), bool)
        for kind in kinds:
            stands_in |= has[:, kind].all(axis=1)
        stands_in[clashing], stands_in[placed] = True, False
        return tuple(np.flatnonzero(stands_in).tolist())


@kernel
def _search(counts: Counts, spacings: np.ndarray, ranks: np.ndarray, length: int, max_backtracks: int) -> int:
    return any_order(find_conflicts(counts, spacings, length), fixed_places(ranks, length), max_backtracks)[0]
