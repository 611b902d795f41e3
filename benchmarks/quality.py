"""`keep` against pyversity's MMR and DPP, at the same floor and at equal mean relevance, on held-out interactions."""

import argparse
import time
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyversity
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.spatial.distance import pdist, squareform
from threadpoolctl import threadpool_limits

from benchmarks.holdout import Holdout, grocery_purchases, hold_out, movie_ratings
from benchmarks.measure import best_seconds, duration
from msdcore import Policy, Result, select

DATASETS = {"MovieTweetings": movie_ratings, "Complete Journey": grocery_purchases}
# Dimensions, k, candidates and users. The fewer the dimensions, the more the distances differ, and so do the methods.
SIZES = ((64, 10, 100, 500), (32, 10, 100, 500), (16, 10, 100, 500), (64, 20, 200, 60), (64, 50, 200, 20))
KEEPS, CURVE_AT = (0.95, 0.9), (0.99, 0.97, 0.94, 0.9, 0.85)
OURS = "msdcore"
DISTANCES = {"mean_distance": "Mean distance", "min_distance": "Smallest distance"}
BISECTIONS, PLOTTED_USERS = 10, 500

# From one user's vectors and scores, a length and a knob from 0 to 1, to positions.
Method = Callable[[np.ndarray, np.ndarray, int, float], np.ndarray]


def peer(vectors: np.ndarray, scores: np.ndarray, k: int, knob: float, **settings: object) -> np.ndarray:
    return pyversity.diversify(vectors, scores, k, diversity=knob, **settings).indices


# At pyversity's default scale of 1, DPP cannot come near the top k.
PEERS: dict[str, Method] = {"MMR": partial(peer, strategy="mmr"), "DPP": partial(peer, strategy="dpp", scale=3.0)}


def ours(data: Holdout, policy: Policy) -> list[Result]:
    return [select(data.vectors[items], policy, scores) for items, scores in zip(data.items, data.scores, strict=True)]


def relevance_kept(data: Holdout, chosen: np.ndarray) -> np.ndarray:
    return np.take_along_axis(data.scores, chosen, axis=1).sum(axis=1) / data.scores[:, : chosen.shape[1]].sum(axis=1)


def bisected(data: Holdout, method: Method, k: int, keep: float, *, each_list: bool) -> np.ndarray:
    """The lists at the highest knob that keeps enough: for each list, or one knob for the mean over all of them."""
    users = len(data.items)
    low, high, chosen = np.zeros(users), np.ones(users), np.tile(np.arange(k), (users, 1))
    for _ in range(BISECTIONS):
        knobs = (low + high) / 2
        rows = zip(data.items, data.scores, knobs, strict=True)
        lists = np.array([method(data.vectors[items], scores, k, knob) for items, scores, knob in rows])
        kept = relevance_kept(data, lists)
        enough = kept >= keep if each_list else np.full(users, kept.mean() >= keep)
        low, high = np.where(enough, knobs, low), np.where(enough, high, knobs)
        chosen[enough] = lists[enough]
    return chosen


def measure(data: Holdout, chosen: np.ndarray) -> pd.DataFrame:
    """One row a user, by code that shares nothing with msdcore. Every list is ranked by score."""
    rows, discounts = [], 1 / np.log2(np.arange(chosen.shape[1]) + 2)
    for items, wanted in zip(np.take_along_axis(data.items, np.sort(chosen), axis=1), data.held_out, strict=True):
        distances = pdist(data.vectors[items], "cosine")
        ndcg = discounts[np.isin(items, wanted)].sum() / discounts[: len(wanted)].sum()
        rows.append((distances.mean(), distances.min(), ndcg))
    return pd.DataFrame(rows, columns=[*DISTANCES, "ndcg"]).assign(kept=relevance_kept(data, chosen))


def measure_ours(data: Holdout, results: list[Result]) -> pd.DataFrame:
    return measure(data, np.array([result.indices for result in results]))


def best_smallest_distance(vectors: np.ndarray, scores: np.ndarray, k: int, keep: float) -> float:
    """The max-min optimum above the floor, which no method can pass: a bisection over exhaustive searches."""
    distances, floor = squareform(pdist(vectors, "cosine")), keep * scores[:k].sum() - 1e-12

    def can_fill(items: np.ndarray, places: int, total: float, apart: float) -> bool:
        for first in range(len(items) - places + 1):
            if total + scores[items[first : first + places]].sum() < floor:
                return False
            item, later = items[first], items[first + 1 :]
            if places == 1 or can_fill(later[distances[item, later] >= apart], places - 1, total + scores[item], apart):
                return True
        return False

    levels = np.unique(distances)
    return levels[bisect_left(levels, True, key=lambda apart: not can_fill(np.arange(len(scores)), k, 0, apart)) - 1]


def compare(data: Holdout, k: int, keep: float) -> tuple[str, dict[str, pd.DataFrame]]:
    """A row on the solver's own figures, and each method's lists."""
    results = ours(data, Policy(k, keep=keep))
    works = {"keep": partial(ours, data, Policy(k, keep=keep)), "plain": partial(ours, data, Policy(k))}
    times = best_seconds(works, rounds=5 if k == 10 else 1, clock=time.process_time)
    users = {OURS: measure_ours(data, results)}
    for name, method in PEERS.items():
        users[f"{name}, same floor"] = measure(data, bisected(data, method, k, keep, each_list=True))
        equal = bisected(data, method, k, users[OURS]["kept"].mean(), each_list=False)
        users[f"{name}, same mean"] = measure(data, equal)
    proven, gap = np.mean([(result.status == "optimal", result.gap) for result in results], axis=0)
    cells = [f"{(users[OURS]['kept'] < keep - 1e-12).sum()} of {len(results)}", f"{proven:.1%}", f"{gap:.3%}"]
    cells += [duration(times["keep"] / len(results)), f"{times['keep'] / times['plain']:.1f}"]
    for setting in ("same mean", "same floor"):
        best = pd.DataFrame([users[f"{name}, {setting}"].mean() for name in PEERS]).max()
        cells.append(", ".join(f"{users[OURS][figure].mean() / best[figure] - 1:+.1%}" for figure in DISTANCES))
    if k > 10:  # too long to search through
        return " | ".join([*cells, ""]), users
    rows = zip(data.items, data.scores, strict=True)
    possible = np.mean([best_smallest_distance(data.vectors[items], scores, k, keep) for items, scores in rows])
    return " | ".join([*cells, f"{possible / best['min_distance'] - 1:+.1%}"]), users


def print_methods(users: dict[str, pd.DataFrame]) -> None:
    print("| Method | Relevance kept | At worst | Mean distance | Smallest distance | Ours less it, nDCG |")
    print("|---|---|---|---|---|---|")
    for name, rows in users.items():
        lead, means = users[OURS]["ndcg"] - rows["ndcg"], rows.mean()
        interval = "" if name == OURS else f"{lead.mean():+.4f} ± {1.96 * lead.sem():.4f}"
        distances = f"{means.mean_distance:.4f} | {means.min_distance:.4f}"
        print(f"| {name} | {means.kept:.1%} | {rows.kept.min():.1%} | {distances} | {interval} |")


def trace(data: Holdout) -> dict[str, pd.DataFrame]:
    """Each method's figures at k=10, as the floor of every list is lowered."""
    curves = {OURS: [measure_ours(data, ours(data, Policy(10, keep=keep))) for keep in CURVE_AT]}
    for name, method in PEERS.items():
        curves[name] = [measure(data, bisected(data, method, 10, keep, each_list=True)) for keep in CURVE_AT]
    return {name: pd.DataFrame([users.mean() for users in curve], CURVE_AT) for name, curve in curves.items()}


def plot(curves: dict[str, dict[str, pd.DataFrame]], path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    for row, (dataset, methods) in zip(figure.subplots(len(curves), 2), curves.items(), strict=True):
        for axes, (column, label) in zip(row, DISTANCES.items(), strict=True):
            for name, curve in methods.items():
                axes.plot(curve[column], marker=".", label=name, linewidth=2.4 if name == OURS else 1.2)
            axes.set(xlim=(1, 0.84), xlabel="Relevance that every list keeps", xticks=[1, 0.95, 0.9, 0.85])
            axes.set_title(f"{dataset}: {label}", loc="left", fontsize=10)
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="judge a fifth as many users")
    parser.add_argument("--plot", type=Path, default=Path("out/quality.png"), help="where to save the plot")
    arguments = parser.parse_args()
    print("| Data | Dimensions | k | `keep` | Under the floor | Optimal | Mean gap | A list takes ", end="")
    print("| Times a plain `select` | Lead at the same mean | Lead at the same floor | Largest possible lead |")
    print("|---" * 12 + "|")
    details, curves = {}, {}
    for dataset, events in DATASETS.items():
        held_out = cache(partial(hold_out, events()))
        order = np.random.default_rng(0).permutation(len(held_out(100, 64).items))
        with threadpool_limits(1):
            for dimensions, k, candidates, count in SIZES:
                data = held_out(candidates, dimensions).users(order[: count // (5 if arguments.quick else 1)])
                for keep in KEEPS:
                    row, users = compare(data, k, keep)
                    details.setdefault(dataset, users)  # the first setting is the recommended one
                    print(f"| {dataset} | {dimensions} | {k} | {keep} | {row} |", flush=True)
            curves[dataset] = trace(held_out(100, 64).users(order[:PLOTTED_USERS]))
    for title, users in details.items():
        print(f"\n{title}\n")
        print_methods(users)
    plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
