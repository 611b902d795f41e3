"""The list as a page: what `order="spread"` gains beside MMR, and what it and `Spacing` cost in the batch path."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.spatial.distance import pdist, squareform
from threadpoolctl import threadpool_limits

from benchmarks.holdout import Holdout, hold_out
from benchmarks.measure import Table, is_quick
from benchmarks.quality import DATASETS, PEERS, relevance_kept
from benchmarks.spark_inputs import candidate_table, catalog_table
from msdcore import Cap, Pin, Policy, Spacing, select
from msdcore.batch.tables import prepare_tables
from msdcore.spark import Columns

K, CANDIDATES = 10, 100
DISCOUNTS = 1 / np.log2(np.arange(K) + 2)
SPREAD = Policy(K, keep=0.9, order="spread")
FIGURES = "Smallest distance among the first four", "Mean distance between neighbours"


def pages(data: Holdout, choose: partial) -> np.ndarray:
    return np.array(
        [choose(data.vectors[items], scores) for items, scores in zip(data.items, data.scores, strict=True)]
    )


def mmr_at(data: Holdout, kept: float) -> np.ndarray:
    """In MMR's own order, at a weight that keeps just under that relevance, which favours its distances."""
    low, high = 0.0, 1.0
    for _ in range(9):
        middle = (low + high) / 2
        above = relevance_kept(data, pages(data, partial(PEERS["MMR"], k=K, knob=middle))).mean() > kept
        low, high = (middle, high) if above else (low, middle)
    return pages(data, partial(PEERS["MMR"], k=K, knob=high))


def figures(data: Holdout, shown: np.ndarray) -> pd.Series:
    rows = []
    for items, scores, order in zip(data.items, data.scores, shown, strict=True):
        vectors = data.vectors[items[order]]
        neighbours = np.diagonal(squareform(pdist(vectors, "cosine")), 1)
        rows.append((pdist(vectors[:4], "cosine").min(), neighbours.mean(), scores[order] @ DISCOUNTS))
    return pd.DataFrame(rows, columns=[*FIGURES, "dcg"]).mean()


def quality(table: Table, name: str, data: Holdout) -> None:
    shown = pages(data, partial(lambda vectors, scores: select(vectors, SPREAD, scores).indices))
    ours, by_score = figures(data, shown), figures(data, np.sort(shown, axis=1))
    theirs = figures(data, mmr_at(data, relevance_kept(data, shown).mean()))
    for figure in FIGURES:
        measured = f"{ours[figure]:.3f} against {theirs[figure]:.3f}; {by_score[figure]:.3f} in score order"
        ratio = ours[figure] / theirs[figure]
        table.add(f"{name}: {figure.lower()}", "MMR", "at least level", measured, f"{ratio:.3f}x", met=ratio >= 1)
    kept = ours["dcg"] / by_score["dcg"]
    table.add(f"{name}: DCG", "score order", "at least 98%", f"{kept:.1%}", met=kept >= 0.98)


def costs(table: Table, groups: int) -> None:
    catalog, candidates = catalog_table(), candidate_table(np.arange(groups), 200)
    random = np.random.default_rng(0)
    columns = {"label": random.zipf(1.3, len(catalog)) % 60, "few": random.integers(4, size=len(catalog))}
    columns["sponsored"] = np.arange(len(catalog)) == candidates["item_id"][0].as_py()
    for name, values in columns.items():
        catalog = catalog.append_column(name, pa.array(values))

    def compare(work: str, policy: Policy, peer: str, other: Policy, at_most: float | None) -> None:
        runs = [prepare_tables(candidates, catalog, each, Columns()) for each in (policy, other)]
        times = np.full(2, np.inf)
        for _ in range(7):
            for side, (solver, rows) in enumerate(runs):
                start = time.process_time()
                list(solver.solve_stream(rows.to_batches(10_000)))
                times[side] = min(times[side], (time.process_time() - start) / groups)
        table.within(work, peer, *times, at_most)

    compare("Spread under keep, k=10", SPREAD, "score order", replace(SPREAD, order="score"), 1.15)
    for k in (10, 20):
        plain = Policy(k, diversity=0.5)
        compare(f"Spread, k={k}", replace(plain, order="spread"), "score order", plain, 1.15)
        capped = replace(plain, rules=[Cap("label", 2)])
        for work, rules, at_most in (
            ("Spacing, 60 brands, window 2", [Spacing("label")], 2),
            ("Spacing, 60 brands, window 3", [Spacing("label", window=3)], 2),
            ("Spacing, 4 brands, window 3", [Spacing("few", window=3)], 2),
            ("Spacing and a placed pin", [Spacing("label", window=3), Pin("sponsored", at=2)], None),
            ("Two spacings", [Spacing("label", window=3), Spacing("few")], None),
        ):
            compare(f"{work}, k={k}", replace(plain, rules=rules), "a plain cap", capped, at_most)


def main() -> None:
    users, table = 50 if is_quick(__doc__) else 300, Table()
    with threadpool_limits(1):
        for name, read in DATASETS.items():
            data = hold_out(read(), CANDIDATES)
            quality(table, name, data.users(np.random.default_rng(0).permutation(len(data.items))[:users]))
        costs(table, users)


if __name__ == "__main__":
    main()
