"""`dropped_rows`: the reasons behind the `dropped` column, found without solving anything."""

from collections.abc import Sequence
from typing import Any

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.column_names import Columns
from msdcore.batch.dropped import DroppedRows, dropped_in_tables
from msdcore.batch.pandas_frames import pandas_tables
from msdcore.batch.tables import plain_tables
from msdcore.policy import Policy


def dropped_rows(
    candidates: Any,
    catalog: Any,
    policy: Policy,
    columns: Columns | None = None,
    exclude: Any = None,
    *,
    queries: Any = None,
    by: str | Sequence[str] | None = None,
    similarity: str = "dot",
) -> list[DroppedRows]:
    """Why rows are dropped: a count for each reason, with one example id. The inputs are read, and no list is made.

    Parameters
    ----------
    candidates, catalog, policy, columns, exclude
        As for `diversify` or `diversify_pandas`. With `candidates=None`, as for `diversify_catalog`.
    queries, by, similarity
        As for `diversify_catalog`.

    Returns
    -------
    list of DroppedRows
        The commonest reason first. The counts add up to the sum of the result's `dropped` column.
    """
    policy = split_policy(policy)[0]
    columns = Columns.given(columns)
    if candidates is not None and not hasattr(candidates, "sparkSession"):
        rows, items, excluded = pandas_tables(candidates, catalog, policy, columns, exclude)
        return dropped_in_tables(*plain_tables(rows, items, policy, columns, excluded)[:3])

    from msdcore.spark.dropped.counting import among_candidates, in_catalog

    if candidates is None:
        return in_catalog(catalog, policy, queries, by, columns, exclude, similarity)
    return among_candidates(candidates, catalog, policy, columns, exclude)
