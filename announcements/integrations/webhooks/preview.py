"""What a sample would become. It takes the whole of the real path, and is then rolled back."""

import math
import re
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from django.db import transaction
from rest_framework.exceptions import ParseError

from announcements.integrations.webhooks.intake import Intake, Mapped, find_mapping
from sites.feeds.webhooks.mappings import MappingError
from sites.feeds.webhooks.messages import Miss
from sites.records.events import Event
from sites.store.agents import record_agent_events
from sites.store.cache import LiveSite
from sites.store.call_events import record_events

_PHONE_NUMBER = re.compile(r"(tel:|sip:)?\+\d{7}")
_MOST_MESSAGES_SHOWN = 20


class SampleEvent(NamedTuple):
    rule: int
    kind: str
    at: datetime | None  # None: when it is received
    fields: dict[str, str]


class SampleMessage(NamedTuple):
    events: list[SampleEvent]
    misses: list[Miss]


class SampleResult(NamedTuple):
    refusal: str = ""
    messages: tuple[SampleMessage, ...] = ()
    not_shown: int = 0
    has_number: bool = False  # a call's id looks like a caller's number


def try_sample(live: LiveSite, name: str, sample: str) -> SampleResult:
    try:
        if not (mapping := find_mapping(live, name)):
            return SampleResult("This site has no such mapping.")
        intake = Intake(live, mapping, sample.encode(errors="replace"), explain=True)
    except (MappingError, ParseError) as error:
        return SampleResult(str(error))
    mapped = [*intake.calls, *intake.agents]
    shown = tuple(
        SampleMessage(
            [_shown(each) for each in mapped if each.match.message == index],
            # First those with more to say than that the condition is false.
            sorted((m for m in intake.misses if m.message == index), key=lambda m: not m.reason),
        )
        for index in range(min(intake.messages, _MOST_MESSAGES_SHOWN))
    )
    has_number = any(_PHONE_NUMBER.match(each.event[0]) for each in intake.calls)
    return SampleResult(_refusal(live, intake), shown, intake.messages - len(shown), has_number)


def _refusal(live: LiveSite, intake: Intake) -> str:
    try:
        with transaction.atomic():
            # Not through `live`, which would remember them.
            site = live.site
            intake.record(partial(record_events, site), partial(record_agent_events, site))
            transaction.set_rollback(True)
    except MappingError as error:
        return str(error)
    return ""


def _shown(mapped: Mapped) -> SampleEvent:
    event = mapped.event
    if isinstance(event, Event):
        agent = event.agent if event.type in ("answered", "ended") else ""
        names = {"call": event.call_id, "queue": event.queue, "class": event.call_class}
        kind, names = event.type, names | {"agent": agent}
    else:
        kind, names = event.state, {"agent": event.agent, "queues": ", ".join(event.queues)}
    is_known = not math.isnan(event.at) and 0 <= event.at < 1e11
    at = datetime.fromtimestamp(event.at, UTC) if is_known else None
    return SampleEvent(mapped.match.rule.number, kind, at, {k: v for k, v in names.items() if v})
