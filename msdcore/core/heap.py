"""Items in falling order of a key, ties by position, for kernels that need only the first few."""

import numpy as np

from msdcore.compiling import inner

_ALL_BUT_SIGN = 2**63 - 1


@inner
def ordinal(value: float) -> int:
    """A whole number that compares as `value` does. A maximum of these is vectorised, and one of floats is not."""
    bits = np.float64(value).view(np.int64)
    return int(-(bits & _ALL_BUT_SIGN) if bits < 0 else bits)


@inner
def from_ordinal(number: int) -> float:
    size = float(np.int64(abs(number)).view(np.float64))
    return -size if number < 0 else size


@inner
def best_place(keys: np.ndarray) -> int:
    """The first alone."""
    highest, best = ordinal(-np.inf), len(keys) - 1
    for place in range(len(keys)):
        highest = max(highest, ordinal(keys[place]))
    for place in range(len(keys)):
        best = min(best, place if ordinal(keys[place]) == highest else len(keys))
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
