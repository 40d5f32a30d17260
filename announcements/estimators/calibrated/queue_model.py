"""The wait that the physics of the queue gives. Nothing here is learned.

A caller is answered when those ahead have been answered or have given up, and one more agent has
come free. Higher classes that arrive meanwhile go first. Patience is taken as exponential, so each
place in line is a stage that ends at the rate of answers, less that of overtaking, plus the rate
at which those ahead give up (Whitt, 1999, "Predicting queueing delays").
"""

from typing import NamedTuple

import numpy as np

from announcements.estimators.calibrated.network import PROBITS
from sites.records.calls import Floats, Mask
from sites.state.marks import earlier_of, later_of
from sites.state.moment import Value

_LEAST_SPARE = 0.06
_MOST_VARIATION = 1.1  # squared. Beyond it the formula for a gamma's fractiles fails.


class Demand(NamedTuple):
    """What stands between the caller and an agent."""

    ahead: Value
    overtaking_per_second: Value
    losses_per_second: Value  # of each caller's holding
    loss_doubt: Value  # the variance of that rate's logarithm
    jumping_share: Value = 0.0  # of the answers, that go to callbacks which are taken later


class Service(NamedTuple):
    """How answers come while a line stands."""

    stage_seconds: Value  # between two answers, on average
    dispersion: Value  # the variance of their count over its mean: 1 at random, 0 like clockwork
    doubt: Value  # the variance of the logarithm of `stage_seconds`


def mean_and_variance(demand: Demand, service: Service) -> tuple[Value, Value]:
    """Of the wait in seconds. The variance includes what is not known of the two rates."""
    ahead, overtaking, losses, loss_doubt, jumping_share = demand
    stage_seconds, dispersion, doubt = service
    answers = 1.0 / stage_seconds
    spare = answers * _spare_share(overtaking * stage_seconds + jumping_share)
    # The last stage has nobody ahead. The others are summed as an integral over the places.
    last = (1.0 + dispersion) / (2.0 * spare)
    slow, quick = spare + losses / 2.0, spare + losses * (ahead + 0.5)
    mean = last + np.log(quick / slow) / losses
    noise = answers * dispersion + answers - 2.0 * spare  # beyond that of a Poisson stream
    places = ahead / (slow * quick)
    variance = places * (1.0 + noise * (slow + quick) / (2.0 * slow * quick))
    variance += last * (1.0 + noise / spare) / spare
    # What the wait would change by, for a change of one in the logarithm of either rate.
    by_answers = last + places * spare
    variance += doubt * by_answers**2 * (answers / spare) + loss_doubt * (mean - by_answers) ** 2
    return mean, variance


def _spare_share(load: Value) -> Value:
    """Of the answers, that higher classes leave over. For a light load it is 1 - load.

    Those who overtake bring others who overtake, but no flood lasts, so the series is cut short.
    """
    generations = (1.0 + load) * (1.0 + load**2 + load**4)
    return later_of(1.0 / generations, _LEAST_SPARE)


def gamma_fractiles(mean: Value, variance: Value) -> Floats:
    """By caller and knot, with Wilson and Hilferty's cube."""
    ninth = earlier_of(variance / mean**2, _MOST_VARIATION) / 9.0
    root = by_knot(1.0 - ninth) + by_knot(np.sqrt(ninth)) * PROBITS
    return root * root * root * by_knot(mean)


def by_knot(value: Value) -> Value:
    """So that it combines with fractiles, which have a last axis of knots."""
    return value[..., None] if isinstance(value, np.ndarray) else value


def unevenness(seconds: Floats, is_known: Mask) -> tuple[Value, Value]:
    """The sum over neighbours of ((a - b) / (a + b))², and their number.

    Its mean is 0 for equal times, and 1/3 for exponential ones. One odd time hardly moves it.
    """
    pairs = is_known[1:] & is_known[:-1]
    ratios = (seconds[1:] - seconds[:-1]) / (seconds[1:] + seconds[:-1] + 1e-9)
    return (ratios * ratios * pairs).sum(axis=0), pairs.sum(axis=0)


def dispersion_of(seconds: Floats, is_known: Mask) -> Value:
    """Of events with these times between them: 1 if they come at random, less if more evenly."""
    total, pairs = unevenness(seconds, is_known)
    mean = earlier_of((total + 2 / 3) / (pairs + 2), 0.4)
    return 2.0 * mean / (1.0 - mean)
