"""What must be known about an input before the work is planned.

Frames here have the plain names of `layout`, so SQL text is safe. It takes one call to the JVM, where each operation on
a Column takes a dozen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.features import Samples, check_lengths
from msdcore.batch.items import conflicting_item
from msdcore.batch.layout import ITEM, Attributes
from msdcore.columns.values import one_chunk
from msdcore.distances import read_points
from msdcore.spark.compatibility import to_arrow

_BYTES_A_VALUE = 8
_BYTES_A_CELL = 16  # offsets, codes and the index of ids


class Survey(NamedTuple):
    rows: int
    bytes: int  # about how much memory the catalog takes once it is read for the solver
    samples: Samples


def survey_catalog(attributes: Attributes, catalog: DataFrame) -> Survey:
    """Size a catalog and check the lengths of its vectors, in one pass."""
    types = {field.name: field.dataType for field in catalog.schema.fields}
    terms = [plain for plain in attributes.terms if plain in types]
    extremes = [
        f"{pick}(struct({ITEM}, {plain}), nullif({vector_length(plain, types[plain])}, 0)) as {plain}_{end}"
        for plain in terms
        for end, pick in (("shortest", "min_by"), ("longest", "max_by"))
    ]
    stored = " + ".join(_stored_bytes(plain, kind) for plain, kind in types.items())
    found = to_arrow(catalog.selectExpr("count(1) as `rows`", f"sum({stored}) as bytes", *extremes))

    rows, samples, dense_width = found["rows"][0].as_py(), {}, 0
    for plain in terms:
        ends = pa.concat_arrays([one_chunk(found[f"{plain}_{end}"]) for end in ("shortest", "longest")])
        samples[plain] = pa.Table.from_arrays(ends.drop_null().flatten(), [ITEM, plain])
        check_lengths(attributes, plain, [samples[plain]])
        if isinstance(types[plain], T.StructType) and attributes.terms[plain].name != "precomputed":
            # Sparse vectors that are held dense take more than is stored.
            points, _ = read_points([attributes.terms[plain]], [samples[plain][plain]], settled=True)
            dense_width += points.dense.shape[1]
    return Survey(rows, max(found["bytes"][0].as_py() or 0, rows * dense_width * _BYTES_A_VALUE), samples)


def first_vectors(attributes: Attributes, candidates: DataFrame, terms: Sequence[str]) -> Samples:
    """One vector for each of these terms, against which every task checks its own."""
    samples = {}
    for plain in terms:
        filled = candidates.select(ITEM, plain).where(f"{vector_length(plain, candidates.schema[plain].dataType)} > 0")
        samples[plain] = to_arrow(filled.limit(1))
        check_lengths(attributes, plain, [samples[plain]])
    return samples


def merge_copies(attributes: Attributes, catalog: DataFrame) -> DataFrame:
    """The catalog with one row an item. Copies are compared by hash, so that the check shuffles no vectors."""
    others = [plain for plain in catalog.columns if plain != ITEM]
    hashes = [F.xxhash64(plain, F.isnull(plain)) for plain in others]
    conflicts = [F.when(F.min(digest) != F.max(digest), plain) for plain, digest in zip(others, hashes, strict=True)]
    conflict = F.coalesce(*conflicts, F.lit(None).cast("string")).alias("conflict")
    repeated = catalog.groupBy(ITEM).agg(F.count(F.lit(1)).alias("copies"), conflict).where(F.col("copies") > 1)
    worst = repeated.orderBy(F.isnull("conflict"), ITEM).first()
    if worst is None:
        return catalog
    if worst["conflict"] is not None:
        raise conflicting_item(worst[ITEM], attributes.names.get(worst["conflict"], worst["conflict"]))
    return catalog.dropDuplicates([ITEM])


def vector_length(plain: str, kind: T.DataType) -> str:
    """SQL for `lengths_of`, but null for null."""
    if isinstance(kind, T.ArrayType):
        return f"array_size({plain})"
    if isinstance(kind, T.StructType):
        return f"coalesce({plain}.size, array_size({plain}.`values`))"
    return f"octet_length({plain})" if isinstance(kind, T.BinaryType) else f"if({plain} is null, null, 1)"


def _stored_bytes(plain: str, kind: T.DataType) -> str:
    if isinstance(kind, T.StructType):
        size = f"array_size({plain}.`values`) * {2 * _BYTES_A_VALUE}L"
    elif isinstance(kind, T.ArrayType):
        is_vector = isinstance(kind.elementType, T.FractionalType)  # a tag takes an index and a value
        size = f"array_size({plain}) * {(1 if is_vector else 2) * _BYTES_A_VALUE}L"
    else:
        size = f"octet_length({plain})" if isinstance(kind, T.StringType | T.BinaryType) else "0"
    return f"coalesce({size}, 0) + {_BYTES_A_CELL}L"
