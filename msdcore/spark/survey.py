"""What must be known about an input before the work is planned. Frames here have the plain names of `layout`."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.columnar import one_chunk
from msdcore.distances import read_points
from msdcore.spark.batch.features import Samples, check_lengths
from msdcore.spark.batch.items import conflicting_item
from msdcore.spark.layout import ITEM, Attributes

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
        pick(F.struct(ITEM, plain), F.nullif(vector_length(plain, types[plain]), F.lit(0))).alias(f"{plain}_{end}")
        for plain in terms
        for end, pick in (("shortest", F.min_by), ("longest", F.max_by))
    ]
    stored = sum((_stored_bytes(plain, kind) for plain, kind in types.items()), F.lit(0))
    found = catalog.agg(F.count(F.lit(1)).alias("rows"), F.sum(stored).alias("bytes"), *extremes).toArrow()

    rows, samples, dense_width = found["rows"][0].as_py(), {}, 0
    for plain in terms:
        ends = pa.concat_arrays([one_chunk(found[f"{plain}_{end}"]) for end in ("shortest", "longest")])
        samples[plain] = pa.Table.from_arrays(ends.drop_null().flatten(), [ITEM, plain])
        check_lengths(attributes, plain, [samples[plain]])
        if isinstance(types[plain], T.StructType) and attributes.terms[plain].name != "precomputed":
            # Narrow sparse vectors are held dense, and so take more than is stored.
            dense_width += read_points([attributes.terms[plain]], [samples[plain][plain]])[0].dense.shape[1]
    return Survey(rows, max(found["bytes"][0].as_py() or 0, rows * dense_width * _BYTES_A_VALUE), samples)


def first_vectors(attributes: Attributes, candidates: DataFrame, terms: Sequence[str]) -> Samples:
    """One vector for each of these terms, against which every task checks its own."""
    samples = {}
    for plain in terms:
        filled = candidates.select(ITEM, plain).where(vector_length(plain, candidates.schema[plain].dataType) > 0)
        samples[plain] = filled.limit(1).toArrow()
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


def vector_length(plain: str, kind: T.DataType) -> Column:
    """As `lengths_of`, but null for null."""
    value = F.col(plain)
    if isinstance(kind, T.ArrayType):
        return F.array_size(value)
    if isinstance(kind, T.StructType):
        return F.coalesce(value["size"], F.array_size(value["values"]))
    return F.octet_length(value) if isinstance(kind, T.BinaryType) else F.when(value.isNotNull(), 1)


def _stored_bytes(plain: str, kind: T.DataType) -> Column:
    value = F.col(plain)
    if isinstance(kind, T.StructType):
        size = F.array_size(value["values"]).cast("long") * 2 * _BYTES_A_VALUE
    elif isinstance(kind, T.ArrayType):
        is_vector = isinstance(kind.elementType, T.FractionalType)  # a tag takes an index and a value
        size = F.array_size(value).cast("long") * (1 if is_vector else 2) * _BYTES_A_VALUE
    else:
        size = F.octet_length(value) if isinstance(kind, T.StringType | T.BinaryType) else F.lit(0)
    return F.coalesce(size, F.lit(0)).cast("long") + _BYTES_A_CELL
