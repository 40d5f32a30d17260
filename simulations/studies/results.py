"""From totals to a row per cell, with a 95% confidence interval."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from announcements.measures.scoring import Row
from simulations.studies.design import JACKKNIFE_GROUPS, Agreement, Design, Measure, StudyFigure
from simulations.studies.rounds import Totals
from sites.records.calls import Floats

# The columns after a cell's parameters.
FIGURES = ("measure", "unit", "value", "low", "high", "published", "samples", "complete")


def cells(design: Design, totals: Totals) -> list[Row]:
    """Every row has the same keys, parameters first. What a cell lacks is None."""
    rows = list(design.observed)
    for index, experiment in enumerate(design.experiments):
        for number, measure in enumerate(experiment.measures):
            rows += measured(experiment.parameters, measure, totals.by_group(index, number))
    keys = [*parameter_names(rows), *FIGURES]
    return [
        dict.fromkeys(keys) | row | {"published": design.published.get(_key(row))} for row in rows
    ]


def parameter_names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row if key not in FIGURES))


def _key(row: Row) -> tuple:
    return *(value for key, value in row.items() if key not in FIGURES), row["measure"]


def measured(parameters: Row, measure: Measure, by_group: Floats) -> Iterator[Row]:
    """With a single group there is no interval."""
    whole = by_group.sum(axis=0)
    # Each figure is worked out on all groups, and then with each left out in turn.
    variants = np.stack((whole, *(whole - by_group)), axis=-1)
    for state, sums in zip(measure.states, variants, strict=True):
        samples = round(sums[0, 0])
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = [(one, _interval(one)) for one in measure.figures(state, sums)]
        for figure, interval in figures:
            yield (
                {**parameters, **state, **figure.parameters}
                | {"measure": figure.measure, "unit": figure.unit, **interval}
                | {"samples": samples, "complete": samples >= max(measure.sample_size, 1)}
            )


def _interval(figure: StudyFigure) -> Row:
    """The jackknife over groups of replications, which unlike calls are independent."""
    value, others = figure.values[0], figure.values[1:]
    margin = stdtrit(JACKKNIFE_GROUPS - 1, 0.975) * np.sqrt((JACKKNIFE_GROUPS - 1) * others.var())
    low = value - margin if figure.signed else np.maximum(value - margin, 0.0)
    bounds = {"value": value, "low": low, "high": value + margin}
    return {key: float(f"{x:.6g}") if math.isfinite(x) else None for key, x in bounds.items()}


def matching(rows: Sequence[Row], only: Mapping[str, Any]) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in only.items())]


def gaps(rows: Sequence[Row], agreement: Agreement) -> list[float]:
    """How far each cell is from its published value. Infinite where we have no value."""
    chosen = [row for row in matching(rows, agreement.only) if row["published"] is not None]
    return [_gap(row, agreement.relative) for row in chosen]


def _gap(row: Row, relative: bool) -> float:
    if row["value"] is None:
        return math.inf
    gap = abs(row["value"] - row["published"])
    return 100 * gap / row["published"] if relative else gap
