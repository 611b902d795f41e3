"""What every rule answers for. Nothing outside this package knows one rule from another."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar, Protocol

import pyarrow as pa

from msdcore.columns.literals import to_column_type
from msdcore.columns.ordered import range_end
from msdcore.errors import InputError
from msdcore.fields import CheckedFields
from msdcore.rules.condition import Condition
from msdcore.rules.constraints import Constraints

RULE_KINDS: dict[str, type["Rule"]] = {}  # by the name that each has in a config


class ColumnKind(Enum):
    """How a rule's column is read."""

    LABELS = "labels"  # one value or a list of them for each item, as `Labels`
    NUMBERS = "numbers"  # float64
    FLAGS = "flags"  # bool
    ORDERED = "ordered"  # numbers, dates or text that are compared with a range, as `Ordered`
    HISTORY = "history"  # no column: `Labels` in which the items of the group's history have the value True


class PoolPicker(Protocol):
    """Adds a catalog's items to a group's pool, each call the best of their kind by the ranking at hand."""

    @property
    def length(self) -> int:
        """The length of a full list."""

    def add_by_value(self, value: Any, *, present: bool) -> None:
        """The items that have this value among the rule's labels, or those that lack it."""

    def add_each_value(self, at_most: int) -> None:
        """At most so many items for each of the rule's labels."""

    def add_lightest(self) -> None:
        """The items that use least of the rule's limits on a sum."""

    def add_apart(self, distance: float) -> None:
        """The items that are this far from every item of the list so far."""


class Rule(CheckedFields):
    """The base of every rule. A subclass is a frozen dataclass, and its name in lower case is its key in a config."""

    reads: ClassVar[ColumnKind] = ColumnKind.LABELS
    # Whether it is a Python function of row positions. That cannot be saved, and needs the catalog held whole.
    by_position: ClassVar[bool] = False
    # The fields whose values are compared with the column's, and so must be brought to its type.
    compared: ClassVar[tuple[str, ...]] = ()
    soft = False

    def __init_subclass__(cls) -> None:
        RULE_KINDS.setdefault(cls.__name__.lower(), cls)

    @property
    def column(self) -> str | None:
        """The column that the rule reads, if any."""
        return None

    @property
    def category_column(self) -> str | None:
        """A column by whose values an evaluation can count a list's categories."""
        return None

    @property
    def slot_column(self) -> str | None:
        """The column whose values appear in the output's `slot` field."""
        return None

    @property
    def named_value(self) -> Any:
        """A value that the rule expects some item to have, if any. The caller is told when none has it."""
        return None

    @property
    def condition(self) -> Condition | None:
        """What an item must meet to be eligible, if that is all the rule says. Such a rule may read the score."""
        return None

    def _may_vary(self, name: str) -> bool:
        return True

    def comparable(self, value: Any, kind: pa.DataType) -> Any:
        """One of the `compared` values, as it is compared with a column of this type."""
        return range_end(value, kind) if self.reads is ColumnKind.ORDERED else to_column_type(value, kind)

    def converted(self, convert: Callable[[Any], Any]) -> "Rule":
        """The rule with each of its `compared` values passed through `convert`, such as `to_column_type`."""
        given = {name: value for name in self.compared if (value := getattr(self, name)) is not None}
        try:
            changes = {name: convert(value) for name, value in given.items() if name not in self.per_group}
            for name, setting in self.per_group.items():
                if name in given:
                    default = None if setting.default is None else convert(setting.default)
                    changes[name] = replace(setting, default=default)
        except InputError as error:
            raise self.mismatch(error) from None
        return self if changes == given else replace(self, **changes)  # type: ignore[type-var]

    def mismatch(self, error: InputError) -> InputError:
        """An error about one of the rule's values, with the rule and its column named."""
        return InputError(f"{self} can never match column {self.column!r}: {error}")

    def constrain(self, constraints: Constraints, values: Any) -> None:
        """Add the rule to the problem. A list obeys the rule when it satisfies all that is added here.

        `values` is the rule's column, read as `reads` says, or None.
        """
        raise NotImplementedError

    def fill_pool(self, pool: PoolPicker) -> None:
        """Ask for the items that a pool is likely to need. This saves rounds, and no bound depends on it."""

    def loosened_to(self, slack: int) -> str:
        """How a note words the limit of a soft rule that has moved by `slack`."""
        return "a looser limit"
