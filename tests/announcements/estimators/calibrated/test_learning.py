"""The parts of a fit whose faults a good overall score would hide."""

from dataclasses import replace
from datetime import UTC, timedelta
from functools import partial

import numpy as np
import pytest
from scipy.special import expit

from announcements.estimators.archive import Archive, queued_between
from announcements.estimators.calibrated import loss
from announcements.estimators.calibrated.calibration import prior
from announcements.estimators.calibrated.examples import Examples, sample
from announcements.estimators.calibrated.features import FEATURES, reading
from announcements.estimators.calibrated.learner import Learner, untrained
from announcements.estimators.calibrated.network import FRACTILES, KNOTS, ODDS, Network
from announcements.estimators.calibrated.site_fit import fit_site
from announcements.estimators.calibrated.trainer import widened
from announcements.estimators.table import PREFERRED
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.state.replay import Timeline
from tests.support.centres import DAY, FIRST_DAY, RULES, START, centre, past_of

ANSWERED, ABANDONED = Outcome.ANSWERED, Outcome.ABANDONED


@pytest.fixture(scope="module")
def past():
    return Examples.join(past_of(centre("small", 4)).before(FIRST_DAY + timedelta(4)).values())


def forecast(calibration, examples, rank=None):
    seen = examples.inputs.astype(float)
    expected = prior().outputs(seen)
    return expected + calibration.change(seen, expected, rank)


def coverage(calibration, examples, rank=1):
    """By knot, of those who waited and were answered."""
    kept = (examples.rank == rank) & (examples.wait_seconds > 0) & ~examples.censored
    told = np.exp(forecast(calibration, examples, rank)[kept, FRACTILES])
    return (examples.wait_seconds[kept, None] <= told).mean(axis=0)


def test_the_gradient_is_the_slope_of_the_loss():
    random = np.random.default_rng(1)
    inputs = random.normal(size=(64, len(FEATURES)))
    log_waits = np.where(random.random((64, 1)) < 0.3, -np.inf, random.normal(4, 1, (64, 1)))
    is_new, waited = random.random(64) < 0.7, np.isfinite(log_waits[:, 0])
    learner = Learner(untrained(inputs, 6, random), inputs, ridge=0.3)
    learner.values += random.normal(0, 0.1, len(learner.values)).astype(np.float32)
    outcomes = loss.Outcomes(log_waits, np.zeros(64, bool), is_new)
    learner.differentiate(loss.slopes(learner.outputs(inputs), outcomes))
    scaled = learner._layers[0]

    def value(values):
        network = learner._parts(values)
        found = network.outputs(scaled)
        late = log_waits[waited] - found[waited, FRACTILES]
        pinball = np.maximum(KNOTS * late, (KNOTS - 1) * late) @ loss.KNOT_WEIGHTS
        surprise = -np.log(expit(np.where(waited, 1, -1) * found[:, ODDS]))[is_new]
        squares = sum((part**2).sum() for part in network if part.ndim == 2)
        return (pinball.sum() + surprise.sum()) / 64 + 0.3 * squares / 2

    at, steps = learner.values.astype(np.float64), 1e-7 * np.eye(len(learner.values))
    slopes = [(value(at + step) - value(at - step)) / 2e-7 for step in steps]
    assert learner.gradient == pytest.approx(slopes, abs=1e-4)


def with_dead_units(inputs, random, dead):
    """Unit 4 has no weights either, but its bias keeps it alive."""
    network = untrained(inputs, 10, random)
    network.hidden_weights[:, [*dead, 4]] = 0
    network.hidden_biases[dead], network.hidden_biases[4] = -0.5, 0.5
    network.inner_weights[:, 2], network.inner_biases[2] = 0, 0
    return network


@pytest.mark.parametrize(("dead", "units"), [([], 10), ([0, 3, 7], 7)])
def test_a_pruned_network_is_the_same_function(dead, units):
    random = np.random.default_rng(3)
    inputs = random.normal(size=(200, len(FEATURES)))
    network = with_dead_units(inputs, random, dead)
    assert network.pruned().inner_weights.shape == (units, 4)
    assert network.pruned().outputs(inputs) == pytest.approx(network.outputs(inputs), abs=1e-12)


def test_a_network_of_dead_units_alone_is_its_straight_part():
    zeros = [np.zeros(shape) for shape in ((2, 3), 3, (2, 1), 1, (3, 2), 2)]
    network = Network(np.array([[2.0], [3.0]]), *zeros)
    assert network.pruned().outputs(np.array([1.0, 10.0])).tolist() == [32.0]


def test_leaving_dead_units_out_changes_nothing_that_is_learned(monkeypatch):
    random = np.random.default_rng(4)
    inputs = random.normal(size=(200, len(FEATURES)))
    start, wanted = with_dead_units(inputs, random, [0, 3, 7]), random.normal(size=(200, ODDS + 1))

    def learned():
        learner = Learner(start, inputs, ridge=0.01)
        for _ in range(30):
            learner.differentiate(learner.outputs(inputs) - wanted)
            learner.step(0.01)
        return learner.network().outputs(inputs)

    without_them = learned()
    monkeypatch.setattr(Network, "live_units", lambda network: [slice(None)] * len(network))
    assert without_them == pytest.approx(learned(), abs=1e-3)
    assert np.abs(without_them - start.outputs(inputs)).mean() > 0.1


def test_it_learns_the_wait_of_those_who_hold_on_although_half_give_up(past):
    random, count = np.random.default_rng(2), 40_000
    waits, patience = random.exponential(200, (2, count)) + 1
    alike = np.repeat(past.inputs[past.is_new][:1], count, axis=0)
    examples = Examples(np.zeros(count, int), alike, np.minimum(waits, patience), patience < waits)
    told = np.exp(forecast(fit_site({FIRST_DAY: examples}, 1), examples, 0)[0, FRACTILES])
    # The answered calls alone would give half of this.
    assert told[2:8] == pytest.approx(-200 * np.log1p(-KNOTS[2:8]), rel=0.1)


def test_it_learns_each_class_s_chance_of_no_wait(past):
    random, count = np.random.default_rng(3), 40_000
    rank, alike = np.arange(count) % 2, np.repeat(past.inputs[past.is_new][:1], count, axis=0)
    waits = 60.0 * (random.random(count) > np.where(rank, 0.3, 0.7))
    examples = Examples(rank, alike, waits)
    calibration = fit_site({FIRST_DAY: examples}, 2)
    chances = [expit(-forecast(calibration, examples, rank)[0, ODDS]) for rank in (0, 1)]
    assert chances == pytest.approx([0.7, 0.3], abs=0.06)


def test_coverage_follows_the_latest_days_when_waits_drift(past):
    patient = Examples(*(column[~past.censored] for column in past))
    slower = patient._replace(wait_seconds=2 * patient.wait_seconds)
    days = {FIRST_DAY + timedelta(n): patient for n in range(3)}
    days |= {FIRST_DAY + timedelta(n): slower for n in range(140, 143)}
    assert coverage(fit_site(days, 3), slower) == pytest.approx(KNOTS, abs=0.06)


def test_a_fit_goes_on_from_the_last_only_if_that_knew_most_of_the_days(past):
    days = {FIRST_DAY + timedelta(n): past for n in range(5)}
    cold = fit_site(days, 3)
    yesterday = replace(cold, last_day=FIRST_DAY + timedelta(3))
    stale, slight = replace(cold, last_day=FIRST_DAY), replace(yesterday, prior_share=0.9)
    assert fit_site(days, 3, yesterday).as_dict() != cold.as_dict()
    assert fit_site(days, 3, stale).as_dict() == cold.as_dict()
    assert fit_site(days, 3, slight).as_dict() == cold.as_dict()


def test_a_fit_knows_nothing_of_how_calls_ended_after_its_last_day():
    calls, midnight = centre("busy", 2), START + DAY
    late = np.flatnonzero(calls.wait_seconds > 60)[500]
    shift = midnight - 30 - calls.queued_at[late]
    calls = replace(calls, queued_at=calls.queued_at + shift, exited_at=calls.exited_at + shift)
    calls = calls[abs(calls.queued_at - midnight) < 7200]
    later = calls.exited_at >= midnight
    assert (later & (calls.queued_at < midnight)).any()
    changed = replace(
        calls,
        exited_at=calls.exited_at + 400 * later,
        outcome=np.where(later, 3 - calls.outcome, calls.outcome),
    )
    first, second = (
        PREFERRED.fit(Archive(partial(queued_between, each), RULES, UTC), FIRST_DAY + timedelta(1))
        for each in (calls, changed)
    )
    assert first.learned.as_dict() == second.learned.as_dict()


def test_examples_say_what_is_known_of_each_wait():
    rows = [
        ("at once", 0, 0, 1, ANSWERED),
        ("waits", 0, 100, 103, ANSWERED),
        ("gives up", 0, 200, 204, ABANDONED),
        ("hangs up at once", 0, 300, 301, ABANDONED),
        ("exit lost", 0, 400, np.inf, Outcome.WAITING),
        ("called back", 0, 500, 900, ANSWERED),
        ("feed broken", 0, 1000, 1050, ANSWERED),
    ]
    callback_at = np.array([np.inf] * 5 + [505, np.inf])
    calls = replace(Calls.from_rows("A", rows), callback_at=callback_at)
    found = Examples.of(sample(Timeline(calls, RULES), 0, 5000, 100, [(1040, 1100)]))
    assert found.wait_seconds.tolist() == [0, 3, 4, 5]
    assert found.gave_up.tolist() == [False, False, True, True]


def test_a_caller_who_holds_teaches_what_remained():
    calls = Calls.from_rows("A", [("x", 0, 0, 1000, ANSWERED)])
    found = Examples.of(sample(Timeline(calls, RULES), 0, 5000, 100))
    assert len(found.rank) > 4
    held = reading(found.inputs, "caller.held")
    assert held + found.wait_seconds == pytest.approx(1000, rel=0.005)


def test_days_that_are_read_together_give_the_examples_that_each_alone_gives():
    calls, today = centre("small", 12), FIRST_DAY + timedelta(11)
    backwards, forwards = past_of(calls), past_of(calls)
    forwards.wanted_until = today
    for days in range(1, 12):
        known = forwards.before(FIRST_DAY + timedelta(days))
        assert len(known) == days  # what was read ahead is not given
    for together in (backwards.before(today), known):
        assert len(together) == 11
        for day, examples in together.items():
            alone = Examples.of(past_of(calls).moments(day))
            for found, expected in zip(examples, alone, strict=True):
                np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_half_precision_is_widened_exactly():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)]
    assert np.array_equal(widened(halves), halves.astype(np.float32))
