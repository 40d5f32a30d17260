"""The prior from simulated centres, and what a site's own calls add to it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from announcements.estimators.calibrated.features import FEATURES, observe
from announcements.estimators.calibrated.limits import Leeway, Limits
from announcements.estimators.calibrated.network import (
    FRACTILES,
    PROBITS,
    Network,
    pack,
    unpack,
)
from sites.records.calls import Floats
from sites.state.marks import earlier_of, later_of
from sites.state.moment import Moment, QueueRules, Value

FORMAT = 3
PRIOR_PATH = Path(__file__).with_name("prior.json")

ClassName = tuple[str, str]  # the queue's, and the class's own

_INNER_PROBITS, _RUNS = PROBITS[1:-1], np.diff(PROBITS)


@cache
def prior() -> Network:
    return Network.from_dict(json.loads(PRIOR_PATH.read_bytes()))


@cache
def pruned_prior() -> Network:
    return prior().pruned()


@dataclass(frozen=True)
class Calibration:
    """What a site's past calls taught.

    Those of formats 1 and 2 rest on features that Holdcast no longer reads. They can be read and
    written, but change no forecast. One of format 1 was of a single class.
    """

    network: Network  # its inputs are the features, and then a flag for each rank
    prior_share: float  # of the forecast
    # By output, the least and most that the fit may add to the prior. Beyond what it met in past
    # calls the prior, which has seen floods and outages, says what happens.
    least_change: Floats
    most_change: Floats
    pace_share: float = 0.0  # format 1 only
    alone_share: float = 0.0  # format 1 only
    classes: tuple[ClassName, ...] = ()  # by rank
    last_day: date = date.min  # that it learned from
    format: int = FORMAT
    leeway: Leeway = Leeway()  # noqa: RUF009 (a tuple)

    def change(self, seen: Floats, expected: Floats, rank: Value = None) -> Floats:
        """What to add to `expected`, the prior's outputs for a class. None: of no known class."""
        every, row = self._by_rank, -1 if rank is None else rank
        network = every._replace(
            hidden_biases=every.hidden_biases[row], output_biases=every.output_biases[row]
        )
        change = (1.0 - self.prior_share) * (network.outputs(seen) - expected)
        return np.minimum(np.maximum(change, self.least_change), self.most_change)

    def for_classes(self, classes: Sequence[ClassName]) -> "Calibration":
        """For the site's classes as they are now. A new one starts as the site at large."""
        ranks = {name: rank for rank, name in enumerate(self.classes)}
        network = with_flags(self.network, [ranks.get(name) for name in classes])
        return replace(self, network=network, classes=tuple(classes))

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and text, for JSON."""
        numbers = self.network.as_dict() | {"format": self.format, "prior_share": self.prior_share}
        numbers |= {"least_change": pack(self.least_change), "most_change": pack(self.most_change)}
        if self.format == 1:
            return numbers | {"pace_share": self.pace_share, "alone_share": self.alone_share}
        numbers |= {"classes": [*map(list, self.classes)], "last_day": str(self.last_day)}
        return numbers if self.format == 2 else numbers | {"leeway": [*self.leeway]}

    @classmethod
    def from_dict(cls, numbers: Mapping[str, Any]) -> "Calibration":
        if numbers.get("format") not in (1, 2, FORMAT):
            raise ValueError(f"Calibration format {numbers.get('format')!r} is not 1 to {FORMAT}.")
        return cls(
            Network.from_dict(numbers),
            numbers["prior_share"],
            unpack(numbers["least_change"]),
            unpack(numbers["most_change"]),
            numbers.get("pace_share", 0.0),
            numbers.get("alone_share", 0.0),
            tuple((queue, name) for queue, name in numbers.get("classes", ())),
            date.fromisoformat(numbers.get("last_day", str(date.min))),
            numbers["format"],
            Leeway(*numbers.get("leeway", ())),
        )

    @cached_property
    def _by_rank(self) -> Network:
        """Its biases have a row for each rank, with the flag folded in, and a last one for none."""
        whole, count = self.network.pruned(), len(FEATURES)
        hidden, output = (
            biases + np.vstack([weights[count:], 0 * biases])
            for biases, weights in (
                (whole.hidden_biases, whole.hidden_weights),
                (whole.output_biases, whole.slopes),
            )
        )
        return with_flags(whole, [])._replace(hidden_biases=hidden, output_biases=output)


def with_flags(network: Network, sources: Sequence[int | None]) -> Network:
    """With a flag for each of `sources`: the number of a present flag, or None for a new one."""

    def rows(weights: Floats) -> Floats:
        features, flags = np.split(weights, [len(FEATURES)])
        return np.vstack([features, *(0 * weights[0] if n is None else flags[n] for n in sources)])

    return network._replace(
        slopes=rows(network.slopes), hidden_weights=rows(network.hidden_weights)
    )


def unlimited(moment: Moment, calibration: Calibration | None) -> tuple[Floats, Limits]:
    """The network's outputs, and the limits on its fractiles."""
    seen, stops = observe(moment)
    found, leeway = pruned_prior().outputs(seen), None
    if calibration and calibration.format == FORMAT:
        found += calibration.change(seen, found, moment.callers_rank)
        leeway = calibration.leeway
    found[..., FRACTILES].sort()  # so that a figure rises with γ
    return found, Limits.of(seen, stops, leeway)


def outputs(moment: Moment, calibration: Calibration | None) -> Floats:
    """See `network.OUTPUTS`."""
    found, limits = unlimited(moment, calibration)
    found[..., FRACTILES] = limits.applied_to(found[..., FRACTILES])
    return found


def log_fractiles(moment: Moment, calibration: Calibration | None) -> Floats:
    """Of the remaining wait in seconds, for a caller who has to wait: by caller and knot."""
    return outputs(moment, calibration)[..., FRACTILES]


def seconds_at(logs: Floats, gamma: Value, rules: QueueRules) -> Value:
    """Between two knots, and beyond the outer ones, the wait is taken as lognormal."""
    probit = ndtri(later_of(gamma, 1e-6))
    knot = _INNER_PROBITS.searchsorted(probit)
    callers = np.indices(logs.shape[:-1], sparse=True) if logs.ndim > 1 else ()
    low, high = logs[*callers, knot], logs[*callers, knot + 1]
    log_seconds = low + (high - low) * (probit - PROBITS[knot]) / _RUNS[knot]
    return earlier_of(np.exp(log_seconds), rules.max_wait_seconds)
