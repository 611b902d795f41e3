"""Tuned lists against pyversity's MMR, MSD and DPP at equal relevance, on held-out interactions."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyversity
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.spatial.distance import pdist

from benchmarks.holdout import Holdout, grocery_purchases, hold_out, movie_ratings
from msdcore import Policy, select
from msdcore.spark import tune

K, CANDIDATES, KEEP = 10, 100, 0.9
DATASETS = {"MovieTweetings": movie_ratings, "Complete Journey": grocery_purchases}
OURS, TOP_K, RIVALS = "msdcore, tuned", "top k", ("MMR", "DPP")
DISTANCES = {"mean_distance": "Mean distance", "min_distance": "Smallest distance"}
CURVE_AT = (0.99, 0.97, 0.94, 0.9, 0.85, 0.8)
PLOTTED_USERS = 500
DPP_SCALE = 3.0  # at pyversity's default of 1, DPP cannot come near the top k
DISCOUNTS = 1 / np.log2(np.arange(K) + 2)

# From one user's vectors and scores, and a knob from 0 to 1, to K positions.
Method = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


def peer(vectors: np.ndarray, scores: np.ndarray, knob: float, **settings: object) -> np.ndarray:
    return pyversity.diversify(vectors, scores, K, diversity=knob, **settings).indices


def ours(vectors: np.ndarray, scores: np.ndarray, knob: float, policy: Policy) -> np.ndarray:
    return select(vectors, replace(policy, diversity=knob), scores=scores).indices


PEERS: dict[str, Method] = {
    "MMR": partial(peer, strategy="mmr"),
    "DPP": partial(peer, strategy="dpp", scale=DPP_SCALE),
    "MSD": partial(peer, strategy="msd"),
}


def choose(data: Holdout, method: Method, knob: float) -> np.ndarray:
    """Positions among each user's candidates. Every method's list is shown best score first."""
    rows = zip(data.items, data.scores, strict=True)
    return np.sort([method(data.vectors[items], scores, knob) for items, scores in rows], axis=1)


def relevance_kept(data: Holdout, chosen: np.ndarray) -> float:
    return np.take_along_axis(data.scores, chosen, axis=1).sum() / data.scores[:, :K].sum()


def at_relevance(data: Holdout, method: Method, target: float, steps: int) -> np.ndarray:
    """The lists at a knob that keeps just under the target, so that the remainder favours the method's diversity."""
    low, high, chosen = 0.0, 1.0, None
    for _ in range(steps):
        middle = (low + high) / 2
        lists = choose(data, method, middle)
        if relevance_kept(data, lists) > target:
            low = middle
        else:
            high, chosen = middle, lists
    return choose(data, method, 1.0) if chosen is None else chosen


def measure(data: Holdout, chosen: np.ndarray) -> pd.DataFrame:
    """One row a user, by code that shares nothing with msdcore."""
    rows = []
    for items, wanted in zip(np.take_along_axis(data.items, chosen, axis=1), data.held_out, strict=True):
        distances = pdist(data.vectors[items], "cosine")
        ndcg = DISCOUNTS[np.isin(items, wanted)].sum() / DISCOUNTS[: len(wanted)].sum()
        rows.append((distances.mean(), distances.min(), ndcg))
    return pd.DataFrame(rows, columns=[*DISTANCES, "ndcg"]).assign(kept=relevance_kept(data, chosen))


def split(data: Holdout, users: int | None = None) -> tuple[Holdout, Holdout]:
    """The 500 users that `tune` sees, and others on whom every method is judged."""
    order = np.random.default_rng(0).permutation(len(data.items))
    return data.users(order[:500]), data.users(order[500:][:users])


def compare(policy: Policy, data: Holdout, steps: int) -> dict[str, pd.DataFrame]:
    lists = {OURS: choose(data, partial(ours, policy=policy), policy.diversity)}
    kept = relevance_kept(data, lists[OURS])
    lists |= {name: at_relevance(data, method, kept, steps) for name, method in PEERS.items()}
    lists[TOP_K] = np.tile(np.arange(K), (len(data.items), 1))
    return {name: measure(data, chosen) for name, chosen in lists.items()}


def trace(policy: Policy, data: Holdout) -> dict[str, pd.DataFrame]:
    """Each method's curve, for the plot."""
    plain = replace(policy, distance="cosine")
    methods = {OURS: partial(ours, policy=policy), "msdcore, no transform": partial(ours, policy=plain), **PEERS}
    curves, few = {}, data.users(np.arange(30))
    for name, method in methods.items():
        # The knobs are far from linear, so a few users place the points where the plot needs them.
        grid = 1 / (1 + np.exp(-np.linspace(-5, 12, 35)))
        kept = np.minimum.accumulate([relevance_kept(few, choose(few, method, knob)) for knob in grid])
        knobs = [0.0, *np.interp(CURVE_AT, kept[::-1], grid[::-1])]
        curves[name] = pd.DataFrame([measure(data, choose(data, method, knob)).mean() for knob in knobs])
    return curves


def interval(values: pd.Series, sign: str = "") -> str:
    return f"{values.mean():{sign}.4f} ± {1.96 * values.sem():.4f}"


def print_figures(results: dict[str, pd.DataFrame]) -> None:
    print("| Method | Relevance kept | Mean distance | Smallest distance | nDCG@10 | Ours minus it, nDCG |")
    print("|---|---|---|---|---|---|")
    for name, users in results.items():
        means = users.mean()
        lead = "" if name == OURS else interval(results[OURS]["ndcg"] - users["ndcg"], "+")
        figures = f"{means.kept:.2%} | {means.mean_distance:.4f} | {means.min_distance:.4f}"
        print(f"| {name} | {figures} | {interval(users['ndcg'])} | {lead} |")


def print_targets(everything: dict[str, dict[str, pd.DataFrame]]) -> None:
    print("| Work | Peer | Target | Measured (ours minus the peer) | Ratio |\n|---|---|---|---|---|")
    for dataset, results in everything.items():
        for figure, label in DISTANCES.items():
            for rival in RIVALS:
                mine, theirs = results[OURS][figure], results[rival][figure]
                measured = f"{interval(mine - theirs, '+')} | {mine.mean() / theirs.mean():.3f}"
                print(f"| {dataset}, {label.lower()} | pyversity's {rival} | at or above | {measured} |")


def plot(curves: dict[str, dict[str, pd.DataFrame]], path: Path) -> None:
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    for row, (dataset, methods) in zip(figure.subplots(len(curves), 3), curves.items(), strict=True):
        for axes, (column, label) in zip(row, (DISTANCES | {"ndcg": "nDCG@10"}).items(), strict=True):
            for name, curve in methods.items():
                style = {"linewidth": 2.4, "zorder": 3} if name == OURS else {"linewidth": 1.2}
                axes.plot(curve["kept"], curve[column], marker=".", label=name, **style)
            axes.axvline(KEEP, color="grey", linestyle=":", linewidth=1)
            axes.set(xlim=(1.005, 0.8), xlabel="Relevance kept", xticks=[1, 0.95, 0.9, 0.85, 0.8])
            axes.set_title(f"{dataset}: {label}", loc="left", fontsize=10)
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="judge 200 users of each data set")
    parser.add_argument("--plot", type=Path, default=Path("out/quality.png"), help="where to save the plot")
    arguments = parser.parse_args()
    everything, curves = {}, {}
    for dataset, events in DATASETS.items():
        tuning_users, judged = split(hold_out(events(), CANDIDATES), 200 if arguments.quick else None)
        policy = tune(*tuning_users.tables(), Policy(k=K), keep=KEEP).policy
        plotted = judged.users(np.arange(min(len(judged.items), PLOTTED_USERS)))
        everything[dataset], curves[dataset] = compare(policy, judged, steps=11), trace(policy, plotted)
        print(f"{dataset}, {len(judged.items):,} users: `{policy}`\n")
        print_figures(everything[dataset])
        print()
    print_targets(everything)
    plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
