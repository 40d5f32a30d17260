"""Finds the files within a file, by content and not by name."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from sites.feeds.errors import FeedError

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ARCHIVE_FILES = 10_000
_MAX_DEPTH = 3  # such as a gzipped log in a zip
_BLOCK_BYTES = 1 << 20
_STREAMS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_XLS = b"\xd0\xcf\x11\xe0"
# zipfile raises RuntimeError for a password and for a method that it lacks.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class Member:
    """A file's bytes, which can be read any number of times."""

    name: str
    opener: Callable[[], Any]  # returns a context manager for a binary stream
    is_workbook: bool = False

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise FeedError(f"{self.name} cannot be read: {cause}.") from None

    def blocks(self) -> Iterator[bytes]:
        with self.open() as stream:
            yield from iter(partial(stream.read, _BLOCK_BYTES), b"")

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)


def unpack(path: Path, name: str = "") -> list[Member]:
    """The text files and workbooks at `path`. What unpacks to too much is refused."""
    member = Member(name or path.name or str(path), partial(path.open, "rb"))
    if not path.is_file():
        # A pipe can be read only once. A folder or a missing file fails here.
        content = b"".join(Member(str(path), member.opener).blocks())
        member = Member(member.name, partial(io.BytesIO, content))
    return list(_Unpacker(member.name).members(member, depth=0))


class _Unpacker:
    def __init__(self, name: str) -> None:
        self.name, self.spent_bytes, self.files = name, 0, 0

    def members(self, member: Member, depth: int) -> Iterator[Member]:
        if depth > _MAX_DEPTH:
            raise FeedError(f"{self.name} is packed too many times over. Unpack it first.")
        start = member.start()
        unpacker = next((f for magic, f in _STREAMS.items() if start.startswith(magic)), None)
        if unpacker:
            inner = Member(member.name, partial(_through, member, unpacker))
            for block in inner.blocks():
                self._spend(len(block))
            yield from self.members(inner, depth + 1)
        elif start.startswith(_ZIP):
            yield from self._zipped(member, depth)
        else:
            yield Member(member.name, member.opener, is_workbook=start.startswith(_XLS))

    def _zipped(self, member: Member, depth: int) -> Iterator[Member]:
        with member.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = archive.infolist()
        # zipfile never reads past the size that an entry declares.
        self._spend(sum(entry.file_size for entry in entries), len(entries))
        if {"[Content_Types].xml", "content.xml"} & {entry.filename for entry in entries}:
            yield Member(member.name, member.opener, is_workbook=True)
            return
        for entry in filter(_is_content, entries):
            inner = Member(f"{member.name}/{entry.filename}", partial(_entry, member, entry))
            yield from self.members(inner, depth + 1)

    def _spend(self, size_bytes: int, files: int = 0) -> None:
        self.spent_bytes += size_bytes
        self.files += files
        if self.spent_bytes > MAX_UNPACKED_BYTES or self.files > MAX_ARCHIVE_FILES:
            raise FeedError(
                f"{self.name} unpacks to more than {MAX_UNPACKED_BYTES // 10**6:,} MB or "
                f"{MAX_ARCHIVE_FILES:,} files. Split it."
            )


def _is_content(entry: zipfile.ZipInfo) -> bool:
    """macOS adds hidden files to the archives that it makes."""
    return not (entry.is_dir() or PurePosixPath(entry.filename).name.startswith("."))


@contextmanager
def _through(outer: Member, unpacker: Callable[[BinaryIO], Any]) -> Iterator[BinaryIO]:
    with outer.opener() as packed, unpacker(packed) as stream:
        yield stream


@contextmanager
def _entry(outer: Member, entry: zipfile.ZipInfo) -> Iterator[Any]:
    with outer.opener() as packed, zipfile.ZipFile(packed) as archive:
        if entry.flag_bits & 1:
            raise RuntimeError("it needs a password")
        with archive.open(entry) as stream:
            yield stream
