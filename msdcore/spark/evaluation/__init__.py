"""`evaluate`, for Spark and pandas tables alike. PySpark is imported only for its own tables."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from msdcore.batch.column_names import Columns
from msdcore.policy import Policy
from msdcore.spark.tuning import is_spark
from msdcore.tuning.evaluation import pandas_engine
from msdcore.tuning.evaluation.comparison import OURS, TOP_K, by_name, category_column, check_comparison, top_k_policy
from msdcore.tuning.evaluation.system_figures import system_figures

__all__ = ["OURS", "TOP_K", "category_column", "evaluate", "top_k_policy"]


def evaluate(
    lists: Any | Mapping[str, Any],
    catalog: Any,
    policy: Policy,
    columns: Columns | None = None,
    exclude: Any = None,
    *,
    candidates: Any = None,
    held_out: Any = None,
    previous: Any = None,
    category: str | None = None,
    groups: Any = None,
    history: Any = None,
) -> pd.DataFrame:
    """Compare several systems' lists by the same figures.

    The tables are all Spark DataFrames or all pandas DataFrames. With Spark, only totals reach the driver.

    Parameters
    ----------
    lists : DataFrame, or a mapping from each system's name to one
        As `diversify` returns them, as ALS recommends them, or as (query, item, rank or score) rows.
    catalog : DataFrame or None
        One row an item; None when the candidates carry the features.
    policy : Policy
        Gives k, the distance, the scaling of scores and the shortlist.
    columns : Columns, optional
        Which column is which.
    exclude : DataFrame, optional
        The (query, item) rows that were not eligible.
    candidates : DataFrame, optional
        Adds the plain top k as a system, and the relevance kept of it.
    held_out : DataFrame, optional
        (query, item) rows that the model did not see. Adds nDCG and recall.
    previous : DataFrame, optional
        An earlier run's lists. Adds the overlap with them.
    category : str, optional
        A column of labels. The default is that of the first `Cap` or `Quota`.
    groups : DataFrame, optional
        One row a group, where `k` or an `Only` rule is `PerGroup`.
    history : DataFrame, optional
        (query, item) rows or earlier lists. Adds the share of each list that repeats them.

    Returns
    -------
    pandas.DataFrame
        One row for each system, and one column for each figure.
    """
    tables = by_name(lists)
    engine = import_module(f"{__name__}.spark_engine") if is_spark(next(iter(tables.values()))) else pandas_engine
    others = {"candidates": candidates, "held_out": held_out, "previous": previous, "category": category}
    others |= {"groups": groups, "history": history}
    comparison = check_comparison(
        engine.read_source, tables, catalog, policy, Columns.given(columns), exclude, **others
    )
    return system_figures(comparison, engine.totals(comparison))
