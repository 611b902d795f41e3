"""Real candidate lists in memory, and the time that a call takes on them."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.datasets import movie_factors
from benchmarks.measure import best_seconds
from benchmarks.peers import compiled_greedy_list, greedy_list, minmax
from msdcore import Policy, Result, select


class Candidates(NamedTuple):
    features: Any
    scores: np.ndarray
    attributes: dict[str, Any]

    def ours(self, policy: Policy) -> Result:
        return select(self.features, policy, self.scores, self.attributes)

    def greedy(self, policy: Policy) -> np.ndarray:
        return greedy_list(self.features, self.scores, policy)

    def compiled_greedy(self, policy: Policy) -> np.ndarray:
        return compiled_greedy_list(self.features, self.scores, policy)


@cache
def film_columns(dimensions: int = 64) -> dict[str, np.ndarray]:
    """Genres are real. Prices, brands within makers and slots are generated."""
    factors, random = movie_factors(dimensions), np.random.default_rng(0)
    count, brands = len(factors.items), random.zipf(1.3, len(factors.items)) % 60
    return {
        "brand": brands,
        "maker": brands // 4,
        "genre": np.array([(genres or ["none"])[0] for genres in factors.genres]),
        "price": np.round(random.lognormal(2, 0.7, count), 2),
        "slots": random.integers(0, 24, (count, 2)),
    }


def real_candidates(users: int, size: int, dimensions: int = 64) -> list[Candidates]:
    """Real factors and scores, with the films' columns and one pin."""
    factors, columns = movie_factors(dimensions), film_columns(dimensions)
    lists = []
    for user in range(users):
        films, scores = factors.candidates(user, size)
        attributes = {name: column[films] for name, column in columns.items()}
        attributes |= {"genres": [factors.genres[film] for film in films], "pinned": np.arange(size) == size // 2}
        lists.append(Candidates(factors.items[films], minmax(scores), attributes))
    return lists


def seconds_each(works: Mapping[str, Callable[[Candidates], object]], lists: list[Candidates]) -> dict[str, float]:
    """Each work's mean time for one list, in the best of five turns."""
    loops = {name: lambda work=work: [work(candidates) for candidates in lists] for name, work in works.items()}
    return {name: total / len(lists) for name, total in best_seconds(loops, rounds=5).items()}


def mean_gap(lists: list[Candidates], policy: Policy) -> float:
    return float(np.mean([candidates.ours(policy).gap for candidates in lists]))
