"""The same relaxation as a quadratic program for OSQP, over a working set of items, with side rows."""

import numpy as np
import osqp
import scipy.sparse as sp

from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Objective
from msdcore.core.side_rows import SideRows, entry_items, restrict_rows
from msdcore.distances.matrices import double_centred, submatrix

_HAS_SOLUTION = (
    osqp.SolverStatus.OSQP_SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED,
)


def relax_with_osqp(
    objective: Objective, tree: Tree, side: SideRows, items: np.ndarray, accuracy: float = 1e-3, max_steps: int = 500
) -> tuple[np.ndarray, np.ndarray] | None:
    """Maximise over `items`, with the rest at 0. Returns x and the side rows' multipliers, or None if OSQP has none.

    Both are only as exact as `accuracy`, so neither is ever reported: they are turned into a list and a dual bound.
    """
    size, length = len(items), tree.upper[0]
    form = objective.pair_weight * submatrix(objective.space, items) + np.diag(objective.shift[items])
    # On the slice, x'Mx = x'(centred M)x + 2 m (row means)'x + a constant, and the centred part is concave.
    slopes = objective.weights[items] - objective.shift[items] + 2 * length * form.mean(axis=1)
    hessian, slopes = -2 * double_centred(form), slopes - slopes.mean()
    unit = max(np.abs(slopes).max(), np.abs(hessian).max()) or 1.0

    rows, lower, upper = linear_rows(tree, side, items)
    binding = np.flatnonzero((lower > 0) | (np.maximum(rows, 0).sum(axis=1) > upper))
    solver = osqp.OSQP(algebra="builtin")  # a fresh one each time: a reused solver's results depend on its past
    try:
        solver.setup(
            _compressed(np.triu(hessian / unit + 1e-9 * np.eye(size))),
            -slopes / unit,
            _compressed(np.vstack([rows[binding], np.eye(size)])),
            np.concatenate([lower[binding], tree.floor[items]]),
            np.concatenate([upper[binding], tree.ceiling[items]]),
            verbose=False,
            eps_abs=accuracy,
            eps_rel=accuracy,
            max_iter=max_steps,
        )
    except osqp.OSQPException:
        return None
    answer = solver.solve(raise_error=False)
    if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
        raise KeyboardInterrupt
    if answer.info.status_val not in _HAS_SOLUTION or not np.isfinite(answer.x.sum() + answer.y.sum()):
        return None
    x, duals = np.zeros(len(tree.leaf)), np.zeros(len(rows))
    x[items], duals[binding] = np.clip(answer.x, 0, 1), answer.y[: len(binding)]
    return x, np.maximum(duals[len(tree.parent) :], 0) * unit


def linear_rows(tree: Tree, side: SideRows, items: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A dense row over `items` for each node and then each side row, with its lower and upper limit."""
    rows = np.zeros((len(tree.parent) + len(side.limits), len(items)))
    rows[node_entries(tree, items)] = 1.0
    part = restrict_rows(side, items, np.zeros(len(tree.leaf)))
    rows[len(tree.parent) + part.rows, entry_items(part)] = part.amounts
    lower = np.concatenate([tree.lower, np.full(len(side.limits), -np.inf)])
    return rows, lower, np.concatenate([tree.upper, side.limits])


def node_entries(tree: Tree, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a node and the place in `items` of an item beneath it."""
    nodes, places = [tree.leaf[items]], [np.arange(len(items))]
    while (climbing := nodes[-1] > 0).any():
        nodes.append(tree.parent[nodes[-1][climbing]])
        places.append(places[-1][climbing])
    return np.concatenate(nodes), np.concatenate(places)


def _compressed(matrix: np.ndarray) -> sp.csc_matrix:
    """Quicker than SciPy's own conversion, which costs as much as the solve at these sizes."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return sp.csc_matrix((matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32)), shape=matrix.shape)
