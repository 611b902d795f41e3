"""A config's inputs, handed to the library."""

from pyspark.sql import DataFrame

import msdcore.spark
from msdcore.batch.dropped import DroppedRows
from msdcore.batch.layout import Role
from msdcore.errors import collected_warnings
from msdcore.job.config import Config
from msdcore.job.inputs import Inputs
from msdcore.spark import Columns, flatten
from msdcore.spark.frames import InputFrame


def columns_of(config: Config) -> Columns:
    names = config.columns
    query = names.query[0] if len(names.query) == 1 else names.query
    return Columns(query=query, item=names.item, score=names.score, features=names.features)


def make_lists(inputs: Inputs, config: Config) -> DataFrame:
    columns, policy = columns_of(config), config.policy
    if inputs.candidates is not None:
        return msdcore.spark.diversify(
            inputs.candidates, inputs.catalog, policy, columns=columns, exclude=inputs.exclude, **inputs.per_group
        )
    assert inputs.catalog is not None
    given = {key: value for key in ("by", "similarity", "partitions") if (value := getattr(config, key)) is not None}
    return msdcore.spark.diversify_catalog(
        inputs.catalog,
        policy,
        queries=inputs.queries,
        columns=columns,
        exclude=inputs.exclude,
        **given,
        **inputs.per_group,
    )


def drop_reasons(inputs: Inputs, config: Config) -> list[DroppedRows]:
    """One more pass over the inputs, which solves nothing."""
    given = {key: value for key in ("by", "similarity") if (value := getattr(config, key)) is not None}
    tables, columns = (inputs.candidates, inputs.catalog), columns_of(config)
    with collected_warnings():  # `make_lists` gives the same
        return msdcore.spark.dropped_rows(
            *tables, config.policy, columns, inputs.exclude, queries=inputs.queries, **given
        )


def in_layout(lists: DataFrame, config: Config) -> DataFrame:
    return flatten(lists) if config.output.layout == "rows" else lists


def count_rows(inputs: Inputs, config: Config) -> int:
    """How many (group, item) pairs there are to choose from: what the share of dropped rows is a share of."""
    if (candidates := inputs.candidates) is None:
        assert inputs.catalog is not None
        return inputs.catalog.count() * (1 if inputs.queries is None else inputs.queries.count())
    offered = InputFrame.of_candidates(candidates, columns_of(config))
    return (candidates if offered.role is None else offered.frame.where(offered.role == Role.CANDIDATE.value)).count()
