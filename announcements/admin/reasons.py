"""Why a caller heard what they did, from what the log kept."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from announcements.models import Announcement
from announcements.models.log import Status
from sites.admin.formats import counted, duration, local_time, percent
from sites.models import Site

_NOTABLE_CORRECTION = 0.02


def reasons(told: Announcement) -> list[str]:
    arm = [f"The caller was in the arm “{told.arm}” of an experiment."] if told.arm else []
    if told.status != Status.ESTIMATE:
        return [_no_figure(told), *arm]
    return [*_estimate(told), *_rest_of_centre(told), *_words(told), *arm]


def _no_figure(told: Announcement) -> str:
    if told.status == Status.NO_WAIT:
        return _no_wait(told)
    if told.status == Status.DISABLED:
        return "Announcements were switched off for this class."
    if told.status == Status.CLOSED:
        until = f", until {local_time(told.opens_at, told.site)}" if told.opens_at else ""
        return f"The queue was closed{until}."
    if told.withheld_by_notice:
        return "A notice withheld the figures."
    if fault := feed_fault(told.site, told.asked_at, told.asked_at):
        return f"{fault} So Holdcast gave no figure."
    if told.agents_logged_in == 0:
        return "No agent was reported as logged in for the queue, so there was no estimate."
    return "The phone system had reported no recent answer, so there was no estimate."


def feed_fault(site: Site, start: datetime, end: datetime) -> str:
    """If the feed could not be trusted at some time between the two, what was wrong."""
    spells = site.feed_problems.during(start, end + timedelta.resolution).filter(withholds=True)
    titles = ", ".join(dict.fromkeys(f"“{spell}”" for spell in spells))
    return titles and f"The phone system's feed could not be trusted ({titles})."


def _no_wait(told: Announcement) -> str:
    if told.agents_logged_in and told.agents_free and not told.ahead:
        return "An agent was ready, and nobody was ahead."
    if told.no_wait_chance is None:
        return "Nobody was waiting, and calls were being answered at once."
    return f"We expected {percent(told.no_wait_chance)} of such callers to be answered at once."


def _estimate(told: Announcement) -> Iterator[str]:
    yield (
        f"With {told.ahead} ahead and {told.service_rate_per_minute:.1f} answers a minute, "
        f"we expected {percent(told.gamma)} of such callers to be answered within "
        f"{duration(told.estimate_seconds)}."
    )
    if told.calibration_version is not None:
        yield "The calibrated estimator also weighs recent waits, arrivals and hang-ups."
    if told.limited_by:
        yield f"A limit decided this figure: {told.get_limited_by_display()}."
    if told.correction and abs(change := told.correction - 1) >= _NOTABLE_CORRECTION:
        more, longer = ("raised", "longer") if change > 0 else ("lowered", "less")
        yield (
            f"The figure was {more} by {percent(abs(change))}, because recent callers had "
            f"waited {longer} than forecast."
        )
    if told.estimator == "fallback":
        yield (
            "That is a fallback estimate. The policy's estimator had no usable value: there were "
            "no recent answers, or higher classes were taking every agent."
        )


def _rest_of_centre(told: Announcement) -> Iterator[str]:
    # The paper's estimators see only the caller's own queue.
    if told.waiting_elsewhere and told.calibration_version is not None:
        others = counted(told.waiting_elsewhere, "caller")
        yield f"Other queues, which may share agents with this one, had {others} waiting."
    counts = {
        "logged in": told.agents_logged_in,
        "busy": told.agents_busy,
        "free": told.agents_free,
    }
    if known := [f"{count} {name}" for name, count in counts.items() if count is not None]:
        yield f"Agents of the queue: {', '.join(known)}."


def _words(told: Announcement) -> Iterator[str]:
    if told.overdue:
        yield "The caller had already waited longer than we said, so we apologised."
    elif told.apologised:
        yield "The wait had grown since the caller was last told, so we apologised."
    elif told.announced_seconds is not None:
        held = " A repeat may also be held to what the caller heard before." if told.repeat else ""
        yield f"The class's wording turned that into {duration(told.announced_seconds)}.{held}"
    if told.callback_offered:
        yield "The estimate was long enough for the wording to offer a callback."
