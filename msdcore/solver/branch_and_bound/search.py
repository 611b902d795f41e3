"""Branch and bound with a presolve: fix variables by reduced cost, convexify what is left, and branch."""

import numpy as np

from msdcore.core.bound import ROUNDING_ROOM, best_basis, node_prices
from msdcore.core.knapsacks import Relaxation
from msdcore.core.lagrangian import gradient_spread
from msdcore.core.matroids.laminar import Tree, fill_loads
from msdcore.core.objective import Iterate, Objective, copy_iterate, iterate_at, make_columns, value
from msdcore.core.relaxation import slope_tolerance
from msdcore.core.side_rows import SideRows, item_charges, restrict_rows
from msdcore.distances.matrices import matrix_space, submatrix
from msdcore.distances.space import subspace
from msdcore.solver.branch_and_bound.branching import (
    BEST,
    CLOSED,
    FINISHED,
    OFFSET,
    SearchState,
    bound_and_fix,
    branch,
    remaining_bound,
)
from msdcore.solver.branch_and_bound.convexification import largest_even_rise, lifted_form
from msdcore.solver.branch_and_bound.dominance import dominance
from msdcore.solver.branch_and_bound.variable_fixing import Trail
from msdcore.solver.group_rules import Formulation

_SLOPE_SHARE = 1e-3
_LARGEST_SHIFTED, _LARGEST_LIFTED = 1500, 300
_FEW_ITEMS = 24  # branching on so few is quicker than another presolve
_WORTHWHILE_SHRINK = 0.85
_WORK_BETWEEN_INTERRUPTS = 200_000  # nodes times items; Ctrl-C is noticed only between calls to the kernel


class BranchAndBound:
    """`x` is the incumbent, if any list beats the `value` given. `bound` holds for all lists at every moment."""

    _search: SearchState

    def __init__(
        self,
        objective: Objective,
        formulation: Formulation,
        relaxation: Relaxation,
        value: float,
        gap: float,
        bound: float,
    ) -> None:
        tree, side = formulation.tree, formulation.side
        self.x: np.ndarray | None = None
        self.value, self.bound, self._gap, self._given_up = value, bound, gap, -np.inf
        self._items, self._fixed_in = np.arange(len(tree.leaf)), np.zeros(len(tree.leaf))
        point = copy_iterate(relaxation.point)
        if len(side.limits):
            point.gradient[:] += item_charges(side, relaxation.multipliers)
        self._tolerance = slope_tolerance(objective, tree, point, _SLOPE_SHARE)
        self._stride = 0.05 * gradient_spread(point) if len(side.limits) else 0.0
        self._start(objective, objective, tree, side, point, relaxation.multipliers, 0.0)

    @property
    def finished(self) -> bool:
        return bool(self._search.depth[0] == FINISHED)

    def presolve(self) -> None:
        """Fix, drop what was fixed, raise the shift on the rest, and repeat while that pays."""
        free = self._fix()
        while free is not None:
            self._keep_only(free)
            if len(free) <= _FEW_ITEMS:
                return
            free = self._fix(_WORTHWHILE_SHRINK)

    def lift(self) -> None:
        """Go on with the lifted form; while it fixes many items, drop them and lift again. Then find dominance."""
        while not self.finished and 3 <= len(self._items) <= _LARGEST_LIFTED:
            actual, tree = self._search.actual, self._search.tree
            gains, charges = self._search.point.gradient, actual.weights - self._search.charged.weights
            slopes = actual.weights - charges - node_prices(tree, gains, best_basis(tree, gains))[tree.leaf]
            form, shift = lifted_form(_form(actual), slopes, int(tree.upper[0]))
            self._guide_by(Objective(actual.weights, 1.0, shift, matrix_space(form), make_columns(len(shift))))
            if (free := self._fix(_WORTHWHILE_SHRINK)) is None:
                search = self._search
                dominates = dominance(actual.weights, _form(actual), search.tree, search.side)
                self._search = search._replace(dominates=dominates)
                return
            self._guide_by(actual)
            self._keep_only(free)
            self.presolve()

    def branch(self, nodes: int) -> int:
        """Returns the nodes spent."""
        spent, search = 0, self._search
        while spent < nodes and not self.finished:
            if spent:  # fresh sums keep rounding from piling up over a long search
                search.point.gradient[:] = iterate_at(search.charged, search.tree, search.point.x).gradient
                fill_loads(search.tree, search.point.x, search.point.load)
            spent += branch(search, min(nodes - spent, 1 + _WORK_BETWEEN_INTERRUPTS // len(self._items)))
        self._note_progress()
        return spent

    def _start(
        self,
        actual: Objective,
        guide: Objective,
        tree: Tree,
        side: SideRows,
        point: Iterate,
        multipliers: np.ndarray,
        offset: float,
    ) -> None:
        size = len(tree.leaf)
        self._search = SearchState(
            actual=actual,
            charged=guide._replace(weights=actual.weights.copy()),
            tree=tree._replace(floor=tree.floor.copy(), ceiling=tree.ceiling.copy()),
            side=side,
            point=point,
            trail=Trail(np.empty(size, np.int64), np.zeros(1, np.int64)),
            dominates=np.zeros((0, 0), bool),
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

    def _fix(self, largest_share: float = 1.0) -> np.ndarray | None:
        """Bound the root and fix items. Returns those still free, if a choice is left and they are few enough."""
        search = self._search
        search.bounds[0] = min(search.bounds[0], bound_and_fix(search))
        search.root_multipliers[:] = search.multipliers
        self._note_progress()
        free = np.flatnonzero(search.tree.floor < search.tree.ceiling)
        missing = search.tree.upper[0] - search.tree.floor.sum()
        return free if 0 < missing < len(free) <= largest_share * len(self._items) and not self.finished else None

    def _guide_by(self, guide: Objective) -> None:
        search = self._search
        point = iterate_at(guide, search.tree, search.point.x)
        self._start(search.actual, guide, search.tree, search.side, point, search.multipliers, search.figures[OFFSET])

    def _keep_only(self, free: np.ndarray) -> None:
        search, tree = self._search, self._search.tree
        old, x, taken = search.charged, search.point.x, np.empty(len(tree.parent))
        fill_loads(tree, tree.floor, taken)
        limits = np.maximum(tree.lower - taken, 0.0), tree.upper - taken
        smaller = Tree(tree.parent, *limits, tree.leaf[free], np.zeros(len(free)), np.ones(len(free)))
        # The fixed items' pull on the free ones is the part of the gradient that the free ones do not explain.
        space, columns = subspace(old.space, free), make_columns(len(free))
        objective = Objective(np.zeros(len(free)), old.pair_weight, old.shift[free], space, columns)
        charges, point = search.actual.weights - old.weights, iterate_at(objective, smaller, x[free])
        objective.weights[:] = search.point.gradient[free] + charges[free] - point.gradient
        point.gradient[:] += objective.weights
        offset = search.figures[OFFSET] + value(old, search.point) + charges @ x - value(objective, point)
        if len(free) <= _LARGEST_SHIFTED:
            rise = largest_even_rise(_form(objective), objective.shift) - objective.shift
            objective.shift[:] += rise
            point.gradient[:] += rise * (2 * point.x - 1)
        side = restrict_rows(search.side, free, tree.floor)
        self._fixed_in[self._items[tree.floor > 0]] = 1.0
        self._items = self._items[free]
        self._start(objective, objective, smaller, side, point, search.multipliers, offset)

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
