"""CSV as a DataFrame. Spark hands out the files, and `text` decodes them: Spark's own reader turns a wrong encoding,
a title or an open quote into nulls and lost rows without a word."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from msdcore.errors import InputError, suggest
from msdcore.io.text.csv_rows import CsvFile, CsvOptions
from msdcore.io.text.csv_types import CsvRole, CsvSurvey, survey, typed_batches
from msdcore.limits import MAX_REMOTE_CSV_BYTES
from msdcore.spark.frames import arrow_schema, spark_schema

# Spark's spellings work too. Case and underscores do not count.
_OPTIONS = {name.replace("_", ""): name for name in CsvOptions.__dataclass_fields__ if name != "on_command_line"}
_OPTIONS |= {"delimiter": "sep", "charset": "encoding"}
_ALWAYS_SO = ("inferschema", "multiline", "ignoreleadingwhitespace", "ignoretrailingwhitespace", "compression")
_FILE_OPTIONS = ("pathglobfilter", "recursivefilelookup", "basepath", "modifiedbefore", "modifiedafter")
_FILE_COLUMNS = ("path", "modificationTime", "length", "content")


def read_csv(
    spark: SparkSession, path: str, is_local: bool, given: Mapping[str, Any], roles: Mapping[str, CsvRole | None]
) -> DataFrame:
    """`roles` names the columns that the job uses. Folders named `key=value` become columns, as in Spark."""
    options, file_options = split_options(given)
    files = spark.read.format("binaryFile").options(**file_options).load(path)
    folders = files.drop(*_FILE_COLUMNS).schema
    if not is_local and (large := files.where(F.col("length") > MAX_REMOTE_CSV_BYTES).select("path").first()):
        raise InputError(
            f"{large.path} is past the limit of {MAX_REMOTE_CSV_BYTES >> 20} MiB for one CSV file: split it."
        )
    files = files.drop("modificationTime", "length", *(["content"] if is_local else []))
    kinds = _survey_all(files, options, roles).kinds(roles, options)
    folder_fields = [field for field in arrow_schema(folders) if field.name not in kinds]
    schema = pa.schema([*((name, kind.arrow_type) for name, kind in kinds.items()), *folder_fields])

    def decode(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for entry, file in _open_files(batches, options, roles):
            for batch in typed_batches(file, kinds):
                constants = [pa.repeat(pa.scalar(entry[f.name], f.type), batch.num_rows) for f in folder_fields]
                yield pa.record_batch([*batch.columns, *constants], schema=schema)

    # Decoded once, however often it is read. An earlier run in this session may have cached other rows at this path.
    return files.mapInArrow(decode, spark_schema(schema)).unpersist().persist()


def split_options(given: Mapping[str, Any]) -> tuple[CsvOptions, dict[str, Any]]:
    """The options for decoding, and those for Spark's listing and fetching of the files."""
    ours: dict[str, Any] = {}
    for_spark = {}
    for key, value in given.items():
        plain = key.lower().replace("_", "")
        if plain in _OPTIONS:
            ours[_OPTIONS[plain]] = value
        elif "." in key or plain in _FILE_OPTIONS:
            for_spark[key] = value
        elif plain not in _ALWAYS_SO:
            raise InputError(f"unknown CSV option {key!r}. {suggest(key, set(_OPTIONS.values()))}")
    return CsvOptions.from_text(ours), for_spark


def _survey_all(files: DataFrame, options: CsvOptions, roles: Mapping[str, CsvRole | None]) -> CsvSurvey:
    def look(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _, file in _open_files(batches, options, roles):
            if file.names:
                yield pa.RecordBatch.from_pydict({"path": [file.path], "survey": [pickle.dumps(survey(file))]})

    surveys = sorted(files.mapInArrow(look, "path string, survey binary").collect())
    if not surveys:
        raise InputError("the CSV file is empty, without even a header.")
    whole: CsvSurvey = pickle.loads(surveys[0].survey)
    for path, pickled in surveys[1:]:
        part = pickle.loads(pickled)
        if odd := part.columns.keys() ^ whole.columns.keys():
            raise InputError(f"only one of {surveys[0].path} and {path} has the column {min(odd)!r}.")
        whole.add(part)
    return whole


def _open_files(
    batches: Iterable[pa.RecordBatch], options: CsvOptions, roles: Mapping[str, CsvRole | None]
) -> Iterator[tuple[dict[str, Any], CsvFile]]:
    for batch in batches:
        for place in range(batch.num_rows):
            (entry,) = batch.slice(place, 1).to_pylist()
            path = entry["path"] if "content" in entry else entry["path"].removeprefix("file:")
            yield entry, CsvFile(path, options, roles, entry.get("content"))
