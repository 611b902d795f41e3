"""How large a distance can be."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.distances import points as codes
from msdcore.distances.space import Space, transform_distances
from msdcore.distances.units import SCALE


@kernel
def largest_distance(space: Space) -> float:
    """No distance, after its scale and transform, exceeds this. It is infinite where nothing limits them."""
    total, largest = 0.0, np.empty(1)
    for place in range(len(space.points.terms)):
        term, scale = space.points.terms[place], space.units[place, SCALE]
        # Sets of tags can hold more of them than a stated universe.
        is_share = term.kind == codes.HAMMING and (term.storage != codes.SPARSE or term.width == codes.AUTOMATIC)
        is_share |= term.kind == codes.ANGULAR or codes.JACCARD <= term.kind <= codes.RUSSELLRAO
        largest[0] = 2.0 if term.kind == codes.COSINE else 1.0 if is_share else np.inf
        if term.transform == codes.NO_TRANSFORM:
            largest[0] /= scale
        elif term.transform == codes.RATIO and largest[0] == np.inf:
            largest[0] = 1.0
        else:
            transform_distances(term, scale, largest)
        total += term.weight * largest[0] if term.weight else 0.0
    return total


@inner
def saturates(space: Space) -> bool:
    """Whether most distances lie close to the largest, as they do under exp."""
    for term in space.points.terms:  # noqa: SIM110, since numba has no generators
        if term.transform != codes.EXP and term.weight > 0:
            return False
    return True
