"""Public data for benchmarks and tests, read in place."""

import csv
import gzip
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp


def data_folder() -> Path:
    return Path(os.environ.get("MSD_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Factors:
    """ALS factors of MovieTweetings, for the users with ten or more ratings."""

    users: np.ndarray
    items: np.ndarray
    seen: sp.csr_matrix
    genres: list[list[str]]

    def candidates(self, user: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A user's best unseen films and their scores, best first."""
        scores = self.items @ self.users[user]
        scores[self.seen[user].indices] = -np.inf
        best = np.argsort(-scores, kind="stable")[:count]
        return best, scores[best]


@cache
def movie_factors(dimensions: int = 64) -> Factors:
    folder = data_folder() / "movietweetings"
    films = [line.split("::") for line in (folder / "movies.dat").read_text(encoding="utf-8").splitlines()]
    row_of = {film[0]: row for row, film in enumerate(films)}
    ratings = [line.split("::") for line in (folder / "ratings.dat").read_text().splitlines()]
    pairs = ([int(rating[0]) for rating in ratings], [row_of[rating[1]] for rating in ratings])
    seen = sp.csr_matrix((np.ones(len(ratings)), pairs))
    users, items = implicit_als(seen, dimensions)
    active = np.diff(seen.indptr) >= 10
    return Factors(users[active], items, seen[active], [[g for g in film[2].split("|") if g] for film in films])


def implicit_als(seen: sp.csr_matrix, dimensions: int, rounds: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Implicit-feedback ALS (Hu, Koren and Volinsky) in float32, so that the solver's benchmarks need no JVM."""
    random = np.random.default_rng(0)
    users = np.zeros((seen.shape[0], dimensions))
    items = random.normal(scale=0.01, size=(seen.shape[1], dimensions))
    for _ in range(rounds):
        users = _least_squares(seen, items, users)
        items = _least_squares(seen.T.tocsr(), users, items)
    return users.astype(np.float32), items.astype(np.float32)


def _least_squares(seen: sp.csr_matrix, fixed: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A few conjugate-gradient steps on every row's normal equations at once."""
    confidence, ridge = 10.0, 1.0
    gram = fixed.T @ fixed + ridge * np.eye(fixed.shape[1])
    rows, touched = np.repeat(np.arange(seen.shape[0]), np.diff(seen.indptr)), fixed[seen.indices]

    def times(vectors: np.ndarray) -> np.ndarray:
        products = np.einsum("ij,ij->i", vectors[rows], touched)
        return vectors @ gram + confidence * (sp.csr_matrix((products, seen.indices, seen.indptr), seen.shape) @ fixed)

    solution = start.copy()
    residual = (1 + confidence) * (seen @ fixed) - times(solution)
    direction, size = residual.copy(), (residual**2).sum(axis=1, keepdims=True)
    for _ in range(4):
        bent = times(direction)
        step = size / np.maximum((direction * bent).sum(axis=1, keepdims=True), 1e-30)
        solution += step * direction
        residual -= step * bent
        previous, size = size, (residual**2).sum(axis=1, keepdims=True)
        direction = residual + size / np.maximum(previous, 1e-30) * direction
    return solution


@dataclass(frozen=True)
class Published:
    """A published optimal or best-known sum of distances over unordered pairs."""

    instance: str
    k: int
    value: float
    status: str

    @property
    def pairs(self) -> int:
        return self.k * (self.k - 1) // 2


def published_rows() -> list[Published]:
    with open(data_folder() / "published_values.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    return [Published(row["instance"], int(row["k"]), float(row["value"]), row["status"]) for row in rows]


def mdplib_matrix(instance: str) -> np.ndarray:
    with gzip.open(data_folder() / "mdplib" / f"{instance}.txt.gz", "rt") as file:
        size = int(file.readline().split()[0])
        first, second, distance = np.loadtxt(file, unpack=True)
    matrix = np.zeros((size, size))
    matrix[first.astype(int), second.astype(int)] = distance
    return matrix + matrix.T


def tsplib_points(instance: str) -> np.ndarray:
    with gzip.open(data_folder() / "tsplib" / f"{instance}.tsp.gz", "rt") as file:
        coordinates = file.read().split("NODE_COORD_SECTION")[1].split("EOF")[0]
    return np.array(coordinates.split(), dtype=float).reshape(-1, 3)[:, 1:]
