"""A config's inputs, handed to the library."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

import msdcore.spark
from msdcore.job.config import Config
from msdcore.job.inputs import Inputs
from msdcore.spark import Columns, flatten
from msdcore.spark.frames import quoted


def columns_of(config: Config) -> Columns:
    names = config.columns
    query = names.query[0] if len(names.query) == 1 else names.query
    return Columns(query=query, item=names.item, score=names.score, features=names.features)


def make_lists(inputs: Inputs, config: Config) -> DataFrame:
    columns, policy = columns_of(config), config.policy
    if inputs.candidates is not None:
        return msdcore.spark.diversify(
            inputs.candidates, inputs.catalog, policy, columns=columns, exclude=inputs.exclude
        )
    assert inputs.catalog is not None
    given = {key: value for key in ("by", "similarity", "partitions") if (value := getattr(config, key)) is not None}
    return msdcore.spark.diversify_catalog(
        inputs.catalog, policy, queries=inputs.queries, columns=columns, exclude=inputs.exclude, **given
    )


def in_layout(lists: DataFrame, config: Config) -> DataFrame:
    return flatten(lists) if config.output.layout == "rows" else lists


def count_rows(inputs: Inputs, config: Config) -> int:
    """How many (group, item) pairs there are to choose from: what the share of dropped rows is a share of."""
    if (candidates := inputs.candidates) is None:
        assert inputs.catalog is not None
        return inputs.catalog.count() * (1 if inputs.queries is None else inputs.queries.count())
    for field in [] if config.columns.item in candidates.columns else candidates.schema:
        entry = field.dataType.elementType if isinstance(field.dataType, T.ArrayType) else None
        if isinstance(entry, T.StructType) and config.columns.item in entry.names:  # ALS's nested recommendations
            return candidates.agg(F.sum(F.array_size(quoted(field.name)))).collect()[0][0] or 0
    return candidates.count()
