"""One `select` call beside pyversity's greedy MSD, and the relaxation beside OSQP's."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lists import Candidates, mean_gap, real_candidates, seconds_each
from benchmarks.measure import Table, is_quick
from msdcore import Policy
from msdcore.constraints.side import no_side_rows
from msdcore.distances.points import read_points
from msdcore.distances.space import make_space
from msdcore.solver.bound import dual_bound
from msdcore.solver.greedy import greedy
from msdcore.solver.nested import MAX_STEPS, SLOPE_SHARE
from msdcore.solver.objective import Objective, make_objective
from msdcore.solver.polytope import plain_tree
from msdcore.solver.quadratic import relax_with_osqp
from msdcore.solver.relax import relax, slope_tolerance

PEER, POLICY = "pyversity's greedy MSD", Policy(k=20, diversity=0.5)


def against_greedy(
    table: Table, work: str, lists: list[Candidates], policy: Policy, target: float | None = None
) -> None:
    works = {"ours": partial(Candidates.ours, policy=policy), PEER: partial(Candidates.greedy, policy=policy)}
    times = seconds_each(works, lists)
    table.faster(f"{work} (mean gap {mean_gap(lists, policy):.2%})", PEER, times["ours"], times[PEER], target)


def jaccard(table: Table, lists: list[Candidates]) -> None:
    """pyversity has no Jaccard, so both get the genres as rows of booleans, and it takes their cosine."""
    names = sorted({genre for candidates in lists for genres in candidates.attributes["genres"] for genre in genres})
    flags = [np.array([[name in genres for name in names] for genres in c.attributes["genres"]]) for c in lists]
    tagged = [candidates._replace(features=rows) for candidates, rows in zip(lists, flags, strict=True)]
    against_greedy(table, "`select`, Jaccard on genres", tagged, Policy(k=20, diversity=0.5, distance="jaccard"))


def relaxation(table: Table, lists: list[Candidates]) -> None:
    """From the vectors to the relaxed point. OSQP stops at its default accuracy, which is the rougher of the two."""
    rows = np.arange(len(lists[0].scores))
    tree, side = plain_tree(np.zeros(len(rows)), POLICY.k), no_side_rows(len(rows))

    def objective_of(candidates: Candidates) -> Objective:
        space = make_space(read_points(POLICY.terms, [candidates.features])[0], rows, np.ones((1, 2)))
        return make_objective(space, candidates.scores.astype(float), POLICY.diversity, POLICY.k, True)

    def pairwise_steps(candidates: Candidates) -> float:
        point = greedy(objective := objective_of(candidates), tree)
        relax(objective, tree, point, slope_tolerance(objective, tree, point, SLOPE_SHARE), MAX_STEPS)
        return dual_bound(objective, tree, point)

    def osqp(candidates: Candidates) -> object:
        return relax_with_osqp(objective_of(candidates), tree, side, rows, max_steps=4000)

    times = seconds_each({"ours": pairwise_steps, "osqp": osqp}, lists)
    table.faster("The relaxation, 200 candidates", "OSQP on the dense matrix", times["ours"], times["osqp"], 50)


def main() -> None:
    users, table = 50 if is_quick(__doc__) else 500, Table()
    lists = real_candidates(users, 200)
    wide = {dimensions: real_candidates(users // 2, 200, dimensions) for dimensions in (384, 768)}
    with threadpool_limits(1):
        against_greedy(table, "`select`, 200 candidates, k=20", lists, POLICY, 1.5)
        long_lists = real_candidates(users // 2, 1000)
        against_greedy(table, "`select`, 1,000 candidates, k=50", long_lists, Policy(k=50, diversity=0.5), 1.5)
        relaxation(table, lists[: users // 5])
        for dimensions, wide_lists in wide.items():
            against_greedy(table, f"`select`, {dimensions} dimensions", wide_lists, POLICY)
        against_greedy(table, "`select`, diversity 0.8", lists, Policy(k=20, diversity=0.8))
        jaccard(table, lists)


if __name__ == "__main__":
    main()
