"""Scores what every caller would have heard, against simple rules that are tuned in hindsight.

No figure counts as a figure of zero. Callers who held on stand for those who gave up.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from announcements.answering.decision import Answer
from announcements.estimators.paper import erlang_fractile
from announcements.evaluation.patience import Callers, Patience
from announcements.evaluation.replay import Replay
from announcements.evaluation.replayed_replies import HeardReplay, Replies
from announcements.measures.groups import split
from announcements.measures.scoring import Row, best_multiplier, cost, exited, ratio
from sites.records.calls import Floats, Ints
from sites.records.events import Outcome

SCORED_REPEATS_SECONDS = (60, 120, 240)
_LAST_PLACE = 12  # for the rival of repeats, places further back count as this one

# Totals, which add up over classes. Those of a rival are under "rival:" and its name.
_Sums = dict[str, float]


def heard_tables(replay: Replay) -> dict[str, list[Row]]:
    """First announcements for the site, by queue and by class, and then repeats."""
    names = ("heard", "heard_by_queue", "heard_by_class", "heard_repeats")
    tables: dict[str, list[Row]] = {name: [] for name in names}
    sums: dict[tuple[int, float], dict[int, _Sums]] = defaultdict(dict)
    for held, gamma, rank, found in _class_sums(replay, replay.heard) if replay.heard else ():
        sums[held, gamma][rank] = found
    for (held, gamma), by_rank in sorted(sums.items()):
        for table, group, figures in _groups(replay, by_rank):
            if not held:
                tables[table].append(group | {"gamma": gamma} | figures)
            elif group["class"] is None:
                asked = {"gamma": gamma, "asked_after_seconds": held}
                tables["heard_repeats"].append(group | asked | figures)
    return tables


def _groups(replay: Replay, by_rank: Mapping[int, _Sums]) -> Iterator[tuple[str, Row, Row]]:
    layout = replay.calls.layout
    queues = {
        name: _total(by_rank[rank] for rank in ranks if rank in by_rank)
        for name, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True)
        if any(rank in by_rank for rank in ranks)
    }
    yield "heard", {"class": None, "queue": None}, _figures(list(queues.values()))
    for name, sums in queues.items() if len(layout.queue_names) > 1 else ():
        yield "heard_by_queue", {"class": None, "queue": name}, _figures([sums])
    for rank, sums in by_rank.items():
        group = {"class": layout.labels[rank], "queue": layout.queues[rank] or None}
        yield "heard_by_class", group, _figures([sums])


def _total(parts: Iterable[_Sums]) -> _Sums:
    total: _Sums = defaultdict(float)
    for part in parts:
        for name, value in part.items():
            total[name] += value
    return total


def _figures(queues: Sequence[_Sums]) -> Row:
    """Each queue is set against the rule that suits it best."""
    sums = _total(queues)
    best = [
        min((value, name) for name, value in queue.items() if name.startswith("rival:"))
        for queue in queues
    ]
    best_cost, rules = sum(value for value, _ in best), {name for _, name in best}
    return {
        "calls": int(sums["calls"]),
        "no_wait": int(sums["no_wait"]),
        "no_figure": int(sums["no_figure"]),
        "mean_told_seconds": ratio(
            sums["told"], sums["calls"] - sums["no_wait"] - sums["no_figure"]
        ),
        "coverage": ratio(sums["hits"], sums["hits"] + sums["misses"]),
        "cost": ratio(sums["cost"], sums["weight"]),
        "best_tuned_rule": rules.pop().removeprefix("rival:") if len(rules) == 1 else None,
        "best_tuned_cost": ratio(best_cost, sums["weight"]),
        "cost_over_best_tuned": ratio(sums["cost"], best_cost),
        "spoken_coverage": ratio(sums["spoken_hits"], sums["spoken_hits"] + sums["spoken_misses"]),
        "spoken_cost": ratio(sums["spoken_cost"], sums["weight"]),
        "rounding_adds": ratio(sums["spoken_cost"] - sums["cost"], sums["cost"]),
        "at_once_but_told_wait": ratio(sums["at_once_told"], sums["at_once"]),
        "waited_but_told_none": ratio(sums["waited_untold"], sums["waited"]),
    }


def _class_sums(replay: Replay, heard: HeardReplay) -> Iterator[tuple[int, float, int, _Sums]]:
    """By seconds held, γ and rank."""
    calls, asks = replay.calls, heard.asks
    waits, answered = calls.wait_seconds, calls.outcome == Outcome.ANSWERED
    usable = exited(calls) & replay.rules.hours.waited_while_open(calls)
    known = np.flatnonzero(usable[asks.row])
    for rank, places in split(calls.rank[asks.row[known]]):
        by_held = {
            held: known[places[own]] for held, own in split(asks.held_seconds[known[places]])
        }
        patience = Patience(waits[asks.row[by_held[0]]], answered[asks.row[by_held[0]]])
        for held in by_held.keys() & {0, *SCORED_REPEATS_SECONDS}:
            which, rows = by_held[held], asks.row[by_held[held]]
            callers = Callers(
                waits[rows], answered[rows], patience, replay.rules.ring_seconds, held
            )
            rivals = _repeat_rivals if held else partial(_first_rivals, replay)
            for gamma, replies in heard.replies.items():
                own = _own_sums(callers, Replies._make(column[which] for column in replies), gamma)
                yield held, gamma, rank, own | rivals(heard, which, callers, gamma)


def _own_sums(callers: Callers, replies: Replies, gamma: float) -> _Sums:
    told, spoken = np.nan_to_num(replies.estimate_seconds), np.nan_to_num(replies.announced_seconds)
    waited, told_wait = callers.wait_seconds > 0, told[callers.answered] > 0
    sums = {
        "calls": len(told),
        "no_wait": (replies.answer == Answer.NO_WAIT).sum(),
        "no_figure": np.isnan(replies.estimate_seconds).sum(),
        "told": told.sum(),
        "weight": callers.weights.sum(),
        "cost": callers.costs(told, gamma).sum(),
        "spoken_cost": callers.costs(spoken, gamma).sum(),
        "at_once": (~waited).sum(),
        "at_once_told": (~waited & told_wait).sum(),
        "waited": waited.sum(),
        "waited_untold": (waited & ~told_wait).sum(),
    }
    sums["hits"], sums["misses"] = callers.hits_and_misses(told)
    sums["spoken_hits"], sums["spoken_misses"] = callers.hits_and_misses(spoken)
    return {name: float(value) for name, value in sums.items()}


def _first_rivals(
    replay: Replay, heard: HeardReplay, which: Ints, callers: Callers, gamma: float
) -> _Sums:
    """Each rule has one factor for callers with somebody ahead, and another for the rest."""
    which = which[callers.answered]
    rows = heard.asks.row[which]
    ahead, answers, overtaking = (column[rows] for column in replay.state)
    # Where the paper's rule is undefined, it is given one answer a window.
    net_rate = np.maximum(answers - overtaking, 60.0 / replay.rules.window_seconds)
    rules = {
        "asterisk": replay.told_seconds[gamma]["asterisk"][rows],
        "last_wait": heard.sights.last_wait_seconds[which],
        "head_of_line": heard.sights.head_seconds[which],
        "constant": np.ones(len(rows)),
        "erlang": erlang_fractile(ahead + 1, gamma) / net_rate,
    }
    return {
        f"rival:{name}": _tuned_cost(callers, told, np.minimum(ahead, 1), gamma)
        for name, told in rules.items()
    }


def _repeat_rivals(heard: HeardReplay, which: Ints, callers: Callers, gamma: float) -> _Sums:
    """The best figure for each place in line."""
    places = np.minimum(heard.sights.place[which[callers.answered]], _LAST_PLACE)
    return {"rival:place_in_line": _tuned_cost(callers, np.ones(len(places)), places, gamma)}


def _tuned_cost(callers: Callers, told: Floats, groups: Ints, gamma: float) -> float:
    total = 0.0
    for _, own in split(groups):
        waits, weights = callers.wait_seconds[own], callers.weights[own]
        factor = best_multiplier(waits, told[own], gamma, weights)
        total += float(weights @ cost(waits, factor * told[own], gamma))
    return total
