"""Rules that differ by group, in the batch path, as multiples of a plain cap. Every group has its own values."""

import time

import numpy as np
import pyarrow as pa

from msdcore import Budget, Cap, Only, PerGroup, Policy, Quota, Repeats
from msdcore.batch.column_names import Columns
from msdcore.batch.tables import prepare_tables

GROUPS, OFFERED, ITEMS, BRANDS, TURNS = 1500, 100, 5000, 20, 5
CAP = Cap("brand", 2)
POLICIES = {
    "a plain cap": Policy(10, rules=[CAP]),
    "Repeats": Policy(10, rules=[Repeats(3)]),
    "Only, fixed": Policy(10, rules=[Only("price", at_most=9)]),
    "Only, on the score": Policy(10, rules=[Only("score", at_least=0.1)]),
    "Only, per group": Policy(10, rules=[Only("price", at_most=PerGroup("dearest"))]),
    "a cap, per group": Policy(10, rules=[Cap("brand", PerGroup("most"))]),
    "a quota's value, per group": Policy(10, rules=[Quota("brand", PerGroup("favourite"), 2)]),
    "k and diversity, per group": Policy(PerGroup("slots"), PerGroup("taste"), rules=[CAP]),
    "a budget, fixed": Policy(10, rules=[Budget("price", at_most=55)]),
    "a budget, per group": Policy(10, rules=[Budget("price", at_most=PerGroup("wallet"))]),
}


def tables() -> tuple[pa.Table, pa.Table, pa.Table, pa.Table]:
    rng, users = np.random.default_rng(0), np.arange(GROUPS)
    catalog = {
        "item_id": np.arange(ITEMS),
        "features": rng.normal(size=(ITEMS, 32)).tolist(),
        "brand": rng.integers(BRANDS, size=ITEMS),
        "price": rng.uniform(1, 10, ITEMS),
    }
    offered = np.concatenate([rng.choice(ITEMS, OFFERED, replace=False) for _ in users])
    candidates = pa.table({"query_id": users.repeat(OFFERED), "item_id": offered, "score": rng.random(len(offered))})
    groups = {
        "query_id": users,
        "dearest": rng.uniform(8, 10, GROUPS),
        "most": rng.integers(1, 4, GROUPS),
        "favourite": rng.integers(BRANDS, size=GROUPS),
        "slots": rng.integers(8, 13, GROUPS),
        "taste": rng.uniform(0.2, 0.4, GROUPS),
        "wallet": rng.uniform(50, 60, GROUPS),
    }
    history = candidates.filter(pa.array(candidates["score"].to_numpy() > 0.8)).select(["query_id", "item_id"])
    return candidates, pa.table(catalog), pa.table(groups), history


def main() -> None:
    candidates, catalog, groups, history = tables()
    prepared = {
        name: prepare_tables(candidates, catalog, policy, Columns(), None, groups, history)
        for name, policy in POLICIES.items()
    }
    best = dict.fromkeys(POLICIES, np.inf)
    for _ in range(TURNS):
        for name, (solver, rows) in prepared.items():
            start = time.process_time()
            list(solver.solve_stream(rows.to_batches()))
            best[name] = min(best[name], time.process_time() - start)
    for name, seconds in best.items():
        print(f"{name:<28}{1e6 * seconds / GROUPS:8.1f} µs a list{seconds / best['a plain cap']:8.2f} times the cap")


if __name__ == "__main__":
    main()
