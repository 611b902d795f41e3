"""One group's own policy and history, for the searches that take groups one at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.batch.cleaning import rows_of_values
from msdcore.batch.layout import ITEM, ROLE, Layout, Role
from msdcore.batch.per_group.values import read_values
from msdcore.columns.arrow import flags
from msdcore.columns.values import one_chunk
from msdcore.policy import Policy
from msdcore.solver.settings import Settings


class Profile(NamedTuple):
    """With a `fault`, the group gets no list."""

    policy: Policy
    history: np.ndarray  # item ids
    fault: str | None = None

    @property
    def settings(self) -> Settings:
        return Settings.of(self.policy)


def read_profiles(layout: Layout, rows: pa.Table, offsets: np.ndarray) -> list[Profile]:
    """The profile of each group, out of its rows of every role."""
    policy, count = layout.attributes.policy, len(offsets) - 1
    if not (policy.reads_history or policy.group_columns):
        return [Profile(policy, np.empty(0))] * count
    roles = rows[ROLE].to_numpy()
    shown = np.flatnonzero((roles == Role.HISTORY) & flags(rows[ITEM].is_valid()))
    histories = np.split(
        one_chunk(rows[ITEM].take(shown)).to_numpy(zero_copy_only=False), np.searchsorted(shown, offsets[1:-1])
    )
    values = read_values(layout, rows, rows_of_values(roles, offsets))
    return [
        Profile(policy if fault else values.policy_of(policy, group), histories[group], fault)
        for group, fault in enumerate(values.faults)
    ]


def profile_rows(rows: pa.Table) -> np.ndarray:
    """Which rows only say something about their group."""
    roles = rows[ROLE].to_numpy() if ROLE in rows.column_names else np.zeros(rows.num_rows)
    return (roles == Role.HISTORY) | (roles == Role.VALUES)


def by_settings(profiles: Sequence[Profile]) -> dict[Settings, list[int]]:
    """The places of the groups that can be searched side by side."""
    places: dict[Settings, list[int]] = {}
    for place, profile in enumerate(profiles):
        places.setdefault(profile.settings, []).append(place)
    return places
