"""`exact=True` on lists of 200 candidates, at the default `max_nodes`."""

import time
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from benchmarks.datasets import data_folder, implicit_als
from benchmarks.lists import Candidates, mean_gap, real_candidates
from benchmarks.measure import duration, is_quick
from msdcore import Policy


def best_scored(items: np.ndarray, query: np.ndarray) -> Candidates:
    scores = items @ query
    best = np.argsort(-scores, kind="stable")[:200]
    return Candidates(items[best], scores[best], {})


def films(count: int) -> list[Candidates]:
    return real_candidates(count, 200)


def groceries(count: int) -> list[Candidates]:
    """ALS factors of purchases. Many products were bought by the same one household, and so are near copies."""
    bought = pd.read_parquet(data_folder() / "completejourney" / "transactions_sample.parquet")
    pairs = pd.factorize(bought["household_id"])[0], pd.factorize(bought["product_id"])[0]
    seen = (sp.csr_matrix((np.ones(len(bought)), pairs)) > 0).astype(float)
    users, items = implicit_als(seen, 64, rounds=4)
    return [best_scored(items, user) for user in users[np.diff(seen.indptr) >= 3][:count]]


def clusters(dimensions: int, distinct: int, count: int) -> list[Candidates]:
    """5,000 unit vectors around 30 centres, `distinct` of them different. A query is the mean of four."""
    random = np.random.default_rng(dimensions)
    centres = random.normal(size=(30, dimensions))[random.integers(0, 30, distinct)]
    items = np.resize(centres + 0.7 * random.normal(size=centres.shape), (5000, dimensions))
    items /= np.linalg.norm(items, axis=1, keepdims=True)
    return [best_scored(items, items[random.integers(0, 5000, 4)].mean(axis=0)) for _ in range(count)]


# The data, how to make it, k, diversity, and how many lists
SETTINGS = (
    ("Films", films, 10, 0.3, 1000),
    ("Films", films, 20, 0.5, 1000),
    ("Groceries", groceries, 20, 0.5, 200),
    *((f"Clusters, {size} dimensions", partial(clusters, size, 5000), 20, 0.5, 200) for size in (32, 128, 384)),
    ("Clusters, 384 dimensions, four copies of each", partial(clusters, 384, 1250), 20, 0.5, 200),
    ("Films", films, 10, 0.8, 60),
)


def main() -> None:
    shrink = 10 if is_quick(__doc__) else 1
    print("| Data | k | Diversity | Lists | Proven | Median | Slowest | Mean gap left | Mean gap without `exact` |")
    print("|---|---|---|---|---|---|---|---|---|")
    for data, make, k, diversity, count in SETTINGS:
        lists, policy = make(count // shrink), Policy(k=k, diversity=diversity, exact=True)
        results, times = [], []
        with threadpool_limits(1):
            for candidates in [*lists[:3], *lists]:  # the first calls load the compiled code
                start = time.perf_counter()
                results.append(candidates.ours(policy))
                times.append(time.perf_counter() - start)
        proven, gap = np.mean([(result.status == "optimal", result.gap) for result in results[3:]], axis=0)
        figures = f"{proven:.1%} | {duration(np.median(times[3:]))} | {duration(max(times[3:]))} | {gap:.3%}"
        before = mean_gap(lists, Policy(k=k, diversity=diversity))
        print(f"| {data} | {k} | {diversity} | {len(lists):,} | {figures} | {before:.3%} |", flush=True)


if __name__ == "__main__":
    main()
