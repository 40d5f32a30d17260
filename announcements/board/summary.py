"""Today's figures, verdicts and mark of each class, queue and site, in queries that do not grow."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from django.db.models import Count

from announcements.board.lines import ClassLine, Place, class_lines, layout_of, places_of
from announcements.board.marks import LATELY_SECONDS, Rating, Standing, Urgency, line_ratings
from announcements.board.quarter_hours import count_for_page
from announcements.measures.feed_problems import Problem
from announcements.models.log import Announcement, Status
from sites.figures import duration
from sites.models import Site

_LATELY = timedelta(seconds=LATELY_SECONDS)
_BLIND = Rating(Urgency.UNJUDGED, 0, "It takes a sound feed to judge.", "unknown")


class SiteSummary(NamedTuple):
    site: Any
    whole: Standing
    queues: dict[int, Standing]  # by id
    classes: dict[int, Standing]  # by id
    problems: Sequence[Problem]


def summarise(
    sites: Sequence[Site], problems: Mapping[int, Sequence[Problem]], now: datetime
) -> list[SiteSummary]:
    """`sites` were read `with_counts`. `problems` are their feeds', by the id of each."""
    count_for_page(sites, now)
    places, lately = places_of(sites), now - _LATELY
    lines = class_lines(places, now.timestamp())
    log = Announcement.objects.filter(
        site__in=sites, asked_at__gt=lately, status=Status.UNAVAILABLE
    ).filter(is_silent=False, withheld_by_notice=False)
    untold = dict(log.values_list("call_class").annotate(Count("call_id", distinct=True)))
    return [_summary(s, places[s], lines, untold, problems.get(s.pk, ()), now) for s in sites]


def _summary(
    site: Any,
    places: Sequence[Place],
    lines: Mapping[int, ClassLine],
    told_nothing: Mapping[int, int],
    problems: Sequence[Problem],
    now: datetime,
) -> SiteSummary:
    def standing(key: str, own: Sequence[Place], troubles: Sequence[Rating]) -> Standing:
        day = Standing.stored(site, key)
        held = [lines[place.class_id] for place in own if place.class_id in lines]
        rating = day.rating
        if all(line.longest_hold_seconds <= site.ring_seconds for line in held):
            rating = rating._replace(level=min(rating.level, Urgency.WATCH))  # nobody to help now
        longest = max((line.longest_wait_seconds for line in held), default=0.0)
        waiting, rating = sum(line.waiting for line in held), max([rating, *troubles])
        return day._replace(waiting=waiting, longest_wait_seconds=longest, rating=rating)

    def joined(key: str, own: Sequence[Place]) -> Standing:
        """A good average does not hide a class in trouble."""
        troubles = [each for place in own if (each := classes[place.class_id].rating).is_trouble]
        found = standing(key, own, troubles)
        more = f" {len(troubles)} classes need a look." if len(troubles) > 1 else ""
        return found._replace(rating=found.rating._replace(reason=found.rating.reason + more))

    is_blind = not _has_feed(site) or any(problem.withholds for problem in problems)
    names = dict(zip(places, layout_of(places).labels, strict=True))
    queues, classes = {}, {}
    for queue_id, group in groupby(places, lambda place: place.queue_id):
        own = list(group)
        given = _closed_rating(site, own[0].queue, now) or (_BLIND if is_blind else None)
        for place in own:
            pk = place.class_id
            found = line_ratings(lines.get(pk, ClassLine()), told_nothing.get(pk, 0), names[place])
            classes[pk] = _marked(standing(f"class {pk}", [place], list(found)), given)
        queues[queue_id] = _marked(joined(f"queue {queue_id}", own), given)
    whole, marks = joined("site", places), [each.rating for each in queues.values()]
    if marks and all(mark.own_label == "closed" for mark in marks):
        whole = _marked(whole, min(marks))
    if (of_feed := _feed_rating(site, problems)) and (is_blind or of_feed > whole.rating):
        whole = _marked(whole, of_feed)
    elif whole.rating.level == Urgency.URGENT and (quiet := now - site.feed.heard_at) > _LATELY:
        doubt = f" No event has come for {duration(quiet.total_seconds())}: the feed may be down."
        whole = _marked(whole, whole.rating._replace(reason=whole.rating.reason + doubt))
    return SiteSummary(site, whole, queues, classes, problems)


def _marked(standing: Standing, rating: Rating | None) -> Standing:
    return standing._replace(rating=rating) if rating else standing


def _has_feed(site: Any) -> bool:
    return hasattr(site, "feed") and site.feed.heard_at is not None


def _feed_rating(site: Site, problems: Sequence[Problem]) -> Rating | None:
    if problems:
        worst = max(problems, key=lambda problem: problem.withholds)
        level = Urgency.URGENT if worst.withholds else Urgency.WATCH
        return Rating(level, math.inf, f"{worst.title.rstrip('.')}. {worst.detail}", "check feed")
    if not _has_feed(site):
        reason = "The phone system has not sent any events yet."
        return Rating(Urgency.WATCH, 0, reason, "not connected")
    return None


def _closed_rating(site: Site, queue: str, now: datetime) -> Rating | None:
    if site.hours.is_open(queue, now.timestamp()):
        return None
    opening = site.hours.next_opening(queue, now.timestamp())
    if opening is None:
        return Rating(Urgency.UNJUDGED, 0, "No opening is set.", "closed")
    at = datetime.fromtimestamp(opening, site.zone)
    # Of several closed queues, the least is the first to open.
    reason = f"Opens on {at:%a} {at.day} {at:%b} at {at:%H:%M}."
    return Rating(Urgency.UNJUDGED, -1 / (opening - now.timestamp()), reason, "closed")
