"""What each kind of rule costs in `select`, at 200 candidates and k=20, and side rows beside SCIP."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.exact_peers import scip_list
from benchmarks.lists import Candidates, mean_gap, real_candidates, seconds_each
from benchmarks.measure import Table, is_quick, seconds
from msdcore import Apart, Budget, Cap, Matroid, Pin, Policy, Quota, Slots

PLAIN = Policy(k=20, diversity=0.5)
SIDE_ROWS = replace(PLAIN, rules=[Budget("price", at_most=120), Cap("brand", 2), Cap("genre", 5)])
SCIP_SECONDS = 20
# Each with the most that it may cost, as a multiple of the time with no rules.
KINDS = {
    "One cap": ([Cap("brand", 2)], 2),
    "Nested caps and a quota": ([Cap("brand", 2), Cap("maker", 4), Quota("maker", 3, 2)], 2),
    "A pin": ([Pin("pinned")], None),
    "A budget and two crossing caps that do not bind": (
        [Budget("price", 9000), Cap("brand", 19), Cap("genre", 19)],
        None,
    ),
    "A soft cap that gives way": ([Cap("maker", 1, soft=True)], None),
    "A budget": ([Budget("price", at_most=120)], None),
    "A cap on an array column": ([Cap("genres", 7)], None),
    "Apart": ([Apart(0.3)], None),
    "Slots": ([Slots("slots")], None),
}


def each_kind(table: Table, lists: list[Candidates]) -> None:
    for name, (rules, at_most) in KINDS.items():
        policy, some = replace(PLAIN, rules=rules), lists if at_most else lists[: len(lists) // 4]
        works = {"ruled": partial(Candidates.ours, policy=policy), "plain": partial(Candidates.ours, policy=PLAIN)}
        times = seconds_each(works, some)
        table.within(f"{name} (mean gap {mean_gap(some, policy):.2%})", "no rules", *times.values(), at_most)


def side_rows(table: Table, lists: list[Candidates]) -> None:
    work, ours = "A budget and two crossing caps", partial(Candidates.ours, policy=SIDE_ROWS)
    each = seconds_each({"ours": ours}, lists)["ours"]
    table.timed(f"{work} (mean gap {mean_gap(lists, SIDE_ROWS):.2%})", each, under=0.005)
    few = lists[: len(lists) // 20]
    runs = [scip_list(c.features, c.scores, SIDE_ROWS, c.attributes, ours(c).gap, SCIP_SECONDS) for c in few]
    peer = f"SCIP to the same gap ({sum(run.proven for run in runs)} of {len(runs)} reached it in {SCIP_SECONDS} s)"
    table.faster(work, peer, seconds_each({"ours": ours}, few)["ours"], np.mean([run.seconds for run in runs]), 20)


def oracle(table: Table, lists: list[Candidates]) -> None:
    rows = np.random.default_rng(0).random((100, 10)) < 0.15
    policy = replace(PLAIN, rules=[Matroid(lambda items: np.linalg.matrix_rank(rows[items]) == len(items))])
    slowest = max(seconds(partial(candidates.ours, policy)) for candidates in lists)
    work = f"A linear matroid by its oracle, 100 items, rank 10: the slowest of {len(lists)}"
    table.timed(work, slowest, under=2)


def main() -> None:
    users, table = 40 if is_quick(__doc__) else 300, Table()
    lists = real_candidates(users, 200)
    with threadpool_limits(1):
        each_kind(table, lists)
        side_rows(table, lists)
        oracle(table, real_candidates(users // 10, 100))


if __name__ == "__main__":
    main()
