"""Whether calls that have left the queue are still counted in it. No Django.

Times are compared with the feed's own latest, so a backlog on its way in looks sound.
"""

import math
from dataclasses import replace

import numpy as np

from announcements.estimators.archive import Loader
from announcements.measures.feed_problems import Code, Problem
from announcements.measures.outcomes import Span
from sites.figures import instant
from sites.records.calls import Calls, Floats, Mask
from sites.records.events import Outcome
from sites.records.hours import SiteHours
from sites.state.marks import PASSES

_LOST_WITHOUT_HANG_UPS = 3
_SAMPLE_CALLS, _LOST_SHARE = 60, 0.2
USUAL_WAITS = 50
_STUCK_CALLS = 8
STUCK_FOR_AT_MOST_SECONDS = 7200.0  # an older call says nothing of the feed as it is now
ANSWERS_COUNT_FOR_SECONDS = 4 * 86400.0  # a long weekend
# How long calls must stand, by the number of answers that the feed has sent. Each answer makes it
# likelier that the line is real, and one or two may be test calls.
_STUCK_SECONDS = np.array([90.0, 400.0, 700.0, 1000.0, 1400.0, 1800.0])
ANSWERS_NEEDED = len(_STUCK_SECONDS) + PASSES
_CHECK_EVERY_SECONDS, _MOST_CHECKS = 30.0, 500  # of one stretch with no answer, in a replay


def lost_calls(calls: Calls) -> Mask:
    """Those with no exit that later calls of their class have passed, and that have outlasted
    nearly every recent wait. Some callers are passed because they need a certain agent.
    """
    lost = _is_holding(calls)
    if not lost.any():
        return lost
    passed_before = [_passed_before(calls, rank) for rank in range(len(calls.classes))]
    lost &= calls.queued_at < np.array(passed_before)[calls.rank]
    return lost & (_latest_time(calls) - calls.queued_at > _overlong_seconds(calls))


def missing_exits(calls: Calls, is_known: bool) -> Problem | None:
    if not len(calls):
        return None
    lost = lost_calls(calls)
    return _no_hang_ups(calls, lost, is_known) or _some(calls, lost)


def missing_answers(
    calls: Calls,
    hours: SiteHours,
    answered_at: Floats | None = None,
    known_since: float = math.inf,
) -> Problem | None:
    """Calls that came after the feed's last answer, and have stood far longer than any waits.

    `answered_at` has the feed's latest answers in order, if not those of `calls`. A problem that
    is known lasts until enough answers have passed those calls to take them out of the line.
    """
    if not len(calls):
        return None
    latest = _latest_time(calls)
    answered_at = _answers(calls) if answered_at is None else answered_at
    if (answered_at > known_since).sum() < PASSES:
        answered_at = answered_at[answered_at <= known_since]
    answers = min((answered_at > latest - ANSWERS_COUNT_FOR_SECONDS).sum(), len(_STUCK_SECONDS) - 1)
    since = answered_at.max(initial=latest - STUCK_FOR_AT_MOST_SECONDS)
    until = latest - max(_STUCK_SECONDS[answers], _overlong_seconds(calls))
    stuck = _is_holding(calls) & (since <= calls.queued_at) & (calls.queued_at < until)
    stuck &= hours.at_each(calls, calls.queued_at, stuck)[0]
    if stuck.sum() < _STUCK_CALLS:
        return None
    # Where new callers hang up and old ones never do, the old ones have gone.
    hang_ups = ((calls.outcome == Outcome.ABANDONED) & (calls.exited_at > until)).sum()
    return Problem(
        Code.MISSING_EXITS,
        f"{stuck.sum()} calls have waited far longer than usual, and no answer has been reported.",
        instant(calls.queued_at[stuck][0]),
        "The phone system does not send `answered` events, unless nobody is answering at all.",
        "Send `answered` when an agent takes a call, with the call id of its `queued` event.",
        withholds=bool(answers < len(_STUCK_SECONDS) - 1 or hang_ups >= _LOST_WITHOUT_HANG_UPS),
    )


def withheld_spans(calls: Calls, hours: SiteHours, load: Loader | None = None) -> list[Span]:
    """From and until when the API would have given no figure, had it been sent these calls.

    `missing_answers` is the only rule that withholds for what a file of calls can show. It is
    asked about each stretch in which enough calls stood, and sees only what was known by then.
    `load` reads the days before `calls`, in case their answers clear the feed.
    """
    answered_at = _answers(calls)
    ends = np.append(answered_at, np.full(PASSES, np.inf))
    stretch = answered_at.searchsorted(calls.queued_at, "right")
    answers = stretch - answered_at.searchsorted(calls.queued_at - ANSWERS_COUNT_FOR_SECONDS)
    stuck_at = calls.queued_at + _STUCK_SECONDS[np.minimum(answers, len(_STUCK_SECONDS) - 1)]
    stands = stuck_at < np.minimum(calls.held_until, ends[stretch])
    spans: list[Span] = []
    for each in np.flatnonzero(np.bincount(stretch[stands]) >= _STUCK_CALLS):
        start, known_since = stuck_at[stands & (stretch == each)].min(), math.inf
        end = min(ends[each + PASSES - 1], _latest_time(calls) + _CHECK_EVERY_SECONDS)
        step = max(_CHECK_EVERY_SECONDS, (end - start) / _MOST_CHECKS)
        for now in np.arange(start, end, step).tolist():
            known = answered_at[: answered_at.searchsorted(now, "right")][-ANSWERS_NEEDED:]
            found = missing_answers(_as_of(calls, now), hours, known, known_since)
            known_since = min(known_since, found.since.timestamp()) if found else math.inf
            if found and found.withholds:
                since = spans.pop()[0] if spans and spans[-1][1] > now - 1 else now
                spans.append((since, min(now + step, float(end))))
    if spans and load:
        before = load(calls.queued_at[0] - ANSWERS_COUNT_FOR_SECONDS, calls.queued_at[0])
        return withheld_spans(Calls.joined([before, calls]), hours)
    return spans


def _as_of(calls: Calls, now: float) -> Calls:
    rows = calls.queued_at.searchsorted([now - 4 * STUCK_FOR_AT_MOST_SECONDS, now], "right")
    calls = calls[slice(*rows)]
    is_over, called_at = calls.exited_at <= now, calls.callback_at
    return replace(
        calls,
        exited_at=np.where(is_over, calls.exited_at, np.inf),
        outcome=np.where(is_over, calls.outcome, Outcome.WAITING),
        callback_at=None if called_at is None else np.where(called_at <= now, called_at, np.inf),
    )


def _answers(calls: Calls) -> Floats:
    return np.sort(calls.exited_at[calls.outcome == Outcome.ANSWERED])


def _no_hang_ups(calls: Calls, lost: Mask, is_known: bool) -> Problem | None:
    """Figures go on: estimates leave out a call that later ones have passed."""
    last_hang_up = calls.exited_at[calls.outcome == Outcome.ABANDONED].max(initial=-np.inf)
    lost = lost & (calls.queued_at > last_hang_up)
    if lost.sum() < (1 if is_known else _LOST_WITHOUT_HANG_UPS):
        return None
    return Problem(
        Code.MISSING_EXITS,
        f"Later calls were answered ahead of {lost.sum()} that never left the queue, and no "
        "hang-up has been reported since.",
        instant(calls.queued_at[lost][0]),
        "The phone system does not report callers who hang up, or who time out.",
        "Send `abandoned` when a caller hangs up, and `left` for a time-out or an overflow.",
    )


def _some(calls: Calls, lost: Mask) -> Problem | None:
    settled = np.flatnonzero(lost | np.isfinite(calls.exited_at))[-_SAMPLE_CALLS:]
    rows = settled[lost[settled]]
    if len(rows) < _LOST_SHARE * _SAMPLE_CALLS:
        return None
    return Problem(
        Code.MISSING_EXITS,
        f"{len(rows)} of the last {len(settled)} calls never left the queue, though later calls "
        "were answered.",
        instant(calls.queued_at[rows[0]]),
        "One way of leaving the queue is not reported, such as a time-out or a transfer.",
        "End every wait with `answered`, `abandoned` or `left`.",
    )


def _is_holding(calls: Calls) -> Mask:
    return np.isinf(calls.exited_at) & ~calls.took_callback


def _latest_time(calls: Calls) -> float:
    return calls.exited_at[np.isfinite(calls.exited_at)].max(initial=calls.queued_at[-1])


def _passed_before(calls: Calls, rank: int) -> float:
    arrivals = calls.queued_at[(calls.rank == rank) & (calls.outcome == Outcome.ANSWERED)]
    return arrivals[-PASSES] if len(arrivals) >= PASSES else -np.inf


def _overlong_seconds(calls: Calls) -> float:
    ended = np.isfinite(calls.exited_at) & ~calls.took_callback
    waits = calls.wait_seconds[ended][calls.exited_at[ended].argsort()[-USUAL_WAITS:]]
    return 1.5 * waits.max(initial=0.0)
