"""Generated inputs, one way to run them on any engine, and a plain reference built on `select`."""

import math
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from msdcore import select
from msdcore.result import FIGURES
from msdcore.spark import diversify, diversify_pandas

ENGINES = ("broadcast", "join", "pandas")
BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"


def shop(items=40, dimensions=6, seed=0):
    random = np.random.default_rng(seed)
    return pa.table(
        {
            "item_id": random.permutation(items) * 3,
            "features": random.normal(size=(items, dimensions)).tolist(),
            "brand": [f"brand {number}" for number in random.integers(5, size=items)],
            "price": random.uniform(1, 10, items).round(2),
            "tags": [random.choice(list("abcdefgh"), size, replace=False) for size in random.integers(1, 4, items)],
            "slots": [random.choice(["top", "side", "foot", "hero"], 2, replace=False) for _ in range(items)],
            "promoted": np.arange(items) == 0,
        }
    )


def offers(catalog, groups=6, size=15, seed=0):
    """Candidates whose scores often tie."""
    random = np.random.default_rng(seed)
    places = np.concatenate([random.choice(catalog.num_rows, size, replace=False) for _ in range(groups)])
    scores = random.integers(8, size=len(places)) / 2
    return pa.table(
        {"query_id": np.arange(groups).repeat(size), "item_id": catalog["item_id"].take(places), "score": scores}
    )


def table(names, *rows):
    return pa.table(list(map(list, zip(*rows, strict=True))), names.split())


def with_column(rows, name, values):
    rest = rows.drop_columns([name] if name in rows.column_names else [])
    return rest.append_column(name, values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values))


def shuffled(rows, seed=1):
    return rows.take(np.random.default_rng(seed).permutation(rows.num_rows))


def carrying(candidates, catalog, names):
    """The candidates, with these columns of the catalog."""
    places = pc.index_in(candidates["item_id"], catalog["item_id"])
    for name in names:
        candidates = candidates.append_column(name, catalog[name].take(places))
    return candidates


def on_spark(spark, plan="auto"):
    """A function from Arrow tables (or Spark DataFrames) to the result's rows by query."""

    def run(candidates, catalog, policy, exclude=None, **options):
        candidates, catalog, exclude = (
            spark.createDataFrame(rows) if isinstance(rows, pa.Table) else rows
            for rows in (candidates, catalog, exclude)
        )
        lists = diversify(candidates, catalog, policy, exclude=exclude, plan=plan, **{"partitions": 1, **options})
        return by_query(lists.toArrow().to_pylist())

    return run


def on_pandas(candidates, catalog, policy, exclude=None, **options):
    candidates, catalog, exclude = (
        None if rows is None else rows.to_pandas(integer_object_nulls=True) for rows in (candidates, catalog, exclude)
    )
    lists = diversify_pandas(candidates, catalog, policy, exclude=exclude, **options)
    return by_query(lists.astype(object).where(lists.notna(), None).to_dict("records"))


def by_query(rows):
    found = {}
    for row in rows:
        key = tuple(row.pop(name) for name in list(row)[: list(row).index("selection")])
        found[key[0] if len(key) == 1 else key] = row
    assert len(found) == len(rows), "a group has two rows"
    return found


def chosen(row, item="item_id"):
    return [entry[item] for entry in row["selection"]]


def assert_like_select(lists, candidates, catalog, policy):
    """Each group's row is what `select` gives for its candidates. The input must be clean."""
    items = {row["item_id"]: row for row in ([] if catalog is None else catalog.to_pylist())}
    groups = defaultdict(list)
    for row in candidates.sort_by("item_id").to_pylist():
        groups[row["query_id"]].append(row | items.get(row["item_id"], {}))
    assert lists.keys() == groups.keys()
    for query, rows in groups.items():
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        result = select(columns.get("features"), policy, scores=columns.get("score"), attributes=columns)
        selection = [
            {"item_id": rows[index]["item_id"], "rank": rank + 1, "score": rows[index].get("score")}
            | ({} if result.slots is None else {"slot": result.slots[rank]})
            for rank, index in enumerate(result.indices)
        ]
        row = lists[query]
        assert (row["selection"], row["status"], row["note"]) == (selection, result.status, result.note)
        assert [row[name] for name in FIGURES] == pytest.approx([getattr(result, name) for name in FIGURES], abs=1e-9)
        assert row["eligible"] == len(rows) or policy.shortlist <= row["eligible"] < len(rows)


def mean_cosine_distance(vectors):
    units = np.asarray(vectors, dtype=float) / np.linalg.norm(np.asarray(vectors, dtype=float), axis=1, keepdims=True)
    return np.triu(1 - units @ units.T, 1).sum() / max(math.comb(len(units), 2), 1)


@contextmanager
def setting(spark, key, value):
    before = spark.conf.get(key)
    spark.conf.set(key, value)
    try:
        yield
    finally:
        spark.conf.set(key, before)
