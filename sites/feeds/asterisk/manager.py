"""The queue events of Asterisk's manager interface (AMI), from version 12 on."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator

from sites.feeds.asterisk.notes import read_note
from sites.feeds.changes import Caller, Cause
from sites.feeds.errors import FeedError
from sites.feeds.session import LIST_LAG_SECONDS, Session
from sites.feeds.staff import OFFLINE, PAUSED, READY, Seat, agent_id
from sites.feeds.talks import Talk
from sites.feeds.waits import CallTracker, whole_number

Message = dict[str, str]

_MAX_MESSAGE_BYTES = 1 << 20
_EXITS = {
    # An answer is Leave and then Connect; a hang-up or a time-out is Abandon and then Leave.
    "QueueCallerAbandon": Cause.GAVE_UP,
    "QueueCallerLeave": Cause.DEPARTED,
    "AgentConnect": Cause.ANSWERED,
}
_MEMBER_EVENTS = tuple(f"QueueMember{name}" for name in ("Added", "Removed", "Pause", "Status"))
_HARMLESS = re.compile(
    r"Agent(Called|Dump|Login|Logoff|RingNoAnswer)|FullyBooted"
    r"|Queue(Member\w*|Params|Summary\w*)"
)
# A member's Status is its phone's: in use, busy, ringing while in use, on hold; invalid, gone.
_IN_USE, _UNREACHABLE = ("2", "3", "7", "8"), ("4", "5")
_CLASS_QUESTION, _CALLBACK_QUESTION = "class-", "callback-"
# The list does not say when a conversation began. After a long gap, we take it to be this old.
_UNSEEN_TALK_SECONDS = 120.0


class ManagerSession(Session):
    roll_call = b"Action: QueueStatus\r\nActionID: status\r\n\r\n"

    def __init__(self, waits: CallTracker, username: str, secret: str) -> None:
        super().__init__(waits)
        if re.search("[\r\n]", username + secret):
            raise FeedError("The manager's user name and secret cannot hold a line break.")
        self.greeting = (
            "Action: Login\r\nActionID: login\r\nEvents: agent,user\r\n"
            f"Username: {username}\r\nSecret: {secret}\r\n\r\n"
        ).encode()
        self._entries: list[tuple[Caller, float]] = []
        self._members: list[Message] = []
        self._may_ask = True
        self._has_listened_before = waits.heard_at > 0

    def receive(self, data: bytes, now: float) -> bytes:
        replies = [self._handle(message, now) for message in self._messages(data)]
        return b"".join(replies) + self.questions()

    def class_question(self, call_id: str) -> bytes:
        """A list of callers has no channel variables."""
        question = (
            f"Action: Getvar\r\nActionID: {_CLASS_QUESTION}{call_id}\r\n"
            f"Channel: {call_id}\r\nVariable: HOLDCAST_CLASS\r\n\r\n"
        )
        return question.encode() if self._may_ask else b""

    def _messages(self, data: bytes) -> Iterator[Message]:
        *blocks, self._buffer = (self._buffer + data).split(b"\r\n\r\n")
        if len(self._buffer) > _MAX_MESSAGE_BYTES:
            raise FeedError("What answers there is not Asterisk's manager interface.")
        return (_parse(block.decode(errors="replace")) for block in blocks)

    def _handle(self, message: Message, now: float) -> bytes:
        if "Event" in message:
            is_catching_up = message["Event"] == "QueueStatusComplete" and self.follows_gap
            self._event(message, now)
            if is_catching_up:
                return b"".join(map(_callback_question, self.waits.callbacks))
        elif message.get("ActionID", "").startswith(_CALLBACK_QUESTION):
            self._callback_reply(message)
        elif message.get("ActionID", "").startswith(_CLASS_QUESTION):
            self._class_reply(message)
        elif message.get("Response") == "Error" and not self.is_ready:
            raise FeedError(f"Asterisk refused the login: {message.get('Message', '')}.")
        elif message.get("Response") == "Error":
            raise FeedError(f"Asterisk refused QueueStatus: {message.get('Message', '')}.")
        elif message.get("Response") == "Success" and message.get("ActionID") == "login":
            self.is_ready = True
            return self.roll_call
        return b""

    def _class_reply(self, message: Message) -> None:
        call_id = message["ActionID"].removeprefix(_CLASS_QUESTION)
        self.waits.identify(call_id, message.get("Value", ""))
        if message.get("Message") == "Permission denied":
            self._may_ask = False
            self.skipped["classes of callers found waiting, which need write = reporting"] += 1

    def _callback_reply(self, message: Message) -> None:
        """A callback that ended in a gap must not stay pending for ever."""
        key = message["ActionID"].removeprefix(_CALLBACK_QUESTION)
        for call_id in self.waits.callbacks:
            if message.get("Value") == "0" and _callback_key(call_id) == key:
                self.waits.callbacks.report(Caller(call_id, ""), self.waits.heard_at, Cause.MISSED)

    def _event(self, message: Message, now: float) -> None:
        if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", message.get("Timestamp", "")):
            self.skew_seconds = float(message["Timestamp"]) - now
        name, at = message["Event"], self.their_time(now)
        if name == "QueueStatusComplete":
            self._reconcile(at)
        elif name == "QueueMember":
            self._members.append(message)
        elif name in _MEMBER_EVENTS:
            self._member_event(message, at)
        elif name in ("QueueEntry", "QueueCallerJoin", "AgentComplete", *_EXITS):
            self._caller_event(message, at)
        elif name == "UserEvent":
            self._user_event(message, at)
        elif not _HARMLESS.fullmatch(name):
            self.skipped[name if name.isalpha() else "other"] += 1

    def _caller_event(self, message: Message, at: float) -> None:
        name, caller = message["Event"], _caller(message)
        position, agent = whole_number(message.get("Position")), _seat(message).agent
        # AgentComplete lacks the caller's id when that channel is gone before the event is made.
        if not (caller.queue and (caller.call_id or (name == "AgentComplete" and agent))):
            self.skipped[f"incomplete {name}"] += 1
        elif name == "QueueEntry":
            self._entries.append((caller, at - (whole_number(message.get("Wait")) or 0)))
        elif name == "QueueCallerJoin":
            self.waits.hear(at)
            if for_call := message.get("$HOLDCAST_CALLBACK_FOR"):
                self.waits.keep_place(caller.call_id, at, for_call)
            self.waits.join(caller, at, position)
        elif name == "AgentComplete":
            self.waits.hear(at)
            self.waits.talks.end(caller, at, agent)
        else:
            waited = whole_number(message.get("HoldTime"))
            self.waits.hear(at)
            self.waits.leave(
                caller, at, _EXITS[name], waited_seconds=waited, position=position, agent=agent
            )

    def _user_event(self, message: Message, at: float) -> None:
        """Other dialplans' are none of our business."""
        caller = Caller(message.get("Call", ""), message.get("Queue", ""), message.get("Class", ""))
        if message.get("UserEvent") == "Holdcast" and caller.call_id and caller.queue:
            self.waits.hear(at)
            read_note(self.waits, message.get("Note", ""), caller, at, message.get("Detail", ""))

    def _member_event(self, message: Message, at: float) -> None:
        seat, staff = _seat(message), self.waits.staff
        if not (seat.agent and seat.queue):
            self.skipped[f"incomplete {message['Event']}"] += 1
            return
        self.waits.advance(at)
        if message["Event"] == "QueueMemberRemoved":
            staff.unseat(seat, at)
        else:
            staff.seat(seat, _state(message), at)
            staff.use_phone(seat.agent, message.get("Status") in _IN_USE, at)

    def _reconcile(self, at: float) -> None:
        rows = {seat: row for row in self._members if (seat := _seat(row)).agent and seat.queue}
        by_agent: dict[str, list[Message]] = defaultdict(list)
        for seat, row in rows.items():
            by_agent[seat.agent].append(row)
        self.waits.talks.end_each(lambda talk: self._missed_end(talk, by_agent.get(talk.agent), at))
        # Not on a first start, when an import of the log may well hold those calls.
        if self.follows_gap and self._has_listened_before:
            self._start_missed_talks(rows, at)
        self.waits.reconcile(self._entries, at)
        in_use = {seat.agent for seat, row in rows.items() if row.get("Status") in _IN_USE}
        self.reconcile_staff({seat: _state(row) for seat, row in rows.items()}, in_use, at)
        self._entries, self._members = [], []

    def _start_missed_talks(self, rows: dict[Seat, Message], at: float) -> None:
        """Or these agents would count as paused, and callers would hear of a shortage of staff."""
        waits = self.waits
        for seat, row in rows.items():
            if row.get("InCall") == "1" and not waits.talks.has(seat.agent):
                earliest = max(waits.heard_at, whole_number(row.get("LastCall")) or 0)
                answered_at = max((min(earliest, at) + at) / 2, at - _UNSEEN_TALK_SECONDS)
                waits.talks.start_unseen(waits.spelled(seat.queue), seat.agent, answered_at)

    def _missed_end(self, talk: Talk, rows: list[Message] | None, at: float) -> float | None:
        """When a conversation ended, if the list shows that it has."""
        if not rows:
            # A member can be removed in mid-call. Without a gap, the end will be reported.
            return self.waits.heard_at if self.follows_gap else None
        if at - talk.answered_at < LIST_LAG_SECONDS:
            return None
        last_end = max(whole_number(row.get("LastCall")) or 0 for row in rows)
        if self.follows_gap and last_end > talk.answered_at:
            return min(last_end, at)
        is_talking = any(row.get("InCall") == "1" or row.get("Status") in _IN_USE for row in rows)
        return None if is_talking else min(max(last_end, self.waits.heard_at), at)


def _callback_key(call_id: str) -> str:
    """As holdcast-callbacks.conf files a callback in Asterisk's database."""
    return hashlib.md5(call_id.encode(), usedforsecurity=False).hexdigest()[:12]


def _callback_question(call_id: str) -> bytes:
    key = _callback_key(call_id)
    return (
        f"Action: Getvar\r\nActionID: {_CALLBACK_QUESTION}{key}\r\n"
        f"Variable: DB_EXISTS(holdcast/{key[0]}/{key}/HOLDCAST_CALL_ID)\r\n\r\n"
    ).encode()


def _seat(message: Message) -> Seat:
    """A row of the list has other headers than an event."""
    interface = message.get("Interface") or message.get("Location", "")
    name = message.get("MemberName") or message.get("Name") or interface
    return Seat(agent_id(name), message.get("Queue", ""), interface.casefold())


def _state(message: Message) -> str:
    if message.get("Status") in _UNREACHABLE:
        return OFFLINE
    return PAUSED if message.get("Paused") == "1" else READY


def _parse(block: str) -> Message:
    """A channel variable is filed as `$NAME`."""
    message: Message = {}
    for line in block.split("\r\n"):
        name, _, value = line.partition(":")
        if name == "ChanVariable":
            name, _, value = f"${value.strip()}".partition("=")
        message.setdefault(name, value.strip())
    return message


def _caller(message: Message) -> Caller:
    # Anywhere but in a QueueEntry, Priority is the channel's step in the dialplan.
    priority = message.get("Priority" if message["Event"] == "QueueEntry" else "$QUEUE_PRIO")
    return Caller(
        message.get("Uniqueid", ""),
        message.get("Queue", ""),
        message.get("$HOLDCAST_CLASS", ""),
        0 if priority == "" else whole_number(priority),
    )
