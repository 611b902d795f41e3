"""Matroids that are known by their independence test: a user's function, or a matching of items to slots."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from msdcore.errors import OracleError

Cut = tuple[tuple[int, ...], int]  # a list takes at most so many of these items


class Oracle:
    """A matroid on the items 0 to size - 1. Answers are remembered, and checked against the axioms in passing."""

    def __init__(self, test: Callable[[list[int]], bool], size: int, name: str) -> None:
        self._test, self.size, self._name = test, size, name
        self._answers: dict[frozenset[int], bool] = {}
        self._ranks: dict[int, int] = {}

    def allows(self, items: Iterable[int]) -> bool:
        key = frozenset(items)
        if key not in self._answers:
            if len(self._answers) > 200_000:
                self._answers.clear()
            self._answers[key] = not key or bool(self._test(sorted(key)))
        return self._answers[key]

    def admits(self, chosen: set[int], item: int) -> bool:
        return self.allows([*chosen, item])

    def greedy(self, order: Iterable[int], limit: int) -> list[int]:
        """Take each item in turn that keeps the set independent, up to `limit` of them."""
        chosen: list[int] = []
        for item in order:
            if len(chosen) == limit:
                break
            if self.allows([*chosen, item]):
                chosen.append(item)
        return chosen

    def rank(self, limit: int) -> int:
        """The size of the largest independent set, if that is under `limit`."""
        if limit not in self._ranks:
            self._ranks[limit] = len(self.greedy(range(self.size), limit))
            if len(other := self.greedy(reversed(range(self.size)), limit)) != self._ranks[limit]:
                raise self.broken(f"sets of {self._ranks[limit]} and of {len(other)} items both cannot grow")
        return self._ranks[limit]

    def check_subsets(self, items: Sequence[int]) -> None:
        for left_out in items:
            if not self.allows(item for item in items if item != left_out):
                raise self.broken(f"it accepts a set of {len(items)} items, but not that set less one")

    def cuts(self, items: Sequence[int], _priority: np.ndarray) -> list[Cut]:
        """Rank inequalities that `items` break: the span of their independent part, and of a few circuits."""
        if self.allows(items):
            return []
        kept = self.greedy(items, len(items))
        spanning = [kept]
        for rejected in sorted(set(items) - set(kept))[:5]:
            spanning.append([item for item in kept if self.allows({*kept, rejected} - {item})])
        cuts = [(self._span(independent), len(independent)) for independent in spanning]
        if not set(items) <= set(cuts[0][0]):
            raise self.broken("it accepts a set, but not one of its subsets")
        return cuts

    def broken(self, evidence: str) -> OracleError:
        return OracleError(f"{self._name} breaks the matroid axioms: {evidence}.")

    def _span(self, independent: list[int]) -> tuple[int, ...]:
        return tuple(item for item in range(self.size) if item in independent or not self.allows([*independent, item]))


class SlotMatching(Oracle):
    """The transversal matroid, by augmenting paths."""

    def __init__(self, slots_of: list[list[int]], names: list[Any], name: str) -> None:
        super().__init__(lambda items: len(self._match(items, len(items))) == len(items), len(slots_of), name)
        self._slots_of, self._names = slots_of, names

    def greedy(self, order: Iterable[int], limit: int) -> list[int]:
        return list(self._match(order, limit))

    def check_subsets(self, items: Sequence[int]) -> None:
        """A matching keeps the axioms by itself."""

    def assignment(self, items: Sequence[int]) -> dict[int, Any]:
        return {item: self._names[slot] for item, slot in self._match(items, len(items)).items()}

    def _match(self, order: Iterable[int], limit: int) -> dict[int, int]:
        slot_of: dict[int, int] = {}
        holder: dict[int, int] = {}
        full: set[int] = set()  # slots from which no free one can be reached, now or later
        for item in order:
            if len(slot_of) == limit:
                break
            reached_from: dict[int, int] = {}
            slot = self._free_slot(item, holder, full, reached_from)
            if slot is None:
                full.update(reached_from)
            while slot is not None:
                mover = holder[slot] = reached_from[slot]
                slot_of[mover], slot = slot, slot_of.get(mover)
        return slot_of

    def _free_slot(self, item: int, holder: dict[int, int], full: set[int], reached_from: dict[int, int]) -> int | None:
        queue = [item]
        for seeker in queue:
            for slot in self._slots_of[seeker]:
                if slot not in reached_from and slot not in full:
                    reached_from[slot] = seeker
                    if slot not in holder:
                        return slot
                    queue.append(holder[slot])
        return None
