"""Scores what every caller would have heard, against simple rules that are tuned in hindsight.

No figure counts as a figure of zero. Callers who held on stand for those who gave up.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from announcements.estimators.paper import erlang_fractile
from announcements.evaluation.replay import Replay
from announcements.measures.groups import split
from announcements.measures.measure import Measure, Sums
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import Row, best_multiplier, cost, ratio
from sites.records.calls import Floats, Ints
from sites.records.layout import Layout

SCORED_REPEATS_SECONDS = (60, 120, 240)
_LAST_PLACE = 12  # for the rival of repeats, places further back count as this one


def heard_tables(replay: Replay) -> dict[str, list[Row]]:
    """First announcements for the site, by queue and by class, and then repeats."""
    names = ("heard", "heard_by_queue", "heard_by_class", "heard_repeats")
    tables: dict[str, list[Row]] = {name: [] for name in names}
    gammas = sorted(replay.heard.replies) if replay.heard else []
    for held, gamma in product((0, *SCORED_REPEATS_SECONDS), gammas):
        scores = _ClassScores(replay, gamma, held)
        for table, group, queues in _groups(replay.calls.layout):
            if not held and (figures := scores.figures(queues)):
                tables[table].append(group | {"gamma": gamma} | figures)
            elif held and group["class"] is None and (figures := scores.figures(queues)):
                asked = {"gamma": gamma, "asked_after_seconds": held}
                tables["heard_repeats"].append(group | asked | figures)
    return tables


def _groups(layout: Layout) -> Iterator[tuple[str, Row, Sequence[range]]]:
    """Each with its table, its own columns, and its ranks by queue."""
    yield "heard", {"class": None, "queue": None}, layout.queue_ranks
    if len(layout.queue_names) > 1:
        for name, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True):
            yield "heard_by_queue", {"class": None, "queue": name}, [ranks]
    for rank, label in enumerate(layout.labels):
        group = {"class": label, "queue": layout.queues[rank] or None}
        yield "heard_by_class", group, [range(rank, rank + 1)]


class _ClassScores:
    """By rank, at one γ, for the callers who ask after holding so long."""

    def __init__(self, replay: Replay, gamma: float, held_seconds: int) -> None:
        spoken, classes = replay.outcomes(gamma, held_seconds), len(replay.calls.classes)
        self._spoken, self._unrounded = (
            Measure.split(each, each.rank, at=np.zeros(len(each)))
            for each in (spoken, spoken.telling(spoken.estimate_seconds))
        )
        answered = np.flatnonzero(spoken.answer_weight)
        # Answered callers by rank, by whether they waited, and by whether they were told to.
        self._kinds = np.zeros((classes, 2, 2))
        kinds = spoken.rank, spoken.seen_seconds > 0, spoken.estimate_seconds > 0
        np.add.at(self._kinds, tuple(each[answered].astype(int) for each in kinds), 1)
        rules, cells = _rivals(replay, gamma, held_seconds)
        self._rivals = {name: np.zeros(classes) for name in rules}
        for cell, places in split((cells.astype(int) * classes + spoken.rank)[answered]):
            for name, told in rules.items():
                tuned = _tuned_cost(spoken, answered[places], told, gamma)
                self._rivals[name][cell % classes] += tuned

    def figures(self, queues: Sequence[range]) -> Row | None:
        """Each queue is set against the rule that suits it best."""
        queues = [ranks for ranks in queues if self._spoken.keys() & ranks]
        if not queues:
            return None
        ranks = [rank for queue in queues for rank in queue]
        spoken, sums = (_total(each, ranks) for each in (self._spoken, self._unrounded))
        best = [min((c[queue].sum(), name) for name, c in self._rivals.items()) for queue in queues]
        best_cost, rules = float(sum(value for value, _ in best)), {name for _, name in best}
        at_once, waited = self._kinds[ranks].sum(axis=0).tolist()
        return {
            "calls": int(sums.calls),
            "no_wait": int(sums.no_wait),
            "no_figure": int(sums.no_figure),
            "mean_told_seconds": sums.mean_told_seconds,
            "coverage": sums.coverage,
            "cost": sums.cost,
            "best_tuned_rule": rules.pop() if len(rules) == 1 else None,
            "best_tuned_cost": ratio(best_cost, sums.answer_weight),
            "cost_over_best_tuned": ratio(sums.cost_total, best_cost),
            "spoken_coverage": spoken.coverage,
            "spoken_cost": spoken.cost,
            "rounding_adds": ratio(spoken.cost_total - sums.cost_total, sums.cost_total),
            "at_once_but_told_wait": ratio(at_once[1], sum(at_once)),
            "waited_but_told_none": ratio(waited[0], sum(waited)),
        }


def _total(measures: dict[int, Measure], ranks: Sequence[int]) -> Sums:
    return Sums._make(
        map(sum, zip(*(measures[r].total for r in ranks if r in measures), strict=True))
    )


def _rivals(replay: Replay, gamma: float, held_seconds: int) -> tuple[dict[str, Floats], Ints]:
    """Each rule's figures, and the cells of a class within which a rule has one factor."""
    assert replay.heard
    asks, sights = replay.heard.asks.held_seconds == held_seconds, replay.heard.sights
    if held_seconds:
        return {"place_in_line": np.ones(asks.sum())}, np.minimum(sights.place[asks], _LAST_PLACE)
    ahead, answers, overtaking = replay.state
    # Where the paper's rule is undefined, it is given one answer a window.
    net_rate = np.maximum(answers - overtaking, 60.0 / replay.rules.window_seconds)
    rules = {
        "asterisk": replay.told_seconds[gamma]["asterisk"],
        "last_wait": sights.last_wait_seconds[asks],
        "head_of_line": sights.head_seconds[asks],
        "constant": np.ones(len(ahead)),
        "erlang": erlang_fractile(ahead + 1, gamma) / net_rate,
    }
    return rules, np.minimum(ahead, 1)


def _tuned_cost(outcomes: Outcomes, rows: Ints, told: Floats, gamma: float) -> float:
    waits, weights = outcomes.seen_seconds[rows], outcomes.answer_weight[rows]
    factor = best_multiplier(waits, told[rows], gamma, weights)
    return float(weights @ cost(waits, factor * told[rows], gamma))
