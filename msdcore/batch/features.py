"""The distance's and the rules' columns, read for the solver, with errors that name items rather than rows."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.batch.layout import ITEM, Attributes
from msdcore.columns.arrow import lengths_of
from msdcore.distances import Points, RaggedError, read_points
from msdcore.distances.distance import SET_DISTANCES
from msdcore.errors import InputError
from msdcore.rules.table import RuleTable, read_rules

# For a term's plain name, a few rows (item and that column) whose lengths stand for the whole input's.
Samples = Mapping[str, pa.Table]
JSON_SAMPLE_ROWS = 100


def points_of(attributes: Attributes, rows: pa.Table, samples: Samples | None = None) -> tuple[Points, np.ndarray]:
    """The rows' points, and which are unusable. Vectors must be as long as each other and as those of `samples`."""
    for plain in attributes.terms:
        known = [samples[plain]] if samples and plain in samples else []
        check_lengths(attributes, plain, [*known, extreme_rows(rows, plain)])
    return read_points(attributes.policy.terms, [rows[plain] for plain in attributes.terms])


def rules_of(attributes: Attributes, rows: pa.Table) -> tuple[RuleTable, np.ndarray]:
    columns = {name: rows[plain] for plain, name in attributes.rules.items()}
    return read_rules(attributes.policy.rules, columns, rows.num_rows)


def extreme_rows(rows: pa.Table, plain: str) -> pa.Table:
    """The shortest and the longest value of a column, beside their items."""
    lengths = lengths_of(rows[plain])
    filled = np.flatnonzero(lengths)
    places = filled[[lengths[filled].argmin(), lengths[filled].argmax()]] if len(filled) else [0]
    pair = rows.select([ITEM, plain])
    return pa.concat_tables([pair.slice(place, min(len(filled), 1)) for place in places])


def check_lengths(attributes: Attributes, plain: str, samples: Sequence[pa.Table]) -> None:
    """Refuse vectors that are too long or of different lengths. Sets of tags may have any."""
    term, name = attributes.terms[plain], attributes.names[plain]
    pair = extreme_rows(pa.concat_tables([sample.cast(samples[-1].schema) for sample in samples]), plain)
    if not pair.num_rows:
        return
    items, lengths = pair[ITEM].to_pylist(), lengths_of(pair[plain])
    ragged = InputError(
        f"The vectors in column {name!r} differ in length: item {items[0]!r} has {lengths[0]} values, "
        f"and item {items[1]!r} has {lengths[1]}."
    )
    if term.name == "precomputed":
        if lengths[0] != lengths[1]:
            raise ragged
        return
    try:
        read_points([term], [pair[plain]])
    except RaggedError:
        raise ragged from None


def sample_width(samples: Samples) -> int:
    """How many values the longest item has, over all terms."""
    return sum(int(lengths_of(rows[plain]).max(initial=0)) for plain, rows in samples.items())


def json_list(text: str | None) -> list[Any] | None:
    try:
        value = json.loads(text or "")
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, list) else None


def json_element_type(attributes: Attributes, plain: str, texts: Sequence[str]) -> pa.DataType | None:
    """What the JSON lists in a text column hold, going by a sample; None if the column is a category instead."""
    term = attributes.terms[plain]
    lists = [value for value in map(json_list, texts) if value is not None]
    takes_categories = term.name in (*SET_DISTANCES, "hamming")
    if texts and not lists and not takes_categories:
        raise InputError(
            f"Column {attributes.names[plain]!r} holds text like {texts[0][:40]!r}, but the {term.name} distance "
            "needs vectors, such as [0.5, 1.0]."
        )
    if not takes_categories:
        return pa.float64()
    if not lists:
        return None
    kinds = {type(element) for value in lists for element in value if element is not None}
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int} and (term.packed or term.name != "hamming"):
        return pa.int64()
    return pa.float64() if kinds and kinds <= {int, float} else pa.string()
