"""Other tools on our objective."""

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
