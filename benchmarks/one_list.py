"""One `select` call beside pyversity's greedy MSD, and the relaxation beside OSQP's."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lists import Candidates, mean_gap, real_candidates, seconds_each
from benchmarks.measure import Table, is_quick
from msdcore import Policy
from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS, SLOPE_SHARE
from msdcore.core.bound import dual_bound
from msdcore.core.greedy import greedy
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Objective, make_objective
from msdcore.core.oracle_polytope import plain_tree
from msdcore.core.quadratic_program import relax_with_osqp
from msdcore.core.relaxation import relax, slope_tolerance
from msdcore.core.side_rows import no_side_rows
from msdcore.distances.points import Points, read_points
from msdcore.distances.space import make_space

PEER, POLICY = "pyversity's greedy MSD", Policy(k=20, diversity=0.5)
BASELINE = "greedy MSD in numba and float32"


def against_greedy(table: Table, work: str, lists: list[Candidates], policy: Policy) -> None:
    works = {"ours": partial(Candidates.ours, policy=policy), PEER: partial(Candidates.greedy, policy=policy)}
    times = seconds_each(works, lists)
    table.faster(f"{work} (mean gap {mean_gap(lists, policy):.2%})", PEER, times["ours"], times[PEER])


def jaccard(table: Table, lists: list[Candidates]) -> None:
    """pyversity has no Jaccard, so both get the genres as rows of booleans, and it takes their cosine."""
    names = sorted({genre for candidates in lists for genres in candidates.attributes["genres"] for genre in genres})
    flags = [np.array([[name in genres for name in names] for genres in c.attributes["genres"]]) for c in lists]
    tagged = [candidates._replace(features=rows) for candidates, rows in zip(lists, flags, strict=True)]
    against_greedy(table, "`select`, Jaccard on genres", tagged, Policy(k=20, diversity=0.5, distance="jaccard"))


@kernel
def objective_of(points: Points, rows: np.ndarray, scores: np.ndarray, k: int, diversity: float) -> Objective:
    return make_objective(make_space(points, rows, np.ones((1, 2))), scores, diversity, k, True)


@kernel
def relaxed_bound(points: Points, rows: np.ndarray, scores: np.ndarray, k: int, diversity: float, tree: Tree) -> float:
    """The steps of `solve_nested` that make the bound, in one compiled call as they are there."""
    objective = objective_of(points, rows, scores, k, diversity)
    point = greedy(objective, tree)
    relax(objective, tree, point, slope_tolerance(objective, tree, point, SLOPE_SHARE), MAX_STEPS)
    return dual_bound(objective, tree, point)


def relaxation(table: Table, lists: list[Candidates]) -> None:
    """From the vectors to the relaxed point. OSQP stops at its default accuracy, which is the rougher of the two."""
    rows = np.arange(len(lists[0].scores))
    tree, side = plain_tree(np.zeros(len(rows)), POLICY.k), no_side_rows(len(rows))

    def inputs(candidates: Candidates) -> tuple:
        points, _ = read_points(POLICY.terms, [candidates.features])
        return points, rows, candidates.scores.astype(float), POLICY.k, POLICY.diversity

    def pairwise_steps(candidates: Candidates) -> float:
        return relaxed_bound(*inputs(candidates), tree)

    def osqp(candidates: Candidates) -> object:
        return relax_with_osqp(objective_of(*inputs(candidates)), tree, side, rows, max_steps=4000)

    times = seconds_each({"ours": pairwise_steps, "osqp": osqp}, lists)
    table.faster("The relaxation, 200 candidates", "OSQP on the dense matrix", times["ours"], times["osqp"], 50)


def main_cases(table: Table, users: int) -> None:
    cases = {
        "200 candidates, k=20": (real_candidates(users, 200), POLICY, 2),
        "1,000 candidates, k=50": (real_candidates(users // 2, 1000), Policy(k=50, diversity=0.5), 2),
        "200 candidates of 768 dimensions": (real_candidates(users // 2, 200, 768), POLICY, 1),
    }
    works = {"ours": Candidates.ours, PEER: Candidates.greedy, BASELINE: Candidates.compiled_greedy}
    with threadpool_limits(1):
        for name, (lists, policy, target) in cases.items():
            times = seconds_each({side: partial(work, policy=policy) for side, work in works.items()}, lists)
            work = f"`select`, {name} (mean gap {mean_gap(lists, policy):.2%})"
            table.faster(work, PEER, times["ours"], times[PEER], target)
            table.faster("The same", BASELINE, times["ours"], times[BASELINE])


def main() -> None:
    users, table = 50 if is_quick(__doc__) else 500, Table()
    lists, wide_lists = real_candidates(users, 200), real_candidates(users // 2, 200, 384)
    with threadpool_limits(1):
        relaxation(table, lists[: users // 5])
        against_greedy(table, "`select`, 384 dimensions", wide_lists, POLICY)
        against_greedy(table, "`select`, diversity 0.8", lists, Policy(k=20, diversity=0.8))
        jaccard(table, lists)


if __name__ == "__main__":
    main()
