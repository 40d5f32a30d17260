"""A site's agents on the live path. A change redoes only the agent whom it concerns."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sites.records.agents import AgentEvent
from sites.records.layout import Layout
from sites.state.duty import ANSWER_MEMORY_SECONDS, EVENT_MEMORY_SECONDS
from sites.state.lineup import LOOKBACK_MS, Lineup
from sites.state.memo import cached_property
from sites.state.staff import Answers, Staff
from sites.state.steps import LONG_AGO_MS

# Agents who are forgotten leave their numbers unused. Beyond this many, all are numbered anew.
_UNUSED_NUMBERS = 100
_SLACK_MS = 60_000  # requests may come a little out of order


class AgentAnswer(NamedTuple):
    answered_at: float
    queued_at: float
    order: int  # in the feed
    ended_at: float
    queue: int
    agent: str
    rank: int = 0
    is_callback: bool = False


class LiveStaff:
    """Of what came before the cutoff of `forget`, it needs only the latest of each kind.

    That is each agent's latest answer in each queue, for `ANSWER_MEMORY_SECONDS`, and latest
    event for each list of queues, for `EVENT_MEMORY_SECONDS`.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._agent_of: dict[Hashable, str] = {}
        self._answers: dict[str, dict[Hashable, AgentAnswer]] = defaultdict(dict)
        self._events: dict[str, set[AgentEvent]] = defaultdict(set)
        self._numbers: dict[str, int] = {}
        # Whose answers, and whose duties, must be redone. The end of a call bears on no duty.
        self._answered: set[str] = set()
        self._changed: set[str] = set()
        self._lineup: Lineup | None = None
        self._since_ms = LONG_AGO_MS

    @cached_property
    def _staff(self) -> Staff:
        return Staff.empty(self._layout)

    def put_answer(self, key: Hashable, answer: AgentAnswer | None) -> None:
        old = self._answers[answer.agent].get(key) if answer else None
        if answer and old and old._replace(ended_at=answer.ended_at) == answer:
            self._answers[answer.agent][key] = answer
            self._answered.add(answer.agent)
            return
        if agent := self._agent_of.pop(key, None):
            del self._answers[agent][key]
            self._answered.add(agent)
            self._changed.add(agent)
        if answer:
            self._agent_of[key] = answer.agent
            self._answers[answer.agent][key] = answer
            self._answered.add(answer.agent)
            self._changed.add(answer.agent)

    def put_event(self, event: AgentEvent) -> None:
        self._events[event.agent].add(event)
        self._changed.add(event.agent)

    def look_back_from(self, now_ms: int) -> None:
        """Duties are kept only as far back as they are read, since each change copies them all."""
        if now_ms - LOOKBACK_MS < self._since_ms:
            self._changed.update(self._numbers)
            self._since_ms = LONG_AGO_MS
        self._since_ms = max(self._since_ms, now_ms - LOOKBACK_MS - _SLACK_MS)

    def current(self) -> Staff:
        if self._changed or self._answered:
            numbers = self._numbers
            agents = sorted(self._answered | self._changed.difference(numbers))
            answers = {numbers.setdefault(agent, len(numbers)): self._of(agent) for agent in agents}
            events = {numbers[agent]: self._events[agent] for agent in self._changed}
            self._staff = self._staff.replacing(answers, events, self._since_ms)
            self._changed, self._answered = set(), set()
        return self._staff

    def lineup(self, now_ms: int) -> Lineup:
        staff, lineup = self.current(), self._lineup
        if not (lineup and lineup.staff is staff and lineup.holds_at(now_ms)):
            lineup = self._lineup = Lineup(staff, np.arange(len(staff)), now_ms)
        return lineup

    def forget(self, cutoff: float) -> None:
        """Changes no reading of a span after `cutoff`, so nobody has to be redone."""
        for agent in [*self._answers.keys() | self._events.keys()]:
            self._forget_answers(agent, cutoff)
            self._forget_events(agent, cutoff)
            if not (self._answers[agent] or self._events[agent]):
                del self._answers[agent], self._events[agent]
        if len(self._numbers) > len(self._events) + _UNUSED_NUMBERS:
            self._numbers, self._changed, self._answered = {}, set(self._events), set()
            self._staff = Staff.empty(self._layout)

    def _forget_answers(self, agent: str, cutoff: float) -> None:
        answers = self._answers[agent]
        latest = {a.queue: a for a in sorted(answers.values()) if a.answered_at < cutoff}
        for key, answer in [*answers.items()]:
            is_needed = latest.get(answer.queue) == answer
            if answer.answered_at < cutoff - is_needed * ANSWER_MEMORY_SECONDS:
                del answers[key], self._agent_of[key]

    def _forget_events(self, agent: str, cutoff: float) -> None:
        events = self._events[agent]
        older = sorted((event for event in events if event.at < cutoff), key=lambda e: e.at)
        latest = {event.queues: event.at for event in older}
        oldest = cutoff - EVENT_MEMORY_SECONDS
        events.difference_update(e for e in older if e.at < max(latest[e.queues], oldest))

    def _of(self, agent: str) -> Answers:
        rows = sorted(each[1:3] + each[:5] + each[6:] for each in self._answers[agent].values())
        columns = np.array(rows).reshape(-1, 9).T
        answered_at, queued_at, _, ended_at, queue, rank, is_callback = columns[2:]
        return Answers(answered_at, queued_at, ended_at, queue, rank, is_callback > 0)
