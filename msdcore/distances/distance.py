"""`Distance`, as users ask for one."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from msdcore.errors import PolicyError
from msdcore.fields import CheckedFields

VECTOR_DISTANCES = ("cosine", "angular", "euclidean", "sqeuclidean", "manhattan", "minkowski")
SET_DISTANCES = ("jaccard", "dice", "russellrao")
DISTANCES = (*VECTOR_DISTANCES, "hamming", *SET_DISTANCES, "precomputed")
UNBOUNDED_DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "minkowski", "precomputed")
TRANSFORMS = ("ratio", "log", "exp", "power")


@dataclass(frozen=True, repr=False)
class Distance(CheckedFields):
    """A distance of negative type on one column, or one term of a blend.

    The raw distance is divided by `scale`, then transformed, then weighted.

    Parameters
    ----------
    name : str
        One of cosine, angular, euclidean, sqeuclidean, manhattan, minkowski, hamming, jaccard, dice, russellrao and
        precomputed.
    transform : str, optional
        One of ratio, log, exp and power. Each makes close pairs cost more, and keeps negative type.
    param : float, optional
        The exponent of the power transform, or the rate of the exp transform. Left out, exp scales itself: the rate is
        6 over the mean distance among the group's 3k best-scored items.
    p : float, optional
        The order of minkowski, from 1 to 2.
    scale : float, optional
        What the raw distance is divided by. Where there are scores, an unbounded distance finds one for each group.
    column : str, optional
        The column to read, in place of the features.
    weight : float
        This term's share of a blend.
    packed : bool
        Whether rows of integers are bit sketches, for hamming and the distances between sets.
    universe : int, optional
        The number of tags that exist, for hamming and russellrao on lists of tags.
    """

    name: str = "cosine"
    _: KW_ONLY
    transform: str | None = None
    param: float | None = None
    p: float | None = None
    scale: float | None = None
    column: str | None = None
    weight: float = 1.0
    packed: bool = False
    universe: int | None = None

    def __post_init__(self) -> None:
        self._choice("name", "distance", DISTANCES)
        self._check_transform()
        if self.name == "minkowski":
            self._number("p", "from 1 to 2 (beyond that, minkowski is not of negative type)", lambda p: 1 <= p <= 2)
        elif self.p is not None:
            raise self._refuse("p", "left out, except for minkowski")
        self._number("scale", "a number above 0", lambda scale: scale > 0, optional=True)
        self._number("weight", "a number of at least 0", lambda weight: weight >= 0)
        if self.column is not None:
            self._column("column")
        self._flag("packed")
        if self.packed and self.name not in ("hamming", *SET_DISTANCES):
            raise self._refuse("packed", "left out, except for hamming and the distances between sets")
        self._whole("universe", 1, optional=True)
        if self.universe is not None and self.name not in ("hamming", "russellrao"):
            raise self._refuse("universe", "left out, except for hamming and russellrao")

    @property
    def self_scaling(self) -> bool:
        return self.transform == "exp" and self.param is None

    def _check_transform(self) -> None:
        if self.transform is not None:
            self._choice("transform", "transform", TRANSFORMS)
        if self.transform == "exp":
            self._number("param", "a number above 0 for the exp transform", lambda param: param > 0, optional=True)
        elif self.transform == "power":
            self._number("param", "above 0 and at most 1 for the power transform", lambda param: 0 < param <= 1)
        elif self.param is not None:
            raise self._refuse("param", "left out, except for the exp and power transforms")


def blend_terms(
    distance: str | Distance | Sequence[str | Distance], transform: str | None = None
) -> tuple[Distance, ...]:
    """A name, a `Distance` or a list of them, as the terms of a blend. A bare name gets `transform`."""
    given: Any = distance if isinstance(distance, list | tuple) else [distance]
    terms = tuple(Distance(term, transform=transform) if isinstance(term, str) else term for term in given)
    if not terms or not all(isinstance(term, Distance) for term in terms):
        raise PolicyError(f"Policy: distance must be a name, a Distance or a list of them, not {distance!r}.")
    if not any(term.weight > 0 for term in terms):
        raise PolicyError(f"Policy: distance must be given a weight above 0, not {distance!r}.")
    return terms
