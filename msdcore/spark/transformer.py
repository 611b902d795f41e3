"""`diversify` as a stage of a `pyspark.ml` Pipeline. Saved pipelines name this module, so the class stays here."""

import json
import posixpath
from typing import Any

from pyspark.ml import Transformer
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.util import DefaultParamsReader, DefaultParamsWriter, MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame

from msdcore.batch.column_names import Columns
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Policy
from msdcore.policy_dict import policy_from_dict, policy_to_dict
from msdcore.spark.compatibility import metadata_context
from msdcore.spark.groups import diversify

SAVED_FORMAT = 2  # format 1 has no groups or history, which a reader of it would silently pass over
_TABLES = ("catalog", "exclude", "groups", "history")
_ALS_COLUMNS = Columns(query="user", item="item", score="prediction")


def _to_policy(value: Any) -> Policy:
    return value if isinstance(value, Policy) else policy_from_dict(value)


def _to_optional_name(value: Any) -> str | None:
    return None if value is None else TypeConverters.toString(value)


def _to_names(value: Any) -> str | list[str]:
    return value if isinstance(value, str) else TypeConverters.toListString(value)


def _param(name: str, doc: str, converter: Any = TypeConverters.toString) -> Param:
    return Param(Params._dummy(), name, doc, converter)


class Diversifier(Transformer, MLReadable["Diversifier"], MLWritable):
    """`diversify` as a pipeline stage: it turns scored (query, item) rows into one varied list for each query.

    Saving stores its tables too, as ALS stores its factors, so a loaded pipeline needs nothing else.

    Parameters
    ----------
    policy : Policy, optional
        The length, the trade-off and the rules. It may also be given later, with `setPolicy`.
    catalog : DataFrame, optional
        One row for each item. Leave it out when the rows carry their own features.
    columns : Columns
        The default is ALS's own names: user, item and prediction.
    exclude : DataFrame, optional
        (query, item) rows that may not be chosen.
    groups, history : DataFrame, optional
        As in `diversify`.
    """

    policy = _param("policy", "the Policy, or its form as a dict", _to_policy)
    queryCols = _param("queryCols", "the columns that identify a group", TypeConverters.toListString)
    itemCol = _param("itemCol", "the column of item ids")
    scoreCol = _param("scoreCol", "the column of scores, or None", _to_optional_name)
    featuresCol = _param("featuresCol", "the column of item features, or one for each dimension", _to_names)

    def __init__(
        self,
        policy: Policy | None = None,
        catalog: DataFrame | None = None,
        *,
        columns: Columns = _ALS_COLUMNS,
        exclude: DataFrame | None = None,
        groups: DataFrame | None = None,
        history: DataFrame | None = None,
    ) -> None:
        super().__init__()
        self.catalog, self.exclude = catalog, exclude
        self.groups, self.history = groups, history
        self._set(queryCols=list(columns.queries), itemCol=columns.item, featuresCol=columns.features)
        self.set(self.scoreCol, columns.score)
        if policy is not None:
            self.setPolicy(policy)

    def getPolicy(self) -> Policy:
        if not self.isSet(self.policy):
            raise PolicyError("This Diversifier has no policy: give one, such as Diversifier(Policy(k=10)).")
        return self.getOrDefault(self.policy)

    def setPolicy(self, policy: Policy) -> "Diversifier":
        self.set(self.policy, policy)
        return self

    def _transform(self, dataset: DataFrame) -> DataFrame:
        names = (self.getOrDefault(param) for param in (self.queryCols, self.itemCol, self.scoreCol, self.featuresCol))
        return diversify(
            dataset,
            self.catalog,
            self.getPolicy(),
            columns=Columns(*names),
            exclude=self.exclude,
            groups=self.groups,
            history=self.history,
        )

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader["Diversifier"]:
        return _Reader()


class _Writer(MLWriter):
    """Spark's own `metadata` folder, and beside it a Parquet folder for each table that the stage holds."""

    def __init__(self, stage: Diversifier) -> None:
        super().__init__()
        self.stage = stage
        # Made here, so that a policy that cannot be saved fails before `overwrite` deletes the earlier save.
        self.settings = {param.name: value for param, value in stage.extractParamMap().items()}
        self.settings["policy"] = policy_to_dict(stage.getPolicy())
        try:
            json.dumps(self.settings)
        except TypeError as error:
            raise PolicyError(f"A saved rule's value must be text, a number or a bool: {error}.") from None
        self.tables = {name: getattr(stage, name) for name in _TABLES}

    def saveImpl(self, path: str) -> None:
        tables = {name: table for name, table in self.tables.items() if table is not None}
        for name, table in tables.items():
            table.write.parquet(posixpath.join(path, name))
        extra = {"msdcoreFormat": SAVED_FORMAT if tables.keys() & {"groups", "history"} else 1, "tables": list(tables)}
        DefaultParamsWriter.saveMetadata(self.stage, path, metadata_context(self.sparkSession), extra, self.settings)


class _Reader(MLReader[Diversifier]):
    def load(self, path: str) -> Diversifier:
        metadata = DefaultParamsReader.loadMetadata(path, metadata_context(self.sparkSession))
        if metadata.get("msdcoreFormat") not in range(1, SAVED_FORMAT + 1):
            raise InputError(
                f"{path} holds {metadata['class']} in format {metadata.get('msdcoreFormat')}; "
                f"this version of msdcore reads a Diversifier in formats 1 to {SAVED_FORMAT}."
            )
        # Cut from their files, so that the stage can be saved again over the folder that it came from.
        tables = {
            name: self.sparkSession.read.parquet(posixpath.join(path, name)).localCheckpoint()
            for name in _TABLES
            if name in metadata["tables"]
        }
        stage = Diversifier()
        for name, table in tables.items():
            setattr(stage, name, table)
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage
