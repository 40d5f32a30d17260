"""Works out how a file's text is encoded."""

import codecs
from collections.abc import Iterable
from typing import NamedTuple

from charset_normalizer import from_bytes

from sites.feeds.files.archives import Member

# UTF-32's mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874", "mac_roman", "cp850"),
]
_SAMPLE_BYTES = 20_000

# The handler of bytes that do not fit: in a UTF-8 file they were pasted in on Windows.
STRAY_BYTES = "holdcast-stray-bytes"


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(STRAY_BYTES, _stray_bytes)


class Encoding(NamedTuple):
    name: str
    is_guess: bool = False


def detect_encoding(member: Member, given: str, expected_words: Iterable[str]) -> Encoding:
    """What the file marks, else what the user gave, else UTF-8 if it fits, else a guess."""
    start = member.start()
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "")
    known = marked or given or _unmarked_utf16(start)
    if known:
        return Encoding(known)
    sample = _sample_beyond_ascii(member)
    if _is_mostly_utf8(sample):
        return Encoding("utf-8")
    return Encoding(_code_page(sample, [w for w in expected_words if not w.isascii()]), True)


def _unmarked_utf16(start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return ""
    return "utf-16-be" if even > odd else "utf-16-le"


def _sample_beyond_ascii(member: Member) -> bytes:
    sample = b""
    for block in member.blocks():
        if not block.isascii():
            sample += b"\n".join(line for line in block.splitlines() if not line.isascii())
        if len(sample) > _SAMPLE_BYTES:
            break
    return sample[:_SAMPLE_BYTES]


def _is_mostly_utf8(sample: bytes) -> bool:
    """A log in UTF-8 can hold a caller's name in whatever the carrier sent."""
    text = sample.decode("utf-8", "replace")
    wrong = text.count("\ufffd")
    return 3 * wrong <= sum(not letter.isascii() for letter in text)


def _code_page(sample: bytes, expected_words: list[str]) -> str:
    for name in _CODE_PAGES:
        if any(word in sample.decode(name, "replace") for word in expected_words):
            return name
    if _is_western(sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _is_western(sample: bytes) -> bool:
    """Accents stand among plain letters; other scripts come in runs. Detectors need more text."""
    high = bytes(byte >> 7 for byte in sample)
    return 6 * high.count(b"\1\1\1") < high.count(1) and 4 * high.count(b"\1\1") < high.count(1)
