"""Fits a site's calibration: the prior's network, trained on with the site's own callers.

Part of each batch is simulated moments, for which the network must go on saying what the prior
says. So it does not forget the floods and outages that the site has not had yet.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from announcements.estimators.calibrated import loss, trainer
from announcements.estimators.calibrated.calibration import (
    PRIOR_PATH,
    Calibration,
    prior,
    pruned_prior,
    with_flags,
)
from announcements.estimators.calibrated.examples import Examples, TrainingSet
from announcements.estimators.calibrated.features import FEATURES
from announcements.estimators.calibrated.learner import Learner
from announcements.estimators.calibrated.limits import Leeway, near_model
from announcements.estimators.calibrated.network import FRACTILES, ODDS, Network, Reals, rounded
from announcements.estimators.calibrated.trainer import BATCH, Plan
from sites.records.calls import Floats, Ints

REHEARSAL_PATH = PRIOR_PATH.with_name("rehearsal.npz")

_HALF_LIFE_DAYS = 28.0
_PRIOR_EXAMPLES = 1500.0  # with this many, the site's network counts as much as the prior
_REHEARSED, _REHEARSAL_WEIGHT = 32, 0.1  # rows of a batch, and what each counts for
_ODDS_WEIGHT = 5.0  # the ridge that steadies the fractiles would flatten the odds of a wait
_ENOUGH_KNOWN = 0.7
_SAMPLE_BATCHES = 4  # from which the scale of the inputs and the range of the change are taken
_BATCHES_AT_ONCE = 20  # whose inputs are gathered from the days
_SLACK = 0.2  # by which the change may pass that range
_LEEWAYS = (0.0, 0.2, 0.4, 0.8, 1.5)
_LEAST_BOUND, _MOST_BOUND = 200, 3000  # examples from which the leeway is chosen
_FLATTERY = 8.0
_FAMILIAR = 0.9  # the share of those examples whose waits count as familiar


def fit_site(
    days: Mapping[date, Examples], class_count: int, previous: Calibration | None = None
) -> Calibration:
    """`previous` is for the same classes. If it knows most of the days, the fit goes on from it."""
    past = TrainingSet(days.values())
    ages = np.repeat([(max(days) - day).days for day in days], [len(e.rank) for e in days.values()])
    recency = 0.5 ** (ages / _HALF_LIFE_DAYS)
    count, random = float(recency.sum()), np.random.default_rng(len(ages))
    if previous and _known(previous, recency, ages, max(days)) < _ENOUGH_KNOWN * count:
        previous = None
    start, plan = _start(count, class_count, previous)
    batches = trainer.batches(recency * _stakes(past), plan.steps, BATCH, random)
    sampled = batches[:_SAMPLE_BATCHES].ravel()
    sample = _flagged(past.inputs(sampled), past.rank[sampled], class_count)
    network = _trained(start, past, batches, plan, sample, random).rounded()
    prior_share = round(_PRIOR_EXAMPLES / (count + _PRIOR_EXAMPLES), 5)
    change = network.pruned().outputs(sample) - pruned_prior().outputs(sample[:, : len(FEATURES)])
    limits = np.minimum(change.min(axis=0), 0) - _SLACK, np.maximum(change.max(axis=0), 0) + _SLACK
    least, most = (rounded((1.0 - prior_share) * limit) for limit in limits)
    fitted = Calibration(network, prior_share, least, most, last_day=max(days))
    return replace(fitted, leeway=_leeway(fitted, past, recency, class_count))


def fit(days: Mapping[date, Examples], class_count: int) -> list[Calibration | None]:
    """The site's calibration for each rank. None without examples, which leaves it to the prior."""
    return [fit_site(days, class_count) if days else None] * class_count


def _leeway(fitted: Calibration, past: TrainingSet, recency: Floats, class_count: int) -> Leeway:
    """A site that is usually far from the queue model is not held to it when it seems near."""
    misfit = past.reading("model.misfit")
    is_known = (past.wait_seconds > 0) & (past.reading("model.knows_team") > 0.5)
    usual = abs(round(float(np.median(misfit[is_known])), 2)) if is_known.any() else 0.0
    is_bound = (past.wait_seconds > 0) & (misfit < _LEEWAYS[-1])
    if is_bound.sum() < _LEAST_BOUND:
        return Leeway(usual)
    familiar = round(np.quantile(past.reading("model_wait.at_80")[is_bound], _FAMILIAR))
    needed = _needed_leeway(fitted, past, recency * is_bound, class_count, familiar)
    return Leeway(max(usual, needed), familiar)


def _needed_leeway(
    fitted: Calibration,
    past: TrainingSet,
    weights: Floats,
    class_count: int,
    familiar_seconds: float,
) -> float:
    """The least at which the network is not clearly better on its own, on the site's own calls."""
    # It is scored on the calls that it learned from, which flatters it the more the fewer they are.
    fair = 1.05 + _FLATTERY / weights.sum() ** 0.5
    rows = trainer.batches(weights, 1, _MOST_BOUND, np.random.default_rng(0))[0]
    inputs = _flagged(past.inputs(rows), past.rank[rows], class_count).astype(np.float64)
    seen, share = inputs[:, : len(FEATURES)], fitted.prior_share
    logs = share * pruned_prior().outputs(seen)
    logs += (1.0 - share) * fitted.network.pruned().outputs(inputs)
    log_waits = trainer.logarithms(past.wait_seconds[rows])[:, None]
    logs[:, FRACTILES].sort()
    free = loss.costs(logs[:, FRACTILES], log_waits, past.censored[rows])
    for leeway in _LEEWAYS[:-1]:
        held = np.clip(logs[:, FRACTILES], *near_model(seen, Leeway(leeway, familiar_seconds)))
        if loss.costs(held, log_waits, past.censored[rows]) < fair * free:
            return leeway
    return _LEEWAYS[-1]


def _known(previous: Calibration, recency: Floats, ages_days: Ints, last_day: date) -> float:
    """The weight of the examples that it has learned from, at most."""
    its_count = _PRIOR_EXAMPLES * (1.0 / previous.prior_share - 1.0)
    return min(its_count, recency[ages_days >= (last_day - previous.last_day).days].sum())


def _start(count: float, class_count: int, previous: Calibration | None) -> tuple[Network, Plan]:
    steps, warm_steps = int(np.clip(count / 80, 20, 1200)), int(np.clip(count / 800, 60, 200))
    ridge, units = float(np.clip(1200 / count, 0.007, 0.08)), len(prior().hidden_biases)
    if previous and warm_steps < steps:
        return previous.network, Plan(units, warm_steps, 0.002, ridge)
    return with_flags(prior(), [None] * class_count), Plan(units, steps, 0.003, ridge)


def _stakes(past: TrainingSet) -> Floats:
    """How much is at stake for each caller. It rests only on what was known, so it adds no bias."""
    names = ("centre_line.longest", "centre_exits.mean_of_4_waits", "level_exits.last_wait")
    seconds = np.max([past.reading(name) for name in names], axis=0)
    # Few callers hold for long, and theirs are the figures that are hardest to learn.
    held = np.minimum(past.reading("caller.held"), 300)
    return np.sqrt(np.clip(seconds, 10, 600)) * np.where(past.is_new, 1.0, 0.4 + held / 400)


def _trained(
    start: Network,
    past: TrainingSet,
    batches: Ints,
    plan: Plan,
    sample: Floats,
    random: np.random.Generator,
) -> Network:
    simulated, expected = _rehearsal()
    log_waits = trainer.logarithms(past.wait_seconds).astype(np.float32)[:, None]
    known = loss.Outcomes(log_waits, past.censored, past.is_new)
    features, class_count = len(FEATURES), sample.shape[1] - len(FEATURES)
    mixed, rehearsed_count = sample.copy(), len(sample) * _REHEARSED // BATCH
    mixed[:rehearsed_count, :features] = simulated[:rehearsed_count]
    learner = Learner(start, mixed, plan.ridge)
    for rows, seen, rate in zip(batches, _inputs_of(past, batches), plan.rates(), strict=True):
        # These keep their class flags, or the flags would tell them from real callers.
        inputs = _flagged(seen, past.rank[rows], class_count)
        rehearsed = random.choice(len(simulated), _REHEARSED)
        inputs[:_REHEARSED, :features] = simulated[rehearsed]
        found = learner.outputs(inputs)
        slopes = loss.slopes(found, loss.Outcomes(*(part[rows] for part in known)))
        slopes[:, ODDS] *= _ODDS_WEIGHT
        strayed = found[:_REHEARSED] - expected[rehearsed]
        slopes[:_REHEARSED] = _REHEARSAL_WEIGHT * np.clip(strayed, -1, 1)
        learner.differentiate(slopes)
        learner.step(rate)
    return learner.network()


def _inputs_of(past: TrainingSet, batches: Ints) -> Iterator[Reals]:
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        rows = batches[start : start + _BATCHES_AT_ONCE]
        yield from np.split(past.inputs(rows.ravel()), len(rows))


def _flagged(seen: Reals, ranks: Ints, class_count: int) -> Reals:
    inputs = np.zeros((len(seen), len(FEATURES) + class_count), np.float32)
    inputs[:, : len(FEATURES)] = trainer.widened(seen)
    inputs[np.arange(len(seen)), len(FEATURES) + ranks] = 1.0
    return inputs


@cache
def _rehearsal() -> tuple[Floats, Floats]:
    """Inputs of simulated moments, and the prior's outputs for them."""
    with np.load(REHEARSAL_PATH) as stored:
        inputs = stored["inputs"].astype(np.float32)
    return inputs, prior().outputs(inputs).astype(np.float32)
