"""Spoils a simulated run as real feeds do: they begin late, leave things out and get some wrong."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simulations.centres.drawn.centre import AFTER_MINUTES
from simulations.simulator import Run
from sites.records.agents import AgentEvent
from sites.records.calls import NO_AGENT, Calls, Floats, Ints, Mask
from sites.records.events import Outcome


class Reported(NamedTuple):
    calls: Calls
    would_answer_at: Floats  # for each call, had its caller held on


def as_reported(run: Run, random: Generator) -> Reported:
    assert run.would_answer_at is not None
    calls, would_answer_at = run.calls, run.would_answer_at
    if calls.agent_events and random.random() < 0.7:
        calls = _leaving_mid_call(calls, run, str(random.choice(["offline", "paused"])))
    calls = _with_faults(_with_odd_agents(calls, random), random)
    if random.random() < 0.6:
        calls, would_answer_at = _in_whole_seconds(calls), would_answer_at.round()
    # Most feeds are switched on while the centre is at work.
    start = random.uniform(600, 1800) if random.random() < 0.7 else 0.0
    end = 60.0 * (run.scenario.periods - AFTER_MINUTES)
    calls = replace(calls, rank=_as_labelled(calls, random))
    if random.random() < 0.12:
        calls = _as_one_queue(calls)
    shown = _shown_ranks(len(calls.classes), random)[calls.rank]
    shown &= (calls.queued_at >= start) & (calls.queued_at < end)
    return Reported(calls[shown], would_answer_at[shown])


def _as_one_queue(calls: Calls) -> Calls:
    """Queues set up as the classes of one, although they may have agents of their own."""
    events = tuple(event._replace(queues=()) for event in calls.agent_events)
    return replace(calls, queues=(), priorities=(), agent_events=events)


def _shown_ranks(count: int, random: Generator) -> Mask:
    """Agents may also serve calls that the feed does not show."""
    shown = random.random(count) < (0.6 if random.random() < 0.2 else 1.0)
    shown[random.integers(count)] = True
    return shown


def _as_labelled(calls: Calls, random: Generator) -> Ints:
    """Some calls bear another class of their queue."""
    rank, share = calls.rank.copy(), random.choice([0, 0.1, 0.3], p=[0.9, 0.07, 0.03])
    queue = np.array(calls.layout.queue_index)[rank]
    for index in range(len(calls.layout.queue_names)):
        mixed = (queue == index) & (random.random(len(rank)) < share)
        rank[mixed] = random.permutation(rank[mixed])
    return rank


def _with_faults(calls: Calls, random: Generator) -> Calls:
    count = len(calls)
    if random.random() < 0.06:
        lost = (calls.outcome != Outcome.ANSWERED) & (random.random(count) < random.uniform(0, 2))
        outcome = np.where(lost, Outcome.WAITING, calls.outcome).astype(calls.outcome.dtype)
        calls = replace(calls, exited_at=np.where(lost, inf, calls.exited_at), outcome=outcome)
    if calls.ended_at is not None and random.random() < 0.35:
        # A call that is passed on frees its agent before it ends. Some ends are lost.
        later = random.exponential(300, count) * (random.random(count) < random.uniform(0, 0.3))
        later[random.random(count) < random.choice([0, 0, 0.02])] = inf
        calls = replace(calls, ended_at=calls.ended_at + later)
    if calls.agent_events and random.random() < 0.25:
        calls = replace(calls, ended_at=None, agent=calls.agent if random.random() < 0.6 else None)
    if random.random() < 0.2:
        # Some phone systems tell of logins and not of breaks.
        told = tuple(event for event in calls.agent_events if event.state != "paused")
        calls = replace(calls, agent_events=told)
    return calls


def _with_odd_agents(calls: Calls, random: Generator) -> Calls:
    """A dead phone that is reported ready, or agents who each hold several chats."""
    kind = random.random()
    if calls.agent_events and kind < 0.06:
        dead = calls.agent_events[0]._replace(agent="dead", state="ready")
        return replace(calls, agent_events=(*calls.agent_events, dead))
    if calls.agent is not None and kind > 0.95:
        chats = int(random.integers(2, 5))
        names = set(calls.agents[::chats])
        return replace(
            calls,
            agent=np.where(calls.agent == NO_AGENT, NO_AGENT, calls.agent // chats * chats),
            agent_events=tuple(event for event in calls.agent_events if event.agent in names),
        )
    return calls


def _leaving_mid_call(calls: Calls, run: Run, state: str) -> Calls:
    """Agents say that they go as soon as they are called away, and then finish their calls."""
    called_away_at = 60.0 * np.flatnonzero(np.diff(run.agents, prepend=np.inf) < 0)
    numbers = {name: number for number, name in enumerate(calls.agents)}

    def early(event: AgentEvent) -> AgentEvent:
        at = called_away_at[called_away_at.searchsorted(event.at, "right") - 1]
        answered_at = calls.exited_at[calls.agent == numbers[event.agent]]
        if event.at - at > 1200 or ((answered_at > at) & (answered_at <= event.at)).any():
            return event
        return event._replace(at=float(at), state=state)

    events = (early(e) if e.state == "offline" else e for e in calls.agent_events)
    return replace(calls, agent_events=tuple(events))


def _in_whole_seconds(calls: Calls) -> Calls:
    names = ("queued_at", "exited_at", "ended_at", "callback_at")
    times = {name: column.round() for name in names if (column := getattr(calls, name)) is not None}
    events = tuple(event._replace(at=round(event.at)) for event in calls.agent_events)
    return replace(calls, agent_events=events, **times)
