"""What an experiment shows, in sentences that a manager can act on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from announcements.experiments.effects import (
    FALSE_ALARMS,
    FEWEST_GROUPS,
    HANG_UPS,
    HOLD,
    Comparison,
    Interval,
    Metric,
)

# Of sound experiments, at most this share ever raise an alert of harm.
_FALSE_HARMS = 0.02


class Conclusion(NamedTuple):
    sentences: list[str]
    winner: int | None  # the arm that is best on the main metric, beyond chance


def conclude(
    comparison: Comparison, main: Metric, *, is_complete: bool = True, is_running: bool = False
) -> Conclusion:
    """Only `main` can make a winner. Short of its planned end, an experiment needs far more."""
    if comparison.groups < FEWEST_GROUPS:
        lack = f"It takes {FEWEST_GROUPS} groups of blocks with calls, and there are"
        return Conclusion([f"Too few to judge. {lack} {comparison.groups}."], None)
    # Each further arm is a further chance of a fluke.
    level = FALSE_ALARMS / len(comparison.rivals)
    effects = {arm: found for arm in comparison.rivals if (found := comparison.effect(arm, main))}
    bounds = {
        arm: (effect.bounds if is_complete else effect.sequential_bounds)(level)
        for arm, effect in effects.items()
    }
    signs = {arm: main.better * _sign(*each) for arm, each in bounds.items()}
    better = [arm for arm, sign in signs.items() if sign > 0]
    winner = max(better, key=lambda arm: main.better * effects[arm].value, default=None)
    if winner is None and len(signs) == len(comparison.rivals) and max(signs.values()) < 0:
        winner = comparison.control
    sentences = []
    if is_running:
        winner = None
        sentences.append(
            "It is still running, so these figures are provisional and name no winner."
        )
    elif not is_complete:
        sentences.append("It ended early, so a difference has to be much clearer to count.")
    for arm in sorted(comparison.rivals, key=lambda arm: arm != winner):
        if arm not in effects:
            sentences.append(f"{_name(comparison, arm)} cannot be judged, for want of calls.")
            continue
        if not is_running:
            sentences.append(_on_main(comparison, arm, main, signs[arm], bounds[arm]))
        sentences.append(_per_thousand(comparison, arm))
        if is_complete:
            sentences.extend(_trade(comparison, arm, main, signs[arm]))
    return Conclusion(sentences, winner)


def harms(comparison: Comparison, main: Metric) -> list[str]:
    """Arms that are clearly worse on hang-ups or on `main`. It may be asked at any time."""
    metrics = list(dict.fromkeys((HANG_UPS, main)))
    level = 2 * _FALSE_HARMS / len(comparison.rivals) / len(metrics)  # only one side counts
    return [
        f"{_name(comparison, arm)} is clearly worse than {_name(comparison, comparison.control)}: "
        f"{_change(metric, effect)}."
        for arm in comparison.rivals
        for metric in metrics
        if (effect := comparison.effect(arm, metric))
        and metric.better * _sign(*effect.sequential_bounds(level)) < 0
    ]


def amount(metric: Metric, value: float) -> str:
    """The size of a difference."""
    return f"{100 * abs(value):,.1f} points" if metric.is_share else f"{abs(value):,.1f} s"


def _sign(low: float, high: float) -> int:
    return (low > 0) - (high < 0)


def _name(comparison: Comparison, arm: int) -> str:
    return f"“{comparison.arms[arm]}”"


def _change(metric: Metric, effect: Interval) -> str:
    way = "up" if effect.value > 0 else "down"
    return f"{metric.label.lower()} {way} by {amount(metric, effect.value)}"


def _on_main(
    comparison: Comparison, arm: int, main: Metric, sign: int, bounds: tuple[float, float]
) -> str:
    own, control = _name(comparison, arm), _name(comparison, comparison.control)
    effect, label = comparison.effect(arm, main), main.label.lower()
    assert effect
    most = amount(main, max(map(abs, bounds)))
    if sign:
        verdict = "better" if sign > 0 else "worse"
        return f"{own} is {verdict} than {control} on the main measure: {_change(main, effect)}."
    if _sign(*effect.bounds()):  # the table's interval leaves out zero
        return (
            f"{own} had {_change(main, effect)} against {control}. That may be chance: with "
            "several arms or an early end, a result needs more than a 95% interval. The "
            f"difference is less than {most}."
        )
    if not effect.error:  # as when nobody hung up, which gives no bound
        return f"{own} and {control} did not differ at all in {label}."
    return (
        f"No difference in {label} was found between {own} and {control}, "
        f"and it is less than {most} either way."
    )


def _per_thousand(comparison: Comparison, arm: int) -> str:
    hold, lost = (comparison.effect(arm, metric) for metric in (HOLD, HANG_UPS))
    assert hold
    assert lost
    minutes = _spread(hold, 1000 / 60, "minutes of hold")
    calls = _spread(lost, 1000, "calls lost")
    return f"Per thousand calls, {_name(comparison, arm)} had {minutes}, and {calls}."


def _spread(effect: Interval, scale: float, noun: str) -> str:
    def said(value: float) -> str:
        size = round(abs(value) * scale)
        return f"{size:,} {'more' if value > 0 else 'fewer'}" if size else "no more"

    low, high = effect.bounds()
    is_known = math.isfinite(low) and said(low) != said(high)
    within = f" (from {said(low)} to {said(high)})" if is_known else ""
    return f"{said(effect.value)} {noun}{within}"


def _trade(comparison: Comparison, arm: int, main: Metric, main_sign: int) -> Iterator[str]:
    """The other metrics that moved beyond chance, allowing for how many were looked at."""
    others = [each for each in comparison.metrics if each.better and each is not main]
    level = FALSE_ALARMS / len(comparison.rivals) / len(others)
    moved: dict[int, list[str]] = {-1: [], 0: [], 1: []}
    for metric in others:
        if effect := comparison.effect(arm, metric):
            moved[metric.better * _sign(*effect.bounds(level))].append(_change(metric, effect))
    sides = [
        f"{word} on other measures: {', '.join(moved[sign])}"
        for sign, word in ((1, "better"), (-1, "worse"))
        if moved[sign]
    ]
    if sides:
        is_trade = (moved[1] or main_sign > 0) and (moved[-1] or main_sign < 0)
        opening = "There is a trade. " if is_trade else ""
        yield f"{opening}{_name(comparison, arm)} is {'; and '.join(sides)}."
