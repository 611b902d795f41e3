"""Sums over a catalog's items. Unlike BLAS, these give an item the same bits wherever it lies in a block."""

import numpy as np

from msdcore.compiling import kernel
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
        vector, total = vectors[rows[place]], 0.0
        for axis in range(len(query)):
            total += vector[axis] * query[axis]
        products[place] = total
    return products
