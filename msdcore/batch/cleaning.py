"""From the rows of whole groups to the solver's arguments: bad rows dropped, duplicates merged, exclusions applied."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.batch.features import Samples, points_of, rules_of
from msdcore.batch.items import Items
from msdcore.batch.layout import ITEM, PLACE, ROLE, SCORE, Layout, Role, makes_group
from msdcore.columns.amounts import is_real_score
from msdcore.columns.arrow import differs, flags, group_offsets, in_order_of, value_ranks
from msdcore.columns.values import one_chunk
from msdcore.distances import Points
from msdcore.rules.table import RuleTable


class Candidates(NamedTuple):
    """The arguments of `solve_groups` that follow the policy."""

    points: Points
    rules: RuleTable
    offsets: np.ndarray
    point_rows: np.ndarray
    rule_rows: np.ndarray
    scores: np.ndarray | None


class Groups(NamedTuple):
    """Groups ready to solve. `keys` and `dropped` have one value a group; candidate c was row `rows[c]`."""

    keys: list[pa.Array]
    dropped: np.ndarray
    candidates: Candidates
    rows: np.ndarray
    value_rows: np.ndarray  # each group's row with the role VALUES, or -1
    seen: np.ndarray | None  # which candidates are in their group's history


def clean_groups(layout: Layout, rows: pa.Table, items: Items | None = None, samples: Samples | None = None) -> Groups:
    """Clean rows that are sorted by group. Within a group, candidates come out in ascending order of item id."""
    offsets = group_offsets(rows, layout.keys)
    keys = [one_chunk(rows[key].take(offsets[:-1])) for key in layout.keys]
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    ranks = _item_ranks(rows, items)
    points, rules, usable = _read_attributes(layout, rows, items, ranks, samples)
    scores = None if layout.score is None else one_chunk(rows[SCORE]).to_numpy(zero_copy_only=False)
    if scores is not None:
        usable &= is_real_score(scores)
    for key in keys:
        if key.null_count:
            usable &= flags(key.is_valid())[owners]

    pairs = owners * (ranks.max(initial=0) + 2) + ranks  # one number for each (group, item); a rank may be -1
    present, bad = np.arange(len(offsets) - 1), ~usable
    rule_rows = np.arange(rows.num_rows) if items is None or items.rules is None else ranks
    if rules.constraints.ineligible is not None:  # what nobody may choose is not missed, whatever else it lacks
        is_ruled_out = np.append(rules.constraints.ineligible, False)[rule_rows] & (ranks >= 0)
        usable, bad = usable & ~is_ruled_out, bad & ~is_ruled_out
    roles, value_rows = np.zeros(rows.num_rows, np.int8), np.full(len(present), -1)
    if ROLE in rows.column_names:
        roles = rows[ROLE].to_numpy()
        present = np.flatnonzero(np.bincount(owners[makes_group(roles)]))
        value_rows = rows_of_values(roles, offsets)[present]
        bad &= roles == Role.CANDIDATE
        usable &= (roles == Role.CANDIDATE) & ~np.isin(pairs, pairs[roles == Role.EXCLUDED])
    kept = _best_of_each_pair(rows, np.flatnonzero(usable), pairs, scores)
    kept_ranks = ranks[kept]

    candidates = Candidates(
        points,
        rules,
        offsets=np.append(np.searchsorted(kept, offsets[present]), len(kept)),  # groups keep their order
        point_rows=kept if items is None or items.points is None else kept_ranks,
        rule_rows=rule_rows[kept],
        scores=None if scores is None else scores[kept],
    )
    dropped = np.bincount(owners[bad], minlength=len(offsets))[present]
    seen = _among(pairs[kept], pairs[roles == Role.HISTORY]) if layout.attributes.policy.reads_history else None
    return Groups([key.take(present) for key in keys], dropped, candidates, kept, value_rows, seen)


def rows_of_values(roles: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each group, a row with the role VALUES, or -1. If it has several, they are known to agree."""
    rows, found = np.flatnonzero(roles == Role.VALUES), np.full(len(offsets) - 1, -1)
    found[np.searchsorted(offsets, rows, side="right") - 1] = rows
    return found


def _among(ascending: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    found = np.zeros(len(ascending) + 1, bool)
    places = np.searchsorted(ascending, wanted)
    found[places[np.append(ascending, -2)[places] == wanted]] = True
    return found[:-1]


def _item_ranks(rows: pa.Table, items: Items | None) -> np.ndarray:
    """Numbers in the order of the items' ids, with -1 for null or unknown. With a catalog, they are its rows."""
    if items is None:
        return value_ranks(rows[ITEM])
    if PLACE in rows.column_names:
        return one_chunk(rows[PLACE]).to_numpy().astype(np.int64)
    return items.index.rows_of(rows[ITEM])


def _read_attributes(
    layout: Layout, rows: pa.Table, items: Items | None, ranks: np.ndarray, samples: Samples | None
) -> tuple[Points, RuleTable, np.ndarray]:
    """The catalog's points and rules where it has them whole, else the rows' own; and which rows can be used."""
    usable, points, rules = ranks >= 0, None, None
    if items is not None:
        usable, points, rules = np.append(items.usable, False).take(ranks), items.points, items.rules
        for plain, column in items.unread.items():
            rows = rows.append_column(plain, column.take(pa.array(ranks, mask=ranks < 0)))
    if points is None:
        points, bad = points_of(layout.attributes, rows, samples)
        usable &= ~bad
    if rules is None:
        rules, bad = rules_of(layout.attributes, rows)
        usable &= ~bad
    return points, rules, usable


def _best_of_each_pair(rows: pa.Table, kept: np.ndarray, pairs: np.ndarray, scores: np.ndarray | None) -> np.ndarray:
    """The best-scored row for each (group, item), in order of group and item."""
    kept = in_order_of(pairs, kept)
    ordered = pairs[kept]
    repeats = ordered[1:] == ordered[:-1]
    if not repeats.any():
        return kept
    scores = np.zeros(rows.num_rows) if scores is None else scores
    kept = kept[np.lexsort((-scores[kept], pairs[kept]))]
    is_first = np.append(True, ~repeats)
    best, pair_of = kept[is_first], np.cumsum(is_first) - 1
    tied = np.flatnonzero(~is_first & (scores[kept] == scores[best][pair_of]))
    rivals, holders = rows.take(kept[tied]), rows.take(best[pair_of[tied]])
    # Copies that tie on score but differ elsewhere are told apart by content, so that row order never matters.
    for place in tied[np.any(list(map(differs, rivals.columns, holders.columns)), axis=0)]:
        contenders = (best[pair_of[place]], kept[place])
        best[pair_of[place]] = min(contenders, key=lambda row: repr(rows.slice(row, 1).to_pylist()))
    return best
