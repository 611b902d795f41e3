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
    products = np.zeros(len(rows))
    for start in range(0, len(rows), 16):  # the reads of so many scattered rows overlap
        for axis in range(len(query)):
            for place in range(start, min(start + 16, len(rows))):
                products[place] += vectors[rows[place], axis] * query[axis]
    return products
