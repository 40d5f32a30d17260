"""Answers an IVR's question, and logs the answer once."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from django.db import DEFAULT_DB_ALIAS, IntegrityError
from django.utils import timezone

from announcements.answering.announcement import class_setups, compose
from announcements.answering.callback_store import is_at_limit, open_callback, promise_made
from announcements.models import Announcement
from announcements.models.log import ASKED_BEFORE_QUEUEING
from sites.records.events import Event, Outcome
from sites.state.live import LiveVisit
from sites.store.cache import LiveSite
from sites.store.call_events import NOW
from sites.store.event_writer import Companion
from sites.store.sql import fetch

# The same question again within this long is a retry, unless the caller has moved up.
RETRY_SECONDS = 10.0
_MOST_EARLIER = 200
# What a retry shares with its first try. A notice ends with no change of the stamp.
_SAME = attrgetter(
    "call_class_id", "all_agents_busy", "site_stamp", "language", "notice", "withheld_by_notice"
)

_COLUMNS = [field.attname for field in Announcement._meta.concrete_fields if not field.primary_key]
_VALUES = attrgetter(*_COLUMNS)
_QUOTED = ", ".join(f'"{name}"' for name in _COLUMNS)
_LOGGED = f"""
    SELECT id, {_QUOTED} FROM announcements_announcement
    WHERE site_id = (SELECT %s::bigint) AND call_id = %s ORDER BY number DESC LIMIT {_MOST_EARLIER}
"""
_INSERT = f"""
    INSERT INTO announcements_announcement ({_QUOTED})
    VALUES ({", ".join(["%s"] * len(_COLUMNS))}) ON CONFLICT DO NOTHING RETURNING id
"""
_NAMES = [f"log_{name}" for name in _COLUMNS]
_INSERT_WITH_EVENT = f"""
    INSERT INTO announcements_announcement ({_QUOTED})
    SELECT {", ".join(f"%({name})s" for name in _NAMES)} FROM feed RETURNING id
"""
_NEVER_ASKED = """NOT EXISTS (
    SELECT FROM announcements_announcement
    WHERE site_id = (SELECT %(site)s::bigint)
    AND call_id = (SELECT %(log_call_id)s::text) COLLATE "C"
)"""


class Question(NamedTuple):
    call_id: str
    class_name: str
    enqueue: bool = False
    all_agents_busy: bool = False
    request_id: str = ""  # the client's own mark of a retry
    queue: str = ""  # this or `class_name` may be empty, where the other settles it
    may_offer_callback: bool = True
    language: str = ""  # in place of the class's own
    incumbent_seconds: float | None = None  # the wait that the phone system announces by itself
    take_callback: bool = False  # the caller has pressed the key, and is to hear the promise


def announce(live: LiveSite, question: Question, now: datetime | None = None) -> Announcement:
    """The logged announcement, as the caller hears it. A retry gets the one that the first try got.

    Raises `ChoiceError` if the question settles no class.
    """
    rank = live.resolve(question.queue, question.class_name, add=question.enqueue)
    # From here on the class goes by its label, which holds its queue too.
    question = question._replace(class_name=live.directory.labels[rank])
    now = now or timezone.now()
    # A call that has not queued has seldom asked before. If it has, the insert says so.
    has_queued = live.latest_visit(question.call_id, now.timestamp())
    # An event is the first sign that the site has a feed, and so bears on what is said.
    is_plain_arrival = question.enqueue and not question.take_callback and live.marker.version
    if is_plain_arrival and not has_queued and (first := _on_arrival(live, question, rank, now)):
        return first.as_heard()
    logged = (
        _logged(live, question) if has_queued or question.enqueue or question.take_callback else []
    )
    if question.enqueue and _needs_enqueueing(live, question, logged, now):
        layout = live.directory.layout
        where = layout.classes[rank], layout.queues[rank]
        live.record([Event(question.call_id, "queued", NOW, *where)], now, from_feed=False)
    if question.enqueue:
        now = _not_before_arrival(live, question, now)
    while True:
        announcement = _answer(live, question, logged, has_queued, now)
        if announcement.pk or _insert(announcement):
            return announcement.as_heard()
        logged = _logged(live, question)


def _on_arrival(
    live: LiveSite, question: Question, rank: int, now: datetime
) -> Announcement | None:
    """Queues a new call and logs its answer in one commit. None if the call turns out not new."""
    with live.arriving(question.call_id, rank, now):
        announcement = _answer(live, question, [], None, now)
    values = dict(zip(_NAMES, _VALUES(announcement), strict=True))
    try:
        log_row = Companion(_INSERT_WITH_EVENT, _NEVER_ASKED, values)
        announcement.pk = live.record_arrival(question.call_id, rank, now, log_row)
    except IntegrityError:  # another request of this call was logged in the same instant
        return None
    announcement._state.adding = False
    return announcement if announcement.pk else None


def _not_before_arrival(live: LiveSite, question: Question, now: datetime) -> datetime:
    """A copy of this request that began a little later may have queued the call first."""
    visit = live.latest_visit(question.call_id, now.timestamp())
    if visit and now.timestamp() < visit.queued_at <= timezone.now().timestamp():
        return datetime.fromtimestamp(visit.queued_at, UTC)
    return now


def _answer(
    live: LiveSite,
    question: Question,
    logged: Sequence[Announcement],
    visit: LiveVisit | None,
    now: datetime,
) -> Announcement:
    if retried := _with_request_id(logged, question):
        return retried
    visit = live.latest_visit(question.call_id, now.timestamp()) if logged else visit
    callback = open_callback(live, question.call_id, visit, logged, now)
    pending = callback if callback and callback.result == "pending" else None
    promises = question.take_callback or pending is not None
    if promises and (made := promise_made(logged, pending, now)):
        return made
    composed = partial(
        compose,
        live,
        question.class_name,
        now,
        call_id=question.call_id,
        all_agents_busy=question.all_agents_busy,
        earlier=_in_this_wait(live, question, logged, visit, now),
        promises_callback=promises,
        language=question.language,
        incumbent_seconds=question.incumbent_seconds,
    )
    announcement = composed(may_offer_callback=question.may_offer_callback and not callback)
    if announcement.callback_offered:
        setup = class_setups(live)[question.class_name]
        if is_at_limit(live, setup.rank, setup.wording.callback_limit, now):
            announcement = composed(may_offer_callback=False)
    elif announcement.callback_taken and not pending:
        live.record([Event(question.call_id, "callback", NOW)], now, from_feed=False)
    announcement.request_id = question.request_id
    if logged and not promises and _is_retry(logged[-1], announcement, visit):
        return logged[-1]
    announcement.number = logged[-1].number + 1 if logged else 1
    return announcement


def _with_request_id(logged: Sequence[Announcement], question: Question) -> Announcement | None:
    return next((e for e in logged if e.request_id and e.request_id == question.request_id), None)


def _is_recent(last: Announcement, now: datetime) -> bool:
    return (now - last.asked_at).total_seconds() < RETRY_SECONDS


def _is_retry(last: Announcement, new: Announcement, visit: LiveVisit | None) -> bool:
    if new.request_id or not _is_recent(last, new.asked_at) or _SAME(last) != _SAME(new):
        return False
    if new.waited_seconds is None:
        return not (visit and visit.outcome == Outcome.LEFT and _ended_since(visit, last))
    return new.repeat > 0 and new.ahead >= last.ahead


def _ended_since(visit: LiveVisit, announcement: Announcement) -> bool:
    return visit.outcome != Outcome.WAITING and visit.exited_at > announcement.asked_at.timestamp()


def _in_this_wait(
    live: LiveSite,
    question: Question,
    logged: Sequence[Announcement],
    visit: LiveVisit | None,
    now: datetime,
) -> list[Announcement]:
    if not logged:
        return []
    lead = ASKED_BEFORE_QUEUEING.total_seconds()
    if visit and visit.outcome == Outcome.WAITING:
        start = visit.queued_at - lead
    else:
        start = max(now.timestamp() - lead, visit.exited_at if visit else 0.0)
    class_id = live.classes[live.ranks[question.class_name]].pk
    return [
        earlier
        for earlier in logged
        if earlier.asked_at.timestamp() >= start
        and earlier.call_class_id == class_id
        and not (visit and _asked_in_earlier_visit(earlier, visit))
    ]


def _asked_in_earlier_visit(announcement: Announcement, visit: LiveVisit) -> bool:
    was_waiting = announcement.waited_seconds is not None
    return was_waiting and announcement.asked_at.timestamp() < visit.queued_at - 1e-3


def _needs_enqueueing(
    live: LiveSite, question: Question, logged: Sequence[Announcement], now: datetime
) -> bool:
    if _with_request_id(logged, question):
        return False
    if question.take_callback and promise_made(logged, None, now):
        return False
    visit = live.latest_visit(question.call_id, now.timestamp())
    if visit is None or visit.outcome == Outcome.LEFT:
        return True
    if visit.outcome == Outcome.WAITING:
        if visit.callback_at < math.inf:  # a caller who was rung back rejoins the same visit
            return not question.take_callback
        expired = not live.is_in_line(visit, now.timestamp())
        return expired or visit.rank != live.ranks[question.class_name]
    # A retry that comes after the answer must not queue a caller who has gone.
    return question.take_callback or not (logged and _is_recent(logged[-1], now))


def _logged(live: LiveSite, question: Question) -> list[Announcement]:
    rows = fetch(_LOGGED, [live.site.pk, question.call_id])
    return [Announcement.from_db(DEFAULT_DB_ALIAS, ["id", *_COLUMNS], row) for row in rows[::-1]]


def _insert(announcement: Announcement) -> bool:
    """False if the call already has an announcement of this number."""
    rows = fetch(_INSERT, _VALUES(announcement))
    if rows:
        announcement.pk, announcement._state.adding = rows[0][0], False
    return bool(rows)
