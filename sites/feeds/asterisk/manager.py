"""The queue events of Asterisk's manager interface (AMI), from version 12 on."""

import re
from collections.abc import Iterator

from sites.feeds.errors import FeedError
from sites.feeds.session import Session
from sites.feeds.waits import Caller, Cause, Waits, whole_number

Message = dict[str, str]

_MAX_MESSAGE_BYTES = 1 << 20
_EXITS = {
    # An answer is Leave and then Connect; a hang-up or a time-out is Abandon and then Leave.
    "QueueCallerAbandon": Cause.GAVE_UP,
    "QueueCallerLeave": Cause.DEPARTED,
    "AgentConnect": Cause.ANSWERED,
}
_HARMLESS = re.compile(
    r"Agent(Called|Complete|Dump|Login|Logoff|RingNoAnswer)|FullyBooted"
    r"|Queue(Member\w*|Params|Summary\w*)"
)


class ManagerSession(Session):
    roll_call = b"Action: QueueStatus\r\nActionID: status\r\n\r\n"

    def __init__(self, waits: Waits, username: str, secret: str) -> None:
        super().__init__(waits)
        if re.search("[\r\n]", username + secret):
            raise FeedError("The manager's user name and secret cannot hold a line break.")
        self.greeting = (
            "Action: Login\r\nActionID: login\r\nEvents: agent\r\n"
            f"Username: {username}\r\nSecret: {secret}\r\n\r\n"
        ).encode()
        self._entries: list[tuple[Caller, float]] = []

    def receive(self, data: bytes, now: float) -> bytes:
        return b"".join(self._handle(message, now) for message in self._messages(data))

    def _messages(self, data: bytes) -> Iterator[Message]:
        *blocks, self._buffer = (self._buffer + data).split(b"\r\n\r\n")
        if len(self._buffer) > _MAX_MESSAGE_BYTES:
            raise FeedError("What answers there is not Asterisk's manager interface.")
        return (_parse(block.decode(errors="replace")) for block in blocks)

    def _handle(self, message: Message, now: float) -> bytes:
        if "Event" in message:
            self._event(message, now)
        elif message.get("Response") == "Error" and not self.is_ready:
            raise FeedError(f"Asterisk refused the login: {message.get('Message', '')}.")
        elif message.get("Response") == "Error":
            raise FeedError(f"Asterisk refused QueueStatus: {message.get('Message', '')}.")
        elif message.get("Response") == "Success" and message.get("ActionID") == "login":
            self.is_ready = True
            return self.roll_call
        return b""

    def _event(self, message: Message, now: float) -> None:
        if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", message.get("Timestamp", "")):
            self.skew_seconds = float(message["Timestamp"]) - now
        name, at = message["Event"], self.their_time(now)
        if name == "QueueStatusComplete":
            self.waits.reconcile(self._entries, at)
            self._entries = []
        elif name in ("QueueEntry", "QueueCallerJoin", *_EXITS):
            self._caller_event(message, at)
        elif not _HARMLESS.fullmatch(name):
            self.skipped[name if name.isalpha() else "other"] += 1

    def _caller_event(self, message: Message, at: float) -> None:
        name, caller = message["Event"], _caller(message)
        position = whole_number(message.get("Position"))
        if not (caller.call_id and caller.queue):
            self.skipped[f"incomplete {name}"] += 1
        elif name == "QueueEntry":
            self._entries.append((caller, at - (whole_number(message.get("Wait")) or 0)))
        elif name == "QueueCallerJoin":
            self.waits.hear(at)
            self.waits.join(caller, at, position)
        else:
            waited = whole_number(message.get("HoldTime"))
            self.waits.hear(at)
            self.waits.leave(caller, at, _EXITS[name], waited_seconds=waited, position=position)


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
