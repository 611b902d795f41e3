"""Bytes to lines: unpacks gzip and bzip2, follows what a file marks, and never guesses a code page."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from msdcore.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
}
_UNDECODED = re.compile("[\udc80-\udcff\0]")


@dataclass(frozen=True)
class TextFile:
    """A local file, or the content of one from elsewhere. `remedy` tells the user how to name another encoding."""

    path: str
    content: bytes | None = None
    encoding: str | None = None
    remedy: str = "Save it as UTF-8."
    may_quote: bool = False  # whether a message may show its text. A config's may hold a credential.

    def lines(self) -> Iterator[str]:
        """Each line, ending in a line feed whatever the file uses."""
        try:
            with io.BytesIO(self.content) if self.content is not None else open(self.path, "rb") as raw:
                yield from self._decode(_unpack(raw))
        except UnicodeError as error:
            raise InputError(f"{self.path} cannot be decoded ({error}). {self.remedy}") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None

    def _decode(self, stream: Any) -> Iterator[str]:
        head = _peek(stream, 8)
        for signature, kind in _NOT_TEXT.items():
            if head.startswith(signature):
                raise InputError(f"{self.path} is {kind}, not text.")
        encoding = marked_encoding(head) or self.encoding or "utf-8"
        try:
            text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}; common ones are utf-8, cp1252 and utf-16.") from None
        for number, line in enumerate(text, 1):
            if (not line.isascii() or "\0" in line) and (odd := _UNDECODED.search(line)):
                around = line[max(odd.start() - 20, 0) : odd.end() + 20].rstrip("\n").encode(errors="surrogateescape")
                where = f"{self.path}, line {number}"
                found = f": {repr(around)[1:]}" if self.may_quote else ""
                found += ", which holds a zero byte" if odd[0] == "\0" else ""
                raise InputError(f"{where}, is not {encoding.upper()} text{found}. {self.remedy}")
            # Joined files carry a mark at each seam, and DOS tools end a file with Ctrl-Z.
            yield line.lstrip("\ufeff\x1a")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", head) else None


def _unpack(raw: Any) -> Any:
    head = _peek(raw, 10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw)
    return bz2.BZ2File(raw) if re.match(rb"BZh\d1AY&SY", head) else raw


def _peek(stream: Any, size: int) -> bytes:
    head = stream.read(size)
    stream.seek(0)
    return head
