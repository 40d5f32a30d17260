"""Section 7 of Jouini et al. (2015): Δ within cells of like calls, and a misjudged γ."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from announcements.evaluation.comparison import compared
from announcements.evaluation.replay import Replay
from announcements.measures.groups import ahead_bands, ahead_label, split
from announcements.measures.scoring import FEW_CALLS, Row, cost
from sites.records.calls import Floats, Ints

# Rates within a cell differ by less than this factor, so that a site of any size fills cells.
_RATE_STEP = 1.25
_ZERO_BAND = -128


class _Cell(NamedTuple):
    label: Row
    waits: Floats
    rows: Ints


class _Error(NamedTuple):
    """A relative cost in one cell."""

    cell: Row
    gamma: float
    subject: str | float  # an estimator, or the γ that was assumed
    delta: float


def delta_tables(replay: Replay) -> dict[str, list[Row]]:
    """Tables 10 to 16 of the paper, for this replay."""
    by_cell: list[Row] = []
    errors: list[_Error] = []
    misjudged: list[_Error] = []
    for cell, gamma in product(_cells(replay), replay.told_seconds):
        best_seconds = _best_seconds(cell.waits, gamma)
        best_cost = float(cost(cell.waits, best_seconds, gamma).mean())
        if not best_cost:  # all waited alike, so no cost can be relative to the best
            continue
        told = {name: column[cell.rows] for name, column in replay.told_seconds[gamma].items()}
        assumed = {other: _best_seconds(cell.waits, other) for other in replay.told_seconds}
        own, mistaken = (
            _errors(cell, gamma, told, best_cost),
            _errors(cell, gamma, assumed, best_cost),
        )
        errors += own
        misjudged += mistaken
        by_cell.append(
            cell.label
            | {"gamma": gamma, "best_seconds": best_seconds, "best_cost": best_cost}
            | {f"delta_{error.subject}": error.delta for error in own}
            | {f"delta_assuming_{error.subject}": error.delta for error in mistaken}
        )
    return {
        "delta_by_gamma": list(_spread(errors, ("class", "gamma"), "estimator")),
        "delta_by_queue_length": list(_spread(errors, ("class", "ahead"), "estimator")),
        "misjudged_gamma": list(_spread(misjudged, ("class", "gamma"), "assumed_gamma")),
        "delta_by_cell": by_cell,
    }


def _best_seconds(waits: Floats, gamma: float) -> float:
    return float(np.quantile(waits, gamma, method="inverted_cdf"))


def _errors(cell: _Cell, gamma: float, told: dict, best_cost: float) -> list[_Error]:
    """Equation 16, as a share."""
    costs = {subject: cost(cell.waits, seconds, gamma).mean() for subject, seconds in told.items()}
    return [_Error(cell.label, gamma, key, float(c / best_cost - 1)) for key, c in costs.items()]


def _cells(replay: Replay) -> Iterator[_Cell]:
    calls, chosen = replay.calls, np.flatnonzero(compared(replay))
    ahead, service_rate, higher_rate = (column[chosen] for column in replay.state)
    waits, band = calls.wait_seconds[chosen], ahead_bands(ahead)
    keys = calls.rank[chosen].astype(np.int64)
    for part in (band, _rate_bands(service_rate), _rate_bands(higher_rate)):
        keys = keys * 256 + part
    for _, rows in split(keys):
        if len(rows) >= FEW_CALLS:
            label = {
                "class": calls.layout.labels[calls.rank[chosen[rows[0]]]],
                "ahead": ahead_label(band[rows[0]]),
                "service_rate_per_minute": float(service_rate[rows].mean()),
                "higher_rate_per_minute": float(higher_rate[rows].mean()),
                "calls": len(rows),
            }
            yield _Cell(label, waits[rows], chosen[rows])


def _rate_bands(rate_per_minute: Floats) -> Ints:
    with np.errstate(divide="ignore"):
        bands = np.floor(np.log(rate_per_minute) / np.log(_RATE_STEP))
    return np.maximum(bands, _ZERO_BAND).astype(np.int64)


def _spread(errors: Iterable[_Error], by: Sequence[str], subject: str) -> Iterator[Row]:
    """Mean and quartiles in which, as in the paper, each cell counts once whatever its size."""
    groups: dict[tuple, list[_Error]] = defaultdict(list)
    for error in errors:
        facts = error.cell | {"gamma": error.gamma}
        groups[*(facts[key] for key in by), error.subject].append(error)
    for key, members in groups.items():
        deltas = [error.delta for error in members]
        sizes = {id(error.cell): error.cell["calls"] for error in members}
        quartiles = np.quantile(deltas, [0.25, 0.5, 0.75, 1.0]).tolist()
        yield (
            dict(zip((*by, subject), key, strict=True))
            | {"cells": len(sizes), "calls": sum(sizes.values())}
            | {"mean_delta": float(np.mean(deltas))}
            | dict(
                zip(("p25_delta", "median_delta", "p75_delta", "max_delta"), quartiles, strict=True)
            )
        )
