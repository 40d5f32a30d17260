"""Reads the sheets of XLSX, XLS and ODS workbooks as rows of text."""

import json
import mmap
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from sites.feeds.errors import FeedError
from sites.feeds.files.archives import Member

# A workbook may take so much memory, and more for each byte that it really holds.
_BASE_BYTES, _BYTES_PER_BYTE, MAX_MEMORY_BYTES = 300_000_000, 8, 2_000_000_000
_DUMP = Path(__file__).with_name("sheet_dump.py")
_MARK = re.compile(rb"^\{.*\n", re.MULTILINE)


class Sheet(NamedTuple):
    """A stretch of what `sheet_dump` wrote."""

    dump: mmap.mmap
    start: int
    end: int


def read_sheets(member: Member, wanted: str) -> Iterator[tuple[str, Sheet]]:
    """The sheet named `wanted`, or else all visible sheets, each with its name."""
    if (dump := _dumped(member, wanted)) is None:
        return
    marks = list(_MARK.finditer(dump))
    ends = [*(mark.start() for mark in marks[1:]), len(dump)]
    for mark, end in zip(marks, ends, strict=True):
        found = json.loads(mark[0])
        if "error" in found:
            raise FeedError(f"{member.name} {found['error']}.")
        yield found["sheet"], Sheet(dump, mark.end(), end)


def sheet_rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    return ((number, cells) for number, cells, _ in rows_with_progress(sheet))


def rows_with_progress(sheet: Sheet) -> Iterator[tuple[int, list[str], float]]:
    number, start = 0, sheet.start
    while start < sheet.end:
        number, end = number + 1, sheet.dump.find(b"\n", start) + 1
        share = (end - sheet.start) / (sheet.end - sheet.start)
        yield number, json.loads(sheet.dump[start:end]), share
        start = end


def _dumped(member: Member, wanted: str) -> mmap.mmap | None:
    with TemporaryFile() as workbook, TemporaryFile() as dump:
        workbook.writelines(member.blocks())
        size_bytes = workbook.tell()
        if zipfile.is_zipfile(workbook):
            size_bytes = sum(entry.file_size for entry in zipfile.ZipFile(workbook).infolist())
        most_bytes = min(_BASE_BYTES + _BYTES_PER_BYTE * size_bytes, MAX_MEMORY_BYTES)
        # Unbuffered, as the other process shares the position.
        workbook.flush()
        workbook.raw.seek(0)
        command = [sys.executable, "-P", str(_DUMP), str(most_bytes), json.dumps(wanted)]
        if subprocess.call(command, stdin=workbook, stdout=dump, stderr=subprocess.DEVNULL):
            raise FeedError(
                f"{member.name} is damaged, or unfolds to over {most_bytes // 10**6:,} MB. Clear "
                "very long texts and stray cells far from the table, or save it as CSV."
            )
        return mmap.mmap(dump.fileno(), 0, access=mmap.ACCESS_READ) if dump.seek(0, 2) else None
