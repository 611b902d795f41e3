"""Many groups under their own values and histories, in as few calls of the solver as their values allow."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.batch.cleaning import Candidates
from msdcore.batch.per_group.values import POLICY, GroupValues, with_fields
from msdcore.policy import Policy
from msdcore.result import FIGURES
from msdcore.rules.table import complete_rules, take_columns
from msdcore.solver.groups import EMPTY, Lists, solve_groups
from msdcore.solver.settings import Settings


class Alike(NamedTuple):
    """Groups that one call can solve. They are `groups` of the whole batch, and their candidates are its `members`."""

    groups: np.ndarray
    members: np.ndarray
    settings: Settings
    candidates: Candidates


def solve_per_group(policy: Policy, candidates: Candidates, values: GroupValues, seen: np.ndarray | None) -> Lists:
    """As `solve_groups`. `seen` says which candidates are in their group's history."""
    parts = list(alike_groups(policy, candidates, values, seen))
    return merge_lists(parts, [solve_groups(part.settings, *part.candidates) for part in parts], values.faults)


def alike_groups(
    policy: Policy, candidates: Candidates, values: GroupValues, seen: np.ndarray | None
) -> Iterator[Alike]:
    """The groups with no fault, split by the fields that the solver takes one value of, such as `k`.

    Each part has only its eligible candidates, and a table of rules with one row for each candidate.
    """
    owners: Sequence[Any] = [*policy.rules, policy]
    shared = [field for field in values.by_field if field[1] not in owners[field[0]].passed_on]
    marks = [values.by_field[field].tolist() for field in shared]
    if (POLICY, "diversity") in values.by_field and policy.keep is not None:
        marks.append((values.by_field[POLICY, "diversity"] == 0).tolist())  # such a group has no second pass
    by_marks: dict[tuple[Any, ...], list[int]] = {}
    for group, (fault, *mark) in enumerate(zip(values.faults, *marks, strict=True)):
        if fault is None:
            by_marks.setdefault(tuple(mark), []).append(group)
    for groups in map(np.array, by_marks.values()):
        own = {field: column[groups[0] if field in shared else groups] for field, column in values.by_field.items()}
        yield _alike(with_fields(policy, own), candidates, groups, seen)


def _alike(policy: Policy, whole: Candidates, groups: np.ndarray, seen: np.ndarray | None) -> Alike:
    sizes = np.diff(whole.offsets)[groups]
    members, owners = _ranges(whole.offsets[groups], sizes), np.repeat(np.arange(len(groups)), sizes)
    scores = None if whole.scores is None else whole.scores[members]
    columns = take_columns(whole.rules.columns, whole.rule_rows[members])
    own_seen = None if seen is None else seen[members]
    table = complete_rules(policy.rules, columns, len(members), own_seen, scores, owners)
    table = table.with_group_values(len(groups), policy.diversity, policy.keep)
    kept = np.flatnonzero(table.constraints.open_rows())
    offsets = np.searchsorted(kept, np.append(0, np.cumsum(sizes)))
    members, scores = members[kept], None if scores is None else scores[kept]
    candidates = Candidates(whole.points, table, offsets, whole.point_rows[members], kept, scores)
    return Alike(groups, members, Settings.of(policy), candidates)


def merge_lists(parts: Sequence[Alike], solved: Sequence[Lists], faults: list[str | None]) -> Lists:
    """The parts' lists in the order of the whole batch, with no list for a group that has a fault."""
    count, notes = len(faults), np.array(faults, object)
    status, figures = np.full(count, EMPTY, np.int8), np.full((count, len(FIGURES)), np.nan)
    lengths, eligible = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for part, lists in zip(parts, solved, strict=True):
        lengths[part.groups], eligible[part.groups] = np.diff(lists.offsets), lists.eligible
        status[part.groups], figures[part.groups], notes[part.groups] = lists.status, lists.figures, lists.notes
    offsets = np.append(0, np.cumsum(lengths))
    chosen, slots = np.empty(offsets[-1], np.int64), np.empty(offsets[-1], object)
    for part, lists in zip(parts, solved, strict=True):
        places = _ranges(offsets[part.groups], lengths[part.groups])
        chosen[places], slots[places] = part.members[lists.chosen], lists.slots
    has_slots = any(lists.slots is not None for lists in solved)
    return Lists(offsets, chosen, status, figures, eligible, notes.tolist(), slots.tolist() if has_slots else None)


def _ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
