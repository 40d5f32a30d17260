"""Makes the calibrated estimator's prior again: `python -m simulations.prior`.

It sees no real call. It knows what each caller would have waited by holding on, which no real
feed can tell.
"""

import json

import numpy as np

from announcements.estimators.calibrated.calibration import PRIOR_PATH
from announcements.estimators.calibrated.examples import Examples, compact_inputs, moments_of, waits
from announcements.estimators.calibrated.features import reading
from announcements.estimators.calibrated.network import Network
from announcements.estimators.calibrated.site_fit import REHEARSAL_PATH
from announcements.estimators.calibrated.trainer import Plan, batches, logarithms, train
from simulations.centres.drawn import large_report, random_report
from sites.records.calls import Floats
from sites.state.moment import QueueRules
from sites.state.replay import ReplayMoment, Timeline

_CENTRES, _STEPS = 7200, 70_000
_FIRST_LARGE = 6000  # the centres from this number on
_CALLS_OF_A_CENTRE, _USUAL_KEPT = 400, 0.2
_RING_SECONDS = (2.0,) * 12 + (0.0, 1.0, 5.0, 10.0, 20.0)
_LONGEST_SECONDS = 8 * 3600.0
_USUAL_WAIT_SECONDS = 150.0
_REHEARSAL_MOMENTS = 3000


def learn_prior(centres: int = _CENTRES, steps: int = _STEPS) -> Network:
    return _learned(_simulated(centres), steps)


def _simulated(centres: int) -> Examples:
    """Their `rank` is the number of the centre."""
    return Examples.join(filter(None, map(_examples_of_centre, range(centres))))


def _learned(past: Examples, steps: int) -> Network:
    log_waits = logarithms(np.minimum(past.wait_seconds, _LONGEST_SECONDS))
    plan = Plan(units=128, steps=steps, learning_rate=0.003, ridge=3e-4)
    return train(past.inputs, log_waits, _weights(past), plan).rounded()


def _examples_of_centre(seed: int) -> Examples | None:
    random = np.random.default_rng(seed)
    calls, would_answer_at = (random_report if seed < _FIRST_LARGE else large_report)(random)
    if not len(calls):
        return None
    timeline = Timeline(calls, QueueRules(ring_seconds=random.choice(_RING_SECONDS)))
    ranks = random.permutation(np.unique(calls.rank))[:2]  # say nearly as much as all, sooner

    def examples(moment: ReplayMoment) -> Examples:
        inputs, wait_seconds = compact_inputs(moment), waits(moment, would_answer_at)
        # A caller whose exit was lost seems to hold on after the answer was due.
        kept = moment.now <= would_answer_at[moment.rows]
        kept &= random.random(len(kept)) < _USUAL_KEPT * _oddness(inputs)
        return Examples(np.full(kept.sum(), seed), inputs[kept], wait_seconds[kept])

    moments = moments_of(timeline, np.isin(calls.rank, ranks), _CALLS_OF_A_CENTRE // len(ranks))
    moments += [_after_changes(timeline, rank, random) for rank in ranks.tolist()]
    return Examples.join(examples(moment) for moment in moments if len(moment.rows))


def _after_changes(timeline: Timeline, rank: int, random: np.random.Generator) -> ReplayMoment:
    """The last few callers of a class, just after a crowd has come or agents have come or gone."""
    calls = timeline.calls
    agent_times = np.sort([event.at for event in calls.agent_events])
    crowds = [at[3:][at[3:] - at[:-3] < 1] for at in (calls.queued_at, agent_times)]
    times = np.concatenate([random.permutation(np.unique(at))[:8] for at in crowds]).repeat(8)
    times += random.lognormal(1, 1.5, len(times))
    own = np.flatnonzero(calls.rank == rank)
    back = random.geometric(0.4, len(times))
    places = calls.queued_at[own].searchsorted(times) - back
    rows, times = own[places[places >= 0]], times[places >= 0]
    # The feed's end must not pass for a lull.
    early = times < calls.queued_at[-1] + 30
    return timeline.while_holding(rank, (times - calls.queued_at[rows])[early], rows[early])


def _oddness(inputs: Floats) -> Floats:
    """1 for a usual moment, and more where the latest waits are a poor guide.

    Such moments are rare, and are where a site most needs the prior. Choosing them by what was
    known at the time adds no bias.
    """

    def log(name: str, added: float = 0.0) -> Floats:
        return np.log(reading(inputs, name) + added)

    has_line, paced = reading(inputs, "queue_line.before") > 2.5, log("queue_line.paced_by_4", 30)
    in_all = np.logaddexp(paced, log("caller.held", 1))
    signs = (
        has_line * np.abs(in_all - log("level_exits.last_wait", 30)),
        has_line * np.abs(paced - log("queue_line.paced_by_32", 30)) * 2,
        np.abs(log("agents.staffing_over_4_minutes")) * 4,
        np.abs(
            np.logaddexp(log("model_wait.at_55", 30), log("caller.held", 1))
            - log("level_exits.last_wait", 30)
        ),
        log("level_line.standstill", 150) - np.log(150),
        (log("level_exits.held_in_vain", 200) - np.log(200)) / 2,
    )
    return 1 + np.minimum(np.max(signs, axis=0), 3) ** 2


def _weights(past: Examples) -> Floats:
    """Few real centres are as badly run as the worst that are drawn, so those count for less."""
    centre, is_new = past.rank, past.is_new
    # By a mean of logarithms, so that one bad hour does not make a centre a bad one.
    usual = is_new / _oddness(past.inputs)
    totals = np.bincount(centre, np.log(past.wait_seconds + 30) * usual)
    usual_seconds = np.exp(totals / np.maximum(np.bincount(centre, usual), 1e-9))
    likelihood = 1 / (1 + (usual_seconds / _USUAL_WAIT_SECONDS) ** 1.5)
    weights = likelihood[centre] * np.bincount(centre)[centre] ** -0.3
    return weights * _oddness(past.inputs) ** -0.3 * (0.5 + 0.5 * is_new)


def _write(past: Examples, network: Network) -> None:
    PRIOR_PATH.write_text(json.dumps(network.as_dict(), separators=(",", ":")) + "\n")
    rows = batches(
        _weights(past) * _oddness(past.inputs) ** 0.5,
        1,
        _REHEARSAL_MOMENTS,
        np.random.default_rng(0),
    )[0]
    np.savez_compressed(REHEARSAL_PATH, inputs=(past.inputs[rows] * 32).round() / 32)


if __name__ == "__main__":
    simulated = _simulated(_CENTRES)
    _write(simulated, _learned(simulated, _STEPS))
