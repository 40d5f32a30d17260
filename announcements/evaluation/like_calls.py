"""Section 7 of Jouini et al. (2015): Δ within cells of like calls, and a misjudged γ."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from announcements.evaluation.comparison import compared
from announcements.evaluation.replay import Replay
from announcements.measures.groups import ahead_bands, ahead_label, split
from announcements.measures.scoring import FEW_CALLS, Row, cost
from sites.records.calls import Floats, Ints

# Rates within a cell differ by less than this factor, so that a site of any size fills cells.
_RATE_STEP = 1.25
_ZERO_BAND = -128
_CELL = ("ahead", "service_rate_per_minute", "higher_rate_per_minute")
_QUARTILES = ("p25_delta", "median_delta", "p75_delta", "max_delta")


def delta_tables(replay: Replay) -> dict[str, list[Row]]:
    """Tables 10 to 16 of the paper, for this replay."""
    by_cell, gammas, all_waits = [], list(replay.told_seconds), replay.calls.wait_seconds
    estimators = {name: f"delta_{name}" for told in replay.told_seconds.values() for name in told}
    assumed = {gamma: f"delta_assuming_{gamma}" for gamma in gammas}
    for (cell, rows), gamma in product(_cells(replay), gammas):
        waits = all_waits[rows]
        fractiles = np.quantile(waits, gammas, method="inverted_cdf").tolist()
        best_seconds = fractiles[gammas.index(gamma)]
        told = {estimators[name]: each[rows] for name, each in replay.told_seconds[gamma].items()}
        told.update(zip(assumed.values(), fractiles, strict=True))
        # If all waited alike, no cost can be relative to the best.
        if best_cost := float(cost(waits, best_seconds, gamma).mean()):
            best = {"gamma": gamma, "best_seconds": best_seconds, "best_cost": best_cost}
            costs = {key: float(cost(waits, each, gamma).mean()) for key, each in told.items()}
            deltas = {key: each / best_cost - 1 for key, each in costs.items()}  # equation 16
            by_cell.append(cell | best | deltas)
    return {
        "delta_by_gamma": list(_spread(by_cell, "gamma", "estimator", estimators)),
        "delta_by_queue_length": list(_spread(by_cell, "ahead", "estimator", estimators)),
        "misjudged_gamma": list(_spread(by_cell, "gamma", "assumed_gamma", assumed)),
        "delta_by_cell": by_cell,
    }


def _cells(replay: Replay) -> Iterator[tuple[Row, Ints]]:
    """Each with its own columns, and its calls."""
    calls, chosen = replay.calls, np.flatnonzero(compared(replay))
    ahead, service_rate, higher_rate = (column[chosen] for column in replay.state)
    band, keys = ahead_bands(ahead), calls.rank[chosen].astype(np.int64)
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
            yield label, chosen[rows]


def _rate_bands(rate_per_minute: Floats) -> Ints:
    with np.errstate(divide="ignore"):
        bands = np.floor(np.log(rate_per_minute) / np.log(_RATE_STEP))
    return np.maximum(bands, _ZERO_BAND).astype(np.int64)


def _spread(rows: Iterable[Row], by: str, subject: str, keys: Mapping[Any, str]) -> Iterator[Row]:
    """Mean and quartiles in which, as in the paper, each cell counts once whatever its size."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["class"], row[by]].append(row)
    for ((name, value), members), (whose, key) in product(groups.items(), keys.items()):
        deltas = [row[key] for row in members]
        # A cell has a row for each γ.
        cells = {tuple(row[column] for column in _CELL): row["calls"] for row in members}
        quartiles = np.quantile(deltas, [0.25, 0.5, 0.75, 1.0]).tolist()
        yield (
            {"class": name, by: value, subject: whose, "cells": len(cells)}
            | {"calls": sum(cells.values()), "mean_delta": float(np.mean(deltas))}
            | dict(zip(_QUARTILES, quartiles, strict=True))
        )
