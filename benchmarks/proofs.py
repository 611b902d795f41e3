"""`exact=True` on real lists of 200 candidates, at the default `max_nodes`."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lists import mean_gap, real_candidates
from benchmarks.measure import duration, is_quick
from msdcore import Policy

# k, diversity, lists, target
SETTINGS = (
    (10, 0.3, 1000, "99%, median under 2 ms"),
    (20, 0.5, 1000, "95%, median under 2 ms"),
    (10, 0.8, 60, ""),
)


def main() -> None:
    shrink = 10 if is_quick(__doc__) else 1
    print("| k | Diversity | Lists | Target | Proven | Median | Slowest | Mean gap left | Mean gap without `exact` |")
    print("|---|---|---|---|---|---|---|---|---|")
    for k, diversity, count, target in SETTINGS:
        lists, policy = real_candidates(count // shrink, 200), Policy(k=k, diversity=diversity, exact=True)
        results, times = [], []
        with threadpool_limits(1):
            for candidates in [*lists[:3], *lists]:  # the first calls load the compiled code
                start = time.perf_counter()
                results.append(candidates.ours(policy))
                times.append(time.perf_counter() - start)
        proven, gap = np.mean([(result.status == "optimal", result.gap) for result in results[3:]], axis=0)
        figures = f"{proven:.1%} | {duration(np.median(times[3:]))} | {duration(max(times[3:]))} | {gap:.3%}"
        before = mean_gap(lists, Policy(k=k, diversity=diversity))
        print(f"| {k} | {diversity} | {len(lists):,} | {target} | {figures} | {before:.3%} |", flush=True)


if __name__ == "__main__":
    main()
