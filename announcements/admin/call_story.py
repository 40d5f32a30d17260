"""Everything known of one call id, in order, with the reason for each announcement."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from announcements.admin.reasons import reasons
from announcements.admin.wait_context import meanwhile
from announcements.models import Announcement
from sites.admin.formats import duration
from sites.admin.history import matching_call_id, queue_name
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
    "ended": "The conversation ended",
}


class StoryEntry(NamedTuple):
    at: datetime
    title: str
    notes: list[str]
    announcement: Announcement | None = None
    result: str = ""


class Story(NamedTuple):
    site: Site
    call_id: str
    visits: list[Call]
    steps: list[StoryEntry]
    meanwhile: Sequence[str] = ()  # during the last wait

    @property
    def was_told(self) -> bool:
        return any(step.announcement for step in self.steps)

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
    for row in reversed(told.with_visit().order_by("-number")[:MOST_STEPS]):
        steps.setdefault((row.site_id, row.call_id), []).append(_announcement_step(row))
    by_id, calls = {site.pk: site for site in sites}, list(visits[:MOST_STEPS])[::-1]
    stories = [
        Story(
            by_id[site_id],
            call_id,
            [call for call in calls if (call.site_id, call.call_id) == (site_id, call_id)],
            sorted(found, key=lambda step: step.at)[-MOST_STEPS:],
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


def _announcement_step(told: Announcement) -> StoryEntry:
    title = f"Heard “{told.text}”" if told.text else "Heard nothing"
    return StoryEntry(told.asked_at, title, reasons(told), told, what_followed(told))


def what_followed(told: Any) -> str:
    """Of an announcement that was read `with_visit`."""
    outcome, wait = told.visit_outcome, told.realised_wait_seconds
    if outcome is None:
        return "The call did not join the queue."
    if told.visit_callback_at:
        called = f", and was called after {duration(wait)}" if outcome == Outcome.ANSWERED else ""
        return f"Took a callback{called}. That is not scored as a wait on hold."
    if wait is None:
        return "No exit has been reported yet."
    late = wait - told.announced_seconds if told.announced_seconds else 0
    longer = f"{duration(max(late, 1))} longer than told"
    if outcome != Outcome.ANSWERED:
        gone = "Hung up" if outcome == Outcome.ABANDONED else "Left the queue"
        rest = f": already {longer}" if late > 0 else ", so the full wait is unknown"
        return f"{gone} after {duration(wait)}{rest}."
    if not told.announced_seconds:
        return f"Answered after {duration(wait)}."
    return f"Answered after {duration(wait)}: {longer if late > 0 else 'within the time told'}."
