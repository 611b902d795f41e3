"""The best list that column generation has found, and what is proven about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msdcore.result import OPTIMAL_GAP
from msdcore.solver.figures import OBJECTIVE

_SHARE_OF_GAP = 0.05  # outsiders may widen the pool's own gap by this much, and the search still ends


@dataclass
class Incumbent:
    """The best list so far. The bounds are for lists of its length that bend the soft rules as far as it does."""

    items: np.ndarray  # positions in the pool
    slack: dict[int, int]
    figures: np.ndarray
    slots: list[Any] | None
    inside: float  # bounds the lists of pool items
    outside: float = np.inf  # bounds the lists that have an item from outside the pool
    bound: float = np.inf
    trivial: float = np.inf  # the best scores, with every pair at the largest distance

    @property
    def standing(self) -> tuple[int, int, list[tuple[int, int]]]:
        """Longer is better; then less slack; then firmer early rules."""
        return len(self.items), -sum(self.slack.values()), [(place, -amount) for place, amount in self.slack.items()]

    @property
    def value(self) -> float:
        return float(self.figures[OBJECTIVE])

    def is_closed(self, wanted: float) -> bool:
        if wanted < np.inf and self.inside <= self.value + wanted * abs(self.value):
            return self.outside <= self.value + max(wanted, OPTIMAL_GAP / 2) * abs(self.value)
        return bool(self.outside <= self.inside + leeway(self.inside, self.value))


def leeway(inside: Any, value: Any) -> Any:
    """How far the catalog's bound may lie above the pool's when the search ends. It takes numbers or arrays."""
    return np.maximum(_SHARE_OF_GAP * (inside - value), OPTIMAL_GAP / 100 * abs(inside))
