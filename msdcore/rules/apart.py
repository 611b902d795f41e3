"""`Apart`, as caps of one on cliques of items that are too close, found only where a list needs them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from msdcore.core.matroids.oracles import Cut
from msdcore.distances.matrices import submatrix
from msdcore.distances.space import Space, distance_block
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import PoolPicker, Rule

_ROUNDING = 1e-12  # a distance that equals the limit but for rounding passes
_MOST_IN_VIEW = 1500


@dataclass(frozen=True, repr=False)
class Apart(Rule):
    """No two chosen items are too close.

    Parameters
    ----------
    at_least : float
        The least distance, before any transform or scale. In a blend it is the weighted mean.
    """

    at_least: float

    def __post_init__(self) -> None:
        self._number("at_least", "a number of at least 0", lambda distance: distance >= 0)

    def constrain(self, constraints: Constraints, values: None) -> None:
        constraints.add_lazy(partial(Separation, self._least), min_distance=self._least)

    def fill_pool(self, pool: PoolPicker) -> None:
        pool.add_apart(self._least)

    @property
    def _least(self) -> float:
        return self.at_least * (1 - _ROUNDING)


class Separation:
    def __init__(self, at_least: float, _rows: np.ndarray, space: Space) -> None:
        self._space, self._at_least = space, at_least
        self._neighbours: dict[int, frozenset[int]] = {}

    def allows(self, items: Iterable[int]) -> bool:
        chosen = set(items)
        return all(self._near(item).isdisjoint(chosen) for item in chosen)

    def admits(self, chosen: set[int], item: int) -> bool:
        return self._near(item).isdisjoint(chosen)

    def cuts(self, items: Sequence[int], priority: np.ndarray) -> list[Cut]:
        """If `items` are too close: cliques that cover every close pair at one of them or at a likely substitute."""
        chosen = set(items)
        crowded = [item for item in items if not self.admits(chosen, item)][: _MOST_IN_VIEW // 4]
        if not crowded:
            return []
        partners = [min(self._near(item) & chosen) for item in crowded]
        ranked = np.argsort(-priority, kind="stable").tolist()
        hubs = list(dict.fromkeys([*crowded, *partners, *ranked[: 3 * len(items) + 30]]))[: _MOST_IN_VIEW // 2]
        around = frozenset().union(*map(self._near, hubs))
        in_view = np.array(list(dict.fromkeys([*hubs, *(item for item in ranked if item in around)]))[:_MOST_IN_VIEW])
        close = submatrix(self._space, in_view, raw=True) < self._at_least
        np.fill_diagonal(close, False)
        return [(tuple(sorted(in_view[clique].tolist())), 1) for clique in _cover_by_cliques(close, len(hubs))]

    def _near(self, item: int) -> frozenset[int]:
        if item not in self._neighbours:
            distances = distance_block(self._space, np.array([item]), True, len(self._space.rows))[0]
            self._neighbours[item] = frozenset(np.flatnonzero(distances < self._at_least).tolist()) - {item}
        return self._neighbours[item]


def _cover_by_cliques(adjacent: np.ndarray, hubs: int) -> list[list[int]]:
    """Maximal cliques that cover each edge at one of the first `hubs` vertices. Integers serve as bit sets."""
    neighbours = [int.from_bytes(row.tobytes(), "little") for row in np.packbits(adjacent, axis=1, bitorder="little")]
    uncovered, cliques = list(neighbours), []
    for hub in range(hubs):
        while uncovered[hub]:
            clique, common, members = [hub], neighbours[hub], 1 << hub
            while common:
                choices = common & uncovered[hub] or common
                lowest = choices & -choices
                clique.append(lowest.bit_length() - 1)
                common, members = common & neighbours[clique[-1]], members | lowest
            for vertex in clique:
                uncovered[vertex] &= ~members
            cliques.append(clique)
    return cliques
