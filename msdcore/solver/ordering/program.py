"""The order of a list as rows of an integer program, for where no quick try finds a list or rules one out."""

import numpy as np
import scipy.sparse as sp

from msdcore.core.ordering.pins import FREE, fixed_places
from msdcore.core.ordering.search import find_conflicts
from msdcore.core.ordering.spacing import AT_MOST, WINDOW
from msdcore.solver.ordering.constraint import Orderable

_MOST_ENTRIES = 400_000
_MOST_COLUMNS = 10_000


def place_rows(orderable: Orderable, size: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray] | None:
    """A matrix with its lower and upper limits, or None if it would be too large.

    The columns are the items, and then for each kind of item and each place, whether one stands there.
    """
    length, conflicts = orderable.length, find_conflicts(orderable.counts, orderable.spacings, size)
    firsts, kind_of = np.unique(conflicts.kind, return_inverse=True)
    kinds, shape = len(firsts), (size, len(conflicts.sizes))
    values = sp.csr_array((np.ones(len(conflicts.values)), conflicts.values, conflicts.starts), shape)[firsts].T.tocsr()
    windows = np.minimum(conflicts.limits[:, WINDOW], length)
    if kinds * length > _MOST_COLUMNS or length * (np.diff(values.indptr) @ windows) > _MOST_ENTRIES:
        return None

    def rows(of_items: sp.sparray | None, of_places: sp.sparray, lower: object, upper: object) -> tuple:
        height = of_places.shape[0]
        matrix = sp.hstack([sp.csr_array((height, size)) if of_items is None else of_items, of_places])
        return matrix, np.full(height, lower, float), np.full(height, upper, float)

    members = sp.csr_array((-np.ones(size), (kind_of, np.arange(size))), (kinds, size))
    placed = orderable.best_first(())
    fixed = fixed_places(orderable.ranks[placed], length)
    places = np.flatnonzero(fixed != FREE)
    entries = np.arange(len(places)), kind_of[placed[fixed[places]]] * length + places
    blocks = [
        rows(members, sp.kron(sp.identity(kinds), np.ones((1, length))), 0, 0),
        rows(None, sp.kron(np.ones((1, kinds)), sp.identity(length)), 1, 1),
        rows(None, sp.csr_array((np.ones(len(places)), entries), (len(places), kinds * length)), 1, 1),
    ]
    for at_most, window in sorted(set(zip(conflicts.limits[:, AT_MOST].tolist(), windows.tolist(), strict=True))):
        alike = np.flatnonzero((conflicts.limits[:, AT_MOST] == at_most) & (windows == window))
        sliding = sp.diags([1.0] * window, list(range(window)), (length - window + 1, length))
        blocks.append(rows(None, sp.kron(values[alike], sliding), 0, at_most))
    matrices, lower, upper = zip(*blocks, strict=True)
    return sp.csr_array(sp.vstack(matrices)), np.concatenate(lower), np.concatenate(upper)
