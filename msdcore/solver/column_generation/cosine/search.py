"""Where a block of queries can be searched at once, and its rounds against one shard that holds every item."""

from collections.abc import Iterator

import numpy as np

from msdcore.distances.points import COSINE, DENSE, EXP, NO_TRANSFORM, Points
from msdcore.rules.table import RuleTable
from msdcore.solver.column_generation.cosine.above_floor import AboveFloorSearch
from msdcore.solver.column_generation.cosine.block import BlockSearch, Finished, Priced
from msdcore.solver.column_generation.cosine.fixed_diversity import FixedDiversitySearch
from msdcore.solver.column_generation.cosine.screening import Pairs, Screen
from msdcore.solver.column_generation.effort import Effort
from msdcore.solver.column_generation.shard import Shard, union
from msdcore.solver.settings import Settings


def suits_blocks(settings: Settings, points: Points, table: RuleTable) -> bool:
    """One dense cosine distance, no rules but caps and conditions, and no proof asked for."""
    term, constraints = points.terms[0], table.constraints
    others = constraints.pins, constraints.sums, constraints.lazy, constraints.spacings, constraints.matchings
    return bool(
        (len(points.terms), term["kind"], term["storage"]) == (1, COSINE, DENSE)
        and term["transform"] == (NO_TRANSFORM if settings.keep is None else EXP)
        and (settings.k is not None and settings.shortlist is None and settings.wanted_gap == np.inf)
        and table.is_complete
        and not any(others)
        and not any(lower for _, _, lower, _ in constraints.counted)
    )


def open_block(settings: Settings, effort: Effort, queries: np.ndarray, *, has_caps: bool) -> BlockSearch:
    kind = FixedDiversitySearch if settings.keep is None else AboveFloorSearch
    return kind(settings, effort, queries, has_caps=has_caps)


def search_block(
    settings: Settings, effort: Effort, shard: Shard, screen: Screen, queries: np.ndarray, excluded: Pairs
) -> Iterator[tuple[list[Finished], np.ndarray]]:
    """What `BlockSearch.advance` returns in each round. No pair is in `excluded` twice."""
    search = open_block(settings, effort, queries, has_caps=bool(shard.table.constraints.counted))
    eligible = len(shard) - np.diff(excluded.offsets(len(queries)))
    while len(search.queries):
        is_asked = np.isin(excluded.owners, search.queries)
        owners = np.searchsorted(search.queries, excluded.owners[is_asked])
        pooled = search.pools.owners * len(shard) + search.pools.items
        barred = Pairs(*np.divmod(union(owners * len(shard) + excluded.items[is_asked], pooled), len(shard)))
        best, lowest = screen.rank(search.margins, barred, search.size, with_lowest=not search.rounds)
        yield search.advance(shard, screen.vectors, Priced(best, lowest, eligible))
