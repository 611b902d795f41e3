"""Many narrow rows on their way from the JVM to Python."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from msdcore.columns.arrow import lengths_of
from msdcore.spark.frames import arrow_schema
from msdcore.spark.shipping import is_connect

Step = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]
# Planning these runs nothing, and reports nothing to the caller's listeners.
_PLAIN_NODES = {"Project", "Filter", "Generate", "Union", "LogicalRelation", "LogicalRDD"}
_MOST_ROWS_A_BATCH = 100_000
_BYTES_A_ROW = 400  # at Spark's 10,000 rows, a batch of 4 MB


def spaced_out(rows: DataFrame, size: str) -> DataFrame:
    """Each row, followed by rows of nulls in proportion to `size`, an expression for its bytes.

    Spark ends an Arrow batch at 10,000 rows or 64 MB, and only the caller's session can lower that. Batches of 64 MB
    cost more in fresh memory than in copying, in the JVM and in Python alike. Blank rows end them early.
    """
    return rows.selectExpr(f"inline(array_prepend(array_repeat(null, int(({size}) div {_BYTES_A_ROW})), struct(*)))")


def map_narrow_rows(rows: DataFrame, step: Step, output: T.StructType) -> DataFrame:
    """`rows.mapInArrow(step, output)`.

    Spark measures its Arrow batch again after every row, which takes longer than reading a narrow row does. So the rows
    of a plain scan are encoded by the writer of `toArrow`, which does not, and cross as one value for each batch.
    """
    encoded = _encoded(rows)
    if encoded is None:
        return rows.mapInArrow(step, output)
    schema = arrow_schema(rows.schema)

    def decoded(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        values = (batch[0][place] for batch in batches for place in np.flatnonzero(lengths_of(batch[0])))
        return step(pa.ipc.read_record_batch(value.as_buffer(), schema) for value in values)

    return spaced_out(encoded, "octet_length(value)").mapInArrow(decoded, output)


def _encoded(rows: DataFrame) -> DataFrame | None:
    session: Any = rows.sparkSession
    if is_connect(session) or session.conf.get("spark.sql.execution.arrow.useLargeVarTypes").lower() == "true":
        return None
    with suppress(Py4JError, AttributeError):  # these calls are private, so a vendor's Spark may lack or bar them
        batch_rows = int(session.conf.get("spark.sql.execution.arrow.maxRecordsPerBatch"))
        if 0 < batch_rows <= _MOST_ROWS_A_BATCH and _is_plain(rows._jdf.queryExecution().optimizedPlan()):
            binary = session._jvm.org.apache.spark.sql.Encoders.BINARY()
            return DataFrame(session._jsparkSession.createDataset(rows._jdf.toArrowBatchRdd(), binary).toDF(), session)
    return None


def _is_plain(plan: Any) -> bool:
    if plan.nodeName() not in _PLAIN_NODES or not plan.subqueries().isEmpty():
        return False
    children = plan.children()
    return all(_is_plain(children.apply(place)) for place in range(children.size()))
