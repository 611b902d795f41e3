"""Files wherever Spark can reach them, through Hadoop's file systems and with Spark's credentials."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

_SCHEME = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]*:/")
_TOP = re.compile(r"[^/]+:(//[^/]*)?/?")
# Any other store is taken to rename by copying. Azure's abfs does so unless its account has hierarchical names.
_RENAMES_IN_ONE_STEP = ("file", "hdfs", "webhdfs", "swebhdfs", "viewfs", "adl", "maprfs")


class FileStatus(NamedTuple):
    size: int
    modified: float  # seconds since the epoch, by the store's clock


@dataclass(frozen=True)
class Location:
    """An absolute path on one file system. A local one is served by Python, so it outlives Spark."""

    _jvm: Any
    _files: Any
    uri: str
    local: Path | None

    @classmethod
    def of(cls, spark: SparkSession, path: str, options: Mapping[str, Any] | None = None) -> Self:
        """`options` may hold Hadoop settings, as those of a DataFrame reader may."""
        jvm: Any = spark._jvm
        hadoop = spark._jsparkSession.sessionState().newHadoopConf()
        for key, value in (options or {}).items():
            hadoop.set(key, str(value))
        hadoop_path, path = jvm.org.apache.hadoop.fs.Path, os.path.expanduser(path)
        if ":" in path and not _SCHEME.match(path) and not os.path.isabs(path):
            # Hadoop would take what stands before the colon for a scheme.
            path = f"{hadoop_path('.').getFileSystem(hadoop).getWorkingDirectory().toString()}/{path}"
        given = hadoop_path(path)
        files = given.getFileSystem(hadoop)
        return cls._qualified(jvm, files, given)

    @classmethod
    def _qualified(cls, jvm: Any, files: Any, path: Any) -> Self:
        path = files.makeQualified(path)
        uri = path.toString()
        local = Path(jvm.java.io.File(path.toUri().getPath()).getPath()) if uri.startswith("file:") else None
        return cls(jvm, files, uri, local)

    def __str__(self) -> str:
        return str(self.local or self.uri)

    def __truediv__(self, name: str) -> "Location":
        return Location(
            self._jvm, self._files, f"{self.uri.removesuffix('/')}/{name}", self.local and self.local / name
        )

    @property
    def literal(self) -> str:
        """The path for a Spark reader, which would take brackets and stars in it for a pattern."""
        return re.sub(r"([\\*?\[\]{}])", r"\\\1", self.uri)

    @property
    def name(self) -> str:
        return "" if _TOP.fullmatch(self.uri) else self.uri.rpartition("/")[2]

    @property
    def parent(self) -> "Location | None":
        if not self.name:
            return None
        above = self.uri.rpartition("/")[0]
        uri = f"{above}/" if _TOP.fullmatch(above) else above
        return Location(self._jvm, self._files, uri, self.local and self.local.parent)

    @property
    def renames_in_one_step(self) -> bool:
        return self.uri.partition(":")[0] in _RENAMES_IN_ONE_STEP

    def resolved(self) -> "Location":
        """The same place without symbolic links."""
        if self.local is None or (real := self.local.resolve()) == self.local:
            return self
        return self._qualified(self._jvm, self._files, self._jvm.org.apache.hadoop.fs.Path(str(real)))

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this place or lies inside it."""
        return f"{other.resolved().uri}/".startswith(f"{self.resolved().uri.rstrip('/')}/")

    def exists(self) -> bool:
        return self.local.exists() if self.local else self._files.exists(self._path)

    def is_folder(self) -> bool:
        return self.local.is_dir() if self.local else self._files.isDirectory(self._path)

    def size(self) -> int:
        return self._files.getFileStatus(self._path).getLen()

    def modified(self) -> float:
        """Seconds since the epoch."""
        return self._files.getFileStatus(self._path).getModificationTime() / 1000

    def names(self) -> list[str]:
        """What a folder holds; nothing if there is no folder."""
        if self.local is None:
            return sorted(status.getPath().getName() for status in self._statuses())
        try:
            return sorted(os.listdir(self.local))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def listing(self) -> dict[str, FileStatus]:
        """As `names`, with what the store knows of each."""
        if self.local is None:
            return {
                each.getPath().getName(): FileStatus(each.getLen(), each.getModificationTime() / 1000)
                for each in self._statuses()
            }
        found = {}
        for name in self.names():
            with suppress(FileNotFoundError):  # another process has just removed it
                status = (self.local / name).stat()
                found[name] = FileStatus(status.st_size, status.st_mtime)
        return found

    def matches(self) -> list["Location"]:
        """This place if it exists, or else what it matches as a pattern."""
        if self.exists():
            return [self]
        if self.literal == self.uri:
            return []
        found = self._files.globStatus(self._path) or []
        return [self._qualified(self._jvm, self._files, status.getPath()) for status in found]

    def data_files(self) -> Iterator["Location"]:
        """The files at or below this place that Spark would read."""
        if not self.is_folder():
            yield self
        for name in self.names():
            if not name.startswith((".", "_")) or "=" in name:
                yield from (self / name).data_files()

    def read(self, start: int = 0, length: int | None = None) -> bytes:
        if self.local:
            with self.local.open("rb") as file:
                file.seek(start)
                return file.read(length)
        stream = self._files.open(self._path)
        try:
            if start:
                stream.seek(start)
            io = self._jvm.org.apache.commons.io  # Spark 3.5 may run on Java 8, whose streams cannot do this themselves
            wanted = stream if length is None else io.input.BoundedInputStream(stream, length)
            return bytes(io.IOUtils.toByteArray(wanted))
        finally:
            stream.close()

    def write(self, text: str) -> None:
        """Create or replace a small file, which appears whole or not at all."""
        if not text or not self.renames_in_one_step:  # an object in a store does so by itself
            self._write_in_place(text)
            return
        assert self.parent is not None
        draft = self.parent / f".{self.name}.{secrets.randbelow(10**12)}"
        try:
            draft._write_in_place(text)
            if draft.local and self.local:
                draft.local.replace(self.local)
            else:
                self.delete(recursive=False)
                draft.move_to(self)
        except BaseException:
            with suppress(Exception):
                draft.delete()
            raise

    def make_folder(self) -> None:
        if self.local:
            self.local.mkdir(parents=True, exist_ok=True)
        elif not self._files.mkdirs(self._path):
            raise OSError(f"{self} could not be made")

    def move_to(self, target: "Location") -> None:
        """Rename. Hadoop would move a folder into a target that exists, or copy it, so neither is left to it."""
        if self.local and target.local:
            self.local.rename(target.local)
        elif target.exists() or not self._files.rename(self._path, target._path):
            raise OSError(f"{self} could not be renamed to {target}")

    def delete(self, *, recursive: bool = True) -> None:
        """It is no fault if there is nothing to delete."""
        if self.local is None:
            if not self._files.delete(self._path, recursive) and self.exists():
                raise OSError(f"{self} could not be deleted")
        elif recursive and self.local.is_dir() and not self.local.is_symlink():
            shutil.rmtree(self.local)
        else:
            self.local.unlink(missing_ok=True)

    @cached_property
    def _path(self) -> Any:
        return self._jvm.org.apache.hadoop.fs.Path(self.uri)

    def _statuses(self) -> list[Any]:
        try:
            return list(self._files.listStatus(self._path)) if self.is_folder() else []
        except Py4JJavaError:
            if self.exists():
                raise
            return []  # another process has just moved it

    def _write_in_place(self, text: str) -> None:
        if self.local:
            self.local.parent.mkdir(parents=True, exist_ok=True)
            with self.local.open("w", encoding="utf-8") as file:
                if file.write(text):
                    file.flush()
                    os.fsync(file.fileno())
            return
        stream = self._files.create(self._path, True)
        try:
            stream.write(text.encode())
        finally:
            stream.close()
