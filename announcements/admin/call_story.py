"""Everything known of one call id, in order, with the reason for each announcement."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from django.utils import timezone

from announcements.admin.reasons import reasons
from announcements.admin.wait_context import meanwhile
from announcements.answering.callback_store import load_callbacks
from announcements.answering.outcome_store import outcomes_by_site
from announcements.measures.callbacks import Callback
from announcements.measures.outcomes import Exclusion, Outcomes, Result
from announcements.models import Announcement
from sites.admin.history import matching_call_id, queue_name
from sites.figures import counted, duration, percent
from sites.models import Call, CallEvent, Site
from sites.records.events import Outcome

MOST_STEPS = 200
_SUGGESTIONS = 10
_MOST_EXPLAINED = 3  # sites that know the same id; each takes a replay
_LATE_SECONDS = 5

_EVENTS = {
    "queued": "Joined the queue",
    "answered": "Answered",
    "abandoned": "Hung up",
    "left": "Left the queue (time-out, overflow or transfer)",
    "callback": "Took a callback, and kept the place in line",
    "dialled": "Was rung back",
    "unreached": "Was not reached",
    "reached": "Picked up",
    "ended": "The conversation ended",
}
_ENDS = {Outcome.ANSWERED: "Answered", Outcome.ABANDONED: "Hung up", Outcome.LEFT: "Left the queue"}
_SCORES = {
    Result.IN_TIME: ": within the time told",
    Result.LEFT_EARLY: ", before the time was up",
    Result.NO_WAIT_BUT_HELD: ", though told of no wait",
    Result.NO_PROMISE: ". “More than” promises no time, so it is not scored",
}
_EXCLUSIONS = {
    Exclusion.CLOSED: "the queue was closed for some of the wait",
    Exclusion.UNTRUSTED: "the feed could not be trusted then",
}
NEVER_QUEUED = "The call did not join the queue."
_CALLBACK_RESULTS = {
    "reached": "The caller was reached",
    "not_reached": "The caller was not reached",
    "pending": "The callback is still pending",
}


class StoryEntry(NamedTuple):
    at: datetime
    title: str
    notes: list[str]
    announcement: Announcement | None = None
    result: str = ""
    is_promise: bool = False


class Story(NamedTuple):
    site: Site
    call_id: str
    visits: list[Call]
    steps: list[StoryEntry]
    meanwhile: Sequence[str] = ()  # during the last wait
    callbacks: Sequence[str] = ()  # what became of each

    @property
    def was_told(self) -> bool:
        return any(step.announcement or step.is_promise for step in self.steps)

    @property
    def is_cut_short(self) -> bool:
        return len(self.steps) >= MOST_STEPS


def call_stories(sites: list[Site], call_ids: Collection[str]) -> list[Story]:
    """One for each site that knows the call."""
    known = {"site__in": sites, "call_id__in": call_ids}
    events = CallEvent.objects.filter(**known).select_related("call_class__queue", "queue")
    told = Announcement.objects.filter(**known).select_related("call_class__queue", "site")
    visits = Call.objects.filter(**known).select_related("call_class__queue").order_by("-queued_at")
    steps: dict[tuple[int, str], list[StoryEntry]] = {}
    for event in reversed(events.order_by("-at", "-sequence")[:MOST_STEPS]):
        steps.setdefault((event.site_id, event.call_id), []).append(_event_step(event))
    callbacks = load_callbacks(visits, timezone.now())[-MOST_STEPS:]
    results = _results(sites, call_ids)
    for row in reversed(told.order_by("-number")[:MOST_STEPS]):
        steps.setdefault((row.site_id, row.call_id), []).append(_announcement_step(row, results))
    by_id, calls = {site.pk: site for site in sites}, list(visits[:MOST_STEPS])[::-1]
    stories = [
        Story(
            by_id[site_id],
            call_id,
            [call for call in calls if (call.site_id, call.call_id) == (site_id, call_id)],
            sorted(found, key=lambda step: step.at)[-MOST_STEPS:],
            callbacks=[callback_in_words(c) for c in callbacks if c[1:3] == (site_id, call_id)],
        )
        for (site_id, call_id), found in sorted(steps.items())
    ]
    return [*map(_with_meanwhile, stories[:_MOST_EXPLAINED]), *stories[_MOST_EXPLAINED:]]


def _with_meanwhile(story: Story) -> Story:
    return story._replace(meanwhile=meanwhile(story.site, story.visits[-1]) if story.visits else ())


def similar_calls(sites: list[Site], start: str) -> list[Call]:
    """Calls whose id begins with `start`."""
    calls = Call.objects.select_related("site", "call_class__queue").order_by("-queued_at")
    return list(matching_call_id(calls, sites, start)[:_SUGGESTIONS])


def _event_step(event: CallEvent) -> StoryEntry:
    title = _EVENTS[event.type]
    if event.type == "queued":
        title += f" {name}" if (name := queue_name(event)) else ""
        title += f" in class {event.call_class}" if event.call_class else ""
    delay = (event.received_at - event.at).total_seconds()
    late = [f"Holdcast learned of this {duration(delay)} later."] if delay > _LATE_SECONDS else []
    return StoryEntry(event.at, title, late)


def _announcement_step(told: Announcement, results: Mapping[int, str]) -> StoryEntry:
    title = f"Heard “{told.text}”" if told.text else "Heard nothing"
    if told.is_silent and told.text:
        title = f"Heard nothing from Holdcast. Worked out, and not spoken: “{told.text}”"
    if told.callback_taken and told.text:
        share = f"We expect to ring {percent(told.callback_share)} of such callers by then."
        return StoryEntry(
            told.asked_at, title, [share] * bool(told.callback_share), is_promise=True
        )
    return StoryEntry(told.asked_at, title, reasons(told), told, results.get(told.pk, NEVER_QUEUED))


def what_followed(told: Announcement) -> str:
    return _results([told.site], [told.call_id]).get(told.pk, NEVER_QUEUED)


def _results(sites: list[Site], call_ids: Collection[str]) -> dict[int, str]:
    """By the id of each announcement whose caller queued."""
    tables = outcomes_by_site(sites, Call.objects.filter(site__in=sites, call_id__in=call_ids))
    return {
        pk: in_words(table, row)
        for table in tables.values()
        for row, pk in enumerate(table.extra["entry_id"].tolist())
    }


def in_words(outcomes: Outcomes, row: int) -> str:
    """How the wait ended, and how that is scored."""
    if (exclusion := outcomes.exclusion[row]) == Exclusion.NO_EXIT:
        return "No exit has been reported yet."
    seen, result = outcomes.seen_seconds[row], outcomes.result[row]
    end = "Took a callback" if outcomes.took_callback[row] else _ENDS[outcomes.outcome[row]]
    score = _SCORES.get(result, "")
    if result == Result.LATE:
        over = seen - outcomes.told_seconds[row]
        score = f": {duration(max(over, 1))} longer than told" if over else ": the time told was up"
    elif exclusion:
        score = f". It is not scored, as {_EXCLUSIONS[exclusion]}"
    return f"{end} after {duration(seen)}{score}." if seen else f"{end} at once{score}."


def callback_in_words(callback: Callback) -> str:
    tries = callback.attempt_count
    result = _CALLBACK_RESULTS[callback.result] + f", after {counted(tries, 'attempt')}" * bool(
        tries
    )
    saved = f" That saved {duration(callback.saved_seconds)} of hold."
    return f"{_timing(callback)} {result}." + saved * (callback.saved_seconds > 0)


def _timing(callback: Callback) -> str:
    if not (promise := callback.promise):
        return "No time was promised for the callback."
    start = f"{duration(promise.low_seconds)} to" if promise.low_seconds else "less than"
    promised = f"A callback was promised in {start} {duration(promise.high_seconds)}"
    if callback.rung_at == math.inf:
        over = duration(callback.overdue_seconds)
        return f"{promised}, and is overdue by {over}." if callback.is_overdue else f"{promised}."
    verdict = {
        "on_time": "on time",
        "late": f"{duration(max(callback.rung_at - promise.ends_at, 1))} late",
        "early": "long before the window",
    }[callback.timing]
    return f"{promised}, and came after {duration(callback.rung_at - promise.at)}: {verdict}."
