"""The figures of single lists. All the rows of a group come in together, and one row for each system goes out."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.features import points_of
from msdcore.batch.layout import ITEM, ROLE, SCORE, Role
from msdcore.batch.per_group.solving import alike_groups
from msdcore.batch.per_group.values import read_values
from msdcore.batch.solving import GroupSolver
from msdcore.batch.stream import GiantGroup, whole_groups
from msdcore.columns.arrow import group_offsets, value_ranks
from msdcore.columns.values import one_chunk
from msdcore.distances.units import WIDTH, sparse_entries
from msdcore.solver.groups import eligible_batch
from msdcore.tuning.evaluation.comparison import (
    HELD_OUT,
    HISTORY,
    LISTED_VALUES,
    ORDER,
    PREVIOUS,
    STATED_DISTANCE,
    STATED_RELEVANCE,
    TABLE,
    TOP_K,
)
from msdcore.tuning.evaluation.list_distances import DISTANCE_FIGURES, counting_terms, list_distances
from msdcore.tuning.near_duplicates import holds_near_duplicates

SYSTEM, ITEMS = "system", "items"
# A figure is null where it does not apply. A system with no list for a judged group has only the last two.
LIST_FIGURES = (
    *("length", "relevance", "shared_relevance", "top_relevance"),
    *DISTANCE_FIGURES,
    *("near_duplicates", "overlap", "repeated", "ndcg", "recall"),
)
CATEGORY_FIGURES = "categories", "entropy"
_LIST = ["group", SYSTEM]


@dataclass(frozen=True)
class ListMeasurer:
    """All that a task needs. Rows are candidates and exclusions as `reader` cleans them, and listed rows.

    A listed row has the role of a placeholder, so it is no candidate. Rows are sorted by group and then item, and none
    has a null id.
    """

    reader: GroupSolver
    systems: list[str]
    makes_top_k: bool
    longest: int  # k, or the length of the longest list where there is no k
    catalog_universes: list[int] | None  # with no candidates: for each term, how many tags the catalog has

    def schema(self, rows: pa.Schema) -> pa.Schema:
        keys = map(rows.field, self.reader.layout.keys)
        figures = ((name, pa.float64()) for name in LIST_FIGURES)
        return pa.schema([*keys, (SYSTEM, pa.int64()), (ITEMS, pa.list_(rows.field(ITEM).type)), *figures])

    def measure_stream(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for rows in whole_groups(batches, self.reader.layout.keys, self.reader.giant_rows):
            yield from self._measure(self._thinned(rows) if isinstance(rows, GiantGroup) else rows).to_batches()

    def _measure(self, rows: pa.Table) -> pa.Table:
        keys = self.reader.layout.keys
        if not len(listed_rows := np.flatnonzero(_roles(rows) == Role.PLACEHOLDER)) and not self.makes_top_k:
            return self.schema(rows.schema).empty_table()
        offsets, ranks = group_offsets(rows, keys), value_ranks(rows[ITEM])
        groups = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        pairs = groups * (ranks.max() + 1) + ranks  # one number for each (group, item), in their order
        facts = pd.DataFrame({"group": groups, "pair": pairs, "row": np.arange(rows.num_rows)})
        facts[SCORE] = _numbers(rows, SCORE) if self.reader.layout.score else 0.0
        eligible, universes = self._eligible(rows, facts)
        listed = facts.iloc[listed_rows].assign(**{name: _numbers(rows, name)[listed_rows] for name in LISTED_VALUES})
        listed[SYSTEM] = _numbers(rows, TABLE)[listed_rows].astype(np.int64)
        ranked = self._ranked(listed[listed[SYSTEM] >= PREVIOUS], eligible)
        entries = self._with_best_offers(ranked[ranked[SYSTEM] >= 0], facts[_roles(rows) == Role.CANDIDATE], eligible)
        if entries.empty:
            return self.schema(rows.schema).empty_table()

        lists = entries.groupby(_LIST).size().to_frame("length")
        lists = lists.join([self._relevance(entries, eligible), self._distances(rows, entries, lists, universes)])
        lists["overlap"] = _overlap(entries, ranked[ranked[SYSTEM] == PREVIOUS])
        repeated = 1.0 * entries["pair"].isin(listed["pair"][listed[SYSTEM] == HISTORY])
        lists["repeated"] = entries.assign(repeated=repeated).groupby(_LIST)["repeated"].mean()
        accuracy = self._accuracy(entries, listed[listed[SYSTEM] == HELD_OUT].drop_duplicates("pair"))
        lists = lists.reindex(lists.index.union(accuracy.index)).join(accuracy).reset_index().sort_values(_LIST)
        ends = np.append(0, np.cumsum(lists["length"].fillna(0))).astype(np.int32)
        columns = [
            *(rows[key].take(offsets[lists["group"]]) for key in keys),
            pa.array(lists[SYSTEM], pa.int64()),
            pa.ListArray.from_arrays(ends, one_chunk(rows[ITEM].take(entries["row"].to_numpy()))),
            *(pa.array(lists[name].to_numpy(float), from_pandas=True) for name in LIST_FIGURES),
        ]
        return pa.table(columns, schema=self.schema(rows.schema))

    def _eligible(self, rows: pa.Table, facts: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows that a run would choose from, and for each group and term how many tags they have."""
        terms, groups = len(self.reader.layout.attributes.terms), facts["group"].iloc[-1] + 1
        if self.catalog_universes is not None:
            return facts[:0].assign(k=0), np.broadcast_to(self.catalog_universes, (groups, terms))
        cleaned = self.reader.clean(rows)
        layout, universes, parts = self.reader.layout, np.zeros((groups, terms)), [facts[:0].assign(k=0)]
        values = read_values(layout, rows, cleaned.value_rows)
        for alike in alike_groups(layout.attributes.policy, cleaned.candidates, values, None):
            batch, kept = eligible_batch(alike.settings, *alike.candidates)
            eligible = facts.iloc[cleaned.rows[alike.members if kept is None else alike.members[kept]]]
            filled = np.flatnonzero(np.diff(batch.offsets))
            universes[eligible["group"].to_numpy()[batch.offsets[filled]]] = batch.units[filled, :, WIDTH]
            parts.append(eligible.assign(k=alike.settings.k or sys.maxsize))
        return pd.concat(parts), universes

    def _ranked(self, listed: pd.DataFrame, eligible: pd.DataFrame) -> pd.DataFrame:
        """Each list's first k distinct items, in order of group, system and rank. Ties go to the lower item id."""
        if self.makes_top_k:
            top = eligible.assign(**{SYSTEM: len(self.systems) - 1, ORDER: -eligible[SCORE]})
            listed = pd.concat([listed, top.reindex(columns=listed.columns)], ignore_index=True)
        order = np.lexsort([listed[name].to_numpy() for name in ("pair", ORDER, SYSTEM, "group")])
        ranked = listed.iloc[order].drop_duplicates(["pair", SYSTEM])
        ranked = ranked.assign(rank=ranked.groupby(_LIST).cumcount() + 1)
        own_k = ranked["group"].map(eligible.groupby("group")["k"].first())
        return ranked[ranked["rank"] <= own_k.fillna(self.reader.layout.attributes.policy.shared_k or np.inf)]

    @staticmethod
    def _with_best_offers(entries: pd.DataFrame, offered: pd.DataFrame, eligible: pd.DataFrame) -> pd.DataFrame:
        """Each listed item's score, and in `offer` the row that has its features: its candidate's, or else its own."""
        offered = offered[offered["pair"].isin(entries["pair"])]
        offered = offered.assign(**{SCORE: offered[SCORE].where(np.isfinite(offered[SCORE]))})
        best = pd.concat(
            [eligible[eligible["pair"].isin(entries["pair"])], offered.sort_values(SCORE, ascending=False)]
        )
        best = best.drop_duplicates("pair").set_index("pair").reindex(entries["pair"]).set_axis(entries.index)
        return entries.assign(**{SCORE: best[SCORE], "offer": best["row"].fillna(entries["row"]).astype(np.int64)})

    def _relevance(self, entries: pd.DataFrame, eligible: pd.DataFrame) -> pd.DataFrame:
        """Each list's mean scaled score: from the candidates if they have scores, or else as its table states it."""
        if self.makes_top_k:
            ends = (
                eligible.groupby("group")[SCORE].agg(["min", "max"]).reindex(entries["group"]).set_axis(entries.index)
            )
            low, high, score = ends["min"], ends["max"], entries[SCORE]
            # An item that was not eligible has no better claim than the worst that was.
            scaled = np.minimum(np.fmax(score, low), high)
            if self.reader.layout.attributes.policy.score_scaling == "minmax":
                scaled = ((scaled / 2 - low / 2) / (high / 2 - low / 2)).where(high != low, 1.0 * (score >= low))
            own = entries.assign(scaled=scaled).groupby(_LIST)["scaled"].mean()
        else:
            own = entries.groupby(_LIST)[STATED_RELEVANCE].max()
        is_top = own.index.get_level_values(SYSTEM) == (self.systems.index(TOP_K) if TOP_K in self.systems else -1)
        top = own.where(is_top).groupby("group").transform("max").where(own.notna())
        return pd.DataFrame({"relevance": own, "shared_relevance": own.where(top.notna()), "top_relevance": top})

    def _distances(
        self, rows: pa.Table, entries: pd.DataFrame, lists: pd.DataFrame, universes: np.ndarray
    ) -> pd.DataFrame:
        """Items that are unknown, or whose features cannot be used, are left out."""
        attributes, items = self.reader.layout.attributes, self.reader.items
        candidate_rows = rows.take(entries["offer"].to_numpy())
        if items is not None:
            point_rows = items.index.rows_of(candidate_rows[ITEM])
            for plain, column in items.unread.items():
                candidate_rows = candidate_rows.append_column(
                    plain, column.take(pa.array(point_rows, mask=point_rows < 0))
                )
        if items is not None and items.points is not None:
            points, usable = items.points, np.append(items.usable, False)[point_rows]
        else:
            points, bad = points_of(attributes, candidate_rows, self.reader.samples)
            usable, point_rows = ~bad, np.arange(len(bad))
        offsets = np.append(0, np.cumsum(usable))[np.append(0, np.cumsum(lists["length"]))]
        groups = lists.index.get_level_values("group").to_numpy()
        stated = None if self.catalog_universes is None else entries.groupby(_LIST)[STATED_DISTANCE].max().to_numpy()
        names = [attributes.names[plain] for plain in attributes.terms]
        found = list_distances(points, point_rows[usable], offsets, groups, universes[groups], stated, names)
        figures = pd.DataFrame(found, lists.index, list(DISTANCE_FIGURES))
        widest = figures["mean_distance"].groupby("group").transform("max")
        holds = 1.0 * holds_near_duplicates(widest, figures["min_distance"])
        return figures.assign(near_duplicates=holds.where(figures["mean_distance"].notna()))

    def _accuracy(self, entries: pd.DataFrame, held_out: pd.DataFrame) -> pd.DataFrame:
        """Every system is judged on the same groups, so one that has no list for a group scores 0 there."""
        wanted = held_out[held_out["group"].isin(entries["group"])].groupby("group").size()
        judged = pd.MultiIndex.from_product([wanted.index, range(len(self.systems))], names=_LIST)
        counts = wanted.to_numpy().repeat(len(self.systems))
        hits = 1.0 * entries["pair"].isin(held_out["pair"])
        found = entries[_LIST].assign(hits=hits, gain=hits * _discount(entries["rank"])).groupby(_LIST).sum()
        found, best_ranks = found.reindex(judged, fill_value=0.0), np.minimum(counts, self.longest)
        ideal = np.cumsum(_discount(np.arange(1, best_ranks.max(initial=0) + 1)))[best_ranks - 1]
        return pd.DataFrame({"ndcg": found["gain"] / ideal, "recall": found["hits"] / counts}, judged)

    def _thinned(self, group: GiantGroup) -> pa.Table:
        """Of a group too large to hold, rows that give the same figures.

        Those are the rows of listed items, and of each part its best, worst and pinned candidates and one for each tag.
        """
        policy = self.reader.layout.attributes.policy
        if policy.group_columns or policy.conditions:  # which rows are the best is then known only of the whole
            return pa.concat_tables(group)
        settings, kept = self.reader.layout.settings, []
        for rows in whole_groups((batch for table in group for batch in table.to_batches()), [ITEM], sys.maxsize):
            assert not isinstance(rows, GiantGroup)
            ranks, cleaned = value_ranks(rows[ITEM]), self.reader.clean(rows)
            points, rules, _, point_rows, rule_rows, scores = cleaned.candidates
            order = np.arange(len(point_rows)) if scores is None else np.argsort(-scores, kind="stable")
            needed = [order[: settings.shortlist or settings.k or 0], order[-1:]]
            needed.append(np.flatnonzero(rules.arrays.pinned[rule_rows]))
            for term in counting_terms(points) if len(order) else ():
                starts, tags, _ = sparse_entries(points, points.terms[term], point_rows)
                needed.append(np.searchsorted(starts, np.unique(tags, return_index=True)[1], "right") - 1)
            keep = np.isin(ranks, ranks[_roles(rows) == Role.PLACEHOLDER])
            keep[cleaned.rows[np.concatenate(needed)]] = True
            kept.append(rows.filter(keep))
        return pa.concat_tables(kept)


def category_figures(systems: pa.Array, counts: pa.Array) -> pa.RecordBatch:
    """`counts` has, for each list, how many of its items are in each of the categories that it holds."""
    owners, times = counts.value_parent_indices().to_numpy(), counts.flatten().to_numpy().astype(float)
    shares = times / np.bincount(owners, times, len(counts))[owners]
    entropy = np.bincount(owners, -shares * np.log2(shares), len(counts)).astype(float)
    kinds = np.bincount(owners, minlength=len(counts)).astype(float)
    return pa.record_batch([systems, pa.array(kinds), pa.array(entropy)], [SYSTEM, *CATEGORY_FIGURES])


def _overlap(entries: pd.DataFrame, previous: pd.DataFrame) -> pd.Series:
    hits = (1.0 * entries["pair"].isin(previous["pair"])).where(entries["group"].isin(previous["group"]))
    return entries.assign(hits=hits).groupby(_LIST)["hits"].mean()


def _discount(ranks: np.ndarray) -> np.ndarray:
    return 1 / np.log2(ranks + 1)


def _roles(rows: pa.Table) -> np.ndarray:
    return rows[ROLE].to_numpy()


def _numbers(rows: pa.Table, name: str) -> np.ndarray:
    return one_chunk(rows[name]).to_numpy(zero_copy_only=False)
