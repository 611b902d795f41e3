"""What every rule answers for. Nothing outside this package knows one rule from another."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar, Protocol

from msdcore.errors import InputError
from msdcore.fields import CheckedFields
from msdcore.rules.constraints import Constraints

RULE_KINDS: dict[str, type["Rule"]] = {}  # by the name that each has in a config


class ColumnKind(Enum):
    """How a rule's column is read."""

    LABELS = "labels"  # one value or a list of them for each item, as `Labels`
    NUMBERS = "numbers"  # float64
    FLAGS = "flags"  # bool


class PoolPicker(Protocol):
    """Adds a catalog's items to a group's pool, each call the best of their kind by the ranking at hand."""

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

    def converted(self, convert: Callable[[Any], Any]) -> "Rule":
        """The rule with each of its `compared` values passed through `convert`, such as `to_column_type`."""
        given = {name: value for name in self.compared if (value := getattr(self, name)) is not None}
        try:
            changes = {name: convert(value) for name, value in given.items()}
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
