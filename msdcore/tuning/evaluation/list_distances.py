"""The distances within any system's lists, measured as the solver measures its own."""

from collections.abc import Sequence

import numpy as np

from msdcore.compiling import kernel
from msdcore.distances.points import AUTOMATIC, HAMMING, RUSSELLRAO, Points
from msdcore.distances.space import fill_columns, make_space
from msdcore.distances.units import WIDTH, group_units

_WHOLE = 1e-9  # how near to a whole number, relatively, a number of tags must come out
_FIRST_PLACES = 4
DISTANCE_FIGURES = "mean_distance", "min_distance", "first_four_distance", "neighbour_distance"


def counting_terms(points: Points) -> np.ndarray:
    """The terms that divide by the number of tags among a group's eligible items, for want of a `universe`."""
    terms = points.terms
    return np.flatnonzero((terms["width"] == AUTOMATIC) & np.isin(terms["kind"], (HAMMING, RUSSELLRAO)))


def list_distances(
    points: Points,
    rows: np.ndarray,
    offsets: np.ndarray,
    groups: np.ndarray,
    universes: np.ndarray,
    stated: np.ndarray | None,
    columns: Sequence[str],
) -> np.ndarray:
    """The `DISTANCE_FIGURES` of each list, whose points are `rows[offsets[i]:offsets[i + 1]]`.

    `universes` has a number of tags for each list and term. `stated` has the mean distances that msdcore gave its own
    lists; each implies its group's number, which then serves every list of that group. `columns` are the terms'.
    """
    units, counting = group_units(points, rows, offsets, scored=False), counting_terms(points)
    own_tags = units[:, counting, WIDTH]
    universes = universes[:, counting]
    if stated is not None and len({columns[term] for term in counting}) == 1:
        implied = _implied_universes(points, rows, offsets, units, stated)
        found = np.flatnonzero(implied >= own_tags[:, 0])[::-1]  # the first system has the last word
        by_group = np.zeros(groups.max(initial=0) + 1)
        by_group[groups[found]] = implied[found]
        universes = np.where(by_group[groups, None] > 0, by_group[groups, None], universes)
    # A list of items that were not eligible may hold more tags than its group.
    units[:, counting, WIDTH] = np.maximum(universes, own_tags)
    return distance_figures(points, rows, offsets, units)


def _implied_universes(
    points: Points, rows: np.ndarray, offsets: np.ndarray, units: np.ndarray, stated: np.ndarray
) -> np.ndarray:
    """A mean distance is a + b / universe. Where no whole number gives the stated one, this is 0."""
    means = []
    for universe in (np.inf, 1.0):
        units[:, counting_terms(points), WIDTH] = universe
        means.append(distance_figures(points, rows, offsets, units)[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = (means[1] - means[0]) / (stated - means[0])
        return np.where(np.abs(implied - implied.round()) < _WHOLE * implied, implied.round(), 0.0)


@kernel
def distance_figures(points: Points, rows: np.ndarray, offsets: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Before any transform or scale. One item has mean 0 and no other figure; an empty list has none."""
    figures = np.full((len(units), 4), np.nan)
    for number in range(len(units)):
        length = offsets[number + 1] - offsets[number]
        if length == 0:
            continue
        space, distances = (
            make_space(points, rows[offsets[number] : offsets[number + 1]], units[number]),
            np.empty(length),
        )
        total, smallest, neighbours = 0.0, np.inf, 0.0
        for place in range(1, length):
            earlier = distances[:place]
            fill_columns(space, (place, place), True, (earlier, earlier))
            for distance in earlier:
                total, smallest = total + distance, min(smallest, distance)
            neighbours += earlier[-1]
            figures[number, 3] = neighbours / place
            if place < _FIRST_PLACES:
                figures[number, 2] = smallest
        figures[number, 0] = 2 * total / max(length * (length - 1), 1)
        figures[number, 1] = smallest if length > 1 else np.nan
    return figures
