"""JSON Lines, or one JSON document a file."""

import json
import re
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, DataFrameReader

from msdcore.columns.printed_lists import shown
from msdcore.errors import InputError
from msdcore.io.places import Source
from msdcore.io.storage import Location
from msdcore.io.text.csv_types import CsvRole
from msdcore.io.text.decoding import TextFile, marked_encoding
from msdcore.limits import MAX_REMOTE_CSV_BYTES

_FIRST_RECORDS = 1000  # if none of them has a number, the column is plainly text


def read_json(
    reader: DataFrameReader, path: str, found: list[Location], source: Source, roles: Mapping[str, CsvRole | None]
) -> DataFrame:
    """`found` is what the path matches. It holds at least one file that is not empty."""

    def files() -> Iterator[Location]:
        return (file for match in found for file in match.data_files() if file.size())

    first = next(files())
    head, given = first.read(0, 256), {key.lower(): str(value) for key, value in source.options.items()}
    if "encoding" not in given and marked_encoding(head) not in (None, "utf-8-sig"):
        raise InputError(f"{first} is {str(marked_encoding(head)).upper()} text. Save JSON Lines as UTF-8.")
    is_document = given.get("multiline", "").lower() == "true"
    if "multiline" not in given and re.match(rb"(\xef\xbb\xbf)?\s*(\[|\{\s*\n)", head):
        reader, is_document = reader.option("multiLine", True), True
    records = (record for file in files() for record in _records(file, given.get("encoding"), is_document))
    try:
        # By default a line that cannot be parsed becomes a row of nulls.
        frame = (reader if "mode" in given else reader.option("mode", "FAILFAST")).json(path)
    except (PySparkException, Py4JJavaError) as error:
        if "malformed" in str(error).lower():  # Spark does not say which record is
            deque(records, maxlen=0)
        raise
    texts = [name for name, kind in frame.dtypes if kind == "string" and roles.get(name) is CsvRole.NUMBER]
    if texts and not source.options:
        _refuse_text_among_numbers(records, texts[0])
    return frame


def _refuse_text_among_numbers(records: Iterator[tuple[str, Any]], name: str) -> None:
    """One "n/a" makes Spark take a whole column for text."""
    text, has_number = None, False
    for count, (place, record) in enumerate(records):
        value = record.get(name) if isinstance(record, dict) else None
        text = text or (f"{place}: {shown(value)}" if isinstance(value, str) else None)
        has_number |= type(value) in (int, float)
        if text and has_number:
            raise InputError(f"{text} in the column {name!r} is text among numbers. Write a number, or null.")
        if count > _FIRST_RECORDS and not has_number:
            return


def _records(file: Location, encoding: str | None, is_document: bool) -> Iterator[tuple[str, Any]]:
    """Each record and where it is, for messages. A file that is too large to fetch is passed over."""
    if (is_document or file.local is None) and file.size() > MAX_REMOTE_CSV_BYTES:
        return
    lines = TextFile(str(file), None if file.local else file.read(), encoding, may_quote=True).lines()
    for start, text in enumerate(["".join(lines)] if is_document else lines):
        try:
            record = json.loads(text.rstrip() or "{}")
            if not isinstance(record, dict | list):
                raise ValueError("expecting an object")
        except (ValueError, RecursionError) as error:
            line = getattr(error, "lineno", 1)
            value = shown(text.split("\n")[line - 1].strip())
            raise InputError(
                f"{file}, line {start + line}: {value} is not JSON: {getattr(error, 'msg', error)} (MALFORMED_RECORD). "
                "Mend it, or set the option `mode` to PERMISSIVE to drop and count such rows."
            ) from None
        if isinstance(record, list):
            yield from ((f"{file}, record {number}", entry) for number, entry in enumerate(record, 1))
        else:
            yield f"{file}, line {start + 1}", record
