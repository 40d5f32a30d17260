"""Today's figures and the rating of each class, queue and site, in queries that do not grow.

It loads no site's recent calls into memory, which for many sites would take a query each.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from django.db.models import Count, Min, Q, Sum

from announcements.board.figures import WIDTH, Figures
from announcements.board.quarter_hours import any_of, count_for_page, midnight, recent_start
from announcements.board.rating import LATELY_SECONDS, Level, Pressure, Rating, rate, worst_of
from announcements.health.problems import Problem
from announcements.models import Announcement
from announcements.models.board import QuarterHour
from announcements.models.log import Status
from sites.models import Call, CallClass, Site
from sites.records.events import Outcome
from sites.store.provisioning import ONLY_CLASS

_NOTHING = Figures()


class Standing(NamedTuple):
    """Of a class, a queue or a whole site."""

    today: Figures
    recent: Figures
    waiting: int
    longest_wait_seconds: float
    rating: Rating


class SiteSummary(NamedTuple):
    site: Any
    whole: Standing
    queues: dict[int, Standing]  # by id
    classes: dict[int, Standing]  # by id
    problems: Sequence[Problem]


class _Place(NamedTuple):
    site_id: int
    queue_id: int
    queue: str
    class_id: int
    name: str


class _Facts(NamedTuple):
    """By the id of each class."""

    today: dict[int, Figures]
    recent: dict[int, Figures]
    lines: dict[int, tuple[int, datetime, datetime | None]]  # callers, the first, the first on hold
    told_nothing: dict[int, int]
    answered: set[int]


def summarise(
    sites: Sequence[Site], problems: Mapping[int, Sequence[Problem]], now: datetime
) -> list[SiteSummary]:
    """`sites` were read `with_counts`. `problems` are their feeds', by the id of each."""
    count_for_page(sites, now)
    facts, places = _facts(sites, now), defaultdict(list)
    classes = CallClass.objects.filter(site__in=sites)
    for row in classes.values_list("site", "queue", "queue__name", "pk", "name"):
        places[row[0]].append(_Place(*row))
    return [_summary(s, places[s.pk], facts, problems.get(s.pk, ()), now) for s in sites]


def _facts(sites: Sequence[Site], now: datetime) -> _Facts:
    lately = now - timedelta(seconds=LATELY_SECONDS)
    in_line = any_of(
        Q(site__in=alike, queued_at__gt=now - timedelta(seconds=seconds))
        for seconds, alike in _grouped(sites, lambda site: site.max_wait_seconds).items()
    )
    # A fast clock may date an exit after `now`.
    waiting = Call.objects.filter(in_line, Q(exited_at=None) | Q(exited_at__gt=now))
    lines = waiting.filter(queued_at__lte=now).values_list("call_class")
    holding = Min("queued_at", filter=Q(callback_at=None))
    untold = Announcement.objects.filter(
        site__in=sites, asked_at__gt=lately, status=Status.UNAVAILABLE
    ).values_list("call_class")
    answers = Call.objects.filter(site__in=sites, exited_at__gt=lately, outcome=Outcome.ANSWERED)
    today = any_of(
        Q(site__in=alike, start__gte=start)
        for start, alike in _grouped(sites, lambda site: midnight(site, now)).items()
    )
    return _Facts(
        _figures(today & Q(start__lte=now)),
        _figures(Q(site__in=sites, start__range=(recent_start(now), now))),
        {
            pk: tuple(line)
            for pk, *line in lines.annotate(n=Count("pk"), first=Min("queued_at"), holding=holding)
        },
        dict(untold.annotate(Count("call_id", distinct=True))),
        set(answers.values_list("call_class", flat=True).distinct()),
    )


def _grouped(sites: Sequence[Site], key: Any) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for site in sites:
        groups[key(site)].append(site.pk)
    return groups


def _figures(quarters: Q) -> dict[int, Figures]:
    sums = {f"sum{place}": Sum(f"numbers__{place}") for place in range(WIDTH)}
    rows = QuarterHour.objects.filter(quarters).values_list("call_class").annotate(**sums)
    return {pk: Figures.of(numbers) for pk, *numbers in rows}


def _summary(
    site: Site, places: list[_Place], facts: _Facts, problems: Sequence[Problem], now: datetime
) -> SiteSummary:
    of_feed = _feed_rating(site, problems)
    is_blind = not _has_feed(site) or any(problem.withholds for problem in problems)
    blind = Rating(Level.UNJUDGED, 0, "It takes a sound feed to judge.", "unknown")
    queues, classes, open_ones = {}, {}, []
    for queue_id, group in groupby(places, lambda place: place.queue_id):
        own = list(group)
        closed = _closed_rating(site, own[0].queue, now)
        given = closed or (blind if is_blind else None)
        is_answered = any(place.class_id in facts.answered for place in own)
        for place in own:
            classes[place.class_id] = _class_standing(site, place, facts, is_answered, given, now)
        parts = [(f"Class {place.name}", classes[place.class_id]) for place in own]
        queues[queue_id] = _joined(site, parts, given)
        open_ones += [] if closed else own
    named = [(_name(place, places), classes[place.class_id]) for place in places]
    whole = _joined(site, named, None)
    if places and not open_ones:
        whole = whole._replace(rating=min(each.rating for each in queues.values()))
    elif len(open_ones) < len(places):
        rest = [(_name(place, places), classes[place.class_id]) for place in open_ones]
        whole = whole._replace(rating=_joined(site, rest, None).rating)
    if of_feed and (is_blind or of_feed > whole.rating):
        whole = whole._replace(rating=of_feed)
    return SiteSummary(site, whole, queues, classes, problems)


def _name(place: _Place, places: Sequence[_Place]) -> str:
    if places[0].queue_id == places[-1].queue_id or not place.queue:
        return f"Class {place.name}"
    return place.queue if place.name == ONLY_CLASS else f"{place.queue}/{place.name}"


def _class_standing(
    site: Site, place: _Place, facts: _Facts, is_answered: bool, given: Rating | None, now: datetime
) -> Standing:
    pk = place.class_id
    today, recent = facts.today.get(pk, _NOTHING), facts.recent.get(pk, _NOTHING)
    waiting, *firsts = facts.lines.get(pk, (0, None, None))
    # As for callers, a wait counts from the opening.
    open_seconds = site.hours.open_for_seconds([place.queue], now.timestamp()) or math.inf
    longest, held = (min((now - at).total_seconds(), open_seconds) if at else 0.0 for at in firsts)
    pressure = Pressure(waiting, held, facts.told_nothing.get(pk, 0), is_answered)
    return Standing(today, recent, waiting, longest, given or rate(site, today, recent, pressure))


def _joined(site: Site, parts: Sequence[tuple[str, Standing]], given: Rating | None) -> Standing:
    today = Figures.total(each.today for _, each in parts)
    recent = Figures.total(each.recent for _, each in parts)
    ratings = [(name, each.rating) for name, each in parts]
    return Standing(
        today,
        recent,
        sum(each.waiting for _, each in parts),
        max((each.longest_wait_seconds for _, each in parts), default=0.0),
        given or worst_of(rate(site, today, recent, Pressure()), ratings),
    )


def _has_feed(site: Any) -> bool:
    return hasattr(site, "feed") and site.feed.heard_at is not None


def _feed_rating(site: Site, problems: Sequence[Problem]) -> Rating | None:
    if problems:
        worst = max(problems, key=lambda problem: problem.withholds)
        level = Level.URGENT if worst.withholds else Level.WATCH
        return Rating(level, math.inf, f"{worst.title.rstrip('.')}. {worst.detail}", "check feed")
    if not _has_feed(site):
        return Rating(
            Level.WATCH, 0, "The phone system has not sent any events yet.", "not connected"
        )
    return None


def _closed_rating(site: Site, queue: str, now: datetime) -> Rating | None:
    if site.hours.is_open(queue, now.timestamp()):
        return None
    opening = site.hours.next_opening(queue, now.timestamp())
    if opening is None:
        return Rating(Level.UNJUDGED, 0, "No opening is set.", "closed")
    at = datetime.fromtimestamp(opening, site.zone)
    # Of several closed queues, the least is the first to open.
    reason = f"Opens on {at:%a} {at.day} {at:%b} at {at:%H:%M}."
    return Rating(Level.UNJUDGED, -1 / (opening - now.timestamp()), reason, "closed")
