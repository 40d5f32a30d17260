"""The conversations that are going on, so that each one's end finds its call and its agent."""

from collections.abc import Callable
from itertools import starmap
from typing import Any, NamedTuple

from sites.feeds.changes import CallChange, Caller, Cause
from sites.feeds.staff import AgentTracker

UNSEEN_PREFIX = "unseen-"
# The API stops counting on a conversation's end by itself, so a lost one is only forgotten.
_REMEMBER_SECONDS = 4 * 3600.0


class Talk(NamedTuple):
    call_id: str  # as the API knows the call
    system_id: str  # as the phone system knew it at the answer
    queue: str
    agent: str
    answered_at: float


class Talks:
    def __init__(self, staff: AgentTracker, tell: Callable[[CallChange], None]) -> None:
        self._staff, self._tell = staff, tell
        self._by_agent: dict[str, list[Talk]] = {}  # oldest first

    def start(self, talk: Talk) -> None:
        self._by_agent.setdefault(talk.agent, []).append(talk)
        if talk.agent:
            self._staff.talk(talk.agent, talk.queue, talk.answered_at)

    def start_unseen(self, queue: str, agent: str, at: float) -> None:
        """An agent is on a call of which we know nothing else. Only an answer can tell the API."""
        call_id, at = f"{UNSEEN_PREFIX}{at:.0f}-{len(self._all())}", round(at, 3)
        self._tell(CallChange(Caller(call_id, queue), at, Cause.ANSWERED, agent))
        self.start(Talk(call_id, "", queue, agent, at))

    def has(self, agent: str) -> bool:
        return agent in self._by_agent

    def end(self, caller: Caller, at: float, agent: str = "") -> None:
        """A call's id can change in mid-conversation. Its agent and its queue then name it."""
        theirs = self._by_agent.get(agent) or (self._by_agent.get("", []) if agent else self._all())
        theirs = [talk for talk in theirs if talk.queue.casefold() == caller.queue.casefold()]
        same_id = [talk for talk in theirs if talk.system_id == caller.call_id]
        if found := same_id or [talk for talk in theirs if agent and talk.agent == agent]:
            self._end(found[-1], at)

    def end_each(self, ended_at: Callable[[Talk], float | None]) -> None:
        """End each conversation for which `ended_at` gives a time."""
        for talk in self._all():
            if (at := ended_at(talk)) is not None:
                self._end(talk, at)

    def forget(self, now: float) -> None:
        for talk in self._all():
            if now - talk.answered_at > _REMEMBER_SECONDS:
                self._drop(talk, now)

    def dump(self) -> list[Any]:
        return [list(talk) for talk in self._all()]

    def load(self, state: list[Any]) -> None:
        for talk in starmap(Talk, state):
            self._by_agent.setdefault(talk.agent, []).append(talk)

    def _all(self) -> list[Talk]:
        return [talk for talks in self._by_agent.values() for talk in talks]

    def _end(self, talk: Talk, at: float) -> None:
        at = max(round(at, 3), talk.answered_at)
        self._tell(CallChange(Caller(talk.call_id, talk.queue), at, Cause.ENDED, talk.agent))
        self._drop(talk, at)

    def _drop(self, talk: Talk, at: float) -> None:
        """An agent's earlier call is more likely one whose end was lost than one on hold."""
        theirs = self._by_agent[talk.agent]
        if talk.agent and talk is theirs[-1]:
            self._staff.talk(talk.agent, "", at)
        theirs.remove(talk)
        if not theirs:
            del self._by_agent[talk.agent]
