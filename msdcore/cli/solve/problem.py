from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Instance:
    """What a file holds. `distance` and `k` are what the file itself implies, if anything."""

    features: Any
    scores: Any = None
    ids: list[Any] | None = None
    distance: str | None = None
    k: int | None = None
    origin: str | None = None  # which columns were used, to be shown
    path: str = ""
    place_of: Callable[[int], str] | None = None  # the file, the line and the text of an item's features


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named."""

    features: tuple[str, ...] = ()
    score: str | None = None
    id: str | None = None
    takes_labels: bool = False  # whether the distance can read tags, categories and bit strings

    @property
    def names(self) -> list[str]:
        return [name for name in (*self.features, self.score, self.id) if name is not None]
