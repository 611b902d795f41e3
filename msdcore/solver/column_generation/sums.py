"""Sums over a catalog's items. Unlike BLAS, these give an item the same bits wherever it lies in a block."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.distances.space import Space, fill_columns


@kernel
def weighted_distances(space: Space, masses: np.ndarray) -> np.ndarray:
    """The last items of the space carry `masses`. For each of the others, the sum of mass times distance."""
    count = len(space.rows) - len(masses)
    sums, distances = np.zeros(count), (np.empty(count), np.empty(count))
    for first in range(0, len(masses), 2):
        second = min(first + 1, len(masses) - 1)
        fill_columns(space, (count + first, count + second), False, distances)
        for place in range(first, second + 1):
            mass, column = masses[place], distances[place - first]
            for item in range(count):
                sums[item] += mass * column[item]
    return sums


@kernel
def dot_products(vectors: np.ndarray, rows: np.ndarray, query: np.ndarray) -> np.ndarray:
    products = np.empty(len(rows))
    for place in range(len(rows)):
        products[place] = dot_product(vectors[rows[place]], query)
    return products


@inner
def dot_product(p: np.ndarray, q: np.ndarray) -> float:
    # Four running sums keep the processor busy without letting the compiler reorder them.
    first = second = third = fourth = 0.0
    for block in range(len(p) // 4):
        first += p[4 * block] * q[4 * block]
        second += p[4 * block + 1] * q[4 * block + 1]
        third += p[4 * block + 2] * q[4 * block + 2]
        fourth += p[4 * block + 3] * q[4 * block + 3]
    for axis in range(len(p) // 4 * 4, len(p)):
        first += p[axis] * q[axis]
    return (first + second) + (third + fourth)
