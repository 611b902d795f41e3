"""Finds the plain cause in what Spark raises, and whether it is a mistake in the input."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, IllegalArgumentException, PySparkException

from msdcore.errors import InputError
from msdcore.spark.compatibility import UNNAMED_DATA_FAULTS, java_stack

_OUR_ERROR = re.compile(r"^msdcore\.[\w.]*errors\.\w+: (.+?)(?=\n\n|\n\tat |\Z)", re.MULTILINE | re.DOTALL)
_BAD_DATA = re.compile(
    r"\[(?:FAILED_READ_FILE\.PARQUET_COLUMN_DATA_TYPE_MISMATCH|FAILED_READ_FILE\.CANNOT_READ_FILE_FOOTER"
    r"|CANNOT_READ_FILE_FOOTER|MALFORMED_RECORD_IN_PARSING|CAST_INVALID_INPUT|CAST_OVERFLOW|DIVIDE_BY_ZERO"
    r"|CONFLICTING_DIRECTORY_STRUCTURES|CONFLICTING_PARTITION_COLUMN_NAMES)[\w.]*\].*"
    r"|\S+ is not a Parquet file.*|org\.apache\.parquet\.io\.ParquetDecodingException.*"
    r"|can not read class org\.apache\.parquet.*"
    rf"|(?:{UNNAMED_DATA_FAULTS}).*"
)
_MISSING_DRIVER = re.compile(r'No FileSystem for scheme "?\w+"?|Class \S+FileSystem\S* not found')
_LONGEST_CAUSE = 600


def input_mistake(error: BaseException) -> str | None:
    """The plain message, if Spark failed because of the data: in our code on an executor, or in its own readers."""
    if not isinstance(error, PySparkException | Py4JJavaError):
        return None
    text = _full_text(error)
    if ours := _OUR_ERROR.search(text):
        return ours[1].strip()
    if missing := _MISSING_DRIVER.search(text):
        return f"{missing[0]}: add that store's Hadoop connector to spark.jars.packages."
    if bad := _BAD_DATA.search(text):
        file = re.search(r"while reading file (\S+?)\.?\s", text)
        return (f"{file[1]}: " if file else "") + _shorten(bad[0])
    return None


def root_cause(error: BaseException) -> str:
    """One line, without the stack."""
    if not isinstance(error, PySparkException | Py4JJavaError):
        return f"{type(error).__name__}: {error}"
    text = _full_text(error)
    causes = re.findall(r"^Caused by: (.+)", text, re.MULTILINE)
    in_python = re.findall(r"^[\w.]*(?:Error|Exception): .+", text, re.MULTILINE) if "Traceback" in text else []
    return _shorten((in_python or causes or text.strip().splitlines() or [type(error).__name__])[-1 if causes else 0])


@contextmanager
def blamed_on(where: str) -> Iterator[None]:
    """Report what Spark refuses inside the block as a mistake at that key of the config."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        mistake = input_mistake(error)
        if mistake is None and not isinstance(error, AnalysisException | IllegalArgumentException):
            raise
        raise InputError(f"{where}: {mistake or _shorten(str(error).strip().splitlines()[0])}") from error
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _full_text(error: PySparkException | Py4JJavaError) -> str:
    if isinstance(error, Py4JJavaError):
        return str(error).partition("\n: ")[2]
    return f"{error}\n\n{java_stack(error)}"


def _shorten(line: str) -> str:
    line = re.sub(r"\s*SQLSTATE: \w+.*", "", line)
    return line if len(line) <= _LONGEST_CAUSE else line[:_LONGEST_CAUSE] + " ..."
