"""The queue model's wait as features, and the estimates of the rates that it rests on."""

from collections.abc import Sequence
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
    dispersion_of,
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
_EVEN_HOLDERS = 0.5  # a dispersion that chance seldom gives
_PARTLY_POOLED = 0.7  # an overlap
_USUAL_NEWCOMERS = 0.3  # agents at work, for each answer of the last hour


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


class _Place(NamedTuple):
    ahead: Value
    elsewhere: Value  # earlier callers of other queues
    wait_ratio: Value  # of the latest waits of the caller's level, over the whole centre's


def reckon(
    moment: Moment, scopes: Sequence[Scope], crew: Crew, elsewhere: Value
) -> tuple[Floats, ModelFeatures]:
    """The wait's fractiles in seconds. `scopes` are the level, the queue and the centre.

    `elsewhere` counts the earlier callers of other queues.
    """
    level, queue, centre = scopes
    own_wait, every_wait = (s.exits.delayed_wait_in_hour + 30.0 for s in (level, centre))
    place = _Place(queue.line.before, elsewhere, own_wait / every_wait)
    seconds, features = _reckon(moment, queue, place, crew)
    if any_of(go_first := moment.callback_order()[0]):
        # The latest waits then mix two orders of service, and mislead all but the model.
        excess = later_of(features.misfit - _MISFIT_OF_TWO_ORDERS, 0.0)
        features = features._replace(misfit=features.misfit - go_first * excess)
    has_own_team = moment.of_team(len) < len(level.ranks) + 0.5
    if level.ranks == queue.ranks or not any_of(has_own_team):
        return seconds, features
    own_seconds, own = _reckon(moment, level, place, crew)
    either = (np.where(has_own_team, *pair) for pair in zip(own, features, strict=True))
    return np.where(by_knot(has_own_team), own_seconds, seconds), ModelFeatures._make(either)


def _reckon(
    moment: Moment, scope: Scope, place: _Place, crew: Crew
) -> tuple[Floats, ModelFeatures]:
    """By the agents' calls where their ends are reported, and else by the pace of answers."""
    ahead, elsewhere, wait_ratio = place
    demand, paced = _demand(moment, scope, ahead), _paced_service(moment, scope, crew)
    # A standstill is more time for the same answers.
    evidence = paced.dispersion / paced.doubt
    paced, steadiness = _steadied(paced, scope.exits, crew)
    # With one class and so well known a pace, the model needs to know nothing of the agents.
    pace_misfit = _MOST_MISFIT * (1.0 - steadiness * (len(moment.centre) == 1))
    slowed = paced.stage_seconds + scope.line.standstill / (2.0 * evidence + 2.0)
    mean, variance = mean_and_variance(demand, paced._replace(stage_seconds=slowed))
    if any_of(go_first := moment.callback_order()[0]):
        # Callbacks between them make answers look uneven. What counts is how evenly holders go.
        ago = np.minimum(latest_marks(moment, Mark.SERVED, scope.ranks)[0][:14], LOOKBACK_SECONDS)
        evenness = dispersion_of(ago[1:] - ago[:-1], ago[1:] < LOOKBACK_SECONDS)
        variance = variance * (1.0 - go_first * later_of(1.0 - evenness / _EVEN_HOLDERS, 0.0))
    seconds, zero = gamma_fractiles(mean, variance), mean * 0.0
    of_pace = mean, paced.stage_seconds, evidence, paced.dispersion, 1.0 / demand.losses_per_second
    if not any_of(is_known := crew.is_known):
        return seconds, ModelFeatures(*of_pace, zero + pace_misfit, *[zero] * 7)
    overlap = _overlap(moment, crew)
    team = _team(moment, scope.ranks, crew, overlap)
    if any_of(overlap):
        demand = demand._replace(jumping_share=_jumping_share(moment, scope, overlap))
    by_team = wait_fractiles(team, demand._replace(ahead=ahead + overlap * elsewhere))
    loose_share = team.loose_gap_seconds / team.cycle_seconds
    off_pace = abs(np.log(paced.stage_seconds / team.stage_seconds)) - 3.0 * paced.doubt**0.5
    misfit = 2.0 * later_of(off_pace - abs(np.log(crew.staffing_lately)), 0.0)
    if moment.queue != moment.centre:
        misfit += _MOST_MISFIT * (overlap + _unseen_share(moment, scope.exits, crew))
        # Queues that have all their agents in common and wait alike are one line.
        pooled = earlier_of(later_of((overlap - _PARTLY_POOLED) / 0.15, 0.0), 1.0)
        unlike = 2.0 * later_of(abs(np.log(wait_ratio)) - 0.2, 0.0)
        misfit += pooled * (unlike - misfit)
    misfit += _misfit(team, crew, demand) + 8.0 * later_of(loose_share - 0.02, 0.0)
    misfit = np.where(is_known, earlier_of(misfit, _MOST_MISFIT), pace_misfit)
    of_team = 1.0, team.stage_seconds, team.talk_spread, team.fixed_gap_seconds, loose_share
    known = (value * is_known for value in (*of_team, overlap, team.wrapping_up))
    return np.where(by_knot(is_known), by_team, seconds), ModelFeatures._make(
        (*of_pace, misfit, *known)
    )


def _misfit(team: Team, crew: Crew, demand: Demand) -> Value:
    """Zero where known agents take call after call."""
    higher_load = demand.overtaking_per_second * team.stage_seconds + demand.jumping_share
    size = team.size
    return (
        3.0 * later_of(higher_load - 0.5, 0.0)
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
        moment.outranking(seconds + line.standstill)
        for seconds in (LOOKBACK_SECONDS - 0.001, LONG_SECONDS)
    )
    # A rise in the last quarter of an hour counts as far as chance cannot explain it.
    overtaking = larger(in_hour / LOOKBACK_SECONDS, (lately - lately**0.5) / LONG_SECONDS)
    losses = lost / (held_seconds + _PATIENCE_CALLS * _PATIENCE_SECONDS)
    return Demand(ahead, overtaking, losses, 0.7 / (lost + 0.5), _jumping_share(moment, scope))


def _jumping_share(moment: Moment, scope: Scope, overlap: Value = 0.0) -> Value:
    """Callbacks are taken only while a line stands, so they are counted against its answers.

    Their rate over the pace would be too noisy, for the wait grows as 1 / (1 - share). The share
    of the last hours holds as far as that of a shorter span differs from it only by chance.
    """
    if not any_of(moment.jumping(HISTORY_SECONDS)):
        return 0.0
    share = None
    for seconds in (HISTORY_SECONDS - 0.001, LOOKBACK_SECONDS - 0.001, LONG_SECONDS):
        own, every = (moment.count(Mark.DELAYED, r, seconds) for r in (scope.ranks, moment.centre))
        taken, answers = moment.jumping(seconds), own + overlap * (every - own) + 1.0
        chance = 0.0 if share is None else 2.0 * (taken + 2.0) ** 0.5
        least, most = (taken - chance) / answers, (taken + chance) / answers
        share = least if share is None else earlier_of(later_of(share, least), most)
    return share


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


def _unseen_share(moment: Moment, exits: ExitFeatures, crew: Crew) -> Value:
    """If each answer comes from a new agent, more of the other queues' agents serve this one."""
    newcomers = crew.working / (exits.answered_in_hour + 0.5)
    return later_of(newcomers - _USUAL_NEWCOMERS, 0.0) * (1 - moment.agents().reports_logins)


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
