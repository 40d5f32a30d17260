"""Whether the phone system's clock is wrong, from how late or early its events arrive.

A backlog is late too, but it catches up. A wrong clock is out by the same amount minute after
minute, and so can be allowed for.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from statistics import median

from announcements.health.evidence import EventBatch, Evidence
from announcements.measures.feed_problems import Code, Problem
from sites.figures import duration, instant
from sites.models.health import Refusal
from sites.records.visits import SKEW_SECONDS
from sites.store.clock_offset import SAME_CLOCK_SECONDS, ClockOffset

# Beyond this, calls cannot be matched with what they were told, and refused events cost figures.
WITHHELD_SKEW_SECONDS = 60.0
_OFFSET_KEPT_SECONDS = 6 * 3600.0  # once the clock is mended, while its calls bear on figures
_WITNESSES = 3  # requests, or stretches of them, that must agree
_STRETCH_SECONDS = 30.0


def wrong_clock(deliveries: Iterable[EventBatch], is_known: bool) -> Problem | None:
    """`deliveries` come newest first, and are read only as far as needed."""
    deliveries = iter(deliveries)
    latest = next(deliveries, None)
    if latest is None or _is_on_time(latest):
        return None
    deliveries = chain([latest], deliveries)
    if latest.lag_seconds < 0:
        early = list(islice(deliveries, _WITNESSES))
        if len(early) < _WITNESSES or max(d.lag_seconds for d in early) >= -SKEW_SECONDS:
            return None
        return _problem(median(d.lag_seconds for d in early), early[-1].received_at)
    quickest = list(islice(_quickest_of_each_stretch(deliveries), _WITNESSES))
    lags = [delivery.lag_seconds for delivery in quickest]
    is_steady = len(lags) == _WITNESSES and max(lags) - min(lags) <= min(3 + min(lags) / 20, 20)
    if lags[0] > SKEW_SECONDS and (is_known or (is_steady and min(lags) > SKEW_SECONDS)):
        return _problem(min(lags) if is_steady else lags[0], quickest[-1].received_at)
    return None


def offset_now(evidence: Evidence) -> ClockOffset | None:
    """The correction for the feed's times. It ignores small changes, as each reloads the site."""
    known = evidence.offset
    if steady := wrong_clock(evidence.deliveries(), False):
        skew = steady.skew_seconds
    elif known and known.lasts and (held_up := wrong_clock(evidence.deliveries(), True)):
        skew = min(known.skew_seconds, held_up.skew_seconds)
    elif known and known.lasts:
        return known._replace(until=evidence.now.timestamp())
    else:
        is_kept = known and evidence.now.timestamp() < known.until + _OFFSET_KEPT_SECONDS
        return known if is_kept else None
    if known and abs(skew - known.skew_seconds) <= SAME_CLOCK_SECONDS:
        is_near = skew > known.skew_seconds - SAME_CLOCK_SECONDS / 3
        return ClockOffset(known.skew_seconds if is_near else skew, known.since)
    by_another_clock = (
        each.received_at
        for each in evidence.deliveries()
        if _is_on_time(each) or each.lag_seconds < skew - SAME_CLOCK_SECONDS
    )
    return ClockOffset(skew, next(by_another_clock, 0.0))


def named_clock(evidence: Evidence, is_known: bool, is_silent: bool) -> Problem | None:
    """It withholds only if events are lost to it: a quarter of the answers, or more."""
    refused = refused_for_time(evidence.refusals, evidence.deliveries(), is_silent)
    if refused and evidence.skew:
        lost = sum(run.call_events for run in evidence.refusals if run.skew_seconds)
        refused = None if evidence.has_answers_since(refused.since, 3 * lost) else refused
    return refused or wrong_clock(evidence.deliveries(), is_known or bool(evidence.skew))


def refused_for_time(
    refusals: Sequence[Refusal], deliveries: Iterable[EventBatch], is_silent: bool = False
) -> Problem | None:
    """A clock can be so far out that its events are never stored. It then misdates call after
    call. While the feed `is_silent`, one is enough.
    """
    fewest = 1 if is_silent else _WITNESSES
    run = next((r for r in refusals if r.skew_seconds and len(r.call_digests) >= fewest), None)
    if run is None or not run.skew_seconds:
        return None
    since, until = run.first_at.timestamp(), run.last_at.timestamp()
    on_time_at = max((d.received_at for d in islice(deliveries, 1) if _is_on_time(d)), default=0.0)
    if on_time_at > until:
        return None
    found = _problem(run.skew_seconds, since)
    is_partial = on_time_at > max(since, until - WITHHELD_SKEW_SECONDS)  # one sender of several
    if is_partial:
        return found._replace(skew_seconds=0.0)  # no stored call is misdated
    return found._replace(withholds=abs(run.skew_seconds) > WITHHELD_SKEW_SECONDS)


def _is_on_time(delivery: EventBatch) -> bool:
    return abs(delivery.lag_seconds) <= SKEW_SECONDS


def _quickest_of_each_stretch(deliveries: Iterable[EventBatch]) -> Iterator[EventBatch]:
    """Any one request may have been held up, so the quickest tells most about the clock."""
    stretch: list[EventBatch] = []
    for delivery in deliveries:
        if stretch and stretch[0].received_at - delivery.received_at >= _STRETCH_SECONDS:
            yield min(stretch, key=lambda each: each.lag_seconds)
            stretch = []
        stretch.append(delivery)
    yield min(stretch, key=lambda each: each.lag_seconds)


def _problem(skew_seconds: float, since: float) -> Problem:
    # Delivery takes a moment too, so the seconds of a large skew mean nothing.
    seconds = abs(round(skew_seconds / 60) * 60 if abs(skew_seconds) > 570 else skew_seconds)
    way, side = ("slow", "before") if skew_seconds > 0 else ("fast", "after")
    cause = "The phone system's clock is not kept in time."
    if seconds >= 3600 and seconds % 1800 == 0:
        cause = "The phone system writes its times with the offset of another time zone."
    elif skew_seconds > 0:
        cause += " Or something holds each event back for that long."
    return Problem(
        Code.CLOCK,
        f"Events are dated {duration(seconds)} {side} they arrive: the phone system's clock is "
        f"{duration(seconds)} {way}.",
        instant(since),
        cause,
        "Check the time and the time zone on the phone system and on Holdcast's server, and turn "
        "on NTP on both.",
        skew_seconds=skew_seconds,
    )
