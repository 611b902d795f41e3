"""A catalog held in memory, read once for the solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.features import ineligible_rows, points_of, rules_of
from msdcore.batch.layout import ITEM, Attributes
from msdcore.columns.arrow import Column, differs, sort_rows, spread
from msdcore.columns.values import one_chunk
from msdcore.distances import Points
from msdcore.errors import InputError
from msdcore.rules.table import RuleTable


@dataclass(frozen=True)
class ItemIndex:
    """The catalog's ids, in ascending order."""

    ids: pa.Array

    def rows_of(self, ids: Column) -> np.ndarray:
        """The row of each id; -1 for null or unknown."""
        if pa.types.is_integer(ids.type) and not ids.null_count:
            return self._index.get_indexer(one_chunk(ids).to_numpy())
        # Other ids become Python objects on the way, so each is looked up only once.
        encoded = one_chunk(ids).dictionary_encode()
        return spread(encoded, self._index.get_indexer(encoded.dictionary.to_numpy(zero_copy_only=False)))

    def ids_at(self, rows: np.ndarray) -> pa.Array:
        """The id of each row; null for -1."""
        is_unknown = rows < 0
        return self.ids.take(pa.array(rows, mask=is_unknown if is_unknown.any() else None))

    @cached_property
    def _index(self) -> pd.Index:
        # Unlike Arrow's index_in, this keeps its hash table from one batch to the next.
        return pd.Index(self.ids.to_numpy(zero_copy_only=False))


@dataclass(frozen=True)
class Items:
    """One row an item, in the order of `index`.

    `points` is None when the catalog has only some of the distance's columns, and `rules` likewise; the columns that
    it does have then wait in `unread` to meet the candidates' own.
    """

    index: ItemIndex
    usable: np.ndarray
    points: Points | None
    rules: RuleTable | None
    unread: dict[str, pa.Array]
    ineligible: np.ndarray | None  # for every group


def read_items(attributes: Attributes, catalog: pa.Table) -> Items:
    """Read a catalog whose columns have their plain names."""
    rows = distinct_items(attributes, catalog)
    unread = set(rows.column_names) & set(attributes.names)
    usable, points, rules = np.ones(rows.num_rows, dtype=bool), None, None
    if unread >= attributes.terms.keys():
        points, bad = points_of(attributes, rows)
        usable &= ~bad
        unread -= attributes.terms.keys()
    if unread >= attributes.rules.keys():
        rules, bad = rules_of(attributes, rows)
        usable &= ~bad
        unread -= attributes.rules.keys()
    waiting = {plain: one_chunk(rows[plain]) for plain in unread}
    ineligible = ineligible_rows(attributes, rows) if rules is None else rules.constraints.ineligible
    return Items(ItemIndex(one_chunk(rows[ITEM])), usable, points, rules, waiting, ineligible)


def distinct_items(attributes: Attributes, catalog: pa.Table) -> pa.Table:
    """The rows that have an id, in ascending order of it. Copies of an item are merged if they agree."""
    ids = catalog[ITEM]
    if pa.types.is_integer(ids.type) and not ids.null_count and np.all((numbers := ids.to_numpy())[1:] > numbers[:-1]):
        return catalog
    rows = sort_rows(catalog.filter(catalog[ITEM].is_valid()), [ITEM])
    copies = np.flatnonzero(~differs(rows[ITEM][1:], rows[ITEM][:-1])) + 1
    if not len(copies):
        return rows
    for plain in rows.column_names:
        conflicts = differs(rows[plain].take(copies), rows[plain].take(copies - 1))
        if conflicts.any():
            item = rows[ITEM][copies[conflicts.argmax()]].as_py()
            raise conflicting_item(item, attributes.names.get(plain, plain))
    return rows.take(np.delete(np.arange(rows.num_rows), copies))


def conflicting_item(item: Any, column: str) -> InputError:
    return InputError(f"Item {item!r} is in the catalog more than once, with different values in column {column!r}.")
