"""Every dropped row has a reason, and the reasons add up to the `dropped` column."""

from math import nan

import pytest

from msdcore import Budget, Cap, Policy
from msdcore.spark import diversify_catalog, dropped_rows
from msdcore.spark.compatibility import from_arrow
from tests.spark.cases import on_pandas, table

POLICY = Policy(k=2, rules=[Budget("price", 9), Cap("tags", 1)])
CATALOG = table(
    "item_id features price tags aisle",
    *((item, [1.0, item], 1.0, "['a']", "left") for item in (1, 2, 2)),
    (3, [0.0, 0.0], nan, "b", "left"),
    (4, [1.0, 1.0], None, "c", "right"),
    (5, [1.0, 1.0], 1.0, "['a', ", "right"),
    (None, [1.0, 1.0], 1.0, "d", "right"),
    (6, [1.0, 1.0], 1.0, "e", None),
)
CANDIDATES = table(
    "query_id item_id score",
    *((query, item, 1.0) for query in "ab" for item in (1, 2, 3, 99)),
    *[("a", 4, 1.0), ("a", 5, 1.0), ("a", 6, nan), ("b", 6, -3.4e38), ("b", None, 1.0), (None, 1, 1.0)],
)
OF_ITEMS = {
    "column 'features' is null, not finite, zero or unreadable": "3",
    "column 'price' has no finite amount": "4",
    "column 'tags' holds a broken list": "5",
}


def found(entries):
    return {entry.reason: (entry.rows, entry.example) for entry in entries}


@pytest.mark.parametrize("engine", ["pandas", "spark"])
def test_among_candidates(request, engine):
    tables = [
        rows.to_pandas() if engine == "pandas" else from_arrow(request.getfixturevalue("spark"), rows)
        for rows in (CANDIDATES, CATALOG)
    ]
    entries = dropped_rows(*tables, POLICY)
    assert found(entries) == {
        **{reason: (2 if item == "3" else 1, item) for reason, item in OF_ITEMS.items()},
        "the item is not in the catalog": (2, "99"),
        "the score is null, NaN or infinite": (1, "6"),
        "the score only pads a short result": (1, "6"),
        "the item id is null": (1, "b"),
        "the query id is null": (1, "1"),
    }
    lists = on_pandas(CANDIDATES, CATALOG, POLICY)
    assert sum(entry.rows for entry in entries) == sum(row["dropped"] for row in lists.values())


@pytest.mark.parametrize("groups", ["queries", "by"])
def test_in_a_whole_catalog(spark, groups):
    queries = table("query_id features", ("a", [1.0, 0.0]), ("b", [0.0, 1.0]), ("c", None), (None, [1.0, 1.0]))
    catalog, given = (
        from_arrow(spark, CATALOG),
        {groups: from_arrow(spark, queries) if groups == "queries" else "aisle"},
    )
    entries = dropped_rows(None, catalog, POLICY, **given)
    assert (
        found(entries).items()
        >= {why: (2 if groups == "queries" else 1, item) for why, item in OF_ITEMS.items()}.items()
    )
    lists = diversify_catalog(catalog, POLICY, **given).collect()
    assert sum(entry.rows for entry in entries) == sum(row["dropped"] for row in lists)
