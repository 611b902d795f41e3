"""A pass visits every block, and returns only sums. An engine keeps the blocks, in memory or in Spark."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from msdcore.batch.allocation.blocks import Block, BlockReader, Holdings

_FRACTION_BITS = 300


def exact_sum(values: np.ndarray) -> int:
    """The sum, passing over NaN, as a whole number that `as_float` reads. No order of adding changes it."""
    return sum(map(int, np.ldexp(values[~np.isnan(values)], _FRACTION_BITS).tolist()))


def as_float(total: int) -> float:
    return total / 2**_FRACTION_BITS


@dataclass
class Tally:
    """What a pass found. Each step fills the fields that it knows."""

    used: Any = 0  # units, for each limit
    groups: int = 0
    candidates: int = 0
    places: int = 0
    missing: int = 0  # places that the limits have left empty
    short_lists: int = 0
    below_keep: int = 0
    # These four are from `exact_sum`.
    objective: int = 0
    bound: int = 0  # of the lists at the prices
    free_bound: int = 0  # with no prices
    worth: int = 0  # of all places
    largest_amounts: Any = field(default=0.0, metadata={"merge": np.maximum})  # for each rule

    def __add__(self, other: "Tally") -> "Tally":
        merges = ((each.name, each.metadata.get("merge", add)) for each in fields(self))
        return Tally(**{name: merge(getattr(self, name), getattr(other, name)) for name, merge in merges})


class Claims(NamedTuple):
    """Bids for the units of limits. A limit's bids are granted from the highest priority down."""

    limit: np.ndarray
    priority: np.ndarray
    units: np.ndarray
    room: np.ndarray  # a bid is granted if the units of all that rank as high or higher are no more than this


class Grants(NamedTuple):
    """For each limit at which some bid was granted: the lowest priority granted, and the units."""

    limit: np.ndarray
    priority: np.ndarray
    units: np.ndarray


@dataclass
class Stored:
    """Rows of whole groups, read only if a step asks for their blocks, and the holdings of each block."""

    reader: BlockReader
    load: Callable[[], pa.Table]
    holdings: list[Holdings] = field(default_factory=list)

    @cached_property
    def blocks(self) -> list[Block]:
        return self.reader.read(self.load())

    def pairs(self) -> Iterator[tuple[Block, Holdings]]:
        return zip(self.blocks, self.holdings, strict=True)


Step = Callable[[Stored], Tally]
Bidding = Callable[[Stored], Iterable[Claims]]


class Engine(Protocol):
    def update(self, step: Step) -> Tally:
        """A pass whose changes to the holdings are kept."""

    def read(self, step: Step) -> Tally:
        """A pass that changes nothing."""

    def grant(self, bidding: Bidding, *, needs_blocks: bool) -> Grants:
        """Gather the claims of all blocks by limit, and grant them."""

    def sample(self, share: float) -> "Engine":
        """An engine over `BlockReader.sampled`, with no holdings yet."""

    def release(self) -> None: ...


class InMemory:
    """The engine of the pandas path."""

    def __init__(self, reader: BlockReader, batches: Iterable[pa.RecordBatch]) -> None:
        self._reader = reader
        self.stored = [Stored(reader, lambda rows=rows: rows) for rows in reader.tables(batches)]  # type: ignore[misc]

    def update(self, step: Step) -> Tally:
        return reduce(add, map(step, self._visit()), Tally())

    read = update

    def grant(self, bidding: Bidding, *, needs_blocks: bool) -> Grants:
        nothing = Claims(*np.empty((4, 0), np.int64))
        found = [claims for stored in self._visit() for claims in bidding(stored)]
        claims = Claims(*map(np.concatenate, zip(nothing, *found, strict=True)))
        limit, priority, units, room = (column[np.lexsort((-claims.priority, claims.limit))] for column in claims)
        # The running total may wrap around, and its differences are right all the same.
        totals, is_new = np.append(0, np.cumsum(units)), np.diff(limit, prepend=-1) != 0
        starts, tie_starts = np.flatnonzero(is_new), np.flatnonzero(is_new | (np.diff(priority, prepend=-1) != 0))
        ends = np.append(tie_starts, len(limit))[1:]
        sums = totals[ends] - totals[starts[np.searchsorted(starts, tie_starts, side="right") - 1]]
        granted, sums = tie_starts[sums <= room[tie_starts]], sums[sums <= room[tie_starts]]
        is_last = np.diff(limit[granted], append=-1) != 0
        return Grants(limit[granted[is_last]], priority[granted[is_last]], sums[is_last])

    def sample(self, share: float) -> "InMemory":
        tables = (self._reader.sampled(stored.load(), share) for stored in self.stored)
        return InMemory(self._reader, (batch for rows in tables for batch in rows.to_batches()))

    def release(self) -> None:
        self.stored = []

    def _visit(self) -> Iterator[Stored]:
        for stored in self.stored:
            yield stored
            if self._reader.expand is not None:  # every query's scores at once would not fit
                vars(stored).pop("blocks", None)
