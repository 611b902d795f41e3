"""Open solvers on our problems: SCIP and HiGHS, each in the strongest form that we know for it, and max-div."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyscipopt
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.peers import minmax
from msdcore import Budget, Cap, Policy

# From the chosen items to the sum of every item's distances to them.
Pull = Callable[[np.ndarray], np.ndarray]


class Found(NamedTuple):
    items: np.ndarray
    proven: bool
    seconds: float


def scip_list(
    vectors: np.ndarray, scores: np.ndarray, policy: Policy, attributes: Mapping, gap: float, limit: float
) -> Found:
    """Cosine under caps and budgets, as a convex integer program: 2 * (sum over pairs) = k^2 - |sum of vectors|^2."""
    start, k, model = time.perf_counter(), policy.k, pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": limit})
    x = model.addMatrixVar(len(scores), vtype="B")
    sums, squares = model.addMatrixVar(vectors.shape[1], lb=None), model.addMatrixVar(vectors.shape[1])
    directions = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(float)
    model.addCons(x.sum() == k)
    model.addMatrixCons(x @ directions == sums)
    model.addMatrixCons(sums * sums <= squares)
    for amounts, most in _rule_rows(policy, attributes):
        model.addCons(x @ amounts <= most)
    relevance = x @ minmax(scores).astype(float) * ((1 - policy.diversity) / k)
    model.setObjective(relevance + (k * k - squares.sum()) * (policy.diversity / (k * (k - 1))), "maximize")
    model.optimize()
    items = np.flatnonzero(model.getVal(x).astype(float) > 0.5) if model.getNSols() else np.empty(0, int)
    return Found(items, model.getStatus() in ("optimal", "gaplimit"), time.perf_counter() - start)


def _rule_rows(policy: Policy, attributes: Mapping) -> Iterator[tuple[np.ndarray, float]]:
    for rule in policy.rules:
        if isinstance(rule, Budget):
            yield attributes[rule.of], rule.at_most
        elif isinstance(rule, Cap):
            column = attributes[rule.by]
            yield from (((column == value).astype(float), rule.at_most) for value in np.unique(column))
        else:
            raise TypeError(f"No rows are written for {rule}.")


def highs_list(pull: Pull, size: int, k: int, limit: float) -> Found:
    """The published runs' cutting-plane method, on HiGHS: maximise under the tangents at the lists seen so far."""
    start, tangents, heights = time.perf_counter(), [], []
    items = best = np.random.default_rng(0).choice(size, k, replace=False)
    best_value, bound, unit, presolve = -np.inf, np.inf, None, False
    while True:
        slopes = pull(items)
        unit = unit or slopes.mean()
        tangents.append(np.append(-slopes / unit, 1.0))
        heights.append(-slopes[items].sum() / (2 * unit))
        if -heights[-1] > best_value:
            best, best_value = items, -heights[-1]
        left = limit - (time.perf_counter() - start)
        if bound <= best_value * (1 + 1e-6) or left <= 0:
            return Found(best, bound <= best_value * (1 + 1e-6), time.perf_counter() - start)
        counted = np.append(np.ones(size), 0.0)
        answer = milp(
            counted - 1,
            constraints=[LinearConstraint(np.array(tangents), ub=heights), LinearConstraint(counted, k, k)],
            integrality=counted,
            bounds=Bounds(0, np.where(counted, 1, np.inf)),
            options={"time_limit": left, "mip_rel_gap": 1e-7, "presolve": presolve},
        )
        if answer.x is None:  # HiGHS now and then ends in a numerical error, which the other setting may avoid
            presolve = not presolve
            continue
        items, bound = np.flatnonzero(answer.x[:-1] > 0.5), min(bound, -answer.mip_dual_bound)


def max_div_list(features: np.ndarray, is_matrix: bool, k: int, limit: float) -> Found:
    """max-div is a heuristic: it runs for the time that it is given, and proves nothing."""
    from max_div import DiversityMetric, MaxDivProblem, MaxDivSolverBuilder, seconds  # slow to import

    start, make = time.perf_counter(), MaxDivProblem.from_distances if is_matrix else MaxDivProblem.new
    problem = make(features.astype(np.float32), k, diversity_metric=DiversityMetric.MEAN_PAIRWISE_DISTANCE)
    solution = MaxDivSolverBuilder(problem).with_preset(seconds(limit)).build().solve(verbosity=0)
    return Found(np.asarray(solution.i_selected), False, time.perf_counter() - start)
