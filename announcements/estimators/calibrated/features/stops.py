"""Signs that the caller's line has stopped, or is slower than the site's history would have it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.agents import Crew
from announcements.estimators.calibrated.features.line import less_losses
from announcements.estimators.calibrated.features.model import ModelFeatures, Scope
from announcements.estimators.calibrated.network import KNOTS
from announcements.estimators.calibrated.queue_model import by_knot
from sites.records.calls import Floats
from sites.state.marks import any_of, later_of
from sites.state.moment import Mark, Moment, Value

# A stop is taken to go on for an exponential time, whose mean is this share of its age.
FURTHER = -0.75 * np.log1p(-KNOTS)
# A standstill counts in part from odds of 1 in 20 against it, and in full from 1 in 250.
_CHANCE, _NO_CHANCE = np.log([20.0, 250.0]).tolist()
_PAUSE_SECONDS = 240.0  # the age that a pause of all agents counts for at once
_LONG_LINE_SECONDS, _STANDING_SECONDS = 120.0, 30.0
_PASSED_OVER_AGES = 1.5  # such a stop lasts longer than a stall, since nobody may notice it
_IN_VAIN_CALLS, _IN_VAIN_SECONDS = 5, 120.0  # lost since the last answer, and their holding in all
_STAGE_SPREAD = 0.35  # of the time for one answer, over its mean: less than any real centre's


class Stops(NamedTuple):
    """In seconds. The first three are zero while the line moves."""

    stall: Value  # for which callers have held with nobody answered, beyond what chance explains
    pause: Value  # every agent is paused
    passed_over: Value  # the wait at the level's own pace, while only others are answered
    quickest: Value  # the wait at the quickest pace of the centre's latest answers
    quickest_spread: Value  # its standard deviation

    def further_seconds(self) -> Floats:
        """For which a stall or a pause goes on, by caller and knot."""
        return by_knot(later_of(self.stall, self.pause)) * FURTHER


def read_stops(moment: Moment, scopes: Sequence[Scope], model: ModelFeatures, crew: Crew) -> Stops:
    """`scopes` are the level, the queue and the centre."""
    (level, queue, centre), smaller, larger = scopes, moment.smaller, moment.larger
    stood = smaller(centre.line.standstill, queue.line.longest * (centre.line.unpassed > 0))
    by_team, by_pace = model.knows_team, 1.0 - model.knows_team
    due = stood / (by_team * model.team_stage + by_pace * model.pace_stage)
    # Less is surprising where the pace is in doubt, or where one long call can stop the line.
    evidence = by_team * (3.0 * crew.seats + 1.0) + by_pace * model.pace_evidence
    surprise = evidence * np.log1p(due / evidence)
    certainty = (surprise - _CHANCE) / (_NO_CHANCE - _CHANCE)
    all_paused = (crew.paused > 0) & (crew.working + crew.seats == 0)
    stall = larger(stood * smaller(larger(certainty, 0.0), 1.0), _turned_away(moment, centre))
    # As if every agent of the centre served this queue. Where the model fits, it knows better.
    latest = centre.pace.stood[:4]
    if moment.staff:
        latest = crew.at_present_strength(latest, centre.pace.ago[:4])
    stage_seconds = latest.min(axis=0)
    stages = queue.line.before + 0.5
    quickest = less_losses(stages * stage_seconds * smaller(model.misfit, 1.0), centre.pace)
    spread = _STAGE_SPREAD * quickest / (stages + 0.5) ** 0.5
    passed_over = _passed_over(moment, level, queue)
    return Stops(stall, _PAUSE_SECONDS * all_paused, passed_over, quickest, spread)


def _turned_away(moment: Moment, centre: Scope) -> Value:
    """The mean hold of callers who all left unanswered, where they keep a line from forming."""
    if not any_of(is_long := centre.exits.held_in_vain >= _IN_VAIN_SECONDS):
        return 0.0
    lost = moment.count(Mark.UNANSWERED, centre.ranks, centre.pace.since_answer)
    return centre.exits.held_in_vain / later_of(lost, 1) * (is_long & (lost >= _IN_VAIN_CALLS))


def _passed_over(moment: Moment, level: Scope, queue: Scope) -> Value:
    """Agents who keep answering others at once while this level stands are of no use to it."""
    line = level.line
    is_so = (line.longest > _LONG_LINE_SECONDS) & (line.standstill > _STANDING_SECONDS)
    is_so &= queue.pace.since_answer + queue.exits.span_of_3_answers < line.standstill
    # One quick answer shows no idle agent: in a large centre, somebody is always coming free.
    is_so &= queue.pace.since_delayed >= line.standstill
    stage_seconds = level.pace.seconds_for_4 / moment.larger(level.exits.delayed_of_4, 1)
    return ((line.before + 1) * stage_seconds + _PASSED_OVER_AGES * line.standstill) * is_so
