"""The `Exposure` rules as one vector of limits: which items count towards each, and how much each allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.batch.items import ItemIndex
from msdcore.batch.layout import ITEM
from msdcore.batch.schema import InputSchema, check_policy, unmet_need
from msdcore.columns.amounts import read_amounts
from msdcore.columns.arrow import sort_rows
from msdcore.columns.labels import check_value, read_labels, warn_of_separator
from msdcore.columns.values import one_chunk
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.rules.exposure import Exposure, split_exposure
from msdcore.rules.rule import ColumnKind

NO_LIMIT = 2**62
_FINEST = 1e12  # units in the largest amount; a float still holds any number of them exactly
_ROUNDING = 1e-15


class Listings(NamedTuple):
    """Items, by their rows in `Coverage.index`, and for each rule what listing each counts as; None stands for 1."""

    items: np.ndarray
    amounts: tuple[np.ndarray | None, ...]

    def take(self, places: np.ndarray) -> "Listings":
        return Listings(self.items[places], tuple(None if each is None else each[places] for each in self.amounts))


class Entries(NamedTuple):
    """Listing `listing[e]` counts as `amount[e]` towards limit `limit[e]`."""

    listing: np.ndarray
    limit: np.ndarray
    amount: np.ndarray


@dataclass(frozen=True)
class Coverage:
    """For each rule, a matrix of items by all limits. A last, empty row stands for an item that is not in `index`."""

    rules: tuple[Exposure, ...]
    index: ItemIndex
    matrices: tuple[sp.csr_matrix, ...]
    size: int

    def entries(self, listings: Listings) -> Entries:
        parts = []
        for matrix, amounts in zip(self.matrices, listings.amounts, strict=True):
            rows = listings.items % matrix.shape[0]
            firsts = matrix.indptr[rows]
            counts = matrix.indptr[rows + 1] - firsts
            owners = np.repeat(np.arange(len(rows)), counts)
            limits = matrix.indices[np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners]]
            parts.append((owners, limits, np.ones(len(owners)) if amounts is None else amounts[owners]))
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def sums(self, by_limit: np.ndarray) -> list[np.ndarray]:
        """For each rule and item, the sum over its limits."""
        return [matrix @ by_limit for matrix in self.matrices]

    def minima(self, by_limit: np.ndarray) -> list[np.ndarray]:
        """For each rule and item, the least over its limits; NO_LIMIT if it has none."""
        found = [np.full(matrix.shape[0], NO_LIMIT) for matrix in self.matrices]
        for least, matrix in zip(found, self.matrices, strict=True):
            if len(filled := np.flatnonzero(np.diff(matrix.indptr))):
                least[filled] = np.minimum.reduceat(by_limit[matrix.indices], matrix.indptr[filled])
        return found


class Limits(NamedTuple):
    """One entry for each limit, with NaN for none. Usage is summed in whole units, so that no order changes a sum."""

    rule: np.ndarray
    at_least: np.ndarray
    at_most: np.ndarray
    scales: np.ndarray  # for each rule, the units in an amount of 1

    @property
    def scale(self) -> np.ndarray:
        return self.scales[self.rule]

    @property
    def least_units(self) -> np.ndarray:
        return as_units(np.nan_to_num(self.at_least), self.scale)

    @property
    def most_units(self) -> np.ndarray:
        units = np.floor(np.nan_to_num(self.at_most, nan=np.inf, posinf=np.inf) * self.scale * (1 + _ROUNDING))
        return np.minimum(units, NO_LIMIT).astype(np.int64)


def as_units(amounts: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Rounded up, so that no ceiling is passed; but 0.1 + 0.2 fits a limit of 0.3."""
    return np.minimum(np.ceil(amounts * scale * (1 - _ROUNDING)), NO_LIMIT).astype(np.int64)


@dataclass(frozen=True)
class LimitTable:
    """The limits as the catalog gives them. Shares wait for the size of the run."""

    coverage: Coverage
    values: list[list[Any]]  # for each rule, the item or label of each of its limits
    from_columns: dict[str, np.ndarray]  # at_least and at_most, where a column gives them

    @property
    def owners(self) -> np.ndarray:
        """The place of each limit's rule."""
        return np.repeat(np.arange(len(self.values)), list(map(len, self.values)))

    @property
    def is_limited(self) -> np.ndarray:
        """False where the columns hold null, and the rule has no other limit."""
        limits = self.limits(1, 1, np.ones(len(self.values)))
        return ~(np.isnan(limits.at_least) & np.isnan(limits.at_most))

    def limits(self, groups: int, places: int, largest_amounts: np.ndarray) -> Limits:
        rules, owner = self.coverage.rules, self.owners
        at_least, at_most = (
            np.fmax(
                np.array([rule.fixed_limit(name, groups, places) for rule in rules])[owner], self.from_columns[name]
            )
            for name in ("at_least", "at_most")
        )
        finest = min(_FINEST, NO_LIMIT / 16 / max(places, 1))
        scales = [
            10.0 ** min(np.floor(np.log10(finest) - np.log10(largest)), 300) if rule.of and largest else 1.0
            for rule, largest in zip(rules, largest_amounts, strict=True)
        ]
        return Limits(owner, at_least, at_most, np.array(scales))


def split_policy(policy: Policy) -> tuple[Policy, tuple[Exposure, ...]]:
    """The policy as one list sees it, and the rules that hold across lists."""
    check_policy(policy)
    rules, across = split_exposure(policy.rules)
    return (replace(policy, rules=rules) if across else policy), across


def limit_source(rule: Exposure, catalog: InputSchema | None, candidates: InputSchema | None) -> InputSchema:
    """The input that describes a rule's items: the catalog, unless only the candidates have the columns."""
    sources = [source for source in (catalog, candidates) if source is not None]
    names = item_columns(rule)
    source = next((source for source in sources if all(name in source for name in names)), sources[0])
    for name in rule.limit_columns:
        source.check_numeric(name, f"a limit of {rule}")
    if rule.by is not None and (expected := unmet_need(ColumnKind.LABELS, source.type_of(rule.by, f"for {rule}"))):
        raise source.refuse(rule.by, f"for {rule}", expected)
    return source


def item_columns(rule: Exposure) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*([] if rule.by is None else [rule.by]), *rule.limit_columns]))


def read_limits(rules: Sequence[Exposure], tables: Sequence[pa.Table]) -> LimitTable:
    """Each table has the item, and then its rule's `item_columns`. An item may have many rows, if they agree."""
    tables = [sort_rows(table.filter(table[ITEM].is_valid()), [ITEM]) for table in tables]
    ids = pa.concat_arrays([one_chunk(table[ITEM]).unique() for table in tables]).unique()
    index = ItemIndex(ids.sort())
    read = [_read_rule(rule, table, index) for rule, table in zip(rules, tables, strict=True)]
    firsts = np.cumsum([0, *(len(values) for _, _, values, _ in read)])
    matrices = tuple(
        sp.csr_matrix((np.ones(len(items)), (items, codes + first)), shape=(len(ids) + 1, firsts[-1]))
        for (items, codes, _, _), first in zip(read, firsts, strict=False)
    )
    from_columns = {name: np.concatenate([each[name] for *_, each in read]) for name in ("at_least", "at_most")}
    return LimitTable(
        Coverage(tuple(rules), index, matrices, int(firsts[-1])), [values for _, _, values, _ in read], from_columns
    )


def _read_rule(
    rule: Exposure, table: pa.Table, index: ItemIndex
) -> tuple[np.ndarray, np.ndarray, list[Any], dict[str, np.ndarray]]:
    """Pairs of item and limit; the value of each limit; and what the columns say of each."""
    columns, rows = dict(zip(item_columns(rule), table.columns[1:], strict=True)), index.rows_of(table[ITEM])
    if rule.by is None:
        (known, codes), owners = np.unique(rows, return_inverse=True), np.arange(len(rows))
        values = index.ids.take(known).to_pylist()
    else:
        owners, codes, values = _labels(rule, columns[rule.by])
    pairs, copies = np.unique(rows[owners] * max(len(values), 1) + codes, return_counts=True)
    items, limits = np.divmod(pairs, max(len(values), 1))
    if (unlike := copies < np.bincount(rows, minlength=1)[items]).any():
        item = index.ids[items[unlike.argmax()]].as_py()
        raise InputError(f"{rule} needs one {rule.by!r} for each item, but the rows of item {item!r} differ in it.")
    return items, limits, values, dict(_limits_by_value(rule, columns, owners, codes, values))


def _labels(rule: Exposure, column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray, list[Any]]:
    """Pairs of row and label, and the labels in ascending order, whatever the order of the rows."""
    name = f"Column {rule.by!r}"
    labels = read_labels(column, name)
    for fault in (labels.broken or {}).values():
        raise InputError(f"{name}, which {rule} reads: {fault}")
    warn_of_separator(labels, name)
    if rule.value is None:
        present = sorted(np.unique(labels.codes[labels.codes >= 0]).tolist(), key=labels.values.__getitem__)
        values = [labels.values[code] for code in present]
    else:
        try:
            check_value(labels, rule.value, rule)
        except InputError as error:
            raise InputError(f"{rule} can never match column {rule.by!r}: {error}") from None
        code = labels.code_of(rule.value)
        present, values = ([], [rule.value]) if code is None else ([code], [labels.values[code]])
    recode = np.full(len(labels.values) + 1, -1)
    recode[present] = np.arange(len(present))
    owners, codes = np.repeat(np.arange(len(column)), np.diff(labels.starts)), recode[labels.codes]
    pairs = np.unique((owners * len(values) + codes)[codes >= 0])
    return *np.divmod(pairs, max(len(values), 1)), values


def _limits_by_value(
    rule: Exposure, columns: dict[str, pa.ChunkedArray], owners: np.ndarray, codes: np.ndarray, values: list[Any]
) -> Iterator[tuple[str, np.ndarray]]:
    for name in ("at_least", "at_most"):
        column, lowest, highest = getattr(rule, name), np.full(len(values), np.nan), np.full(len(values), np.nan)
        if column in rule.limit_columns:
            given = read_amounts(columns[column], f"Column {column!r}")[owners]
            np.fmin.at(lowest, codes, given)
            np.fmax.at(highest, codes, given)
        is_absurd = (lowest < 0) | (np.isinf(highest) & (name == "at_least"))
        for place in np.flatnonzero((lowest < highest) | is_absurd):
            found = " and ".join(f"{limit:g}" for limit in sorted({lowest[place], highest[place]}))
            raise InputError(
                f"{rule} needs one limit of at least 0 for {rule.by or 'item'} {values[place]!r}, "
                f"but column {column!r} holds {found}."
            )
        yield name, np.where(np.isinf(lowest), np.nan, lowest)
