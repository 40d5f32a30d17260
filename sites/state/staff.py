"""What all of a site's agents did, in the form that live and replayed moments both read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sites.records.agents import AgentEvent
from sites.records.calls import NO_AGENT, Calls, Floats, Ints, Mask
from sites.records.events import Outcome
from sites.records.layout import Layout
from sites.state.duty import duty_steps
from sites.state.habits import calls_at_once, gaps_ms
from sites.state.steps import LONG_AGO_MS, NEVER_MS, AgentSteps, Steps, to_ms


class Answers(NamedTuple):
    """The calls that one agent answered, in feed order."""

    answered_at: Floats
    queued_at: Floats
    ended_at: Floats
    queue: Ints  # a place in `Layout.queue_names`
    rank: Ints | None = None
    is_callback: Mask | None = None

    @classmethod
    def none(cls) -> "Answers":
        return cls(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, int))

    def steps(self) -> AgentSteps:
        """A row from each answer to the next: its time, the call's end and the queue."""
        # Just after the arrival at the soonest, so that no replayed caller sees their own answer.
        answered_ms = np.maximum(to_ms(self.answered_at), to_ms(self.queued_at) + 1)
        order = np.argsort(answered_ms, kind="stable")

        def rows(first: int, column: Ints, dtype: type = np.int64) -> Ints:
            made: Ints = np.empty(len(order) + 1, dtype)
            made[0], made[1:] = first, column[order]
            return made

        answered_ms, ended_ms = rows(LONG_AGO_MS, answered_ms), rows(NEVER_MS, to_ms(self.ended_at))
        # When a callback is made says nothing of how soon the agent could have taken a call.
        held_from = np.where(
            False if self.is_callback is None else self.is_callback, np.inf, self.queued_at
        )
        held_from_ms = to_ms(held_from)[order]
        columns = {
            "answered_ms": answered_ms,
            "ended_ms": ended_ms,
            "queue": rows(-1, self.queue, np.int16),
            "rank": rows(-1, self.queue if self.rank is None else self.rank, np.int16),
            "gap_ms": gaps_ms(answered_ms, ended_ms, held_from_ms),
            "at_once": calls_at_once(answered_ms, ended_ms, held_from_ms),
        }
        return AgentSteps(answered_ms, columns)


class Staff:
    """Never changed: `replacing` makes another."""

    def __init__(self, layout: Layout, duties: Steps, answers: Steps) -> None:
        self.layout, self.duties, self.answers = layout, duties, answers

    @classmethod
    def empty(cls, layout: Layout) -> "Staff":
        answers = Answers.none().steps()
        return cls(layout, Steps.empty(_duties((), answers, layout)), Steps.empty(answers))

    @classmethod
    def of(cls, calls: Calls) -> "Staff":
        events = defaultdict(list)
        for event in calls.agent_events:
            events[event.agent].append(event)
        answers = _answers_by_agent(calls)
        names = list(enumerate(answers | events))
        return cls.empty(calls.layout).replacing(
            {agent: answers.get(name, Answers.none()) for agent, name in names},
            {agent: events[name] for agent, name in names},
        )

    def __len__(self) -> int:
        return len(self.duties)

    def replacing(
        self,
        answers: Mapping[int, Answers],
        events: Mapping[int, Iterable[AgentEvent]],
        since_ms: int = LONG_AGO_MS,
    ) -> "Staff":
        """Given all the answers of those agents whose answers have changed, by their numbers.

        `events` has all the events of each agent whose duties may have changed. Their duties
        before `since_ms` are left out.
        """
        steps = {agent: each.steps() for agent, each in answers.items()}
        duties = {
            agent: _duties(each, steps.get(agent) or self.answers.of(agent), self.layout).since(
                since_ms
            )
            for agent, each in events.items()
        }
        return Staff(self.layout, self.duties.replacing(duties), self.answers.replacing(steps))


def _duties(events: Iterable[AgentEvent], answers: AgentSteps, layout: Layout) -> AgentSteps:
    return duty_steps(events, answers.starts_ms[1:], answers.columns["queue"][1:], layout)


def _answers_by_agent(calls: Calls) -> dict[str, Answers]:
    if calls.agent is None:
        return {}
    rows = np.flatnonzero((calls.agent != NO_AGENT) & (calls.outcome == Outcome.ANSWERED))
    rows = rows[np.argsort(calls.agent[rows], kind="stable")]
    codes, starts = np.unique(calls.agent[rows], return_index=True)
    ended_at = np.full(len(calls), np.inf) if calls.ended_at is None else calls.ended_at
    queue = np.array(calls.layout.queue_index)[calls.rank]
    columns: tuple[Any, ...] = (
        calls.exited_at,
        calls.queued_at,
        ended_at,
        queue,
        calls.rank,
        calls.took_callback,
    )
    return {
        calls.agents[code]: Answers(*(column[own] for column in columns))
        for code, own in zip(codes.tolist(), np.split(rows, starts)[1:], strict=True)
    }
