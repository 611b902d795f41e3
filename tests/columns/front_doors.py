"""One group through each front door. Each gives the chosen rows, in ascending order."""

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore import select
from msdcore.spark import Columns, diversify, diversify_catalog, diversify_pandas
from msdcore.spark.compatibility import from_arrow

PLANS = ("broadcast", "join", "inline", "catalog", "split catalog")


def by_select(policy, scores, features, columns):
    return sorted(select(features, policy, scores, columns).indices.tolist())


def by_pandas(policy, scores, features, columns, inline=False):
    cells = {name: _series(column) for name, column in {"features": features, **columns}.items()}
    catalog = pd.DataFrame({"item_id": range(len(scores)), **cells})
    candidates = pd.DataFrame({"query_id": 0, "item_id": range(len(scores)), "score": scores})
    tables = (candidates.merge(catalog), None) if inline else (candidates, catalog)
    return sorted(entry["item_id"] for entry in diversify_pandas(*tables, policy)["selection"][0])


def _series(column):
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    if isinstance(column, np.ndarray) and column.ndim > 1:
        return pd.Series(list(column))
    return pd.Series(column, dtype=object if isinstance(column, list) else None)


def spark_lists(spark, plan, rows, policy, columns=None):
    """`rows` holds the query, the item, the score and every other column. Gives each query's row of the result."""
    frame = from_arrow(spark, rows) if isinstance(rows, pa.Table) else rows
    if plan in ("catalog", "split catalog"):
        partitions = 2 if plan == "split catalog" else None
        lists = diversify_catalog(frame, policy, by="query_id", columns=columns, partitions=partitions)
    elif plan == "inline":
        lists = diversify(frame, None, policy, columns or Columns(), partitions=1)
    else:
        candidates, catalog = frame.select("query_id", "item_id", "score"), frame.drop("query_id", "score")
        lists = diversify(candidates, catalog, policy, columns, plan=plan, partitions=1)
    return {row["query_id"]: row for row in lists.collect()}


def items_of(row):
    return sorted(entry["item_id"] for entry in row["selection"])
