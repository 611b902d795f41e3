"""The proof that the staged lists are complete: the groups of the input, counted apart from the files written."""

from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from msdcore.batch.schema import quoted_name
from msdcore.io.errors import PublishError
from msdcore.job.config import Config
from msdcore.job.inputs import Inputs
from msdcore.job.lists import columns_of
from msdcore.spark.frames import InputFrame, arrow_type

_HASH_MASK = 2**28 - 1  # so that a sum over 2**35 rows cannot overflow


class KeyCount(NamedTuple):
    """The checksum tells a lost row from one that a copy of another row makes up for."""

    rows: int
    checksum: int
    null_rows: int  # with a null in the key; they are not among `rows`


def key_count_sql(names: Sequence[str], weight: str = "1") -> str:
    """An aggregate that gives the fields of a `KeyCount`, where each row stands for `weight` rows."""
    keys = [quoted_name(name) for name in names] or ["0"]
    is_whole = " and ".join(f"{key} is not null" for key in keys)
    digest = f"(xxhash64({', '.join(keys)}) & {_HASH_MASK}L)"
    terms = (f"if({is_whole}, {weight}, 0)", f"if({is_whole}, {weight} * {digest}, 0)", f"if({is_whole}, 0, {weight})")
    return f"array({', '.join(f'coalesce(sum({term}), 0L)' for term in terms)})"


def count_keys(frame: DataFrame, names: Sequence[str]) -> KeyCount:
    return KeyCount(*frame.selectExpr(key_count_sql(names)).collect()[0][0])


def count_groups(inputs: Inputs, config: Config, lists: T.StructType) -> KeyCount:
    """What the lists must count to. It reads the input's key columns only."""
    names = config.group_columns
    if not names:
        return count_keys(_any_table(inputs).sparkSession.range(1, numPartitions=1), names)
    if inputs.candidates is not None:
        source = InputFrame.of_candidates(inputs.candidates, columns_of(config))
    else:
        source = InputFrame.of(_any_table(inputs), "input")
    keys = (source.id_column(name, arrow_type(lists[name].dataType)).alias(name) for name in names)
    return count_keys(source.frame.select(*keys).distinct(), names)


def check_complete(found: KeyCount, expected: KeyCount, what: str) -> None:
    if found[:2] == expected[:2] and bool(found.null_rows) >= bool(expected.null_rows):
        return
    counts = f"{found.rows:,} of {expected.rows:,}" if found.rows != expected.rows else "other ones than the"
    raise PublishError(
        f"The staged table holds {counts} {what}: a file was lost or added, or an input changed during the run. "
        "Nothing was published."
    )


def _any_table(inputs: Inputs) -> DataFrame:
    table = inputs.catalog if inputs.queries is None else inputs.queries
    assert table is not None
    return table
