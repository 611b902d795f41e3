"""`exact=True` on the published instances, beside their published values, HiGHS and max-div."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from benchmarks.datasets import Published, mdplib_matrix, published_rows, tsplib_points
from benchmarks.measure import MEGABYTE, duration, is_quick
from msdcore import Policy, Result, select
from msdcore.distances.matrices import slice_curvature

PEER_SECONDS = 5


def is_matrix(row: Published) -> bool:
    return row.instance.startswith(("GKD", "SOM", "MDG"))


def features_of(row: Published) -> np.ndarray:
    return mdplib_matrix(row.instance) if is_matrix(row) else tsplib_points(row.instance)


def solve(row: Published) -> tuple[Result, float, int]:
    """The result, its time, and the peak memory of this process in bytes."""
    features, distance = features_of(row), "precomputed" if is_matrix(row) else "euclidean"
    warm_up = np.random.default_rng(0).random((60, 9))
    select(cdist(warm_up, warm_up), Policy(k=9, distance="precomputed", exact=True))
    select(warm_up, Policy(k=9, distance="euclidean", exact=True))
    with threadpool_limits(1):
        start = time.perf_counter()
        result = select(features, Policy(k=row.k, distance=distance, exact=True))
        elapsed = time.perf_counter() - start
    return result, elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def pull(features: np.ndarray, matrix: bool, items: np.ndarray) -> np.ndarray:
    if matrix:
        return features[items].sum(axis=0)
    return sum(cdist(features[block], features).sum(axis=0) for block in np.array_split(items, len(items) // 8 + 1))


def peer_cells(row: Published, limit: float) -> list[str]:
    from benchmarks.exact_peers import highs_list, max_div_list  # kept out of the process whose memory is measured

    features = features_of(row)
    size, concave = len(features), features
    if is_matrix(row):  # tangents need negative type; a constant moves every list equally
        concave = features + max(slice_curvature(features), 0) * (1 - np.eye(size))
    highs = highs_list(partial(pull, concave, is_matrix(row)), size, row.k, limit)
    cells = []
    for items, proven, elapsed in (highs, max_div_list(features, is_matrix(row), row.k, limit)):
        chosen = features[np.ix_(items, items)] if is_matrix(row) else features[items]
        share = pull(chosen, is_matrix(row), np.arange(row.k)).sum() / 2 / row.value
        cells.append(f"{share:.4%}{', proven' if proven else ''} in {duration(elapsed)}")
    return cells


def main() -> None:
    quick = is_quick(__doc__)
    rows = published_rows()[:24:4] if quick else published_rows()
    # The solver gets a process of its own, so that the peers add nothing to its peak memory.
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        solved = list(process.map(solve, rows))
    peer_cells(rows[0], 0.1)  # max-div compiles too
    peers = [peer_cells(row, 1 if quick else PEER_SECONDS) for row in rows]  # first, since HiGHS prints stray lines
    print("\n| Instance | k | Published | Ours, as a share | Status | Time | HiGHS | max-div |")
    print("|---|---|---|---|---|---|---|---|")
    for row, (result, elapsed, _), theirs in zip(rows, solved, peers, strict=True):
        published = f"{row.value:,.1f}{'' if row.status == 'optimal' else ' (best known)'}"
        status = result.status if result.status == "optimal" else f"{result.status}, gap {result.gap:.1%}"
        ours = [f"{result.objective * row.pairs / row.value:.5%}", status, duration(elapsed)]
        cells = [row.instance, f"{row.k:,}", published, *ours, *theirs]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\nPeak memory of the solving process over all rows: {solved[-1][2] / MEGABYTE:.0f} MB.")


if __name__ == "__main__":
    main()
