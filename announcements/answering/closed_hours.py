"""Who is told that the queue is closed, and when it opens. No Django."""

from datetime import datetime, tzinfo

import numpy as np

from announcements.speech import Opening
from sites.state.moment import Mark, Moment, Value

# After closing time, a caller is given up on once they have seen no answer for this long.
STANDSTILL_SECONDS = 600.0


def is_closed(moment: Moment) -> Value:
    return moment.timetable is not None and np.logical_not(moment.timetable.is_open(moment.now))


def is_still_served(moment: Moment) -> Value:
    """The caller joined before closing time, and agents are working off the line."""
    if not moment.is_holding or moment.timetable is None:
        return False
    waited = moment.waited_seconds
    # A wait may count from the very instant of opening, which rounding must not miss.
    joined_in_time = moment.timetable.is_open(moment.now - waited + 1e-3)
    standstill = moment.smaller(waited, moment.since_last(Mark.ANSWERED, moment.queue))
    return joined_in_time & (standstill < STANDSTILL_SECONDS)


def next_opening(moment: Moment) -> Opening | None:
    """For one caller. None if there is none within a year."""
    timetable = moment.timetable
    opens_at = timetable.next_opening(moment.now) if timetable else None
    return as_opening(opens_at, moment.now, timetable.zone) if timetable and opens_at else None


def as_opening(opens_at: float, now: float, zone: tzinfo) -> Opening:
    return Opening(datetime.fromtimestamp(opens_at, zone), datetime.fromtimestamp(now, zone).date())
