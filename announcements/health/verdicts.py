"""Judges a site's feed, and stores the verdict where every process finds the same one.

Requests from the phone system renew a verdict that has grown old, so this needs no worker.
"""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime, timedelta

from django.db import InterfaceError, OperationalError, transaction
from django.utils import timezone

from announcements.estimators.archive import Span
from announcements.health import call_ids, clock, exits, priorities, refusals, silence
from announcements.health.evidence import Evidence
from announcements.health.problems import Code, Problem
from announcements.models.health import FeedProblem
from sites.models import Feed, Queue, Site
from sites.models.health import Verdict
from sites.store.cache import LiveSite

logger = logging.getLogger(__name__)

VERDICT_LASTS = timedelta(seconds=30)
_WITHHOLDING_LASTS = timedelta(seconds=10)  # so that figures soon return
_A_MOMENT = timedelta(seconds=1)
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
    return is_listed or bool(live.marker.heartbeat_at and _silent_seconds(live, now))


def untrusted_spans(site: Site, since: float = -math.inf) -> list[Span]:
    """When the site's feed could not be trusted. Fits and the correction leave these out."""
    # Calls served in an unexpected order are still recorded truly.
    rows = site.feed_problems.filter(withholds=True).exclude(code=Code.PRIORITY_ORDER)
    spans = []
    for code, start, end, skew in rows.values_list("code", "since", "until", "skew_seconds"):
        if code == Code.SILENT:
            end = min(filter(None, (end, start + _LONGEST_UNTRUSTED_SILENCE)))
        span = start.timestamp(), end.timestamp() if end else math.inf
        # A wrong clock dates its calls outside the spell.
        spans += sorted({span, (span[0] - skew, span[1] - skew)})
    return [span for span in spans if span[1] > since]


def _judge(live: LiveSite, now: datetime, wait: bool) -> list[Problem] | None:
    """None if another process is at it, and we are not to wait."""
    if live.marker.judged_at is None:
        Verdict.objects.bulk_create([Verdict(site_id=live.site.pk)], ignore_conflicts=True)
    with transaction.atomic():
        verdicts = Verdict.objects.filter(site=live.site)
        if not verdicts.select_for_update(skip_locked=not wait).values_list("pk"):
            return None
        spells = {row.code: row for row in live.site.feed_problems.filter(until=None)}
        found = list(_find(Evidence(live, now), spells))
        problems = _store(live, spells, found, now)
        withheld = _withheld_queue_ids(live, found)
        verdicts.update(judged_at=now, withheld_queue_ids=withheld)
    live.marker = live.marker._replace(judged_at=now, withheld_queue_ids=withheld)
    return problems


def _find(evidence: Evidence, known: Collection[str]) -> Iterator[Problem]:
    """One fault often has the look of others, so only the first of those is named."""
    found = refusals.refused_requests(evidence), _silence(evidence)
    yield from filter(None, found)
    if not evidence.live.marker.version and not evidence.refusals:
        return
    skew = clock.refused_for_time(evidence.refusals, evidence.deliveries()) or clock.wrong_clock(
        evidence.deliveries(), Code.CLOCK in known
    )
    if skew:
        yield skew
    if not found[1] and not (skew and skew.withholds):
        yield from filter(None, _faults_of_calls(evidence, known))


def _faults_of_calls(evidence: Evidence, known: Collection[str]) -> Iterator[Problem | None]:
    unpaired = call_ids.unpaired_exits(evidence)
    unmatched = None if unpaired else call_ids.unmatched_announcements(evidence)
    yield from (unpaired, unmatched)
    if unpaired or (unmatched and unmatched.withholds):
        return
    calls = evidence.calls
    unanswered = exits.missing_answers(calls, evidence.site.hours)
    if unanswered and not evidence.sends_answers():
        yield unanswered
    else:
        yield exits.missing_exits(calls, Code.MISSING_EXITS in known)
    yield priorities.priority_order(calls, Code.PRIORITY_ORDER in known)


def _silence(evidence: Evidence) -> Problem | None:
    live, now = evidence.live, evidence.now
    if not (live.heard_at and (seconds := _silent_seconds(live, now))):
        return None
    if live.marker.heartbeat_at:
        return silence.missed_heartbeats(seconds, now)
    found = silence.unreported_callers(evidence.asks_before(now), seconds, now)
    used_to_match = found and any(ask.has_call for ask in evidence.asks_before(live.heard_at))
    return found if used_to_match else None


def _silent_seconds(live: LiveSite, now: datetime) -> float:
    queues = live.directory.layout.queue_names
    return silence.silent_seconds(live.site, queues, live.heard_at or now, now)


def _with_silence(
    site: Site, queues: list[str], stored: list[Problem], now: datetime
) -> list[Problem]:
    feed: Feed | None = getattr(site, "feed", None)
    if not (feed and feed.heard_at and feed.heartbeat_at):
        return stored
    others = [problem for problem in stored if problem.code != Code.SILENT]
    seconds = silence.silent_seconds(site, queues, feed.heard_at, now)
    return [silence.missed_heartbeats(seconds, now), *others] if seconds else others


def _store(
    live: LiveSite, spells: dict[str, FeedProblem], found: Sequence[Problem], now: datetime
) -> list[Problem]:
    """Begins, renews and ends spells. Gives each problem the start of its spell."""
    for code in spells.keys() - {problem.code for problem in found}:
        _end(live, spells[code], now)
    problems = []
    for problem in found:
        row = spells.get(problem.code)
        if row and row.withholds != problem.withholds:  # only part of it is untrusted
            _end(live, row, now)
            row, problem = None, problem._replace(since=now)
        row = row or FeedProblem(site=live.site, code=problem.code, since=min(problem.since, now))
        for name in ("detail", "cause", "remedy", "withholds", "skew_seconds"):
            setattr(row, name, getattr(problem, name))
        row.save()
        problems.append(row.problem)
    return problems


def _end(live: LiveSite, spell: FeedProblem, now: datetime) -> None:
    spell.until = max(now, spell.since)
    spell.save(update_fields=["until"])
    if spell.code == Code.SILENT and live.heard_at and live.heard_at > spell.since + _A_MOMENT:
        # Events are back and heartbeats are not, so none is due until the next comes. Otherwise
        # one heartbeat, sent by hand, would make every quiet spell a fault for ever.
        stale = Feed.objects.filter(site=live.site, heartbeat_at__lte=spell.since + _A_MOMENT)
        if stale.select_for_update(skip_locked=True):
            stale.update(heartbeat_at=None)


def _withheld_queue_ids(live: LiveSite, found: Sequence[Problem]) -> list[int]:
    """Missed heartbeats are left out: each request sees at once when those stop and start."""
    lasting = [p for p in found if not (p.code == Code.SILENT and live.marker.heartbeat_at)]
    return [
        pk
        for pk, name in live.directory.queue_names.items()
        if any(p.withholds and (not p.queues or name in p.queues) for p in lasting)
    ]
