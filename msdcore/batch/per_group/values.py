"""Each group's value for every `PerGroup` of a policy, read from its row of `groups` and checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.batch.layout import Layout
from msdcore.columns.amounts import as_printed
from msdcore.columns.arrow import differs, sort_rows
from msdcore.columns.literals import parse_number
from msdcore.columns.values import one_chunk
from msdcore.errors import InputError, MsdError
from msdcore.fields import PerGroup
from msdcore.policy import Policy
from msdcore.rules.rule import ColumnKind, Rule

POLICY = -1  # in place of a rule's place, for the policy's own fields
Field = tuple[int, str]


class GroupValues(NamedTuple):
    """Each array has a Python value for each group. A group with a fault gets no list, and that as its note."""

    by_field: dict[Field, np.ndarray]
    faults: list[str | None]

    def policy_of(self, policy: Policy, group: int) -> Policy:
        return with_fields(policy, {field: values[group] for field, values in self.by_field.items()})


def with_fields(policy: Policy, values: dict[Field, Any]) -> Policy:
    def own(place: int) -> dict[str, Any]:
        return {name: value for (owner, name), value in values.items() if owner == place}

    rules = tuple(rule.filled(own(place)) for place, rule in enumerate(policy.rules))
    return policy.filled({**own(POLICY), "rules": rules, "conditions": policy.conditions})


def read_values(layout: Layout, rows: pa.Table, own_rows: np.ndarray) -> GroupValues:
    """Group g's row of `groups` is `own_rows[g]` of the rows; -1 if it has none."""
    policy, places = layout.attributes.policy, pa.array(own_rows, mask=own_rows < 0)
    cells = {
        name: as_printed(one_chunk(rows[plain].take(places))).to_pylist()
        for plain, name in layout.attributes.per_group.items()
    }
    found = GroupValues({}, [None] * len(own_rows))
    owners: Sequence[Policy | Rule] = [policy, *policy.rules]
    for place, owner in enumerate(owners, POLICY):
        for name, setting in owner.per_group.items():
            given = [setting.default if cell is None or cell != cell else cell for cell in cells[setting.column]]
            values = found.by_field[place, name] = np.empty(len(given), object)
            values[:], faults = _checked(given, *_checker(layout, owner, name))
            for group, value in enumerate(given if faults else ()):
                if value in faults and found.faults[group] is None:
                    found.faults[group] = _note(owner, name, setting, faults[value])
    return found


def _checker(layout: Layout, owner: Any, name: str) -> tuple[Callable[[Any], Any], bool]:
    """A function that gives a value as the field stores it, and whether the numbers that it accepts have no gaps."""
    convert: Callable[[Any], Any] = _as_number
    if name in getattr(owner, "compared", ()):
        convert = partial(owner.comparable, kind=layout.rule_types[str(owner.column)])
        if owner.reads is ColumnKind.LABELS:
            return convert, False
    return lambda value: getattr(replace(owner, **{name: convert(value)}), name), name in owner.passed_on


def _as_number(value: Any) -> Any:
    """Text spells a number, and one missing value turns a pandas column of whole numbers into floats."""
    number = parse_number(value) if isinstance(value, str) else value
    if isinstance(number, float | Decimal):
        return int(number) if float(number).is_integer() else float(number)
    return value if number is None else number


def _checked(given: list[Any], check: Callable[[Any], Any], is_interval: bool) -> tuple[list[Any], dict[Any, str]]:
    """The values as they are stored, and what is wrong with each that cannot be."""
    distinct, stored = set(given) - {None}, {}
    faults = {None: ""} if None in given else {}
    if is_interval and distinct and set(map(type, distinct)) <= {int, float, Decimal}:
        with suppress(MsdError):  # every group may have its own amount, and the extremes answer for them all
            if type(check(min(distinct))) is type(check(max(distinct))) is float:
                return [None if value is None else float(value) for value in given], faults
    for value in distinct:
        try:
            stored[value] = check(value)
        except MsdError as error:
            faults[value] = str(error)
    return list(map(stored.get, given)), faults


def _note(owner: Policy | Rule, name: str, setting: PerGroup, fault: str) -> str:
    reader = repr(owner) if isinstance(owner, Rule) else name
    if not fault:
        return f"This group has no value in column {setting.column!r} of the groups, and {reader} has no default."
    return f"This group's value in column {setting.column!r} of the groups cannot be used for {reader}: {fault}"


def refuse_conflicts(layout: Layout, groups: pa.Table) -> None:
    """A group may be in `groups` twice, if its rows agree in the columns that are read."""
    for key in layout.keys:
        groups = groups.filter(groups[key].is_valid())
    groups = sort_rows(groups, layout.keys) if layout.keys else groups
    is_copy = np.ones(max(groups.num_rows - 1, 0), bool)
    for key in layout.keys:
        is_copy &= ~differs(groups[key][1:], groups[key][:-1])
    for plain, name in layout.attributes.per_group.items():
        conflicts = is_copy & differs(groups[plain][1:], groups[plain][:-1])
        if conflicts.any():
            group = ", ".join(repr(groups[key][conflicts.argmax()].as_py()) for key in layout.keys)
            subject = f"Group {group}" if group else "The one group"
            raise InputError(f"{subject} is in the groups more than once, with different values in column {name!r}.")
