"""Candidates and catalogs for the Spark benchmarks: real ALS lists, repeated under new query ids to reach a size."""

from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.datasets import movie_factors
from msdcore import Policy

POLICY = Policy(k=20, diversity=0.5)
_GROUPS_A_FILE = 15_000


@cache
def real_lists(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each real user's best unseen films, and their scores."""
    factors = movie_factors()
    films, scores = zip(*(factors.candidates(user, size) for user in range(len(factors.users))), strict=True)
    return np.array(films), np.array(scores, dtype=np.float64)


def catalog_table(copies: int = 1) -> pa.Table:
    """The films' factors. Copy c of film f is item c * films + f."""
    vectors = np.tile(movie_factors().items, (copies, 1))
    features = pa.ListArray.from_arrays(np.arange(len(vectors) + 1) * vectors.shape[1], vectors.ravel())
    return pa.table({"item_id": np.arange(len(vectors)), "features": features})


def candidate_table(queries: np.ndarray, size: int, copies: int = 1) -> pa.Table:
    films, scores = real_lists(size)
    users = queries % len(films)
    items = films[users] + (queries % copies * len(movie_factors().items))[:, None]
    return pa.table({"query_id": queries.repeat(size), "item_id": items.ravel(), "score": scores[users].ravel()})


def long_groups(queries: np.ndarray, size: int) -> pa.Table:
    """Groups larger than the catalog: the user's best films in as many copies as it takes."""
    factors, parts = movie_factors(), []
    copies = -(-size // len(factors.items))
    for query in queries:
        films, scores = factors.candidates(query % len(factors.users), size // copies)
        items = np.add.outer(np.arange(copies) * len(factors.items), films).ravel()
        scores = np.tile(scores.astype(np.float64), copies)
        parts.append(pa.table({"query_id": np.full(len(items), query), "item_id": items, "score": scores}))
    return pa.concat_tables(parts)


def write_candidates(folder: Path, groups: int, size: int, *, copies: int = 1, skew: int | None = None) -> str:
    """Parquet files, in order of query. With `skew`, one group in a thousand has that many times the rows."""
    folder.mkdir()
    for number, queries in enumerate(np.array_split(np.arange(groups), max(2, groups // _GROUPS_A_FILE))):
        is_long = (queries % 1000 == 0) & (skew is not None)
        parts = [candidate_table(queries[~is_long], size, copies)]
        if skew is not None and is_long.any():
            parts.append(long_groups(queries[is_long], size * skew))
        pq.write_table(pa.concat_tables(parts), folder / f"{number}.parquet")
    return str(folder)


def write_shuffled(folder: Path, candidates: str) -> str:
    """The same rows in as many files, in random order."""
    folder.mkdir()
    rows, files = pq.read_table(candidates), len(list(Path(candidates).iterdir()))
    for number, places in enumerate(np.array_split(np.random.default_rng(0).permutation(rows.num_rows), files)):
        pq.write_table(rows.take(places), folder / f"{number}.parquet")
    return str(folder)


def write_catalog(path: Path, copies: int = 1) -> str:
    pq.write_table(catalog_table(copies), path, row_group_size=50_000)
    return str(path)
