"""Judges a site's feed, and stores the verdict where every process finds the same one.

Requests from the phone system renew a verdict that has grown old, so this needs no worker.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from django.db import InterfaceError, OperationalError, transaction
from django.db.models import Q
from django.utils import timezone

from announcements.health import backlog, clock, silence
from announcements.health.diagnosis import diagnose, missed_heartbeat_seconds
from announcements.health.evidence import Evidence
from announcements.measures.feed_problems import Code, Problem
from announcements.measures.outcomes import Span
from announcements.models.health import FeedProblem
from sites.models import Feed, Queue, Site
from sites.models.health import Verdict
from sites.store.cache import LiveSite
from sites.store.heartbeat_pace import is_heartbeat_overdue, note_batch_pace

logger = logging.getLogger(__name__)

VERDICT_LASTS = timedelta(seconds=30)
_WITHHOLDING_LASTS = timedelta(seconds=10)  # so that figures soon return
_A_MOMENT = timedelta(seconds=1)
_SERVERS_AGREE_WITHIN = timedelta(minutes=1)
_TRACES_LAST = timedelta(hours=2)  # of a fault, in the calls that the checks read
_LONGEST_UNTRUSTED_SILENCE = timedelta(days=1)  # calls from later on were sent late, or imported


def feed_problems(site: Site, now: datetime | None = None) -> list[Problem]:
    """What is wrong with the site's feed, judged afresh."""
    return _judge(LiveSite.of(site), now or timezone.now(), wait=True) or []


def problems_by_site(sites: Iterable[Site], now: datetime) -> dict[int, list[Problem]]:
    """The latest verdicts, with silence as of now. Two queries, given `hours` and `feed`."""
    sites = list(sites)
    stored: dict[int, list[Problem]] = {site.pk: [] for site in sites}
    queues: dict[int, list[str]] = {site.pk: [] for site in sites}
    for row in FeedProblem.objects.filter(site__in=stored, until=None):
        stored[row.site_id].append(row.problem)
    for site_id, name in Queue.objects.filter(site__in=queues).values_list("site", "name"):
        queues[site_id].append(name)
    return {site.pk: _with_silence(site, queues[site.pk], stored[site.pk], now) for site in sites}


def keep_judged(live: LiveSite, lasts: timedelta = VERDICT_LASTS) -> None:
    """Runs no query while the verdict is fresh."""
    now, marker = timezone.now(), live.marker
    lasts = min(lasts, _WITHHOLDING_LASTS) if marker.withheld_queue_ids else lasts
    if marker.judged_at and abs(now - marker.judged_at) < lasts:
        return
    try:
        _judge(live, now, wait=False)
    except (OperationalError, InterfaceError):
        raise
    except Exception:  # a caller is on the line
        logger.exception("The feed of %s could not be judged.", live.site.slug)
        Verdict.objects.filter(site=live.site).update(judged_at=now)


def is_withheld(live: LiveSite, rank: int, now: datetime) -> bool:
    """Whether callers of this class should hear no figure."""
    keep_judged(live)
    is_listed = live.classes[rank].queue_id in (live.marker.withheld_queue_ids or ())
    return is_listed or bool(missed_heartbeat_seconds(live, now))


def untrusted_spans(site: Site, since: float = -math.inf) -> list[Span]:
    """When the site's feed could not be trusted. Nothing is learned or replayed from them."""
    return untrusted_spans_by_site([site], since)[site.pk]


def untrusted_spans_by_site(sites: Sequence[Site], since: float) -> dict[int, list[Span]]:
    # Release d1044ff withheld for `priority_order` too, though its calls are recorded truly.
    most = clock.WITHHELD_SKEW_SECONDS
    is_wrong = Q(withholds=True) | ~Q(skew_seconds__range=(-most, most))
    rows = FeedProblem.objects.filter(is_wrong, site__in=sites)
    found: dict[int, list[Span]] = {site.pk: [] for site in sites}
    for site_id, code, start, end, skew in rows.exclude(code=Code.PRIORITY_ORDER).values_list(
        "site", "code", "since", "until", "skew_seconds"
    ):
        if code == Code.SILENT:
            end = min(filter(None, (end, start + _LONGEST_UNTRUSTED_SILENCE)))
        span = start.timestamp(), end.timestamp() if end else math.inf
        # A wrong clock dates its calls outside the spell.
        spans = sorted({span, (span[0] - skew, span[1] - skew)})
        found[site_id] += [each for each in spans if each[1] > since]
    return found


def _judge(live: LiveSite, now: datetime, wait: bool) -> list[Problem] | None:
    """None if another process is at it, and we are not to wait."""
    if live.marker.withheld_queue_ids is None:
        Verdict.objects.bulk_create([Verdict(site_id=live.site.pk)], ignore_conflicts=True)
    with transaction.atomic():
        verdicts = Verdict.objects.filter(site=live.site)
        if not verdicts.select_for_update(skip_locked=not wait).values_list("pk"):
            return None
        _forget_the_future(live)
        rows = live.site.feed_problems.filter(Q(until=None) | Q(until__gt=now - _TRACES_LAST))
        spells = {row.code: row for row in rows if row.until is None}
        ends = (row.until.timestamp() for row in rows if row.until and row.withholds)
        known = {code: row.since for code, row in spells.items()}
        evidence = Evidence(live, now)
        evidence.offset = offset = clock.offset_now(evidence)
        if pace := backlog.batch_pace_seconds(evidence):
            note_batch_pace(live.site, pace)
        found = diagnose(evidence, known, max(ends, default=-math.inf))
        problems = _store(live, spells, found, now)
        codes = {problem.code for problem in found if problem.withholds}
        if missed_heartbeat_seconds(live, now):  # each request sees for itself when they are back
            codes.discard(Code.SILENT)
        verdict: dict[str, Any] = {
            "judged_at": None if Code.SILENT in codes else now,  # any event may end it
            "withheld_queue_ids": list(live.directory.queue_names) if codes else [],
            "clock_offset": offset and list(offset),
        }
        verdicts.update(**verdict)
    live.marker = live.marker._replace(**verdict)
    return problems


def _forget_the_future(live: LiveSite) -> None:
    """A sign of life that was dated while this server's clock ran fast would hide a silence."""
    now = timezone.now()
    ahead = now + _SERVERS_AGREE_WITHIN
    feed = Feed.objects.filter(Q(heard_at__gt=ahead) | Q(heartbeat_at__gt=ahead), site=live.site)
    if not feed.select_for_update(skip_locked=True):
        return
    heard_at = live.heard_at
    if not heard_at or heard_at > ahead:
        sound = live.site.events.filter(at__lte=now, received_at__lte=now, added_by=None)
        heard_at = sound.order_by("-at").values_list("received_at", flat=True).first() or now
    heartbeat_at = live.marker.heartbeat_at and min(live.marker.heartbeat_at, heard_at)
    feed.update(heard_at=heard_at, heartbeat_at=heartbeat_at)
    live.site.feed_problems.filter(since__gt=now).delete()
    live.site.feed_problems.filter(until__gt=now).update(until=now)
    live.refresh()


def _with_silence(
    site: Site, queues: list[str], stored: list[Problem], now: datetime
) -> list[Problem]:
    feed: Feed | None = getattr(site, "feed", None)
    if not (feed and feed.heard_at and feed.heartbeat_at):
        return stored
    others = [each for each in stored if each.code != Code.SILENT or each.cause == backlog.CAUSE]
    seconds = silence.silent_seconds(site, queues, feed.heard_at, now)
    if any(problem.withholds for problem in others):  # the cause of any silence
        return others
    if seconds and is_heartbeat_overdue(site, seconds):
        return [silence.missed_heartbeats(seconds, now)]
    return others


def _store(
    live: LiveSite, spells: dict[str, FeedProblem], found: Sequence[Problem], now: datetime
) -> list[Problem]:
    """Begins, renews and ends spells. Gives each problem the start of its spell."""
    for code in spells.keys() - {problem.code for problem in found}:
        _end(live, spells[code], now)
    problems = []
    for problem in found:
        row = spells.get(problem.code)
        if row and _is_untrusted(row.problem) != _is_untrusted(problem):  # only part of it is
            _end(live, row, now)
            row, problem = None, problem._replace(since=now)
        row = row or FeedProblem(site=live.site, code=problem.code, since=min(problem.since, now))
        for name in ("detail", "cause", "remedy", "withholds", "skew_seconds"):
            setattr(row, name, getattr(problem, name))
        row.save()
        problems.append(row.problem)
    return problems


def _is_untrusted(problem: Problem) -> bool:
    return problem.withholds or abs(problem.skew_seconds) > clock.WITHHELD_SKEW_SECONDS


def _end(live: LiveSite, spell: FeedProblem, now: datetime) -> None:
    spell.until = max(now, spell.since)
    spell.save(update_fields=["until"])
    if spell.code == Code.SILENT and live.heard_at and live.heard_at > spell.since + _A_MOMENT:
        # Events are back and heartbeats are not, so none is due until the next comes. Otherwise
        # one heartbeat, sent by hand, would make every quiet spell a fault for ever.
        stale = Feed.objects.filter(site=live.site, heartbeat_at__lte=spell.since + _A_MOMENT)
        if stale.select_for_update(skip_locked=True):
            stale.update(heartbeat_at=None)
