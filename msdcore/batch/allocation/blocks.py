"""Groups that one call of the solver takes, and what an allocation remembers of them between passes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.allocation.limits import Coverage, Listings
from msdcore.batch.allocation.scoring import QueryScorer
from msdcore.batch.cleaning import Candidates, Groups
from msdcore.batch.layout import ITEM
from msdcore.batch.output import lists_to_batch
from msdcore.batch.per_group.solving import Alike, alike_groups, merge_lists
from msdcore.batch.per_group.values import read_values
from msdcore.batch.solving import GroupSolver
from msdcore.batch.stream import GiantGroup, whole_groups
from msdcore.columns.arrow import group_offsets
from msdcore.columns.values import one_chunk
from msdcore.core.matroids.counts import DIVERSITY
from msdcore.distances import Points
from msdcore.policy import Policy
from msdcore.rules.rule import ColumnKind
from msdcore.rules.table import RuleTable
from msdcore.solver.compiled_loop import Batch
from msdcore.solver.groups import Lists, eligible_batch, solve_batch
from msdcore.solver.settings import Settings

ROWS_A_READ = 2**18


class Holdings(NamedTuple):
    """A block's lists so far. `listings` and `priorities` lie beside `lists.chosen`."""

    free: Lists  # what the groups would get with no limit
    wanted: np.ndarray  # their lengths; with k=None, 1 for any list
    floors: np.ndarray  # on each group's relevance, under `keep`
    worth: np.ndarray  # about what one place adds to each group's objective
    lists: Lists
    listings: Listings
    priorities: np.ndarray
    promised: np.ndarray  # the candidates that were given a place to fill an `at_least`
    output: pa.RecordBatch | None = None


@dataclass(frozen=True)
class Block:
    """`listings` and `ids` lie beside the candidates of `batch`. `keys` and `dropped` have a value a group."""

    settings: Settings
    points: Points
    table: RuleTable
    batch: Batch
    scored: bool
    listings: Listings
    ids: pa.Array
    keys: list[pa.Array]
    dropped: np.ndarray
    schema: pa.Schema
    faults: list[str | None] | None = None  # why these groups, whose own values cannot be used, get no list

    @property
    def size(self) -> int:
        return len(self.dropped)

    @cached_property
    def owners(self) -> np.ndarray:
        return owners_of(self.batch.offsets)

    @cached_property
    def hashes(self) -> np.ndarray:
        return hash_keys(self.keys, self.size)

    @cached_property
    def diversities(self) -> np.ndarray:
        if self.scored and np.isnan(self.settings.diversity):
            return self.table.arrays.group_values[:, DIVERSITY].copy()
        return np.full(self.size, self.settings.diversity if self.scored else 1.0)

    def draws(self, salt: int, candidates: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A number from 0 to 1 for each candidate, which depends only on its group, its item, the seed and `salt`."""
        of_group = pd.util.hash_array(self.hashes + np.uint64((self.settings.seed * 1009 + salt) % 2**64))
        mixed = (self.listings.items[candidates] + 2).astype(np.uint64)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= of_group[self.owners[candidates]]
        mixed ^= mixed >> np.uint64(29)
        mixed *= np.uint64(0xBF58476D1CE4E5B9)
        return (mixed >> np.uint64(11)).view(np.int64) * 2.0**-53

    def solve(
        self,
        floors: np.ndarray,
        charges: np.ndarray | None = None,
        allowed: np.ndarray | None = None,
        settings: Settings | None = None,
    ) -> Lists:
        """The lists from the `allowed` candidates, with `charges` taken off their objectives."""
        if self.faults is not None:
            return merge_lists([], [], self.faults)
        batch = self.batch if charges is None else self.batch._replace(charges=charges)
        kept = None if allowed is None or allowed.all() else np.flatnonzero(allowed)
        if kept is not None:
            names = ["point_rows", "rule_rows", "scores", "relevance", *["charges"] * (charges is not None)]
            parts = {name: getattr(batch, name)[kept] for name in names}
            batch = batch._replace(offsets=np.searchsorted(kept, batch.offsets), **parts)
        lists = solve_batch(settings or self.settings, self.points, self.table, batch, self.scored, given_floors=floors)
        return lists if kept is None else lists._replace(chosen=kept[lists.chosen])

    def output(self, lists: Lists) -> pa.RecordBatch:
        scores = self.batch.scores[lists.chosen] if self.scored else None
        return lists_to_batch(self.schema, self.keys, lists, self.ids.take(lists.chosen), scores, self.dropped)


@dataclass(frozen=True)
class BlockReader:
    """All that a task needs. `expand` turns stored rows into candidates, where those are made from query vectors."""

    solver: GroupSolver
    coverage: Coverage
    expand: QueryScorer | None = None

    def tables(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        """Whole groups, from rows in which each group's are side by side."""
        rows_a_read = ROWS_A_READ if self.expand is None else self.expand.rows_a_read
        for rows in whole_groups(batches, self.solver.layout.keys, rows_a_read):
            yield pa.concat_tables(rows) if isinstance(rows, GiantGroup) else rows

    def sampled(self, rows: pa.Table, share: float) -> pa.Table:
        """The rows of about this share of the groups, drawn by their keys."""
        names = self.solver.layout.keys
        offsets = group_offsets(rows, names)
        hashes = hash_keys([one_chunk(rows[name].take(offsets[:-1])) for name in names], len(offsets) - 1)
        return rows.filter(pa.array(np.repeat(hashes * 2.0**-64 < share, np.diff(offsets))))

    def read(self, rows: pa.Table) -> list[Block]:
        rows = rows if self.expand is None else self.expand(rows)
        groups = self.solver.clean(rows)
        layout, whole = self.solver.layout, groups.candidates
        policy = layout.attributes.policy
        if whole.rules.is_complete and not policy.per_group:
            everyone = Alike(np.arange(len(groups.dropped)), np.arange(len(groups.rows)), layout.settings, whole)
            return [self._block(rows, groups, everyone)]
        values = read_values(layout, rows, groups.value_rows)
        blocks = [self._block(rows, groups, part) for part in alike_groups(policy, whole, values, groups.seen)]
        if len(faulty := np.flatnonzero(np.array(values.faults, bool))):
            nothing = np.empty(0, np.int64)
            none = Candidates(whole.points, whole.rules, np.zeros(len(faulty) + 1, np.int64), nothing, nothing, None)
            block = self._block(rows, groups, Alike(faulty, nothing, Settings.of(Policy(k=1)), none))
            blocks.append(replace(block, dropped=0 * block.dropped, faults=[values.faults[group] for group in faulty]))
        return blocks

    def _block(self, rows: pa.Table, whole: Groups, part: Alike) -> Block:
        groups, members, settings, own = part
        batch, shortlisted = eligible_batch(settings, *own)
        members = members if shortlisted is None else members[shortlisted]
        ids = one_chunk(rows[ITEM]).take(whole.rows[members])
        columns, rule_rows = whole.candidates.rules.columns, whole.candidates.rule_rows
        amounts = tuple(
            None if rule.of is None else columns[rule.of, ColumnKind.NUMBERS][rule_rows[members]]
            for rule in self.coverage.rules
        )
        listings, keys = Listings(self.coverage.index.rows_of(ids), amounts), [key.take(groups) for key in whole.keys]
        scored, schema = own.scores is not None, self.solver.layout.output
        return Block(settings, own.points, own.rules, batch, scored, listings, ids, keys, whole.dropped[groups], schema)


def hash_keys(keys: Sequence[pa.Array], count: int) -> np.ndarray:
    """A number for each group, the same in Spark and in pandas, whatever the width or unit of its keys."""
    hashes = np.zeros(count, np.uint64)
    for key in keys:
        if pa.types.is_timestamp(key.type):
            key = key.cast(pa.timestamp("us", key.type.tz), safe=False).cast(pa.int64())
        if pa.types.is_integer(key.type):
            own = pd.util.hash_array(key.cast(pa.int64(), safe=False).fill_null(0).to_numpy())
        else:
            own = pd.util.hash_array(np.array(list(map(str, key.to_pylist())), object), categorize=False)
        hashes = pd.util.hash_array(hashes ^ own)
    return hashes


def owners_of(offsets: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def by_group(reduce: np.ufunc, values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each group's values reduced, with 0 for a group that has none."""
    found, filled = np.zeros(len(offsets) - 1, values.dtype), np.flatnonzero(np.diff(offsets))
    if len(filled):
        found[filled] = reduce.reduceat(values, offsets[filled])
    return found


def replaced(old: Lists, new: Lists, groups: np.ndarray) -> Lists:
    """`old`, with the lists of the flagged groups taken from `new`."""
    lengths = np.where(groups, np.diff(new.offsets), np.diff(old.offsets))
    offsets = np.append(0, np.cumsum(lengths))
    firsts = np.where(groups, new.offsets[:-1] + len(old.chosen), old.offsets[:-1])
    places = np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], lengths)
    slots = None if old.slots is None else old.slots + (new.slots or [])
    return Lists(
        offsets,
        np.append(old.chosen, new.chosen)[places],
        np.where(groups, new.status, old.status),
        np.where(groups[:, None], new.figures, old.figures),
        old.eligible,
        [fresh if is_new else kept for kept, fresh, is_new in zip(old.notes, new.notes, groups.tolist(), strict=True)],
        None if slots is None else [slots[place] for place in places.tolist()],
    )
