"""`allocate`, for Spark and pandas tables alike. PySpark is imported only for its own tables."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.allocation.result import Allocation
from msdcore.batch.allocation.rounds import Round
from msdcore.batch.column_names import Columns
from msdcore.batch.pandas_frames import allocate_pandas
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Policy
from msdcore.spark.tuning import is_spark

__all__ = ["Allocation", "allocate"]


def allocate(
    candidates: Any,
    catalog: Any,
    policy: Policy,
    columns: Columns | None = None,
    exclude: Any = None,
    *,
    queries: Any = None,
    similarity: str = "dot",
    groups: Any = None,
    history: Any = None,
    plan: str = "auto",
    partitions: int | None = None,
    progress: Callable[[Round], object] | None = None,
) -> Allocation[Any]:
    """Choose all lists together under the policy's `Exposure` rules, and bound how far their sum is from the best.

    The tables are all Spark DataFrames or all pandas DataFrames. The lists are solved by this call, and actions on the
    result only read them. With Spark, only prices and usage reach the driver.

    Parameters
    ----------
    candidates : DataFrame or None
        As for `diversify`; None with `queries`.
    catalog : DataFrame or None
        One row an item; None when the candidates carry every column.
    policy : Policy
        It has at least one `Exposure`.
    columns, exclude, groups, history, plan, partitions
        As for `diversify`.
    queries : DataFrame, optional
        One vector a group, which may then choose from the whole catalog, as in `diversify_catalog`.
    similarity : str
        With `queries`, an item's score is the "dot" product or the "cosine" of their vectors.
    progress : callable, optional
        Called after each round with its `number`, `stage` and `gap`. The logger "msdcore.allocation" is told too.

    Returns
    -------
    Allocation
    """
    if not split_policy(policy)[1]:
        raise PolicyError("allocate needs an Exposure rule in the policy. Without one, use diversify.")
    if (candidates is None) == (queries is None):
        raise InputError("Give either candidates, or queries with candidates=None.")
    if queries is not None and catalog is None:
        raise InputError("With queries, every item of the catalog is a candidate, so a catalog is needed.")
    offered = queries if candidates is None else candidates
    inputs = offered, catalog, policy, Columns.given(columns), exclude, groups, history
    scored_by = None if queries is None else similarity
    if not is_spark(offered):
        return allocate_pandas(*inputs, similarity=scored_by, progress=progress)
    options = {"similarity": scored_by, "plan": plan, "partitions": partitions, "progress": progress}
    return import_module(f"{__name__}.entry").allocate_frames(*inputs, **options)
