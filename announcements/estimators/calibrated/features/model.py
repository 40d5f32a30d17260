"""The queue model's wait as features, and the estimates of the rates that it rests on."""

from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.features.agents import Crew
from announcements.estimators.calibrated.features.exits import (
    LATEST,
    LONG_SECONDS,
    ExitFeatures,
    Pace,
    in_span,
    latest_marks,
    plain,
)
from announcements.estimators.calibrated.features.line import LineFeatures
from announcements.estimators.calibrated.features.units import (
    Count,
    Fractile,
    Ratio,
    RisingSeconds,
    Seconds,
)
from announcements.estimators.calibrated.queue_model import (
    Demand,
    Service,
    by_knot,
    gamma_fractiles,
    mean_and_variance,
    unevenness,
)
from announcements.estimators.calibrated.team import AGE_SECONDS, Team, wait_fractiles
from sites.records.calls import Floats
from sites.state.marks import any_of, earlier_of, later_of
from sites.state.moment import HISTORY_SECONDS, LOOKBACK_SECONDS, Mark, Moment, Value

# What is assumed of a site until its calls show better, and how many calls that is worth.
_PATIENCE_SECONDS, _PATIENCE_CALLS = 1500.0, 1.5
_TALK_SECONDS, _TALK_CALLS = 270.0, 1.0
_TALK_UNEVENNESS, _UNEVENNESS_CALLS = 0.19, 8.0
_LONGEST_STAGE_SECONDS = 120.0

# Weights of the latest four answers, and of the earlier ones.
_BACK = np.arange(LATEST)
_RECENT = np.array([_BACK < 4, (_BACK >= 4) * 0.5 ** ((_BACK - 4) / 20)])
_MANY_ANSWERS = 150  # in a quarter of an hour
_PATIENCE_SPAN_SECONDS = HISTORY_SECONDS - LOOKBACK_SECONDS - 0.001  # before the last answer
_MOST_MISFIT, _MISFIT_OF_TWO_ORDERS = 4.0, 0.07


class ModelWait(NamedTuple):
    """At each of `network.KNOTS`. The network starts from these."""

    at_3: Fractile
    at_12: Fractile
    at_25: Fractile
    at_40: Fractile
    at_55: Fractile
    at_70: Fractile
    at_80: Fractile
    at_90: Fractile
    at_95: Fractile
    at_99: Fractile


class ModelFeatures(NamedTuple):
    by_pace: RisingSeconds  # the mean wait if answers come as they did, whatever the agents do
    pace_stage: Seconds
    pace_evidence: Count  # the answers that it rests on
    dispersion: Ratio
    patience: RisingSeconds
    misfit: Ratio  # how far the centre is seen to be from what the model takes it for
    knows_team: Count  # the wait was worked out from the agents' calls. If not, the rest are zero.
    team_stage: Seconds
    talk_spread: Ratio
    fixed_gap: Seconds
    loose_gap_share: Ratio  # of an agent's time
    overlap: Ratio  # the share of the other queues' calls that this queue's agents answer
    wrapping_up: Count


class Scope(NamedTuple):
    """Some classes, with what has been read of them."""

    ranks: range
    line: LineFeatures
    exits: ExitFeatures
    pace: Pace


def reckon(
    moment: Moment, level: Scope, queue: Scope, crew: Crew, elsewhere: Value
) -> tuple[Floats, ModelFeatures]:
    """The wait's fractiles in seconds. `elsewhere` counts the earlier callers of other queues."""
    ahead = queue.line.before
    seconds, features = _reckon(moment, queue, ahead, crew, elsewhere)
    if any_of(go_first := moment.callback_order()[0]):
        # The latest waits then mix two orders of service, and mislead all but the model.
        excess = later_of(features.misfit - _MISFIT_OF_TWO_ORDERS, 0.0)
        features = features._replace(misfit=features.misfit - go_first * excess)
    has_own_team = moment.of_team(len) < len(level.ranks) + 0.5
    if level.ranks == queue.ranks or not any_of(has_own_team):
        return seconds, features
    own_seconds, own = _reckon(moment, level, ahead, crew, elsewhere)
    either = (np.where(has_own_team, *pair) for pair in zip(own, features, strict=True))
    return np.where(by_knot(has_own_team), own_seconds, seconds), ModelFeatures._make(either)


def _reckon(
    moment: Moment, scope: Scope, ahead: Value, crew: Crew, elsewhere: Value
) -> tuple[Floats, ModelFeatures]:
    """By the agents' calls where their ends are reported, and else by the pace of answers."""
    demand, paced = _demand(moment, scope, ahead), _paced_service(moment, scope, crew)
    # A standstill is more time for the same answers.
    evidence = paced.dispersion / paced.doubt
    paced, steadiness = _steadied(paced, scope.exits, crew)
    # With one class and so well known a pace, the model needs to know nothing of the agents.
    pace_misfit = _MOST_MISFIT * (1.0 - steadiness * (len(moment.centre) == 1))
    slowed = paced.stage_seconds + scope.line.standstill / (2.0 * evidence + 2.0)
    mean, variance = mean_and_variance(demand, paced._replace(stage_seconds=slowed))
    seconds, zero = gamma_fractiles(mean, variance), mean * 0.0
    of_pace = mean, paced.stage_seconds, evidence, paced.dispersion, 1.0 / demand.losses_per_second
    if not any_of(is_known := crew.is_known):
        return seconds, ModelFeatures(*of_pace, zero + pace_misfit, *[zero] * 7)
    overlap = _overlap(moment, crew)
    team = _team(moment, scope.ranks, crew, overlap)
    by_team = wait_fractiles(team, demand._replace(ahead=ahead + overlap * elsewhere))
    loose_share = team.loose_gap_seconds / team.cycle_seconds
    misfit = _misfit(team, crew, paced, demand) + 8.0 * later_of(loose_share - 0.02, 0.0)
    misfit = np.where(is_known, earlier_of(misfit + 4.0 * overlap, _MOST_MISFIT), pace_misfit)
    of_team = 1.0, team.stage_seconds, team.talk_spread, team.fixed_gap_seconds, loose_share
    known = (value * is_known for value in (*of_team, overlap, team.wrapping_up))
    return np.where(by_knot(is_known), by_team, seconds), ModelFeatures._make(
        (*of_pace, misfit, *known)
    )


def _misfit(team: Team, crew: Crew, paced: Service, demand: Demand) -> Value:
    """Zero where known agents take call after call, and the line has moved at their pace."""
    off_pace = abs(np.log(paced.stage_seconds / team.stage_seconds)) - 3.0 * paced.doubt**0.5
    off_pace -= abs(np.log(crew.staffing_lately))
    higher_load = demand.overtaking_per_second * team.stage_seconds
    size = team.size
    return (
        2.0 * later_of(off_pace, 0.0)
        + 3.0 * later_of(higher_load - 0.5, 0.0)
        + crew.paused / (crew.paused + size + 0.1)
        + later_of(1.0 - team.talks_seen / (size + 4.0), 0.0)
        # Calls whose agents are not named have no ages, and nor have several chats at once.
        + _MOST_MISFIT * ((crew.seats > crew.working + crew.paused) | (size < 0.5))
    )


def _demand(moment: Moment, scope: Scope, ahead: Value) -> Demand:
    (ranks, line, exits, pace), larger = scope, moment.larger
    span = pace.since_answer + _PATIENCE_SPAN_SECONDS
    lost, held_seconds = in_span(moment, Mark.UNANSWERED, ranks, span)
    lost, held_seconds = (
        lost + _PATIENCE_CALLS,
        held_seconds + moment.total_wait(Mark.DELAYED, ranks, span),
    )
    # Those who still wait show patience too. They have held for a little under half the longest.
    held_seconds += 0.45 * line.waiting * line.longest
    # Some of all that holding came before the span, where waits were long already.
    (tally, start), (_, end) = (moment.position(Mark.DELAYED, ranks, s) for s in (span, 0.0))
    first_ms = tally.totals_ms[moment.smaller(start + 1, end)] - tally.totals_ms[start]
    line_then = moment.smaller(first_ms / (1000.0 * exits.last_delayed_wait + 1.0), 1.0)
    held_seconds /= 1.0 + line_then * first_ms / 2000.0 / _PATIENCE_SPAN_SECONDS
    in_hour, lately = (
        moment.overtaking(seconds + line.standstill)
        for seconds in (LOOKBACK_SECONDS - 0.001, LONG_SECONDS)
    )
    # A rise in the last quarter of an hour counts as far as chance cannot explain it.
    overtaking = larger(in_hour / LOOKBACK_SECONDS, (lately - lately**0.5) / LONG_SECONDS)
    losses = lost / (held_seconds + _PATIENCE_CALLS * _PATIENCE_SECONDS)
    return Demand(ahead, overtaking, losses, 0.7 / (lost + 0.5))


def _paced_service(moment: Moment, scope: Scope, crew: Crew) -> Service:
    """From the time for which the line stood before each of the latest answers."""
    exits, pace, smaller = scope.exits, scope.pace, moment.smaller
    # With no line there was time to spare, so the agents are quicker than the answers have come.
    answers = smaller(exits.answered_in_hour, LATEST - 1) + 0.3
    by_staff = _TALK_SECONDS / moment.larger(crew.working, _TALK_SECONDS / _LONGEST_STAGE_SECONDS)
    assumed = smaller(0.7 * (exits.span_of_32_answers + 30.0) / answers, by_staff)
    stood = crew.at_present_strength(pace.stood, pace.ago) if moment.staff else pace.stood
    latest_seconds, earlier_seconds = plain(_RECENT @ (stood * pace.was_busy))
    (latest, earlier), dispersion = plain(_RECENT @ pace.was_busy), pace.dispersion
    before = (earlier_seconds + assumed * dispersion) / (earlier + dispersion)
    count = earlier + latest + dispersion
    usual = (before * (earlier + dispersion) + latest_seconds) / count
    # The latest four outweigh the rest as far as they differ by more than chance.
    lately = (latest_seconds + 0.1 * usual) / (latest + 0.1)
    surprise = (np.log(lately / before) ** 2 * latest * earlier / count / dispersion) ** 2
    trust = surprise / (surprise + 25.0)
    evidence = count + 1.0 + trust * (latest - count)
    return Service(usual * (lately / usual) ** trust, dispersion, dispersion / evidence)


def _steadied(paced: Service, exits: ExitFeatures, crew: Crew) -> tuple[Service, Value]:
    """A large centre whose line has stood for a quarter of an hour has shown its pace far better.

    That pace holds unless the latest answers differ by more than chance. Also gives its weight.
    """
    answers = exits.answered_in_15_minutes + 0.5
    has_stood = (exits.delayed_in_15_minutes >= 0.98 * answers) & (exits.answered_in_hour > answers)
    if not any_of(has_stood):
        return paced, 0.0
    change = np.log(LONG_SECONDS / answers / crew.staffing_soon / paced.stage_seconds)
    weight = earlier_of(later_of(answers / _MANY_ANSWERS - 1.0, 0.0), 1.0) * has_stood
    weight *= earlier_of(later_of(5.0 - abs(change) / paced.doubt**0.5, 0.0), 1.0)
    dispersion = paced.dispersion + weight * (1.0 - paced.dispersion)
    doubt = paced.doubt + weight * (1.0 / answers - paced.doubt)
    return Service(paced.stage_seconds * np.exp(weight * change), dispersion, doubt), weight


def _overlap(moment: Moment, crew: Crew) -> Value:
    if moment.queue == moment.centre:
        return moment.now * 0.0
    own, every = (
        moment.count(Mark.ANSWERED, r, LOOKBACK_SECONDS) for r in (moment.queue, moment.centre)
    )
    return np.minimum(np.maximum(crew.answers_in_hour - own, 0) / (every - own + 1), 1.0)


def _team(moment: Moment, own_ranks: range, crew: Crew, overlap: Value) -> Team:
    def in_history(ranks: range) -> Floats:
        return np.array(in_span(moment, Mark.ENDED, ranks, HISTORY_SECONDS))

    own = in_history(own_ranks)
    ended, talked_seconds = own + overlap * (in_history(moment.centre) - own)
    # Without the calls in hand, the first to end would make all calls seem short.
    talked_seconds += crew.ages @ AGE_SECONDS * np.exp(-ended / (20.0 * crew.seats + 1.0))
    ago, talks = latest_marks(moment, Mark.ENDED, moment.centre)
    uneven, pairs = unevenness(talks, ago[:-1] < HISTORY_SECONDS)
    uneven = (uneven + _TALK_UNEVENNESS * _UNEVENNESS_CALLS) / (pairs + _UNEVENNESS_CALLS)
    # The end of a wrap-up can be counted on only where all gaps are much alike.
    alike = (crew.least_gap_seconds / (crew.mean_gap_seconds + 0.1) - 0.4) / 0.4
    wrapping_up = crew.wrapping_up * np.minimum(np.maximum(alike, 0.0), 1.0)
    return Team(
        ages=crew.ages,
        wrapping_up=wrapping_up,
        soonest_seconds=crew.soonest_seconds,
        latest_seconds=crew.latest_seconds,
        others=np.maximum(crew.seats - crew.ages.sum(axis=-1) - wrapping_up, 0.0),
        talk_seconds=(talked_seconds + _TALK_SECONDS * _TALK_CALLS) / (ended + _TALK_CALLS),
        # Close to the relation between the two for a lognormal time.
        talk_spread=np.minimum(0.2 + 2.9 * uneven, 1.1),
        talks_seen=ended,
        fixed_gap_seconds=crew.least_gap_seconds,
        loose_gap_seconds=np.maximum(crew.mean_gap_seconds - crew.least_gap_seconds, 0.0),
    )
