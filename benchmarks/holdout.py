"""Public interactions split in time, with an ALS model's candidates for each user."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks.datasets import data_folder, implicit_als

LEAST_HISTORY, HELD_OUT_SHARE = 10, 0.2


@dataclass(frozen=True)
class Holdout:
    """Row u of `items` and `scores` holds a user's best unseen items, best first, with scores scaled to [0, 1]."""

    vectors: np.ndarray
    items: np.ndarray
    scores: np.ndarray
    held_out: list[np.ndarray]

    def users(self, rows: np.ndarray) -> "Holdout":
        return Holdout(self.vectors, self.items[rows], self.scores[rows], [self.held_out[row] for row in rows])

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The candidates and the catalog."""
        queries = np.repeat(np.arange(len(self.items)), self.items.shape[1])
        candidates = pd.DataFrame({"query_id": queries, "item_id": self.items.ravel(), "score": self.scores.ravel()})
        return candidates, pd.DataFrame({"item_id": np.arange(len(self.vectors)), "features": list(self.vectors)})


def movie_ratings() -> pd.DataFrame:
    path = data_folder() / "movietweetings" / "ratings.dat"
    return pd.read_csv(path, sep=":", header=None, usecols=[0, 2, 6], names=["user", "item", "time"])


def grocery_purchases() -> pd.DataFrame:
    names = {"household_id": "user", "product_id": "item", "transaction_timestamp": "time"}
    path = data_folder() / "completejourney" / "transactions_sample.parquet"
    return pd.read_parquet(path, columns=list(names)).rename(columns=names)


def hold_out(events: pd.DataFrame, candidates: int, dimensions: int = 64) -> Holdout:
    """Hide the latest fifth of the items of each user who has ten or more, and train on everything else."""
    events = events.sort_values(["time", "user", "item"]).drop_duplicates(["user", "item"])
    users, items = (pd.factorize(events[name], sort=True)[0] for name in ("user", "item"))
    history = np.bincount(users)[users]
    later_events = events.groupby("user").cumcount(ascending=False).to_numpy()
    hidden = (history >= LEAST_HISTORY) & (later_events < HELD_OUT_SHARE * history)

    def matrix(rows: np.ndarray) -> sp.csr_matrix:
        return sp.csr_matrix((np.ones(rows.sum()), (users[rows], items[rows])), (users.max() + 1, items.max() + 1))

    seen, wanted = matrix(~hidden), matrix(hidden)
    user_vectors, vectors = implicit_als(seen, dimensions)
    untrained = np.flatnonzero(seen.getnnz(axis=0) == 0)
    judged = np.unique(users[hidden])
    best, scaled = np.empty((len(judged), candidates), np.int64), np.empty((len(judged), candidates))
    for row, user in enumerate(judged):
        scores = (vectors @ user_vectors[user]).astype(float)
        scores[seen[user].indices] = scores[untrained] = -np.inf
        best[row] = np.argsort(-scores, kind="stable")[:candidates]
        scaled[row] = (scores[best[row]] - scores[best[row, -1]]) / np.ptp(scores[best[row]])
    return Holdout(vectors, best, scaled, [wanted[user].indices for user in judged])
