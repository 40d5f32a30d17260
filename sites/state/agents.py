"""Counts of a queue's agents. Holdcast shows counts, and never what one agent did."""

from typing import NamedTuple

import numpy as np

from sites.records.calls import Mask
from sites.state.duty import Duty
from sites.state.marks import LOOKBACK_SECONDS, Value, any_of
from sites.state.queue_agents import QueueAgents

_OFFLINE_ANYWHERE, _OFFLINE, _LAPSED, _PAUSED, _SEEN, _ON = (duty.value for duty in list(Duty)[1:])


class Agents(NamedTuple):
    """Where logins are not reported, those who answered lately count as logged in."""

    logged_in: Value  # working, paused or absent
    working: Value  # busy, ready, or neither: in wrap-up, or beside a line that stands
    busy: Value  # on a call of any queue
    ready: Value
    paused: Value
    someone_ready: Value  # by the agent's own word, which no call has belied
    nobody_logged_in: Value  # known for sure, since all have logged out
    reports_answers: Value  # the site says who answered
    reports_ends: Value
    reports_logins: Value


def no_agents(now: Value) -> Agents:
    return _nobody(np.zeros(len(now), int)) if isinstance(now, np.ndarray) else _NOBODY


def _nobody(zero: Value) -> Agents:
    return Agents(*[zero] * 5, *[zero > 0] * 5)


_NOBODY = _nobody(0)


class _OnPaper(NamedTuple):
    """The counts that no caller's wait can belie."""

    known: Value
    working: Value
    on_calls: Value
    paused: Value
    highest_duty: Value
    reports: tuple[Value, Value, Value]


def count_agents(roster: QueueAgents) -> Agents:
    return roster.once(_count_agents)


def _count_agents(roster: QueueAgents) -> Agents:
    _, on_duty, on_calls, paused, highest_duty, reports = roster.steady(_on_paper)
    working = on_duty - count_chosen(roster.is_absent)
    ready = _not_on_unnamed_calls(roster, roster.is_ready)
    is_sure = roster.is_ready & (roster.duty == _ON) & roster.is_in_team
    return Agents(
        on_duty + paused,
        working,
        np.minimum(on_calls + roster.line.unnamed_calls, working - ready),
        ready,
        paused,
        _not_on_unnamed_calls(roster, is_sure) > 0,
        _nobody_logged_in(roster, highest_duty),
        *reports,
    )


def staffing_ratio(roster: QueueAgents, seconds: float) -> Value:
    """See `Moment.staffing_ratio`."""
    paper, worked, absent = roster.steady(_on_paper), roster.seconds_worked(seconds), 0
    if roster.is_absent.any():
        absent = count_chosen(roster.is_absent)
        worked = np.maximum(worked - roster.idle_seconds * roster.is_absent, 0)
    # Until the queue's first report, all whom we know of now are taken to have been at work.
    unreported = 0.0
    if not roster.steady(QueueAgents.is_long_known):
        unreported = seconds - roster.seconds_known(seconds).max(0, initial=0)
    mean, working = (
        (worked.sum(0) + unreported * (paper.known - absent)) / seconds,
        paper.working - absent,
    )
    usable = paper.reports[2] & (working > 0) & (mean > 0)
    return np.where(usable, working / (mean + (mean == 0)), 1.0)


def _on_paper(roster: QueueAgents) -> _OnPaper:
    duty, serves = roster.duty, roster.duty > 0
    reports = roster.has_answered, roster.has_ended_a_call, (duty != _LAPSED) & (duty != _SEEN)
    answers, ends, logins = (count_chosen(serves & report) > 0 for report in reports)
    return _OnPaper(
        known=count_chosen(serves),
        working=count_chosen(roster.is_on_duty),
        on_calls=count_chosen(roster.is_on_duty & roster.is_on_call),
        paused=count_chosen(duty == _PAUSED),
        highest_duty=duty.max(0, initial=0),
        reports=(answers, ends, logins),
    )


def _not_on_unnamed_calls(roster: QueueAgents, is_ready: Mask) -> Value:
    """Any of them may be on a call whose agent is not named, unless they came free after it."""
    ready, line = count_chosen(is_ready), roster.line
    if not any_of(line.unnamed_calls):
        return ready
    freed_since = count_chosen(is_ready & (roster.seconds_since_freed < line.since_unnamed))
    return np.maximum(ready - line.unnamed_calls, freed_since)


def _nobody_logged_in(roster: QueueAgents, highest_duty: Value) -> Value:
    """An answer while all were logged out shows that some logins are not reported."""
    nobody, since = _all_logged_out(roster, highest_duty, 0), roster.line.since_unnamed
    if not any_of(nobody):
        return nobody
    before = np.minimum(since + 1, LOOKBACK_SECONDS)  # one may answer and log out in one second
    belied = _all_logged_out(roster, roster.duty_before(before).max(0, initial=0), before)
    return nobody & ~(belied & (since < LOOKBACK_SECONDS))


def _all_logged_out(roster: QueueAgents, highest_duty: Value, seconds_ago: Value) -> Value:
    if any_of(unsure := highest_duty == _OFFLINE_ANYWHERE):
        return (highest_duty == _OFFLINE) | (unsure & ~roster.anybody_logged_in(seconds_ago))
    return highest_duty == _OFFLINE


def count_chosen(chosen: Mask) -> Value:
    """For one caller, this is several times as quick as `sum`."""
    return np.count_nonzero(chosen) if chosen.ndim == 1 else chosen.sum(0, dtype=np.int32)
