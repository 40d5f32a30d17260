"""Whether arrivals, exits and announcements meet under the same call ids."""

from announcements.health.evidence import Evidence
from announcements.health.exits import lost_calls
from announcements.measures.feed_problems import Code, Problem
from sites.records.events import Outcome

_WITNESSES = 4
_MOST_CALLS = 100
_ANSWERS_WITHOUT_QUEUEING = 30  # at a quiet desk, many in a row may be true
# A feed that sends arrivals may also report those who hang up in the IVR, before they queue.
_STRAYS_OF_A_PROVEN_FEED = 20


def unpaired_exits(evidence: Evidence) -> Problem | None:
    """Exits of calls that never arrived. An answer alone may be of a call that did not queue."""
    strays = evidence.stray_exits
    if len(strays) < _WITNESSES + 1:
        return None
    calls, since = evidence.calls, strays[-1].at
    waiting = (calls.outcome == Outcome.WAITING) & (calls.queued_at > since.timestamp())
    if waiting.sum() >= _WITNESSES and lost_calls(calls).any():
        return Problem(
            Code.MISSING_EXITS,
            f"The last {len(strays)} exits are of calls that never arrived, and the calls that did "
            "arrive never leave.",
            since,
            "Arrivals and exits carry different call ids, such as those of a call's two legs. "
            "Or the feed was connected while a line stood, in which case this ends by itself.",
            "Send the same call id in all events of a call, and with `enqueue`.",
            withholds=True,
        )
    hang_ups = sum(stray.type != "answered" for stray in strays)
    has_waits = hang_ups >= 2
    if has_waits and evidence.has_sent_arrivals:
        answers = len(strays) - hang_ups
        has_waits = len(strays) >= _STRAYS_OF_A_PROVEN_FEED and min(hang_ups, answers) >= _WITNESSES
    if waiting.any() or not (has_waits or len(strays) - hang_ups >= _ANSWERS_WITHOUT_QUEUEING):
        return None
    return Problem(
        Code.MISSING_ARRIVALS,
        f"The last {len(strays)} exits are of calls that never arrived.",
        since,
        "The phone system does not send `queued` events, or they are refused.",
        "Send `queued` when a caller joins the queue, or ask for announcements with `enqueue`.",
        withholds=has_waits,
    )


def unmatched_announcements(evidence: Evidence) -> Problem | None:
    """Some callers hang up on hearing the wait, and some IVRs ask for only some calls. So both
    must hold: no announcement has a call, and no call has an announcement.
    """
    asks = evidence.settled_asks
    if len(asks) < _WITNESSES or any(ask.has_exit for ask in asks):
        return None
    calls, since = evidence.calls, asks[-1].at
    assert calls.call_ids is not None
    later = calls.queued_at >= since.timestamp()
    is_doubled = any(ask.has_call for ask in asks)
    if is_doubled:
        lost = set(calls.call_ids[lost_calls(calls)])
        if sum(ask.call_id in lost for ask in asks) < _WITNESSES:
            return None
        later &= calls.outcome != Outcome.WAITING
    call_ids = calls.call_ids[later].tolist()
    if len(call_ids) < _WITNESSES or evidence.any_announced(call_ids[-_MOST_CALLS:]):
        return None
    return Problem(
        Code.UNMATCHED_ANNOUNCEMENTS,
        "The latest announcements have call ids that no event from the phone system has. So "
        + ("`enqueue` counts each caller twice." if is_doubled else "none of them can be scored."),
        since,
        "The IVR and the feed use different ids for a call, such as those of its two legs.",
        "Send the same call id in a call's events and in its requests for announcements.",
        withholds=is_doubled,
    )
