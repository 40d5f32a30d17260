"""The lines of Asterisk's queue log: `epoch|callid|queue|agent|EVENT|data...`."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sites.feeds.waits import Caller, Cause, Waits, whole_number

# Asterisk's threads may write a line a moment out of turn.
OUT_OF_TURN_SECONDS = 2.0

_LINE = re.compile(r"([0-9]{9,10})\|([^|]+)\|([^|]*)\|[^|]*\|([^|]+)(?:\|(.*))?", re.DOTALL)
# A crash can cut a line short. The first line after the restart is then joined to it.
_RESTART = re.compile(r"[0-9]{10}\|NONE\|NONE\|NONE\|QUEUESTART\|$")
_EVENT_NAME = re.compile(r"[A-Za-z_][A-Za-z_-]{0,31}")


class Record(NamedTuple):
    at: float
    call_id: str
    queue: str
    event: str
    data: Sequence[str]

    def number(self, index: int | None) -> int | None:
        """Older versions of Asterisk write fewer fields."""
        if index is None or index >= len(self.data):
            return None
        number = whole_number(self.data[index])
        return number if number is not None and 0 <= number <= 86400 else None


class _Exit(NamedTuple):
    cause: Cause
    wait_field: int | None
    position_field: int | None = None  # only where the dialplan goes on, and may send the call back


_EXITS = {
    "CONNECT": _Exit(Cause.ANSWERED, 0),
    "ABANDON": _Exit(Cause.ABANDONED, 2),
    "HOLDCAST_ABANDON": _Exit(Cause.ABANDONED, None),  # from our dialplan
    "EXITWITHTIMEOUT": _Exit(Cause.TIMED_OUT, 2, 0),
    "EXITWITHKEY": _Exit(Cause.KEY, 3, 1),
    "EXITEMPTY": _Exit(Cause.SENT_AWAY, 2),
    "WITHDRAW": _Exit(Cause.SENT_AWAY, 2),
    "SYSCOMPAT": _Exit(Cause.SENT_AWAY, None),
}
# Asterisk's own events that neither start nor end a wait.
_HARMLESS = re.compile(
    "(ADD|REMOVE)MEMBER|AGENT(CALLBACK)?LOG(IN|OFF)|AGENTDUMP|(ATTENDED|BLIND)?TRANSFER"
    "|COMPLETE(AGENT|CALLER)|CONFIGRELOAD|(UN)?PAUSE(ALL)?|PENALTY|RING(CANCELED|INUSE|NOANSWER)"
)


def parse_line(line: str) -> Record | None:
    """None for a torn line."""
    line = line.strip("\x00\ufeff \t\r\n")
    if "QUEUESTART" in line and (restart := _RESTART.search(line)):
        line = restart.group()
    if not (match := _LINE.fullmatch(line)):
        return None
    at, call_id, queue, event, data = match.groups("")
    return Record(float(at), call_id, queue, event, data.split("|"))


class QueueLog:
    """Tells `waits` what the log says. Callers' numbers and names go no further than here."""

    def __init__(self, waits: Waits) -> None:
        self.waits = waits
        self.skipped: Counter[str] = Counter()

    def read_line(self, line: str) -> None:
        if record := parse_line(line):
            self.read(record)
        elif line.strip():
            self.skipped["torn lines"] += 1

    def read(self, record: Record) -> None:
        if record.event == "QUEUESTART":
            self.waits.restart()
        self.waits.hear(record.at)
        caller = Caller(record.call_id, "" if record.queue == "NONE" else record.queue)
        if record.event == "ENTERQUEUE":
            self.waits.join(caller, record.at, record.number(2))
        elif record.event == "CLASS":
            self.waits.label(caller._replace(label="".join(record.data[:1]).strip()), record.at)
        elif kind := _EXITS.get(record.event):
            waited, position = record.number(kind.wait_field), record.number(kind.position_field)
            self.waits.leave(
                caller, record.at, kind.cause, waited_seconds=waited, position=position
            )
        elif record.event != "QUEUESTART" and not _HARMLESS.fullmatch(record.event):
            # What is no name may be a caller's number, from a line that lost some fields.
            self.skipped[record.event if _EVENT_NAME.fullmatch(record.event) else "other"] += 1
