"""Reads a growing log line by line, through rotations, also those made while we were stopped.

A file is known by its content, not by its name or inode: rotation renames, copies and compresses.
"""

import bz2
import glob
import gzip
import logging
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import IO, Any, NamedTuple

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 17
_MARK_BYTES = 28  # a line's time and call id, which come before any caller's number
_UNPACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_UNREADABLE = (OSError, EOFError, lzma.LZMAError, zlib.error)


class Position(NamedTuple):
    started_at: int  # the time on the file's first line
    last_line_offset: int
    last_line_checksum: int
    offset: int


class _Log:
    """One file. It stays open, in case rotation deletes it before we have read it all."""

    def __init__(self, path: Path) -> None:
        self.path, self.is_packed = path, path.suffix in _UNPACKERS
        self._stream: IO[bytes] = (
            _UNPACKERS[path.suffix](path) if self.is_packed else path.open("rb", buffering=0)
        )

    def close(self) -> None:
        self._stream.close()

    def stat(self) -> os.stat_result:
        return os.fstat(self._stream.fileno())

    def started_at(self) -> int | None:
        """None until it has a whole line."""
        first = re.search(rb"^\0*([0-9]{9,10})\|.*\n", self._read(0, _CHUNK_BYTES), re.MULTILINE)
        return int(first.group(1)) if first else None

    def holds(self, position: Position) -> bool:
        start, end = position.last_line_offset, position.offset
        line = self._read(start, end - start)
        return len(line) == end - start and _checksum(line) == position.last_line_checksum

    def lines(self, offset: int) -> list[bytes]:
        data = self._read(offset, _CHUNK_BYTES)
        if len(data) == _CHUNK_BYTES:
            data += self._stream.readline(_CHUNK_BYTES)
        *whole, rest = data.split(b"\n")
        # What is still being written must wait, but no line is as long as a chunk.
        return [line + b"\n" for line in whole] + [rest] * (len(rest) >= _CHUNK_BYTES)

    def _read(self, offset: int, size: int) -> bytes:
        self._stream.seek(offset)
        return self._stream.read(size)


class _Entry(NamedTuple):
    is_live: bool
    started_at: int
    modified_at: float
    path: Path


class Tail:
    """With no `position`, it starts at the top of the live file."""

    def __init__(self, path: Path, position: Position | None = None) -> None:
        self.path, self.position = path, position
        self._log: _Log | None = None
        self._unreadable: set[Path] = set()

    def read(self) -> list[str]:
        """The next whole lines, or none if there are none yet."""
        try:
            return self._read()
        except _UNREADABLE as error:
            if not (self._log and self._log.is_packed):
                raise
            self._give_up(self._log.path, error)
            self.close()
            return self.read()

    def close(self) -> None:
        if self._log:
            self._log.close()
        self._log = None

    def _read(self) -> list[str]:
        log, position = self._log, self.position
        if log and not (position and (log.is_packed or log.holds(position))):
            self.close()  # copied and truncated
        if self._log and self._is_live(self._log):
            return self._read_on()
        # Look before reading: Asterisk has finished with a file once the next has a line.
        listed_at = self.path.parent.stat().st_mtime_ns
        entries = self._entries()
        self._log = self._log or self._find(entries)
        return self._read_on() or self._move_on(entries, listed_at)

    def _read_on(self) -> list[str]:
        if not (self._log and self.position):
            return []
        return self._take(self._log, self.position.started_at, self.position.offset)

    def _move_on(self, entries: list[_Entry], listed_at: int) -> list[str]:
        entry = next(filter(self._is_later, entries), None)
        if entry is None:
            return []
        log = _Log(entry.path)
        if self.path.parent.stat().st_mtime_ns != listed_at:
            log.close()  # a rotation is under way, so the list may lack a file
            return []
        if self.position and not self._log:
            logger.warning("The log that was being read is gone. Its last lines may be lost.")
        self.close()
        self._log = log
        offset = self.position.offset if self.position and self._is_copy(entry) else 0
        return self._take(log, entry.started_at, offset) or (self._read() if offset else [])

    def _take(self, log: _Log, started_at: int, offset: int) -> list[str]:
        if lines := log.lines(offset):
            if self._is_live(log):
                self._unreadable.clear()  # the next rotation gives these names to other files
            end = offset + sum(map(len, lines))
            self.position = Position(started_at, end - len(lines[-1]), _checksum(lines[-1]), end)
        return [line.decode(errors="replace") for line in lines]

    def _is_live(self, log: _Log) -> bool:
        try:
            return os.path.samestat(log.stat(), self.path.stat())
        except FileNotFoundError:
            return False

    def _is_later(self, entry: _Entry) -> bool:
        if self._log and self._is_live(self._log):
            return False
        if entry.is_live or not self.position:
            return entry.is_live
        modified_at = self._log.stat().st_mtime if self._log else math.inf
        return (entry.started_at, entry.modified_at) > (self.position.started_at, modified_at)

    def _find(self, entries: list[_Entry]) -> _Log | None:
        return next((_Log(entry.path) for entry in entries if self._is_copy(entry)), None)

    def _is_copy(self, entry: _Entry) -> bool:
        """Whether it has what we last read."""
        if not self.position or entry.started_at != self.position.started_at:
            return False
        try:
            with closing(_Log(entry.path)) as log:
                return log.holds(self.position)
        except _UNREADABLE:
            return False

    def _entries(self) -> list[_Entry]:
        """The log and its rotated files, oldest first."""
        rotated = set(self.path.parent.glob(glob.escape(self.path.name) + "[.-][0-9]*"))
        # While a file is being compressed, only the original is whole.
        unfinished = {p for p in rotated if p.suffix in _UNPACKERS and p.with_suffix("") in rotated}
        paths = rotated - unfinished - self._unreadable | {self.path}
        return sorted(filter(None, map(self._entry, paths)))

    def _entry(self, path: Path) -> _Entry | None:
        try:
            with closing(_Log(path)) as log:
                started_at, modified_at = log.started_at(), log.stat().st_mtime
        except FileNotFoundError:
            return None
        except _UNREADABLE as error:
            if path == self.path:
                raise
            self._give_up(path, error)
            return None
        return _Entry(path == self.path, started_at, modified_at, path) if started_at else None

    def _give_up(self, path: Path, error: Exception) -> None:
        logger.warning("Skipping %s, which cannot be read: %s", path, error)
        self._unreadable.add(path)


def _checksum(line: bytes) -> int:
    return zlib.crc32(line[:_MARK_BYTES])
