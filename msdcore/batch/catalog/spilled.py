"""A group with more rows than a task holds at once: spilled to the task's disk, and priced from there part by part."""

import os
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.catalog.pooling import PartReader, Pool, id_array, make_replies, one_row
from msdcore.batch.cleaning import clean_groups
from msdcore.batch.layout import ITEM, ROLE, makes_group
from msdcore.batch.per_group.profiles import profile_rows, read_profiles
from msdcore.batch.stream import GiantGroup
from msdcore.columns.arrow import spread
from msdcore.columns.values import one_chunk
from msdcore.solver.column_generation.master import Effort
from msdcore.solver.column_generation.pricing import EVERYTHING, PricingRequest
from msdcore.solver.groups import EMPTY, one_list
from msdcore.solver.notes import NOTHING_ELIGIBLE


def solve_spilled(
    reader: PartReader, group: GiantGroup, most_rows: int, effort: Effort, *, whole_if_small: bool = False
) -> pa.RecordBatch:
    """The group's row of the result; no row if it is made of exclusions alone."""
    layout = reader.layout
    keys = [group.first_row[key] for key in layout.keys]
    if any(key.null_count for key in keys):
        parts = (clean_groups(layout, rows, reader.items, reader.samples) for rows in group)
        counts = [int(dropped) for part in parts for dropped in part.dropped]
        return one_row(layout.output, keys, one_list(EMPTY, NOTHING_ELIGIBLE), None, sum(counts))[: len(counts)]

    # Spark names its scratch disks in this variable.
    with TemporaryDirectory(
        prefix="msdcore-", dir=os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0] or None
    ) as folder:
        paths, own_rows = _spill_by_item(group, Path(folder), most_rows)
        (profile,) = read_profiles(layout, own_rows, np.array([0, own_rows.num_rows]))
        if profile.fault is not None:
            return one_row(layout.output, keys, one_list(EMPTY, profile.fault), None, 0)[: len(paths)]
        reader, settings = replace(reader, profile=profile), profile.settings
        pool = Pool(settings, effort)
        # Some plans have left the ineligible rows behind, so those must not decide whether a group is solved whole.
        sizes = (len(reader.read(pa.concat_tables(_load(path))).ids) for path in paths)
        if whole_if_small and layout.attributes.fixed_conditions and sum(sizes) <= most_rows:
            pool.search.request = PricingRequest(EVERYTHING)
        while paths and (row := pool.result(layout.output, keys)) is None:
            ask = pool.ask()
            for path in paths:
                part = reader.read(pa.concat_tables(_load(path)))
                pool.receive(next(make_replies(settings, part, [ask], [part.view])), reader)
            pool.advance(reader)
    return row if paths else pa.RecordBatch.from_pylist([], layout.output)


def _spill_by_item(tables: Iterable[pa.Table], folder: Path, most_rows: int) -> tuple[list[Path], pa.Table]:
    """Files of about half `most_rows` each. An item's copies and its exclusion lie in one file, and meet there.

    Also returns the rows of the group's history and values.
    """
    whole, count, is_wanted = folder / "whole", 0, False
    own_rows = []
    for rows in tables:
        own_rows.append(rows.take(np.flatnonzero(profile_rows(rows))))
        _append(whole, rows.take(np.arange(rows.num_rows)))  # a slice would be pickled with all that it was cut from
        count += rows.num_rows
        is_wanted |= ROLE not in rows.column_names or bool(makes_group(rows[ROLE].to_numpy()).any())
    files, paths = -(-2 * count // most_rows), set()
    for rows in _load(whole) if is_wanted else ():
        encoded = one_chunk(rows[ITEM]).dictionary_encode()
        homes = spread(encoded, (pd.util.hash_array(id_array(encoded.dictionary)) % np.uint64(files)).astype(np.int64))
        homes[homes < 0] = np.flatnonzero(homes < 0) % files
        for home in np.unique(homes):
            paths.add(path := folder / str(home))
            _append(path, rows.take(np.flatnonzero(homes == home)))
    whole.unlink()
    return sorted(paths), pa.concat_tables(own_rows)


def _append(path: Path, rows: pa.Table) -> None:
    with path.open("ab") as file:
        pickle.dump(rows, file, pickle.HIGHEST_PROTOCOL)


def _load(path: Path) -> Iterator[pa.Table]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
