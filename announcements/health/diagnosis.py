"""Makes the checks in order of cause, so that one mistake is named as one problem."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from operator import attrgetter

from announcements.health import backlog, call_ids, clock, exits, priorities, refusals, silence
from announcements.health.evidence import Evidence
from announcements.measures.feed_problems import Code, Problem
from sites.store.cache import LiveSite
from sites.store.call_events import LATE_SECONDS
from sites.store.heartbeat_pace import is_heartbeat_overdue

_LATE = timedelta(seconds=LATE_SECONDS)


def diagnose(evidence: Evidence, known: Mapping[str, datetime], mended_at: float) -> list[Problem]:
    """`known` says when each present problem began. `mended_at` is when figures last returned.

    A wrong clock gets events refused, refusals make a feed silent, and any of those makes calls
    look lost. The earliest of that chain is named, and withholds if anything after it would.
    """
    silent = _silence(evidence)
    is_silent = bool(silent and silent.withholds)
    if not (silent or evidence.live.marker.version or evidence.refusals):
        return []
    causes = (
        clock.named_clock(evidence, Code.CLOCK in known, is_silent),
        refused := refusals.refused_requests(evidence, is_silent),
    )
    cause = max(filter(None, causes), key=attrgetter("withholds"), default=None)
    if cause and cause.withholds:
        return [cause]
    if stopped := silent or backlog.catching_up(evidence):
        return [refused._replace(withholds=True) if refused and is_silent else stopped]
    effects = _faults_of_calls(evidence, known, mended_at)
    if cause and any(run.call_events for run in evidence.refusals if run.is_own):
        return [cause._replace(withholds=any(each.withholds for each in effects))]
    if evidence.skew:  # the stored calls are out of step, though those in memory are not
        effects = [each for each in effects if each.withholds]
    return [cause, *effects] if cause else effects


def missed_heartbeat_seconds(live: LiveSite, now: datetime) -> float:
    """0 unless one is overdue. It runs no query while the feed is heard."""
    seconds = _silent_seconds(live, now) if live.marker.heartbeat_at else 0.0
    return seconds if seconds and is_heartbeat_overdue(live.site, seconds) else 0.0


def _faults_of_calls(
    evidence: Evidence, known: Mapping[str, datetime], mended_at: float
) -> list[Problem]:
    if unpaired := call_ids.unpaired_exits(evidence):
        return [unpaired]
    unmatched = call_ids.unmatched_announcements(evidence)
    if unmatched and unmatched.withholds:
        return [unmatched]
    # The calls that an earlier fault left behind are no sign of a new one.
    calls, since = evidence.calls, known.get(Code.MISSING_EXITS)
    fresh = calls[(calls.queued_at > mended_at) | (calls.exited_at < math.inf)]
    known_since = since.timestamp() if since else math.inf
    lost = exits.missing_answers(calls, evidence.site.hours, evidence.answered_at, known_since)
    if not lost and not evidence.live.marker.withheld_queue_ids:
        lost = exits.missing_exits(fresh, bool(since))
    order = None if lost else priorities.priority_order(fresh, Code.PRIORITY_ORDER in known)
    return list(filter(None, (unmatched, lost, order)))


def _silence(evidence: Evidence) -> Problem | None:
    live, now = evidence.live, evidence.now
    if seconds := missed_heartbeat_seconds(live, now):
        return silence.missed_heartbeats(seconds, now)
    if not (live.heard_at and (seconds := _silent_seconds(live, now))):
        return None
    found = silence.unreported_callers(evidence.asks_before(now), seconds, now)
    if not (found and any(ask.has_call for ask in evidence.asks_before(live.heard_at))):
        return None
    usual = evidence.usual_delays_seconds(live.heard_at)
    # One late batch may be a new site's past, unless its callers had been asked about long before.
    if seconds <= backlog.allowed_delay(usual).total_seconds() and (
        len(usual) > 1 or any(ask.has_call for ask in evidence.asks_before(live.heard_at - _LATE))
    ):
        return None
    # A key that cannot report a call must not be able to take every caller's figure away.
    return found._replace(withholds=not evidence.may_outsider_have_asked(found.since))


def _silent_seconds(live: LiveSite, now: datetime) -> float:
    queues = live.directory.layout.queue_names
    return silence.silent_seconds(live.site, queues, live.heard_at or now, now)
