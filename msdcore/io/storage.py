"""Files wherever Spark can reach them, through Hadoop's file systems and with Spark's credentials."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Location:
    """An absolute path on one file system."""

    _jvm: Any
    _files: Any
    _path: Any

    @classmethod
    def of(cls, spark: SparkSession, path: str, options: Mapping[str, Any] | None = None) -> Self:
        """`options` may hold Hadoop settings, as those of a DataFrame reader may."""
        jvm: Any = spark._jvm
        hadoop = spark._jsparkSession.sessionState().newHadoopConf()
        for key, value in (options or {}).items():
            hadoop.set(key, str(value))
        given = jvm.org.apache.hadoop.fs.Path(os.path.expanduser(path))
        files = given.getFileSystem(hadoop)
        if files.getUri().getScheme() == "file":
            files = files.getRawFileSystem()  # which leaves no checksum files beside what it writes
        return cls(jvm, files, files.makeQualified(given))

    def __str__(self) -> str:
        return str(self.local or self.uri)

    def __truediv__(self, name: str) -> "Location":
        return self._at(self._path.suffix(f"/{name}"))

    @property
    def uri(self) -> str:
        return self._path.toString()

    @property
    def literal(self) -> str:
        """The path for a Spark reader, which would take brackets and stars in it for a pattern."""
        return re.sub(r"([\\*?\[\]{}])", r"\\\1", self.uri)

    @property
    def name(self) -> str:
        return self._path.getName()

    @property
    def parent(self) -> "Location | None":
        parent = self._path.getParent()
        return None if parent is None else self._at(parent)

    @property
    def local(self) -> Path | None:
        address = self._path.toUri()
        return Path(self._jvm.java.io.File(address.getPath()).getPath()) if address.getScheme() == "file" else None

    def resolved(self) -> "Location":
        """The same place without symbolic links."""
        local = self.local
        return self._at(self._files.makeQualified(self._hadoop_path(str(local.resolve())))) if local else self

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this place or lies inside it."""
        return f"{other.resolved().uri}/".startswith(f"{self.resolved().uri.rstrip('/')}/")

    def exists(self) -> bool:
        return self._files.exists(self._path)

    def is_folder(self) -> bool:
        return self._files.isDirectory(self._path)

    def size(self) -> int:
        return self._files.getFileStatus(self._path).getLen()

    def modified(self) -> float:
        """Seconds since the epoch."""
        return self._files.getFileStatus(self._path).getModificationTime() / 1000

    def names(self) -> list[str]:
        """What a folder holds; nothing if there is no folder."""
        if not self.is_folder():
            return []
        if local := self.local:
            return sorted(os.listdir(local))
        return sorted(status.getPath().getName() for status in self._files.listStatus(self._path))

    def matches(self) -> list["Location"]:
        """This place if it exists, or else what it matches as a pattern."""
        if self.exists():
            return [self]
        return [self._at(status.getPath()) for status in self._files.globStatus(self._path) or []]

    def data_files(self) -> Iterator["Location"]:
        """The files at or below this place that Spark would read."""
        if not self.is_folder():
            yield self
        for name in self.names():
            if not name.startswith((".", "_")) or "=" in name:
                yield from (self / name).data_files()

    def read(self, start: int = 0, length: int | None = None) -> bytes:
        stream = self._files.open(self._path)
        try:
            stream.seek(start)
            return bytes(stream.readAllBytes() if length is None else stream.readNBytes(length))
        finally:
            stream.close()

    def write(self, text: str) -> None:
        """Create or replace a small file. A local one, like an object in a store, appears whole or not at all."""
        if local := self.local:
            local.parent.mkdir(parents=True, exist_ok=True)
            draft = local.with_name(f".{local.name}.{os.getpid()}")
            draft.write_text(text, encoding="utf-8")
            draft.replace(local)
            return
        stream = self._files.create(self._path, True)
        try:
            stream.write(text.encode())
        finally:
            stream.close()

    def make_folder(self) -> None:
        if local := self.local:
            local.mkdir(parents=True, exist_ok=True)
        else:
            self._files.mkdirs(self._path)

    def move_to(self, target: "Location") -> None:
        """Rename. Hadoop would move a folder into a target that exists, or copy it, so neither is left to it."""
        if self.local and target.local:
            self.local.rename(target.local)
        elif target.exists() or not self._files.rename(self._path, target._path):
            raise OSError(f"{self} could not be renamed to {target}")

    def delete(self) -> None:
        self._files.delete(self._path, True)

    def _hadoop_path(self, text: str) -> Any:
        return self._jvm.org.apache.hadoop.fs.Path(text)

    def _at(self, path: Any) -> "Location":
        return Location(self._jvm, self._files, path)
