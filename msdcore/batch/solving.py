"""The batch path: a stream of rows sorted by group goes in, and one row a group comes out."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from msdcore.batch.catalog.pooling import PartReader
from msdcore.batch.catalog.spilled import solve_spilled
from msdcore.batch.cleaning import Groups, clean_groups
from msdcore.batch.features import Samples, sample_width
from msdcore.batch.items import Items
from msdcore.batch.layout import ITEM, Layout
from msdcore.batch.output import lists_to_batch
from msdcore.batch.per_group.solving import solve_per_group
from msdcore.batch.per_group.values import read_values
from msdcore.batch.stream import GiantGroup, whole_groups
from msdcore.policy import has_matroid
from msdcore.solver.column_generation.master import Effort
from msdcore.solver.groups import solve_groups

_GIANT_VALUES = 2**24  # 128 MiB of float64 features
_GIANT_ROWS_AT_LEAST, _GIANT_ROWS_AT_MOST = 20_000, 250_000


@dataclass(frozen=True)
class GroupSolver:
    """All that a task needs. `items` is the catalog, unless the rows carry every column themselves."""

    layout: Layout
    items: Items | None
    samples: Samples

    @property
    def giant_rows(self) -> int:
        """The most rows that a group may have and still be held whole. No plan or batch size changes it."""
        if has_matroid(self.layout.attributes.policy):
            return sys.maxsize  # pools cannot price an oracle, and the catalog is in memory already
        fitting = _GIANT_VALUES // max(sample_width(self.samples), 1)
        return min(max(fitting, _GIANT_ROWS_AT_LEAST), _GIANT_ROWS_AT_MOST)

    def solve_giant(self, group: GiantGroup, effort: Effort, *, whole_if_small: bool = False) -> pa.RecordBatch:
        reader = PartReader(self.layout, self.items, self.samples)
        return solve_spilled(reader, group, self.giant_rows, effort, whole_if_small=whole_if_small)

    def solve_stream(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for rows in whole_groups(batches, self.layout.keys, self.giant_rows):
            yield (
                self.solve_giant(rows, Effort(), whole_if_small=True)
                if isinstance(rows, GiantGroup)
                else self.solve(rows)
            )

    def clean(self, rows: pa.Table) -> Groups:
        return clean_groups(self.layout, rows, self.items, self.samples)

    def solve(self, rows: pa.Table) -> pa.RecordBatch:
        """The lists of whole groups, whose rows are sorted by group."""
        groups = self.clean(rows)
        policy, dropped = self.layout.attributes.policy, groups.dropped
        if groups.candidates.rules.is_complete and not policy.per_group:
            lists = solve_groups(self.layout.settings, *groups.candidates)
        else:
            values = read_values(self.layout, rows, groups.value_rows)
            lists = solve_per_group(policy, groups.candidates, values, groups.seen)
            dropped = np.where(np.array(values.faults, bool), 0, dropped)  # its rows are not at fault
        ids, scores = rows[ITEM].take(groups.rows[lists.chosen]), groups.candidates.scores
        chosen_scores = None if scores is None else scores[lists.chosen]
        return lists_to_batch(self.layout.output, groups.keys, lists, ids, chosen_scores, dropped)
