"""With query vectors, every item of the catalog is a candidate. The scores are made afresh in each pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.batch.catalog.queries import read_vectors
from msdcore.batch.catalog.task import VECTOR, Scoring
from msdcore.batch.items import ItemIndex
from msdcore.batch.layout import ITEM, PLACE, ROLE, SCORE, Role
from msdcore.columns.arrow import differs, flags, group_offsets
from msdcore.errors import InputError
from msdcore.solver.column_generation.sums import dot_products

_CANDIDATES_A_BLOCK = 2**19


@dataclass(frozen=True)
class QueryScorer:
    scoring: Scoring
    keys: list[str]
    index: ItemIndex
    vectors: Any  # a dense or a sparse matrix, in the order of `index`
    unusable: np.ndarray

    @classmethod
    def of(cls, scoring: Scoring, keys: list[str], index: ItemIndex, items: pa.Table) -> "QueryScorer":
        """`items` has one row for each id of `index`, in its order."""
        return cls(scoring, keys, index, *read_vectors(scoring, items[ITEM], items[scoring.item_column]))

    @property
    def rows_a_read(self) -> int:
        return 4 * max(_CANDIDATES_A_BLOCK // max(len(self.unusable), 1), 1)

    def __call__(self, rows: pa.Table) -> pa.Table:
        """Each query's row becomes one for every item. Exclusions and the like stay as they are."""
        size, vector_rows = len(self.unusable), np.flatnonzero(rows[ROLE].to_numpy() == Role.CANDIDATE)
        heads = self._first_copies(rows, vector_rows)
        counts = np.ones(rows.num_rows, np.int64)
        counts[vector_rows], counts[heads] = 0, max(size, 1)
        places = np.repeat(self.index.rows_of(rows[ITEM]), counts)
        scores, starts = np.full(len(places), np.nan), np.cumsum(counts) - counts
        if size and len(heads):
            vectors, bad = read_vectors(self.scoring, rows[self.keys[0]].take(heads), rows[VECTOR].take(heads))
            for place, start in enumerate(starts[heads].tolist()):
                places[start : start + size] = np.arange(size)
                if not bad[place] and not self.unusable.all():
                    scores[start : start + size] = self._scores(vectors[[place]])
        others = rows.drop_columns([VECTOR, ITEM]).take(np.repeat(np.arange(rows.num_rows), counts))
        made = {PLACE: places.astype(np.int32), SCORE: scores, ITEM: self.index.ids_at(places)}
        return pa.table({name: others[name] for name in others.column_names} | made)

    def _scores(self, query: Any) -> np.ndarray:
        vector = (query.toarray() if sp.issparse(query) else query)[0]
        if len(vector) != self.vectors.shape[1]:
            raise InputError(
                f"The vectors in column {self.scoring.attributes.features!r} differ in length: a query has "
                f"{len(vector)} values, and the items have {self.vectors.shape[1]}."
            )
        if sp.issparse(self.vectors):
            return np.where(self.unusable, np.nan, self.vectors @ vector)
        return np.where(self.unusable, np.nan, dot_products(self.vectors, np.arange(len(self.unusable)), vector))

    def _first_copies(self, rows: pa.Table, vector_rows: np.ndarray) -> np.ndarray:
        offsets = group_offsets(rows.select(self.keys).take(vector_rows), self.keys)
        heads = vector_rows[offsets[:-1]] if len(vector_rows) else vector_rows
        if len(heads) < len(vector_rows):
            unlike = differs(rows[VECTOR].take(vector_rows), rows[VECTOR].take(np.repeat(heads, np.diff(offsets))))
            for row in vector_rows[
                unlike & np.all([flags(rows[key].is_valid())[vector_rows] for key in self.keys], axis=0)
            ]:
                query = ", ".join(repr(rows[key][row].as_py()) for key in self.keys)
                raise InputError(
                    f"Query {query} is among the queries more than once, with different values in column "
                    f"{self.scoring.attributes.features!r}."
                )
        return heads
