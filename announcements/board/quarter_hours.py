"""Keeps each class's quarter hours up to date. Any number of sites takes the same few queries.

A worker does it each minute. A page does what is left, so the board needs no worker.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from django.db import transaction
from django.db.models import Min, Q, QuerySet

from announcements.answering.outcome_store import outcomes_by_site
from announcements.board.lines import Place, layout_of, places_of
from announcements.board.marks import STORED_AS, Standing
from announcements.measures.findings import FALSE_ALARMS, Judgement, ServiceGoal, groups_of
from announcements.measures.groups import QUARTER_SECONDS
from announcements.measures.measure import WIDTH, Measure
from announcements.models.board import BoardCount, QuarterHour
from sites.models import Call, Site
from sites.store.sql import execute, fetch

_FRESH, _WORKERS_TURN, _OVERDUE = (timedelta(seconds=seconds) for seconds in (15, 60, 120))
_FEW_SITES = 3  # a page of more gains little by counting one of them ahead of the worker
# The estimate weighs a call by the patience of those counted with it, and a report counts a day
# at once. So the board does too: each time for a small day, and each quarter hour for any.
_SMALL_DAY_CALLS = 500
# The ORM takes longer to read and write a day's rows than it takes to count them.
_READ = f"""
    SELECT call_class_id,
        string_agg(float8send(date_part('epoch', start)) || array_send(numbers), '' ORDER BY start)
    FROM announcements_quarterhour WHERE site_id = ANY(%s) AND cardinality(numbers) = {WIDTH}
    GROUP BY call_class_id
"""
# PostgreSQL sends an array as a header, and then each number after its length.
_SENT = np.dtype([("start", ">f8"), ("header", "V20"), ("numbers", ">i4, >f8", WIDTH)])
_INSERT = """
    INSERT INTO announcements_quarterhour (site_id, call_class_id, start, numbers)
    SELECT site, class, to_timestamp(start), numbers FROM json_to_recordset(%s::json)
    AS quarter (site bigint, class bigint, start float8, numbers float8[])
"""


def with_counts(sites: QuerySet[Any]) -> QuerySet[Any]:
    """Loads what the functions here read of each site."""
    related = "opening_hours__queue", "closures__queue"
    return sites.select_related("feed", "board_count").prefetch_related(*related)


def midnight(site: Site, now: datetime) -> datetime:
    return datetime.combine(now.astimezone(site.zone).date(), time(), site.zone)


def recent_start(now: datetime) -> datetime:
    """The last hour, to the nearest quarter."""
    return _quarter(now - timedelta(seconds=3600 - QUARTER_SECONDS / 2))


def any_of(conditions: Iterable[Q]) -> Q:
    return Q(Q(pk__in=[]), *conditions, _connector=Q.OR)


def count_for_page(sites: Sequence[Site], now: datetime) -> None:
    """Those that the worker has left for too long, or else the stalest one."""
    ages = {site: _lag(site, now) or timedelta() for site in sites}
    fresh = _FRESH if len(sites) <= _FEW_SITES else _WORKERS_TURN
    due = sorted((site for site in ages if ages[site] >= fresh), key=ages.__getitem__)[::-1]
    overdue = sum(ages[site] >= _OVERDUE for site in due)
    count(due[: overdue or 1], now)


def count(sites: Sequence[Site], now: datetime, whole_day: bool = False) -> None:
    """Counts and judges the calls. Passes over a site that another process is counting."""
    behind: Any = {site.pk: site for site in sites if whole_day or _lag(site, now) is not None}
    if not behind:
        return
    if new := [BoardCount(site_id=pk) for pk, s in behind.items() if not hasattr(s, "board_count")]:
        BoardCount.objects.bulk_create(new, ignore_conflicts=True)
    with transaction.atomic():
        rows = BoardCount.objects.filter(site__in=behind).select_for_update(skip_locked=True)
        done = {behind[row.site_id]: row for row in rows}
        starts = _starts(done, now, whole_day)
        _rewrite(starts, now)
        measures = stored_measures(list(done))
        for site, places in places_of(list(done)).items():
            row = site.board_count = done[site]
            row.version, row.basis, row.counted_at = _version(site), _basis(site, now), now
            row.judged = _judged(site, places, measures, now)
        fields = ["version", "basis", "counted_at", "judged"]
        BoardCount.objects.bulk_create(
            done.values(), update_conflicts=True, unique_fields=["site"], update_fields=fields
        )


def stored_measures(sites: Sequence[Site]) -> dict[int, Measure]:
    """By the id of each class, as last counted."""
    found = fetch(_READ, [[site.pk for site in sites]], binary=True)
    rows = {pk: np.frombuffer(sent, _SENT) for pk, sent in found}
    return {pk: Measure(own["start"], own["numbers"]["f1"]) for pk, own in rows.items()}


def judgement(
    site: Site,
    places: Sequence[Place],
    measures: Mapping[int, Measure],
    span: tuple[datetime, datetime],
    false_alarms: float = FALSE_ALARMS,
) -> Judgement:
    """On the quarter hours that begin in the span."""
    since, until = span[0].timestamp(), span[1].timestamp() + 1
    by_rank = {
        rank: measures[place.class_id].between(since, until)
        for rank, place in enumerate(places)
        if place.class_id in measures
    }
    share = site.service_level_percent / 100 if site.service_level_percent else None
    goal = ServiceGoal(site.service_level_seconds, share)
    zone: tzinfo = site.zone
    if span[0] < midnight(site, span[1]):  # the last hour, which is not to be judged as two days
        zone = timezone(-timedelta(seconds=since % 86400))
    return Judgement(groups_of(layout_of(places), by_rank), goal, zone, false_alarms=false_alarms)


def _judged(
    site: Site, places: Sequence[Place], measures: Mapping[int, Measure], now: datetime
) -> dict[str, Any]:
    starts = midnight(site, now), recent_start(now)
    day, hour = (judgement(site, places, measures, (start, now)) for start in starts)
    whole, *parts = (Standing.of(day, hour, n).as_stored() for n in range(len(day.groups)))
    queues = dict.fromkeys(f"queue {place.queue_id}" for place in places)
    keys = "site", *queues, *(f"class {place.class_id}" for place in places)
    # A site's only queue is no group of its own.
    return dict(zip(keys, [whole, *[whole] * (len(queues) == 1), *parts], strict=True))


def _version(site: Any) -> int:
    return site.feed.version if hasattr(site, "feed") else 0


def _basis(site: Any, now: datetime) -> str:
    generation = site.feed.generation if hasattr(site, "feed") else None
    service = site.service_level_seconds, site.service_level_percent
    return f"{generation} {midnight(site, now)} {site.ring_seconds} {service} {STORED_AS}"


def _lag(site: Any, now: datetime) -> timedelta | None:
    """How long ago it was counted. None if nothing has changed since."""
    done = getattr(site, "board_count", None)
    if done is None or done.basis != _basis(site, now):
        return timedelta.max
    is_same = (done.version, recent_start(done.counted_at)) == (_version(site), recent_start(now))
    return None if is_same else abs(now - done.counted_at)


def _quarter(at: datetime) -> datetime:
    return datetime.fromtimestamp(at.timestamp() // QUARTER_SECONDS * QUARTER_SECONDS, UTC)


def _kept_from(site: Site, now: datetime) -> datetime:
    return min(midnight(site, now), recent_start(now))


def _starts(
    done: Mapping[Site, BoardCount], now: datetime, whole_day: bool
) -> dict[Site, datetime]:
    """For each site with changed calls, the first quarter hour to count again."""
    afresh = (site for site in done if whole_day or done[site].basis != _basis(site, now))
    starts = {site: _kept_from(site, now) for site in afresh}
    others = {site.pk: site for site in done if site not in starts}
    changed = any_of(Q(site=pk, version__gt=done[site].version) for pk, site in others.items())
    for pk, first in Call.objects.filter(changed).values_list("site").annotate(Min("queued_at")):
        site, kept_from = others[pk], _kept_from(others[pk], now)
        is_small = Standing.stored(site, "site").today.calls < _SMALL_DAY_CALLS
        starts[site] = kept_from if is_small else max(_quarter(first), kept_from)
    return starts


def _rewrite(starts: Mapping[Site, datetime], now: datetime) -> None:
    outdated = any_of(
        Q(site=site) & ~Q(start__gte=_kept_from(site, now), start__lt=start)
        for site, start in starts.items()
    )
    QuarterHour.objects.filter(outdated).delete()
    since = any_of(Q(site=site, queued_at__gte=start) for site, start in starts.items())
    tables = outcomes_by_site(list(starts), Call.objects.filter(since), Q(repeat=0))
    quarters = []
    for site in starts:
        rows = tables[site.pk].firsts()
        # As in the day's report, the patience of yesterday's callers is not today's.
        rows = rows.refitted((rows.queued_at >= midnight(site, now).timestamp()).astype(int))
        keys, quick_seconds = rows.extra["class_id"], site.service_level_seconds
        for pk, measure in Measure.split(rows, keys, quick_seconds, rows.queued_at).items():
            for start, numbers in zip(measure.starts.tolist(), measure.table.tolist(), strict=True):
                quarters.append({"site": site.pk, "class": pk, "start": start, "numbers": numbers})
    execute(_INSERT, [json.dumps(quarters)])
