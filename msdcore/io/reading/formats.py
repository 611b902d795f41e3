"""Which format an input has."""

import re
from pathlib import Path

from msdcore.errors import InputError
from msdcore.io.places import Source
from msdcore.io.storage import Location

DELTA_LOG = "_delta_log"
_BY_ENDING = {"csv": "csv", "tsv": "csv", "txt": "csv", "json": "json", "jsonl": "json", "ndjson": "json"}
_OTHER_ENDINGS = ("xlsx", "xls", "orc", "avro", "zip")


def needs_delta(source: Source) -> bool:
    """Decided before Spark starts, when only the local disk can be looked at."""
    if source.format is not None:
        return source.format == "delta"
    if source.path is None:
        return str(source.table).lower().startswith("delta.")
    return Path(re.sub(r"^file:(//)?", "", source.path), DELTA_LOG).expanduser().is_dir()


def find_format(source: Source, place: Location, first_file: Location | None) -> str:
    if place.is_folder() and (place / DELTA_LOG).exists():
        if not needs_delta(source):
            # Its folder also holds the files of rows that were deleted or replaced.
            raise InputError(f"{place} is a Delta table: set `format: delta`.")
        return "delta"
    if source.format == "delta":
        raise InputError(f"{place} is not a Delta table: it has no {DELTA_LOG} folder.")
    if first_file is None:
        raise InputError(f"{place} holds no data files.")
    if source.format is not None:
        return source.format
    ending = re.sub(r"\.(gz|bz2)$", "", first_file.name.lower()).rpartition(".")[2]
    if ending in _OTHER_ENDINGS:
        raise InputError(f"{first_file} is not Parquet, Delta, CSV or JSON Lines. Save it as one of those.")
    return _BY_ENDING.get(ending, "parquet")


def refuse_part_of_delta_table(place: Location) -> None:
    folder = place.parent
    while folder is not None and "=" in (place.name if place.is_folder() else "="):
        if (folder / DELTA_LOG).exists():
            raise InputError(f"{place} lies inside the Delta table {folder}: read the table, with a `filter`.")
        place, folder = folder, folder.parent
