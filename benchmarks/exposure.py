"""Limits across all lists: the proven gap, and the gain over first come, first served and beside the linear program."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from benchmarks.datasets import movie_factors
from benchmarks.measure import Table, is_quick
from benchmarks.spark_inputs import candidate_table, catalog_table, real_lists
from msdcore import Exposure, Policy, select
from msdcore.spark import allocate

SIZE, K = 200, 10


def first_come(films: np.ndarray, relevance: np.ndarray, diversity: float, limit: int) -> tuple[float, int]:
    """Each user in turn gets the best list of what is left. Returns the total objective and the short lists."""
    vectors, policy = movie_factors().items, Policy(k=K, diversity=diversity, score_scaling="none")
    used, total, short = np.zeros(len(vectors), int), 0.0, 0
    for user in np.random.default_rng(0).permutation(len(films)):
        left = np.flatnonzero(used[films[user]] < limit)
        short += len(left) < K
        if len(left):
            result = select(vectors[films[user, left]], policy, relevance[user, left])
            used[films[user, left[result.indices]]] += 1
            total += result.objective or 0.0
    return total, short


def linear_optimum(films: np.ndarray, relevance: np.ndarray, limit: int) -> float:
    places, ones = np.arange(films.size), np.ones(films.size)
    items, users = (sp.csr_matrix((ones, (rows, places))) for rows in (films.ravel(), places // SIZE))
    limits, lengths = np.full(items.shape[0], limit), np.full(len(films), K)
    return -linprog(-relevance.ravel() / K, items, limits, users, lengths, bounds=(0, 1)).fun


def main() -> None:
    users = 400 if is_quick(__doc__) else len(movie_factors().users)
    films, scores = (part[:users] for part in real_lists(SIZE))
    relevance = (scores - scores.min(axis=1, keepdims=True)) / np.ptp(scores, axis=1, keepdims=True)
    candidates, catalog = candidate_table(np.arange(users), SIZE).to_pandas(), catalog_table().to_pandas()
    table = Table()
    for diversity, percent, most in ((0.3, 3, 0.007), (0.3, 1, 0.013), (0.0, 3, 0.005)):
        plan = allocate(candidates, catalog, Policy(k=K, diversity=diversity, rules=[Exposure(f"{percent}%")]))
        work, limit = f"{users:,} lists, diversity {diversity:g}, at most {percent}%", users * percent // 100
        measured = f"{plan.gap:.2%} in {plan.rounds} rounds"
        table.add(f"{work}: gap", target=f"at most {most:.1%}", measured=measured, met=plan.gap <= most)
        theirs, short = first_come(films, relevance, diversity, limit)
        measured = f"{plan.objective:.1f} against {theirs:.1f}, which leaves {short} lists short"
        table.add(f"{work}: objective", "first come, first served", "", measured, f"{plan.objective / theirs - 1:+.1%}")
        if diversity == 0:
            best = linear_optimum(films, relevance, limit)
            measured = f"{plan.objective:.1f} against {best:.1f}, with a bound of {plan.upper_bound:.1f}"
            met, ratio = 0.995 * best <= plan.objective and best <= plan.upper_bound, f"{plan.objective / best:.2%}"
            table.add(f"{work}: objective", "the linear program", "at least 99.5%", measured, ratio, met=met)


if __name__ == "__main__":
    main()
