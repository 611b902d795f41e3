"""`flatten`: from one row a group to one row a chosen item."""

from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from msdcore.batch.schema import RESULT_COLUMNS, quoted_name, refuse_clash
from msdcore.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Lists = TypeVar("Lists", "DataFrame", pd.DataFrame)


def flatten(lists: Lists) -> Lists:
    """Turn one row for each group into one row for each chosen item.

    Parameters
    ----------
    lists : Spark or pandas DataFrame
        As `diversify`, `diversify_catalog` or `diversify_pandas` returned it.

    Returns
    -------
    Spark or pandas DataFrame
        The query columns, the item, `rank` and `score`, and `slot` under a `Slots` rule. A group without a list has no
        row. Columns that were added to the lists, such as a run date, are kept.
    """
    if "selection" not in lists.columns:
        raise InputError("flatten takes the lists that diversify returns, but there is no column 'selection'.")
    kept = [name for name in lists.columns if name not in RESULT_COLUMNS]
    if isinstance(lists, pd.DataFrame):
        return _flatten_pandas(lists, kept)
    refuse_clash(kept, lists.schema["selection"].dataType.elementType.names)  # type: ignore[attr-defined]
    return lists.selectExpr(*map(quoted_name, kept), "inline(selection)")


def _flatten_pandas(lists: pd.DataFrame, kept: list[str]) -> pd.DataFrame:
    entries = pd.DataFrame([entry for selection in lists["selection"] for entry in selection])
    if entries.empty:
        entries = pd.DataFrame(columns=lists.attrs.get("selection_fields", []))
    refuse_clash(kept, list(entries.columns))
    groups = lists[kept].reset_index(drop=True)
    owners = groups.index.repeat([len(selection) for selection in lists["selection"]])
    return pd.concat([groups.loc[owners].reset_index(drop=True), entries], axis=1)
