"""Amazon Connect: contact records as history, and contact events as a live feed."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from sites.feeds.files.json_objects import json_objects
from sites.feeds.files.sources import Source
from sites.feeds.history.reading import Reading
from sites.feeds.staff import agent_id
from sites.figures import counted
from sites.records.events import MAX_CALL_ID_LENGTH, Event

QUEUE_EVENT_TYPES = ("QUEUED", "CONNECTED_TO_AGENT", "DISCONNECTED", "COMPLETED")

# A caller who is disconnected this long after leaving the queue did not hang up in it.
HANG_UP_SECONDS = 2.0

_NOT_QUEUED = ("OUTBOUND", "EXTERNAL_OUTBOUND", "MONITOR")
_RECORD_FIELD = re.compile(r'"(ContactId|AWSContactTraceRecordFormatVersion)"\s*:', re.IGNORECASE)


class _Contact(NamedTuple):
    updated_at: float
    queue: str
    events: list[Event]
    move: "ContactMove | None" = None


class ContactMove(NamedTuple):
    """A new contact carries on the call of an earlier one, whose caller has thus not hung up."""

    previous_id: str
    at: float
    is_from_a_queue: bool  # otherwise the earlier contact may never have waited


class _News(NamedTuple):
    detail: Any
    queued_at: float | None
    answered_at: float | None
    dequeued_at: float | None
    may_end: bool


def recognises(head: str) -> bool:
    return head.lstrip().startswith(("{", "[")) and bool(_RECORD_FIELD.search(head))


def read_events(sources: Sequence[Source], reading: Reading) -> Iterator[Event]:
    """From contact records. Of a record that was delivered again, the newest copy counts."""
    newest: dict[str, _Contact] = {}
    skipped = 0
    for source in sources:
        for contact in _contacts(source, reading):
            if not contact.events:
                skipped += 1
                continue
            kept = newest.setdefault(contact.events[0].call_id, contact)
            if contact.updated_at > kept.updated_at:
                newest[contact.events[0].call_id] = contact
    if skipped:
        what = "is not a queued voice call" if skipped == 1 else "are not queued voice calls"
        reading.note(f"Skipped {counted(skipped, 'contact record')} that {what}.")
    moves = {each.move.previous_id: each.move for each in newest.values() if each.move}
    for contact in newest.values():
        if reading.wants(contact.queue):
            call_class, queue = reading.class_of(contact.queue), reading.queue_of(contact.queue)
            events = (as_moved(event, moves.get(event.call_id)) for event in contact.events)
            yield from (e._replace(call_class=call_class, queue=queue) for e in events)


def as_moved(event: Event, move: ContactMove | None) -> Event:
    if move and event.type == "abandoned":
        return event._replace(type="left", at=min(event.at, move.at))
    return event


def contact_move(message: Any) -> ContactMove | None:
    """From one EventBridge message, whichever queue it names. Raises ValueError."""
    detail = _field(message, "detail") or message
    if _field(detail, "eventType") not in (*QUEUE_EVENT_TYPES, "INITIATED"):
        return None
    is_first = _field(detail, "eventType") in ("QUEUED", "INITIATED")
    queued_at = _time(detail, "queueInfo", "enqueueTimestamp")
    return _move(detail, queued_at or (_time(message, "time") if is_first else None))


def _move(contact: Any, queued_at: float | None) -> ContactMove | None:
    method, previous = _field(contact, "InitiationMethod"), _field(contact, "PreviousContactId")
    # A disconnect flow runs after the caller has gone.
    if not previous or previous == _field(contact, "ContactId") or method == "DISCONNECT":
        return None
    # A callback joins its queue only after a delay.
    at = _time(contact, "InitiationTimestamp") if method == "CALLBACK" else None
    at = at or queued_at or _time(contact, "InitiationTimestamp")
    if at is None or not _is_voice(contact):
        return None
    return ContactMove(_call_id(contact, "PreviousContactId"), at, method == "QUEUE_TRANSFER")


def contact_events(
    message: Any, class_of: Callable[[str], str | None], awaits_wrap_up: bool = False
) -> list[Event]:
    """From one EventBridge message, or its `detail`. Empty if it says nothing about our queues.

    `class_of` takes a queue's id, and gives None for a queue of no interest. Amazon may drop
    or reorder messages, so each one yields all that it knows of the call. Raises ValueError.
    With `awaits_wrap_up`, only COMPLETED ends a conversation.
    """
    if not (news := _news(message, awaits_wrap_up)):
        return []
    arn = _field(news.detail, "queueInfo", "queueArn")
    call_class = class_of(str(arn).rpartition("/")[2])
    if call_class is None or _is_agent_s_queue(news.detail) or not (arn or news.queued_at):
        return []
    return [event._replace(call_class=call_class) for event in _visit(*news)]


def is_callback(message: Any) -> bool:
    return _field(_field(message, "detail") or message, "InitiationMethod") == "CALLBACK"


def callback_for(message: Any) -> str:
    """For a message about a queued callback, the id of the contact that asked for it."""
    detail = _field(message, "detail") or message
    has_previous = is_callback(message) and _field(detail, "PreviousContactId")
    return _call_id(detail, "PreviousContactId") if has_previous else ""


def with_attempt(events: list[Event], message: Any) -> list[Event]:
    """Adds what a callback's message says of the ringing. Amazon rings once an agent accepts."""
    detail = _field(message, "detail") or message
    if not (events and is_callback(message)):
        return events
    # Nobody was on the line to hang up.
    events = [e._replace(type="left") if e.type == "abandoned" else e for e in events]
    if (at := _time(detail, "ConnectedToSystemTimestamp")) is None:
        return events
    failed = [e._replace(type="unreached") for e in events if e.type == "left"]
    return [*events, events[0]._replace(type="dialled", at=at, agent=""), *failed]


def events_elsewhere(message: Any, awaits_wrap_up: bool = False) -> list[Event]:
    """For a message that names none of our queues: what it means if the call is in one of them."""
    if not (news := _news(message, awaits_wrap_up)):
        return []
    if news.queued_at:  # a flow has moved the call, which keeps its id
        return [Event(_call_id(news.detail), "left", news.queued_at)]
    return _visit(*news)


def _news(message: Any, awaits_wrap_up: bool) -> _News | None:
    """Where a message lacks the time of its own event, the time at which it was sent stands in."""
    detail = _field(message, "detail") or message
    kind = _field(detail, "eventType")
    if kind not in QUEUE_EVENT_TYPES or not _is_queued_call(detail):
        return None

    def time_of(own_kind: str, *path: str) -> float | None:
        at = _time(detail, *path)
        if at is None and kind == own_kind and (at := _time(message, "time")) is None:
            raise ValueError(f"{kind} has neither {'.'.join(path)} nor a time")
        return at

    return _News(
        detail,
        time_of("QUEUED", "queueInfo", "enqueueTimestamp"),
        time_of("CONNECTED_TO_AGENT", "agentInfo", "connectedToAgentTimestamp"),
        _time(detail, "queueInfo", "dequeueTimestamp"),
        kind == "COMPLETED" or not awaits_wrap_up,
    )


def _contacts(source: Source, reading: Reading) -> Iterator[_Contact]:
    for line, record in json_objects(source.lines(), _is_record):
        try:
            yield _contact(record)
        except ValueError as error:
            reading.bad_row(source.name, line, str(error))


def _is_record(value: Any) -> bool:
    return _field(value, "ContactId") is not None


def _contact(record: Any) -> _Contact:
    if record is None:
        raise ValueError("this is not a whole contact record in JSON")
    queued_at = _time(record, "Queue", "EnqueueTimestamp") if _is_queued_call(record) else None
    if queued_at is None:
        return _Contact(0.0, "", [])
    events = _visit(
        record,
        queued_at,
        _time(record, "Agent", "ConnectedToAgentTimestamp"),
        _time(record, "Queue", "DequeueTimestamp"),
    )
    queue = str(_field(record, "Queue", "Name") or "")
    return _Contact(
        _time(record, "LastUpdateTimestamp") or 0.0, queue, events, _move(record, queued_at)
    )


def _is_voice(contact: Any) -> bool:
    return str(_field(contact, "Channel") or "VOICE").strip().upper() == "VOICE"


def _is_queued_call(contact: Any) -> bool:
    return _is_voice(contact) and _field(contact, "InitiationMethod") not in _NOT_QUEUED


def _is_agent_s_queue(detail: Any) -> bool:
    """A call for one agent stands in no line of the centre's."""
    return _field(detail, "queueInfo", "queueType") == "AGENT"


def _visit(
    contact: Any,
    queued_at: float | None,
    answered_at: float | None,
    dequeued_at: float | None,
    may_end: bool = True,
) -> list[Event]:
    call_id, ended_at = _call_id(contact), _time(contact, "DisconnectTimestamp")
    exited_at = answered_at or dequeued_at or ended_at
    free_at = _time(contact, "agentInfo", "AfterContactWorkEndTimestamp")
    if free_at and not answered_at:  # it was answered, though this message does not say when
        return [Event(call_id, "ended", free_at, agent=_agent_id(contact))]
    events = [] if queued_at is None else [Event(call_id, "queued", queued_at)]
    if events and _field(contact, "InitiationMethod") == "CALLBACK":
        # A callback waits in the queue as a contact of its own, with nobody on the line.
        events.append(events[0]._replace(type="callback"))
    if exited_at is None:
        return events
    if queued_at is not None and exited_at < queued_at:
        raise ValueError("the contact left its queue before its EnqueueTimestamp")
    if answered_at:
        return events + _conversation(contact, call_id, answered_at, ended_at)[: 1 + may_end]
    stayed_on = ended_at is not None and ended_at - exited_at > HANG_UP_SECONDS
    return [*events, Event(call_id, "left" if stayed_on else _ending(contact), exited_at)]


def _call_id(contact: Any, field: str = "ContactId") -> str:
    call_id = _field(contact, field)
    if not (isinstance(call_id, str) and call_id.isprintable()):
        raise ValueError(f"{field} is not text")
    if not 0 < len(call_id) <= MAX_CALL_ID_LENGTH:
        raise ValueError(f"{field} must have 1 to {MAX_CALL_ID_LENGTH} characters")
    return call_id


def _conversation(
    contact: Any, call_id: str, answered_at: float, disconnected_at: float | None
) -> list[Event]:
    agent = _field(contact, "Agent") or _field(contact, "agentInfo")
    answer = Event(call_id, "answered", answered_at, agent=_agent_id(contact))
    # After a transfer, or before a survey, the agent leaves while the caller stays on.
    ends = [_time(agent, "AfterContactWorkStartTimestamp"), disconnected_at]
    # An agent takes no other call until the after-contact work is done.
    free_at = _time(agent, "AfterContactWorkEndTimestamp")
    ends = [free_at] if free_at and free_at >= answered_at else ends
    ended_at = min((end for end in ends if end and end >= answered_at), default=None)
    return [answer, answer._replace(type="ended", at=ended_at)] if ended_at else [answer]


def _agent_id(contact: Any) -> str:
    """Records and events both give the agent's ARN, which ends in an id that names nobody."""
    agent = _field(contact, "Agent") or _field(contact, "agentInfo")
    arn = _field(agent, "ARN") or _field(agent, "agentArn") or _field(agent, "agentARN")
    return agent_id(arn.rpartition("/")[2] if isinstance(arn, str) else "")


def _ending(contact: Any) -> str:
    """A flow that offers a callback, or moves the caller to another queue, ends the contact."""
    by_flow = _field(contact, "DisconnectReason") == "CONTACT_FLOW_DISCONNECT"
    moved = _field(contact, "NextContactId") or _field(contact, "TransferCompletedTimestamp")
    return "left" if by_flow or moved else "abandoned"


def _time(contact: Any, *path: str) -> float | None:
    text = _field(contact, *path)
    if not text:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except (TypeError, ValueError):
        raise ValueError(f"{'.'.join(path)} is not a time in ISO 8601") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _field(value: Any, *path: str) -> Any:
    """Amazon's own samples mix `agentInfo` and `AgentInfo`, and Athena writes lower case."""
    for name in path:
        if not isinstance(value, dict):
            return None
        spellings = (name, name[0].swapcase() + name[1:], name.lower())
        value = next((value[key] for key in spellings if key in value), None)
    return value
