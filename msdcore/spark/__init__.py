"""DataFrame in, DataFrame out. Names load on first use, so that executors and the pandas path import only their own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msdcore.batch.allocation.result import Allocation as Allocation
    from msdcore.batch.column_names import Columns as Columns
    from msdcore.batch.dropped import DroppedRows as DroppedRows
    from msdcore.batch.pandas_frames import diversify_pandas as diversify_pandas
    from msdcore.spark.allocation import allocate as allocate
    from msdcore.spark.catalog.entry import diversify_catalog as diversify_catalog
    from msdcore.spark.dropped import dropped_rows as dropped_rows
    from msdcore.spark.evaluation import evaluate as evaluate
    from msdcore.spark.groups import diversify as diversify
    from msdcore.spark.rows import flatten as flatten
    from msdcore.spark.transformer import Diversifier as Diversifier
    from msdcore.spark.tuning import sweep as sweep
    from msdcore.spark.tuning import tune as tune
    from msdcore.tuning.verdict import Tuning as Tuning

_MODULE_OF = {
    "Columns": "columns",
    "allocate": "allocation",
    "Allocation": "allocation",
    "diversify": "groups",
    "diversify_catalog": "catalog.entry",
    "diversify_pandas": "pandas_groups",
    "dropped_rows": "dropped",
    "DroppedRows": "dropped",
    "flatten": "rows",
    "evaluate": "evaluation",
    "sweep": "tuning",
    "tune": "tuning",
    "Tuning": "tuning",
    "Diversifier": "transformer",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
