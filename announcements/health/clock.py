"""Whether the phone system's clock is wrong, from how late or early its events arrive.

A backlog is late too, but it catches up. A wrong clock is out by the same amount minute after
minute.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from statistics import median

from announcements.health.evidence import EventBatch
from announcements.health.problems import Code, Problem, instant
from sites.figures import duration
from sites.models.health import Refusal
from sites.records.visits import SKEW_SECONDS

WITHHELD_SKEW_SECONDS = 60.0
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
    return found._replace(withholds=found.withholds and not is_partial)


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
        withholds=seconds > WITHHELD_SKEW_SECONDS,
        skew_seconds=skew_seconds,
    )
