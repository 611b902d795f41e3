"""Any file that `msd solve` reads, told apart by its content."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from msdcore.cli.solve.benchmark_files import read_benchmark
from msdcore.cli.solve.problem import Instance, Wanted
from msdcore.cli.solve.tables import csv_problem, parquet_problem
from msdcore.errors import InputError
from msdcore.io.text.csv_rows import CsvOptions


def read_problem(path: Path, wanted: Wanted, options: CsvOptions) -> Instance:
    problem = _read(path, wanted, options)
    if problem.origin is None and wanted.names:
        raise InputError(f"{path} has no named columns, so --features, --score and --id do not apply.")
    if problem.distance is None and _is_distance_matrix(problem.features):
        problem = replace(problem, distance="precomputed")
    return replace(problem, path=str(path))


def _read(path: Path, wanted: Wanted, options: CsvOptions) -> Instance:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if (path / "_delta_log").is_dir():
        raise InputError(f"{path} is a Delta table, which needs Spark: use `msd run` with it as the catalog.")
    with path.open("rb") if path.is_file() else pa.BufferReader(b"PAR1") as file:  # a folder can only be Parquet
        head = file.read(6)
    if head == b"\x93NUMPY":
        return Instance(_read_array(path))
    if head.startswith(b"PAR1"):
        try:
            return parquet_problem(pq.read_table(path), str(path), wanted)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    benchmark = read_benchmark(options.text_file(str(path)))
    return benchmark or csv_problem(str(path), options, wanted)


def _read_array(path: Path) -> np.ndarray:
    try:
        array = np.load(path, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from None
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold numbers in rows and columns, not {array.dtype} of shape {array.shape}.")
    return array


def _is_distance_matrix(features: object) -> bool:
    """Square with a zero diagonal. If it is then not symmetric, the solver says so instead of taking it for vectors."""
    if not isinstance(features, np.ndarray) or not 1 < features.shape[0] == features.shape[1]:
        return False
    return bool(np.abs(features.diagonal().astype(float)).max() <= 1e-6 * float(features.max()))
