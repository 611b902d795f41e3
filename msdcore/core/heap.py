"""Items in falling order of a key, ties by position, for kernels that need only the first few."""

import numpy as np

from msdcore.compiling import inner


@inner
def best_place(keys: np.ndarray) -> int:
    """The first alone. A maximum of floats is not vectorised but a comparison is, and most blocks need no more."""
    best, highest = 0, -np.inf
    for start in range(0, len(keys), 32):
        block, higher = keys[start : start + 32], 0
        for place in range(len(block)):
            higher += block[place] > highest
        for place in range(len(block) if higher else 0):
            best, highest = (start + place if block[place] > highest else best), max(highest, block[place])
    return best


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
