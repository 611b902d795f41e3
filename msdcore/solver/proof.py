"""Closing the gap: fix items by reduced cost, shift the diagonal on those left, and branch."""

import numpy as np

from msdcore.constraints.side import SideRows, item_charges, restrict_rows
from msdcore.constraints.tree import Tree, fill_loads
from msdcore.distances.matrices import submatrix
from msdcore.distances.space import subspace
from msdcore.solver.bound import ROUNDING_ROOM, best_basis, node_prices
from msdcore.solver.branching import (
    BEST,
    CLOSED,
    FINISHED,
    OFFSET,
    Search,
    bound_and_fix,
    branch,
    cutoff,
    remaining_bound,
)
from msdcore.solver.fixing import Trail
from msdcore.solver.multipliers import gradient_spread
from msdcore.solver.objective import Iterate, Objective, copy_iterate, iterate_at, make_columns, value
from msdcore.solver.problem import Problem, Relaxation, Solution, wanted_gap
from msdcore.solver.relax import slope_tolerance
from msdcore.solver.shift import largest_even_rise, semidefinite_shift
from msdcore.solver.slices import layout_for

_SLOPE_SHARE = 1e-3
_PLAIN_NODES = 1000  # before the semidefinite shift, which costs about as much
_LARGEST_EVEN_SHIFT, _LARGEST_SEMIDEFINITE_SHIFT = 1500, 300
_NODES_A_CUT_ROUND = 50
_WORK_BETWEEN_INTERRUPTS = 200_000  # nodes times items; Ctrl-C is noticed only between calls to the kernel


def prove(problem: Problem, solution: Solution, nodes: int, to_beat: float = -np.inf) -> tuple[Solution, int]:
    """Search lists of the solution's length until the gap wanted is met or `nodes` are spent. Returns the nodes left.

    The search knows oracles and `Apart` only by their cuts, so it starts again whenever its best list breaks one.
    """
    length, gap = int(solution.x.sum()), wanted_gap(problem.policy)
    objective = problem.objective(length)
    while nodes > 0 and solution.bound > (best := max(solution.value, to_beat)) + gap * abs(best):
        relaxation, layout = solution.relaxation, layout_for(problem, length)
        if problem.rules.cuts:
            relaxation = Relaxation(
                layout, iterate_at(objective, layout.tree, solution.x), 0 * layout.side.limits, np.inf
            )
        proof = _Proof(objective, relaxation, best, gap, solution.bound)
        nodes -= proof.run(nodes)
        solution = solution._replace(bound=min(solution.bound, max(proof.bound, solution.value)))
        if proof.x is None:
            break
        if problem.rules.allows(proof.x):
            return solution._replace(x=proof.x, value=proof.value), nodes
        if not problem.rules.add_cuts(proof.x, solution.relaxation.point.gradient):
            break
        nodes -= _NODES_A_CUT_ROUND
    return solution, max(nodes, 0)


class _Proof:
    """A search over fewer and fewer items. `x` is the best list that it has found, if any beats `value`."""

    def __init__(self, objective: Objective, relaxation: Relaxation, best: float, gap: float, bound: float) -> None:
        tree, side = relaxation.layout.tree, relaxation.layout.side
        self.x: np.ndarray | None = None
        self.value, self.bound, self._gap, self._given_up = best, bound, gap, -np.inf
        self._items, self._fixed_in = np.arange(len(tree.leaf)), np.zeros(len(tree.leaf))
        point = copy_iterate(relaxation.point)
        point.gradient[:] += item_charges(side, relaxation.multipliers)
        self._tolerance = slope_tolerance(objective, tree, point, _SLOPE_SHARE)
        self._stride = 0.05 * gradient_spread(point)
        self._search = self._start(objective, tree, side, point, relaxation.multipliers, 0.0)

    def run(self, nodes: int) -> int:
        """Returns the nodes spent."""
        self._narrow()
        spent = 0
        if nodes > _PLAIN_NODES and 3 <= len(self._items) <= _LARGEST_SEMIDEFINITE_SHIFT:
            tree = self._search.tree
            root = tree._replace(floor=tree.floor.copy(), ceiling=tree.ceiling.copy()), copy_iterate(self._search.point)
            multipliers = self._search.multipliers.copy()
            spent = self._branch(_PLAIN_NODES)
            if self._search.depth[0] == FINISHED:
                return spent
            self._restart_with_semidefinite_shift(root[0], root[1].x, multipliers)
            self._narrow()
        return spent + self._branch(nodes - spent)

    def _start(
        self, objective: Objective, tree: Tree, side: SideRows, point: Iterate, multipliers: np.ndarray, offset: float
    ) -> Search:
        size = len(tree.leaf)
        return Search(
            charged=objective._replace(weights=objective.weights.copy()),
            weights=objective.weights,
            tree=tree._replace(floor=tree.floor.copy(), ceiling=tree.ceiling.copy()),
            side=side,
            point=point,
            trail=Trail(np.empty(size, np.int64), np.zeros(1, np.int64)),
            multipliers=multipliers.copy(),
            root_multipliers=multipliers.copy(),
            strides=self._stride + 0.1 * multipliers,
            depth=np.zeros(1, np.int64),
            marks=np.zeros(size + 1, np.int64),
            bounds=np.full(size + 2, self.bound - offset),
            flipped=np.zeros(size + 1, bool),
            best=np.zeros(size),
            figures=np.array([self.value - offset, -np.inf, offset, self._gap, self._tolerance]),
        )

    def _narrow(self) -> None:
        """Fix, drop what was fixed, raise the shift on the rest, and repeat while that pays."""
        shifted = False
        while True:
            search = self._search
            bound = bound_and_fix(search)
            search.root_multipliers[:] = search.multipliers
            if bound <= cutoff(search.figures):
                search.depth[0] = FINISHED
                return
            search.bounds[0] = min(search.bounds[0], bound)
            free = np.flatnonzero(search.tree.floor < search.tree.ceiling)
            missing = search.tree.upper[0] - search.tree.floor.sum()
            if not 0 < missing < len(free) or (shifted and len(free) > 0.9 * len(self._items)):
                return
            self._note_progress()
            self._keep_only(free)
            shifted = True

    def _keep_only(self, free: np.ndarray) -> None:
        search, tree = self._search, self._search.tree
        old, x, taken = search.charged, search.point.x, np.empty(len(tree.parent))
        fill_loads(tree, tree.floor, taken)
        limits = np.maximum(tree.lower - taken, 0.0), tree.upper - taken
        smaller = Tree(tree.parent, *limits, tree.leaf[free], np.zeros(len(free)), np.ones(len(free)))
        # The fixed items' pull on the free ones is the part of the gradient that the free ones do not explain.
        objective = old._replace(
            weights=np.zeros(len(free)),
            shift=old.shift[free],
            space=subspace(old.space, free),
            columns=make_columns(len(free)),
        )
        charges, point = search.weights - old.weights, iterate_at(objective, smaller, x[free])
        objective.weights[:] = search.point.gradient[free] + charges[free] - point.gradient
        point.gradient[:] += objective.weights
        offset = search.figures[OFFSET] + value(old, search.point) + charges @ x - value(objective, point)
        if len(free) <= _LARGEST_EVEN_SHIFT:
            objective.shift[:] = largest_even_rise(_form(objective), objective.shift)
            point = iterate_at(objective, smaller, point.x)
        side = restrict_rows(search.side, free, tree.floor)
        self._fixed_in[self._items[tree.floor > 0]], self._items = 1.0, self._items[free]
        self._search = self._start(objective, smaller, side, point, search.multipliers, offset)

    def _restart_with_semidefinite_shift(self, tree: Tree, x: np.ndarray, multipliers: np.ndarray) -> None:
        search = self._search
        objective = search.charged._replace(weights=search.weights, shift=search.charged.shift.copy())
        charges = item_charges(search.side, multipliers)
        gains = iterate_at(objective, tree, x).gradient - charges
        prices = node_prices(tree, gains, best_basis(tree, gains))[tree.leaf]
        slopes = objective.weights - charges - prices
        objective.shift[:] = semidefinite_shift(_form(objective), slopes, int(tree.upper[0]))
        point = iterate_at(objective, tree, x)
        self._search = self._start(objective, tree, search.side, point, multipliers, search.figures[OFFSET])

    def _branch(self, nodes: int) -> int:
        spent, search = 0, self._search
        while spent < nodes and search.depth[0] != FINISHED:
            spent += branch(search, min(nodes - spent, 1 + _WORK_BETWEEN_INTERRUPTS // len(self._items)))
            # Fresh sums keep rounding from piling up over a long search.
            if search.depth[0] != FINISHED:
                search.point.gradient[:] = iterate_at(search.charged, search.tree, search.point.x.copy()).gradient
                fill_loads(search.tree, search.point.x, search.point.load)
        self._note_progress()
        return spent

    def _note_progress(self) -> None:
        search, offset = self._search, self._search.figures[OFFSET]
        total = offset + ROUNDING_ROOM * abs(offset)
        self.bound = min(self.bound, max(self._given_up, total + remaining_bound(search)))
        self._given_up = max(self._given_up, total + search.figures[CLOSED])
        if search.best.any():
            self.x, self.value = self._fixed_in.copy(), offset + search.figures[BEST]
            self.x[self._items] = search.best


def _form(objective: Objective) -> np.ndarray:
    return objective.pair_weight * submatrix(objective.space, np.arange(len(objective.weights)))
