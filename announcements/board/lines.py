"""Each class's line at present, as `Moment` has it, in one query for any number of sites.

A process's copy of a site takes several queries and an hour of calls. A line needs only those who
wait, and the latest answers, which show who of them has been passed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from sites.models import CallClass, Site
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.live import LiveMoment, LiveTimeline, LiveVisit
from sites.state.marks import LONG_WAIT_SECONDS, PASSES, Mark
from sites.store.cache import LiveSite
from sites.store.rows import CallRow, selected
from sites.store.sql import fetch

LATELY_SECONDS = 300
_layout = lru_cache(maxsize=1024)(Layout.of)

# A fast clock may date an exit after now. OFFSET keeps the planner to the index of exits.
_CALLS = f"""
    WITH line AS (
        SELECT call.*, lost_seconds FROM unnest(
            %(sites)s::bigint[], %(most)s::float8[], %(lost)s::float8[]
        ) AS site(id, most_seconds, lost_seconds), LATERAL (
            SELECT * FROM centres_call WHERE site_id = site.id
            AND (exited_at IS NULL OR exited_at > to_timestamp(%(now)s)) OFFSET 0
        ) AS call WHERE queued_at > to_timestamp(%(now)s - most_seconds)
    ), head AS (
        SELECT site_id AS head_site,
            greatest(min(queued_at), to_timestamp(%(now)s - max(lost_seconds))) AS since
        FROM line GROUP BY site_id
    )
    SELECT {selected(CallRow)} FROM line
    UNION ALL
    SELECT {selected(CallRow)} FROM head, LATERAL (
        SELECT *, exited_at - queued_at >= interval '{LONG_WAIT_SECONDS} s' AS is_long,
            rank() OVER (
                PARTITION BY call_class_id, outcome, callback_at IS NULL ORDER BY queued_at DESC, id
            ) AS place
        FROM centres_call WHERE site_id = head_site
        AND exited_at BETWEEN since AND to_timestamp(%(now)s)
    ) AS exits WHERE is_long OR place <= {PASSES} AND outcome = {Outcome.ANSWERED.value} AND (
        since <= to_timestamp(%(now)s - {LATELY_SECONDS})  -- has the queue stood still?
        OR call_class_id IN (SELECT call_class_id FROM line)
    )
"""


class Place(NamedTuple):
    """A class, with its queue."""

    queue_id: int
    queue: str
    class_id: int
    name: str


class ClassLine(NamedTuple):
    """Without the calls whose exit was lost."""

    waiting: int = 0
    longest_wait_seconds: float = 0.0
    longest_hold_seconds: float = 0.0  # of those who took no callback
    is_moving: bool = True  # its queue has had an answer lately, or nobody has held that long


def places_of(sites: Sequence[Site]) -> dict[Site, list[Place]]:
    """In the order of each site's ranks."""
    places: dict[int, list[Place]] = {site.pk: [] for site in sites}
    classes = CallClass.objects.filter(site__in=places)
    for pk, *place in classes.values_list("site", "queue", "queue__name", "pk", "name"):
        places[pk].append(Place._make(place))
    return {site: places[site.pk] for site in sites}


def layout_of(places: Sequence[Place]) -> Layout:
    return _layout(tuple(place.name for place in places), tuple(place.queue for place in places))


def class_lines(places: Mapping[Site, Sequence[Place]], now: float) -> dict[int, ClassLine]:
    """By the id of the class. One in which nobody waits may be left out."""
    rules = [site.rules for site in places]
    most = [float(each.max_wait_seconds) for each in rules]  # an array is of one type
    lost = [float(each.lost_seconds) for each in rules]
    sites, calls = [site.pk for site in places], defaultdict(list)
    for row in fetch(_CALLS, {"sites": sites, "most": most, "lost": lost, "now": now}):
        call = CallRow._make(row)
        calls[call.call_class_id].append(call)
    return dict(line for site, own in places.items() for line in _lines(site, own, calls, now))


def _lines(
    site: Site, places: Sequence[Place], calls: Mapping[int, Sequence[CallRow]], now: float
) -> Iterator[tuple[int, ClassLine]]:
    places, rules = [place for place in places if place.class_id in calls], site.rules
    visits = {
        (call.call_id, call.sequence): LiveVisit(
            *(call.queued_at, call.sequence, rank, call.exited_at or math.inf, call.outcome),
            callback_at=call.callback_at or math.inf,
        )
        for rank, place in enumerate(places)
        for call in calls[place.class_id]
    }
    waiting = [visit for visit in visits.values() if visit.exited_at > now]
    long_waits = sum(
        LONG_WAIT_SECONDS <= v.exited_at - v.queued_at < math.inf for v in visits.values()
    )
    if long_waits > 1 and any(now - visit.queued_at >= rules.lost_seconds for visit in waiting):
        # Whether so old a call still waits depends on much else, so the whole site is read.
        live = LiveSite.of(site)
        for pk, rank in live.directory.rank_by_id.items():
            with live.moment(rank, now) as moment:
                line = _line(moment.in_turn())
            yield pk, line
    elif waiting:
        timeline = LiveTimeline(len(places), rules, visits, layout_of(places))
        for rank in {visit.rank for visit in waiting}:
            yield places[rank].class_id, _line(LiveMoment(timeline, rank, now, None).in_turn())


def _line(moment: LiveMoment) -> ClassLine:
    waiting, longest = moment.waiting(moment.own), moment.longest_wait(moment.own)
    held = longest
    if moment.callbacks(moment.own):
        line = moment.timeline.lines()[moment.rank].at(moment.now)
        in_turn = range(line.first(True, moment.is_long_line()), len(line.places))
        first = min(set(in_turn).difference(line.callbacks), default=None)
        held = 0.0 if first is None else min(longest, moment.now - line.places[first][0])
    since_answer = moment.since_last(Mark.ANSWERED, moment.queue) if held >= LATELY_SECONDS else 0.0
    return ClassLine(waiting, longest, held, since_answer < LATELY_SECONDS)
