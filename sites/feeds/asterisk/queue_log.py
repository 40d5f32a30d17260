"""The lines of Asterisk's queue log: `epoch|callid|queue|agent|EVENT|data...`."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sites.feeds.asterisk.members import LogMembers
from sites.feeds.asterisk.notes import read_note
from sites.feeds.changes import Caller, Cause
from sites.feeds.staff import PAUSED, READY, agent_id
from sites.feeds.waits import CallTracker, whole_number

# Asterisk's threads may write a line a moment out of turn.
OUT_OF_TURN_SECONDS = 2.0

_LINE = re.compile(r"([0-9]{9,10})\|([^|]+)\|([^|]*)\|([^|]*)\|([^|]+)(?:\|(.*))?", re.DOTALL)
# A crash can cut a line short. The first line after the restart is then joined to it.
_RESTART = re.compile(r"[0-9]{10}\|NONE\|NONE\|NONE\|QUEUESTART\|$")
_EVENT_NAME = re.compile(r"[A-Za-z_][A-Za-z_-]{0,31}")

GUESSED_MEMBERS = (
    "The log adds members by interface and shows their work by name, so who logged out is a "
    "guess. Set log_membername_as_agent = yes in queues.conf."
)


class Record(NamedTuple):
    at: float
    call_id: str
    queue: str
    event: str
    data: Sequence[str]
    agent: str = ""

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
    "EXITWITHTIMEOUT": _Exit(Cause.TIMED_OUT, 2, 0),
    "EXITWITHKEY": _Exit(Cause.KEY, 3, 1),
    "EXITEMPTY": _Exit(Cause.SENT_AWAY, 2),
    "WITHDRAW": _Exit(Cause.SENT_AWAY, 2, 0),
    "SYSCOMPAT": _Exit(Cause.SENT_AWAY, None),
}
_ENDS = ("COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER")
_RINGS = ("CONNECT", "RINGNOANSWER", "RINGCANCELED", "AGENTDUMP")
_MEMBER_EVENTS = ("ADDMEMBER", "REMOVEMEMBER", "PAUSE", "UNPAUSE", *_RINGS)
# Asterisk's other events. A line for each queue follows a PAUSEALL.
_HARMLESS = re.compile(
    "AGENT(CALLBACK)?LOG(IN|OFF)|CONFIGRELOAD|OUTCALL|(UN)?PAUSEALL|PENALTY|QUEUESTART|RINGINUSE"
)


def parse_line(line: str) -> Record | None:
    """None for a torn line."""
    line = line.strip("\x00\ufeff \t\r\n")
    if "QUEUESTART" in line and (restart := _RESTART.search(line)):
        line = restart.group()
    if not (match := _LINE.fullmatch(line)):
        return None
    at, call_id, queue, agent, event, data = match.groups("")
    return Record(float(at), call_id, queue, event, data.split("|"), agent)


class QueueLog:
    """Tells `waits` what the log says. Callers' numbers and names go no further than here."""

    def __init__(self, waits: CallTracker) -> None:
        self.waits = waits
        self.members = LogMembers(waits.staff)
        self.skipped: Counter[str] = Counter()

    def read_line(self, line: str) -> None:
        if record := parse_line(line):
            self.read(record)
        elif line.strip():
            self.skipped["torn lines"] += 1

    def read(self, record: Record) -> None:
        if record.event == "QUEUESTART":
            self.waits.restart()
            self.members.restart(self.waits.heard_at)
        self.waits.hear(record.at)
        caller = Caller(record.call_id, "" if record.queue == "NONE" else record.queue)
        agent = agent_id(record.agent)
        if record.event in _MEMBER_EVENTS and agent and caller.queue:
            self._read_member(record, agent, self.waits.spelled(caller.queue))
        self._read_call(record, caller, agent)

    def _read_call(self, record: Record, caller: Caller, agent: str) -> None:
        at, first = record.at, "".join(record.data[:1]).strip()
        if record.event == "ENTERQUEUE":
            self.waits.join(caller, at, record.number(2))
        elif record.event == "CLASS":
            self.waits.label(caller._replace(label=first), at)
        elif kind := _EXITS.get(record.event):
            waited, position = record.number(kind.wait_field), record.number(kind.position_field)
            self.waits.leave(
                caller, at, kind.cause, waited_seconds=waited, position=position, agent=agent
            )
        elif record.event in _ENDS:
            self.waits.talks.end(caller, at, agent)
        elif record.event in _MEMBER_EVENTS or _HARMLESS.fullmatch(record.event):
            return
        elif not read_note(self.waits, record.event, caller, at, first):
            # What is no name may be a caller's number, from a line that lost some fields.
            self.skipped[record.event if _EVENT_NAME.fullmatch(record.event) else "other"] += 1

    def _read_member(self, record: Record, agent: str, queue: str) -> None:
        if record.event == "ADDMEMBER":
            self.members.add(agent, queue, PAUSED if "PAUSED" in record.data else READY, record.at)
        elif record.event == "REMOVEMEMBER":
            self.members.remove(agent, queue, record.at)
        elif record.event in _RINGS:
            self.members.ring(agent, queue, record.at)
        else:
            self.members.pause(agent, queue, record.event == "PAUSE", record.at)
