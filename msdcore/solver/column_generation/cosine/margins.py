"""Scores and margins in float64. These alone decide which items are chosen, and what the bound is."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.solver.column_generation.sums import dot_product

RELEVANCE_WEIGHT, CENTRE_WEIGHT, LOW, HIGH, THRESHOLD = range(5)


class Vectors(NamedTuple):
    """One row an item. Its score for a query is a product with `scored`, which is a positive multiple of `unit`."""

    scored: np.ndarray
    unit: np.ndarray


class Margins(NamedTuple):
    """One row a query. Relevance is 0 at the score LOW and 1 at HIGH, and no margin under THRESHOLD is of interest."""

    queries: np.ndarray
    centres: np.ndarray
    terms: np.ndarray

    @classmethod
    def of_scores(cls, queries: np.ndarray) -> "Margins":
        """Margins that are the scores themselves."""
        return cls(queries, np.zeros_like(queries), np.tile([1.0, 0.0, 0.0, 1.0, -np.inf], (len(queries), 1)))

    def take(self, rows: np.ndarray | slice) -> "Margins":
        return Margins(*(array[rows] for array in self))


@inner
def margin_of(vectors: Vectors, margins: Margins, query: int, item: int) -> float:
    terms, score = margins.terms[query], dot_product(vectors.scored[item], margins.queries[query])
    margin = terms[RELEVANCE_WEIGHT] * ((score - terms[LOW]) / (terms[HIGH] - terms[LOW]))
    if terms[CENTRE_WEIGHT] == 0:
        return margin
    return margin - terms[CENTRE_WEIGHT] * dot_product(vectors.unit[item], margins.centres[query])


@kernel
def margins_at(vectors: Vectors, margins: Margins, owners: np.ndarray, items: np.ndarray) -> np.ndarray:
    """The margin of `items[e]` for the query `owners[e]`."""
    found = np.empty(len(items))
    for entry in range(len(items)):
        found[entry] = margin_of(vectors, margins, owners[entry], items[entry])
    return found


@kernel
def centres_of(unit: np.ndarray, owners: np.ndarray, items: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
    """Each query's sum of x u. Any centre gives a bound, so it is rounded to what float32 can carry."""
    centres = np.zeros((count, unit.shape[1]))
    for entry in range(len(items)):
        centre, vector = centres[owners[entry]], unit[items[entry]]
        for axis in range(len(centre) if x[entry] else 0):
            centre[axis] += x[entry] * vector[axis]
    for centre in centres:
        for axis in range(len(centre)):
            centre[axis] = np.float32(centre[axis])
    return centres
