"""Every input of a run, read so that they fit together."""

from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.allocation.limits import split_policy
from msdcore.io.places import Source
from msdcore.io.reading.sources import Table, read_source
from msdcore.io.text.csv_types import CsvRole
from msdcore.job.config import Config
from msdcore.job.history import read_nights
from msdcore.rules.rule import ColumnKind
from msdcore.spark.frames import quoted, try_cast


@dataclass(frozen=True)
class Inputs:
    candidates: DataFrame | None = None
    queries: DataFrame | None = None
    catalog: DataFrame | None = None
    exclude: DataFrame | None = None
    groups: DataFrame | None = None
    history: DataFrame | None = None
    versions: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def per_group(self) -> dict[str, Any]:
        return {"groups": self.groups, "history": self.history}

    @property
    def named_tables(self) -> dict[str, dict[str, Any]]:
        return {key: version for key, version in self.versions.items() if "table" in version}


def read_inputs(spark: SparkSession, config: Config) -> Inputs:
    roles = column_roles(config)
    tables = {key: read_source(spark, source, key, roles) for key, source in config.sources.items()}
    for name in (name for name, role in roles.items() if role is CsvRole.ID):
        tables = _match_id_types(tables, name)
    if config.nights:
        tables["history"] = read_nights(spark, config, config.nights)
    versions = {key: table.version for key, table in tables.items()}
    return Inputs(**{key: table.frame for key, table in tables.items()}, versions=versions)


def read_beside(spark: SparkSession, config: Config, source: Source, key: str, known: DataFrame) -> DataFrame:
    """One more table, whose ids must meet those of `known`."""
    roles = column_roles(config) | {"rank": CsvRole.NUMBER}
    tables = {key: read_source(spark, source, key, roles), "known": Table(known, {})}
    for name in (name for name, role in roles.items() if role is CsvRole.ID):
        tables = _match_id_types(tables, name)
    return tables[key].frame


def column_roles(config: Config) -> dict[str, CsvRole | None]:
    """The columns that a run uses, and what a CSV file's text must become for each."""
    names, (policy, across) = config.columns, split_policy(config.policy)
    roles: dict[str, CsvRole | None] = {}
    for term in policy.terms:
        if term.column is None and isinstance(names.features, list):
            roles |= dict.fromkeys(names.features, CsvRole.NUMBER)
        else:
            roles[term.column or str(names.features)] = None if term.packed else CsvRole.FEATURES
    roles |= dict.fromkeys([*policy.rule_columns, *policy.group_columns])
    for kind, role in (
        (ColumnKind.LABELS, CsvRole.LABELS),
        (ColumnKind.NUMBERS, CsvRole.NUMBER),
        (ColumnKind.FLAGS, CsvRole.FLAG),
    ):
        roles |= {rule.column: role for rule in policy.rules if rule.column and rule.reads is kind}
    roles |= {rule.by: CsvRole.LABELS for rule in across if rule.by and rule.by not in roles}
    roles |= {name: CsvRole.NUMBER for rule in across for name in rule.limit_columns}
    roles |= {names.score: CsvRole.NUMBER} if names.score else {}
    return roles | dict.fromkeys([*config.group_columns, names.item], CsvRole.ID)


def _match_id_types(tables: dict[str, Table], name: str) -> dict[str, Table]:
    """CSV has no types, so its ids take the type that they have elsewhere.

    They were read as integers only if each is written the way an integer prints, so going back to text is exact.
    """
    types = {key: table.frame.schema[name].dataType for key, table in tables.items() if name in table.frame.columns}
    untyped = [key for key in types if tables[key].version.get("format") == "csv"]
    wanted = next((types[key] for key in types if key not in untyped), None)
    if isinstance(wanted, T.IntegralType) or (wanted is None and T.LongType() in types.values()):
        for key in (key for key in untyped if types[key] == T.StringType()):
            # pandas writes 7.0 for 7 once the column has a missing value.
            frame, is_whole = tables[key].frame, quoted(name).rlike(r"^-?(0|[1-9][0-9]{0,14})\.0$")
            if wanted is not None or frame.where(~is_whole).isEmpty():
                ids = F.when(is_whole, F.substring_index(quoted(name), ".", 1)).otherwise(quoted(name))
                tables, types[key] = (
                    tables | {key: tables[key]._replace(frame=frame.withColumn(name, ids))},
                    T.LongType(),
                )
    if wanted is None or isinstance(wanted, T.IntegralType):
        wanted = T.StringType() if wanted is None and T.StringType() in types.values() else T.LongType()
    # An id that cannot have that type names nothing elsewhere. It becomes null, and so is dropped and counted.
    cast = {key: tables[key].frame.withColumn(name, try_cast(name, wanted)) for key in untyped}
    return {key: table._replace(frame=cast.get(key, table.frame)) for key, table in tables.items()}
