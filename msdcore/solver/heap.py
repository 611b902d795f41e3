"""Items in falling order of a key, ties by position, for kernels that need only the first few."""

import numpy as np

from msdcore.compiling import inner


@inner
def best_place(keys: np.ndarray) -> int:
    """The first alone. Two passes with no branch beat one that has to guess."""
    best, highest = len(keys) - 1, largest(keys)
    for item in range(len(keys)):
        best = min(best, item if keys[item] == highest else len(keys))
    return best


@inner
def largest(keys: np.ndarray) -> float:
    # The compiler does not vectorise a maximum of floats, so four run side by side.
    a = b = c = d = -np.inf
    for block in range(len(keys) // 4):
        a, b = max(a, keys[4 * block]), max(b, keys[4 * block + 1])
        c, d = max(c, keys[4 * block + 2]), max(d, keys[4 * block + 3])
    for key in keys[len(keys) // 4 * 4 :]:
        a = max(a, key)
    return max(max(a, b), max(c, d))


@inner
def heapify(keys: np.ndarray, heap: np.ndarray) -> None:
    for place in range(len(heap) // 2 - 1, -1, -1):
        _sink(keys, heap, place)


@inner
def pop_best(keys: np.ndarray, heap: np.ndarray) -> int:
    """Take the best item. What is left is the heap `heap[:-1]`."""
    best = heap[0]
    heap[0], heap[-1] = heap[-1], best
    if len(heap) > 2:
        _sink(keys, heap[:-1], 0)
    return best


@inner
def _sink(keys: np.ndarray, heap: np.ndarray, place: int) -> None:
    item = heap[place]
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += _before(keys, heap[child + 1], heap[child])
        if not _before(keys, heap[child], item):
            break
        heap[place], place = heap[child], child
    heap[place] = item


@inner
def _before(keys: np.ndarray, first: int, second: int) -> bool:
    return (keys[first] > keys[second]) | ((keys[first] == keys[second]) & (first < second))
