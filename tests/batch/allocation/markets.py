"""Small markets, and references that share no code with the allocation."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.optimize import linprog


def market(seed, users=60, items=40, offered=20):
    """Candidates whose scores mostly follow popularity, so that limits bind, and their catalog."""
    random = np.random.default_rng(seed)
    scores = np.linspace(1, 0, items) + 0.35 * random.normal(size=(users, items))
    best = np.argsort(-scores, axis=1)[:, :offered]
    candidates = pd.DataFrame(
        {
            "query_id": np.arange(users).repeat(offered),
            "item_id": best.ravel(),
            "score": np.take_along_axis(scores, best, 1).ravel(),
            "chance": random.integers(1, 10, users * offered) / 10,
        }
    )
    catalog = pd.DataFrame(
        {
            "item_id": np.arange(items),
            "features": random.normal(size=(items, 4)).tolist(),
            "seller": [f"s{item * 5 // items}" for item in range(items)],
            "brand": random.integers(6, size=items),
            "tags": [sorted(set(random.choice(list("abcd"), 2).tolist())) for _ in range(items)],
            "cost": random.integers(5, 30, items) / 10,
            "stock": np.where(np.arange(items) % 4 == 3, np.nan, random.integers(0, users // 4 + 2, items)),
        }
    )
    return candidates, catalog


def chosen(lists):
    return {row.query_id: [entry["item_id"] for entry in row.selection] for row in lists.itertuples()}


def counts(lists):
    return Counter(item for items in chosen(lists).values() for item in items)


def scaled(candidates):
    by_user = candidates.groupby("query_id")["score"]
    return (candidates["score"] - by_user.transform("min")) / (by_user.transform("max") - by_user.transform("min"))


def linear_optimum(candidates, k, rows, limits):
    """The best sum of mean scaled scores, with `rows @ x <= limits` over the candidates."""
    users = pd.factorize(candidates["query_id"])[0]
    lengths = sp.csr_matrix((np.ones(len(users)), (users, np.arange(len(users)))))
    solved = linprog(-scaled(candidates) / k, rows, limits, lengths, np.full(users.max() + 1, k), bounds=(0, 1))
    assert solved.status == 0
    return -solved.fun


def rows_by(labels, amounts=1.0):
    """A row for each label, in ascending order."""
    codes = pd.factorize(labels, sort=True)[0]
    return sp.csr_matrix((np.ones(len(codes)) * np.asarray(amounts), (codes, np.arange(len(codes)))))


def every_list(candidates, catalog, k, diversity):
    """For each user, the objective and the relevance of every list, under cosine distance."""
    vectors = np.array(catalog["features"].tolist())
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    distances, found = 1 - vectors @ vectors.T, {}
    for user, rows in candidates.assign(scaled=scaled(candidates)).groupby("query_id"):
        weight, found[user] = dict(zip(rows["item_id"], rows["scaled"], strict=True)), {}
        for items in combinations(sorted(weight), k if isinstance(k, int) else k[user]):
            relevance, pairs = np.mean([weight[item] for item in items]), list(combinations(items, 2))
            spread = np.mean([distances[pair] for pair in pairs]) if pairs else 0.0
            found[user][items] = (1 - diversity) * relevance + diversity * spread, relevance
    return found


def best_allocation(options, at_most):
    """By enumeration of every reachable usage; minus infinity if there is no allocation."""
    best = {(): 0.0}
    for lists in options.values():
        grown = {}
        for used, total in best.items():
            for items, (objective, _) in lists.items():
                if all(used.count(item) < at_most for item in items):
                    key = tuple(sorted(used + items))
                    grown[key] = max(grown.get(key, -np.inf), total + objective)
        best = grown
    return max(best.values(), default=-np.inf)
