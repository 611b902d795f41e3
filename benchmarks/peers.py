"""Other tools on our objective."""

import numba
import numpy as np
import pyversity

from msdcore import Policy


def peer_diversity(policy: Policy) -> float:
    """pyversity's `diversity` for the same objective."""
    pair_weight = 2 * policy.diversity / (policy.k - 1)
    return pair_weight / (pair_weight + 1 - policy.diversity)


def minmax(scores: np.ndarray) -> np.ndarray:
    return (scores - scores.min()) / (np.ptp(scores) or 1)


def greedy_list(vectors: np.ndarray, scores: np.ndarray, policy: Policy) -> np.ndarray:
    """pyversity's greedy MSD, on scores that are scaled already."""
    return pyversity.diversify(vectors, scores, policy.k, strategy="msd", diversity=peer_diversity(policy)).indices


def compiled_greedy_list(vectors: np.ndarray, scores: np.ndarray, policy: Policy) -> np.ndarray:
    """The same greedy in numba and float32: about the least time that a list with no bound can take."""
    return _greedy(vectors.astype(np.float32, copy=False), scores.astype(np.float32), policy.k, peer_diversity(policy))


@numba.njit(fastmath=True, error_model="numpy")
def _greedy(vectors: np.ndarray, scores: np.ndarray, k: int, diversity: float) -> np.ndarray:
    inverse_lengths, chosen = np.empty(len(vectors), np.float32), np.empty(k, np.int64)
    for item in range(len(vectors)):
        inverse_lengths[item] = 1 / np.sqrt(_dot(vectors, item, item))
    gains, weight = np.float32(1 - diversity) * scores, np.float32(diversity)
    for place in range(k):
        best = chosen[place] = np.argmax(gains)
        gains[best] = -1e30
        for item in range(len(vectors) if place < k - 1 else 0):
            cosine = _dot(vectors, item, best) * inverse_lengths[item] * inverse_lengths[best]
            gains[item] += weight * (np.float32(1) - cosine)
    return chosen


@numba.njit(fastmath=True, inline="always")
def _dot(vectors: np.ndarray, first: int, second: int) -> np.float32:
    total = np.float32(0)
    for axis in range(vectors.shape[1]):
        total += vectors[first, axis] * vectors[second, axis]
    return total
