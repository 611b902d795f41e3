"""A seeded sample of groups, read once and then solved under as many policies as needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.cleaning import Groups
from msdcore.batch.column_names import Columns
from msdcore.batch.pandas_frames import group_tables, pandas_tables
from msdcore.batch.tables import diversify_tables, plain_tables, prepare_tables
from msdcore.columns.arrow import group_offsets, sort_rows
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.rules.rule import Rule

DEFAULT_GROUPS = 500
MAX_ROWS = 2_000_000


@dataclass(frozen=True)
class Sample:
    """The sampled groups' rows, under the caller's column names."""

    candidates: pa.Table
    catalog: pa.Table | None
    exclude: pa.Table | None
    columns: Columns
    own_rules: Mapping[Rule, Rule] = field(default_factory=dict)  # with their values spelt as these tables spell them
    groups: pa.Table | None = None
    history: pa.Table | None = None

    def prepare(self, policy: Policy) -> Groups:
        """The groups as an executor would clean them. They serve every policy with this distance and these rules."""
        solver, rows = prepare_tables(
            self.candidates, self.catalog, self._own(policy), self.columns, self.exclude, self.groups, self.history
        )
        return solver.clean(rows)

    def lists(self, policy: Policy) -> pa.Table:
        return diversify_tables(
            self.candidates,
            self.catalog,
            self._own(without_proof(policy)),
            self.columns,
            self.exclude,
            self.groups,
            self.history,
        )

    def part(self, size: int) -> "Sample":
        """At most `size` of the groups, evenly spread."""
        rows = sort_rows(self.candidates, self.columns.queries)
        lengths = np.diff(group_offsets(rows, self.columns.queries))
        chosen = np.arange(len(lengths)) % -(-len(lengths) // size) == 0
        return replace(self, candidates=rows.filter(np.repeat(chosen, lengths)))

    def _own(self, policy: Policy) -> Policy:
        return replace(policy, rules=[self.own_rules.get(rule, rule) for rule in split_policy(policy)[0].rules])


def without_proof(policy: Policy) -> Policy:
    """A proof improves a list by less than its gap, which is not worth its time at every setting."""
    return replace(policy, exact=False, target_gap=None)


def pandas_sample(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: pd.DataFrame | None,
    size: int,
    groups: pd.DataFrame | None = None,
    history: pd.DataFrame | None = None,
) -> Sample:
    rows, items, excluded = pandas_tables(candidates, catalog, policy, columns, exclude)
    plain_tables(rows[:1], items, policy, columns, excluded)  # checks the columns before they are sorted
    rows = sort_rows(rows, columns.queries)
    lengths = np.diff(group_offsets(rows, columns.queries))
    drawn = np.random.default_rng(policy.seed).permutation(len(lengths))[:size]
    chosen = np.isin(np.arange(len(lengths)), drawn[fitting_groups(lengths[drawn].tolist())])
    return Sample(
        rows.filter(np.repeat(chosen, lengths)),
        items,
        excluded,
        columns,
        {},
        *group_tables(policy, columns, groups, history),
    )


def fitting_groups(sizes: Sequence[int]) -> list[int]:
    """Which of the drawn groups are taken: each, in turn, that still fits in the driver."""
    places, room = [], MAX_ROWS
    for place, size in enumerate(sizes):
        if size <= room:
            places.append(place)
            room -= size
    if not sizes:
        raise InputError("There are no candidates to sample.")
    if not places:
        raise InputError(f"Every sampled group has more than {MAX_ROWS:,} rows. Cut them to their best-scored first.")
    return places
