"""`Only`: which items are eligible at all."""

from dataclasses import dataclass
from typing import Any

from msdcore.columns.labels import Labels
from msdcore.columns.literals import type_of
from msdcore.columns.ordered import Ordered
from msdcore.columns.values import is_number
from msdcore.errors import PolicyError
from msdcore.rules.condition import Condition
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule


@dataclass(frozen=True, repr=False)
class Only(Rule):
    """Only the items with one value, or in a range, are eligible. Null is not.

    It applies before scores are scaled and before `shortlist`, and it outranks a pin.

    Parameters
    ----------
    by : str
        The column. It may be the score column, which is read unscaled.
    value : optional
        The value that is wanted. In an array column, an item needs it among its values.
    at_least, at_most : optional
        The ends of the range, which are inside it: numbers, dates, times or text.
    """

    by: str
    value: Any = None
    at_least: Any = None
    at_most: Any = None

    compared = passed_on = ("value", "at_least", "at_most")

    def __post_init__(self) -> None:
        self._column("by")
        given = [name for name in self.compared if getattr(self, name) is not None]
        if not given or (self.value is not None and len(given) > 1):
            raise PolicyError(f"Only on {self.by!r} needs either a value, or a range: at_least, at_most or both.")
        for name in given:
            self._label(name)
        if is_number(type_of(self.at_least)) and is_number(type_of(self.at_most)) and self.at_least > self.at_most:
            raise self._refuse("at_least", f"no more than at_most ({self.at_most})")

    @property
    def reads(self) -> ColumnKind:  # type: ignore[override]
        return ColumnKind.ORDERED if self.value is None else ColumnKind.LABELS

    @property
    def column(self) -> str:
        return self.by

    @property
    def named_value(self) -> Any:
        return self.value

    @property
    def condition(self) -> Condition:
        return Condition(self.value, self.at_least, self.at_most)

    def constrain(self, constraints: Constraints, values: Labels | Ordered) -> None:
        constraints.admit(self.condition, values)
