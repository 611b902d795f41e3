"""A few published lists beside the plain top k, with their items' titles."""

from collections.abc import Collection
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.report.study import ONE_GROUP, Study
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.evaluation import category_column, top_k_policy
from msdcore.spark.frames import InputFrame
from msdcore.spark.sampling import lot
from msdcore.tuning.sample import Sample

_GROUPS_SHOWN, _ITEMS_SHOWN, _LONGEST_TEXT = 3, 25, 160
_MOST_SHOWN = 6
_USUAL_TITLES = ("title", "name", "product_name", "item_name", "description")


class Entry(NamedTuple):
    title: str
    category: str
    changed: bool


class Example(NamedTuple):
    group: str
    note: str | None
    before: list[Entry]
    after: list[Entry]


def find_examples(study: Study, sample: Sample | None) -> list[Example]:
    """The first groups in the sample's own seeded order, so they are not picked for looking good."""
    published, tops = _published_lists(study), {} if sample is None else _top_lists(study, sample)
    pairs = {key: (tops.get(key, []), items) for key, (items, _) in published.items()}
    ids = {item for pair in pairs.values() for items in pair for item in items[:_ITEMS_SHOWN]}
    titles = _describe(study, title_column(study), ids)
    categories = _describe(study, category_column(study.config.policy, study.settings.category), ids)

    def entries(items: list[Any], others: list[Any]) -> list[Entry]:
        changed = set(items) - set(others or items)
        shown = items[:_ITEMS_SHOWN]
        return [Entry(titles.get(item) or _text(item), categories.get(item, ""), item in changed) for item in shown]

    return [
        Example(_group_name(study, key), published[key][1], entries(before, after), entries(after, before))
        for key, (before, after) in pairs.items()
    ]


def most_shown(study: Study, shown: DataFrame | None = None) -> list[tuple[str, int]]:
    """The titles of the items that are in most lists, each with its number of lists."""
    lists = InputFrame.of_candidates(study.published if shown is None else shown, study.columns)
    counts = lists.frame.groupBy(lists.columns[study.columns.item].alias("item")).count().dropna()
    rows = _plain_rows(counts.orderBy(F.desc("count"), "item").limit(_MOST_SHOWN), [F.col("item"), F.col("count")])
    titles = _describe(study, title_column(study), [item for item, _ in rows])
    return [(titles.get(item) or _text(item), count) for item, count in rows]


def titles_by_text(study: Study, ids: Collection[str]) -> dict[str, str]:
    """The titles of items whose ids are known only as text, as a run's record may hold them."""
    return _describe(study, title_column(study), ids, as_text=True)


def title_column(study: Study) -> str | None:
    """The column that the config names, checked, or else one with a usual name."""
    tables, name = study.item_tables, study.settings.title
    if name is None:
        known = {column.lower(): column for table in reversed(tables) for column in table.columns}
        return next((known[usual] for usual in _USUAL_TITLES if usual in known), None)
    next((table for table in tables if name in table.schema), tables[0]).schema.type_of(name, "evaluation.title")
    return name


def _published_lists(study: Study) -> dict[tuple[Any, ...], tuple[list[Any], str | None]]:
    lists = InputFrame.of_candidates(study.published, study.columns)
    keys, item = [lists.columns[name] for name in study.columns.queries], lists.columns[study.columns.item]
    note = lists.columns["note"] if "gap" in lists.schema else F.lit(None).cast("string")
    rows = lists.frame.where(item.isNotNull()).withColumn("lot", lot(keys, study.config.policy.seed))
    drawn = [row[0] for row in rows.select("lot").distinct().orderBy("lot").take(_GROUPS_SHOWN)]
    ordered = rows.where(F.col("lot").isin(drawn)).orderBy("lot", lists.columns["rank"])
    found: dict[tuple[Any, ...], tuple[list[Any], str | None]] = {}
    for *key, listed, text in _plain_rows(ordered, [*keys, item, note]):
        found.setdefault(tuple(key), ([], text))[0].append(listed)
    return found


def _top_lists(study: Study, sample: Sample) -> dict[tuple[Any, ...], list[Any]]:
    policy, columns = study.config.policy, study.columns
    if columns.score is None or policy.k is None:
        return {}
    return {
        tuple(row[name] for name in columns.queries): [entry[columns.item] for entry in row["selection"]]
        for row in sample.lists(top_k_policy(policy)).to_pylist()
    }


def _describe(study: Study, name: str | None, ids: Collection[Any], *, as_text: bool = False) -> dict[Any, str]:
    table = next((table for table in study.item_tables if name in table.schema), None)
    if name is None or table is None:
        return {}
    item, value = table.columns[study.columns.item], table.columns[name]
    item = item.cast("string") if as_text else item
    rows = _plain_rows(table.frame.where(item.isin(list(ids)) & value.isNotNull()), [item, value], distinct=True)
    return dict(sorted(((listed, _text(label)) for listed, label in rows), key=lambda pair: pair[1]))


def _plain_rows(frame: Any, values: list[Any], distinct: bool = False) -> list[tuple[Any, ...]]:
    """Through Arrow, so that ids compare equal to the sample's."""
    named = frame.select(*(value.alias(f"c{place}") for place, value in enumerate(values)))
    return [tuple(row.values()) for row in to_arrow(named.distinct() if distinct else named).to_pylist()]


def _group_name(study: Study, key: tuple[Any, ...]) -> str:
    if study.columns.queries == (ONE_GROUP,):
        return "The whole catalog"
    return ", ".join(f"{name} {_text(value)}" for name, value in zip(study.columns.queries, key, strict=True))


def _text(value: Any) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
