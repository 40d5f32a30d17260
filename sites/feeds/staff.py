"""Keeps track of which agents a phone system has in each queue, and tells a site what changed."""

import hashlib
import hmac
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sites.feeds.errors import FeedError
from sites.records.agents import AGENT_STATES, MAX_AGENT_LENGTH, AgentEvent

READY, PAUSED, OFFLINE = AGENT_STATES

# A phone is in use a moment before its call is reported as answered, and a moment after its end.
OCCUPIED_SECONDS = 5.0
# Well within the time after which Holdcast stops counting on an agent that it hears nothing of.
RESTATE_SECONDS = 4 * 3600.0
_REMEMBER_OFFLINE_SECONDS = 60.0
_SECRET_VARIABLE = "HOLDCAST_AGENT_SECRET"


class Seat(NamedTuple):
    """An agent's place in a queue. One agent may have several phones in it."""

    agent: str
    queue: str
    phone: str = ""


class AgentStanding(NamedTuple):
    states: Mapping[str, str]  # by queue
    talking_in: str = ""  # the queue whose call the agent is on

    def is_elsewhere(self, name_of: Callable[[str], str | None]) -> bool:
        """A site never hears of another site's call, and would take its agent for free."""
        return bool(self.talking_in) and name_of(self.talking_in) is None


_NOWHERE = AgentStanding({})


class AgentChange(NamedTuple):
    agent: str
    at: float
    before: AgentStanding
    after: AgentStanding

    def events(self, name_of: Callable[[str], str | None]) -> list[AgentEvent]:
        """For one site. `name_of` gives a queue's name there, or None if it is not the site's."""
        is_elsewhere = self.before.is_elsewhere(name_of), self.after.is_elsewhere(name_of)
        if self.before.states == self.after.states and not any(is_elsewhere):
            return []
        before, after = _at_site(self.before, name_of), _at_site(self.after, name_of)
        after = {queue: OFFLINE for queue, state in before.items() if state != OFFLINE} | after
        changed = sorted(queue for queue, state in after.items() if before.get(queue) != state)
        return [
            AgentEvent(self.agent, state, self.at, tuple(filter(None, queues)))
            for state in AGENT_STATES
            if (queues := [queue for queue in changed if after[queue] == state])
        ]


def _at_site(standing: AgentStanding, name_of: Callable[[str], str | None]) -> dict[str, str]:
    is_elsewhere = standing.is_elsewhere(name_of)
    states: dict[str, str] = {}
    for queue, state in standing.states.items():
        if (name := name_of(queue)) is not None:
            state = PAUSED if is_elsewhere and state == READY else state
            states[name] = best_state((state, states.get(name, OFFLINE)))
    return states


def best_state(states: Iterable[str]) -> str:
    return min(states, key=AGENT_STATES.index, default=OFFLINE)


@dataclass
class _Agent:
    seats: dict[str, dict[str, str]] = field(default_factory=dict)  # states, by queue and phone
    talking_in: str = ""
    is_in_use: bool = False  # the phone, for whatever call
    is_occupied: bool = False  # by a call that no queue gave
    stamped_at: float = 0.0

    def standing(self) -> AgentStanding:
        states = {queue: best_state(phones.values()) for queue, phones in self.seats.items()}
        if self.is_occupied:
            states = {queue: PAUSED if was == READY else was for queue, was in states.items()}
        return AgentStanding(states, self.talking_in)


class AgentTracker:
    """Every agent of one phone system. Tell it what happens, in order, and `take` the changes."""

    def __init__(self, spelled: Callable[[str], str] = str) -> None:
        self._spelled = spelled
        self._agents: dict[str, _Agent] = {}
        self._occupied_from: dict[str, float] = {}  # unless a queue's call explains it by then
        self._standings: dict[str, AgentStanding] = {}  # as last told
        self._changes: list[AgentChange] = []

    def take(self) -> list[AgentChange]:
        changes, self._changes = self._changes, []
        return changes

    def states(self, agent: str) -> Mapping[str, str]:
        """By queue."""
        return self._standings.get(agent, _NOWHERE).states

    def seat(self, seat: Seat, state: str, at: float) -> None:
        with self._changing(seat.agent, at) as agent:
            agent.seats.setdefault(self._spelled(seat.queue), {})[seat.phone] = state

    def unseat(self, seat: Seat, at: float) -> None:
        with self._changing(seat.agent, at) as agent:
            phones = agent.seats.get(queue := self._spelled(seat.queue), {})
            phones.pop(seat.phone, None)
            if not phones:
                agent.seats.pop(queue, None)

    def reseat(self, name: str, states: Mapping[Seat, str], at: float) -> None:
        """These are now all the agent's seats."""
        with self._changing(name, at) as agent:
            agent.seats = {}
            for seat, state in states.items():
                agent.seats.setdefault(self._spelled(seat.queue), {})[seat.phone] = state

    def reconcile(self, states: Mapping[Seat, str], at: float) -> None:
        """Catch up with a list of all seats."""
        by_agent: dict[str, dict[Seat, str]] = {name: {} for name in self._agents}
        for seat, state in states.items():
            by_agent.setdefault(seat.agent, {})[seat] = state
        for name, seats in by_agent.items():
            self.reseat(name, seats, at)

    def restate(self, at: float, only: str = "") -> None:
        """Tell again of everyone, for a site that has not been told or has stopped trusting it."""
        for name in [only] if only else self._agents:
            self._tell(name, at, _NOWHERE, self._standings[name])

    def talk(self, name: str, queue: str, at: float) -> None:
        """The agent has answered a call of this queue or, with none, has finished it."""
        if name in self._agents and not self._agents[name].is_in_use:
            # The commonest change by far, and it leaves the states as they are.
            self._agents[name].talking_in, before = queue, self._standings[name]
            self._tell(name, at, before, AgentStanding(before.states, queue))
            return
        with self._changing(name, at) as agent:
            agent.talking_in = queue
            self._review_phone(name, at)

    def use_phone(self, name: str, is_in_use: bool, at: float) -> None:
        """An agent on a call that no queue gave, such as an outgoing one, counts as paused."""
        with self._changing(name, at) as agent:
            agent.is_in_use = is_in_use
            self._review_phone(name, at)

    def advance(self, now: float) -> None:
        for name, due in [pair for pair in self._occupied_from.items() if pair[1] < now]:
            del self._occupied_from[name]
            with self._changing(name, due) as agent:
                agent.is_occupied = True

    def forget(self, now: float) -> None:
        for name, agent in list(self._agents.items()):
            is_gone = not (agent.seats or agent.talking_in or name in self._occupied_from)
            if is_gone and now - agent.stamped_at > _REMEMBER_OFFLINE_SECONDS:
                del self._agents[name], self._standings[name]

    def dump(self) -> dict[str, Any]:
        agents = {
            name: vars(agent) | {"seats": {q: dict(phones) for q, phones in agent.seats.items()}}
            for name, agent in self._agents.items()
        }
        return {"agents": agents, "occupied_from": dict(self._occupied_from)}

    def load(self, state: dict[str, Any]) -> None:
        self._agents = {name: _Agent(**fields) for name, fields in state["agents"].items()}
        for agent in self._agents.values():
            agent.seats = {queue: dict(phones) for queue, phones in agent.seats.items()}
        self._standings = {name: agent.standing() for name, agent in self._agents.items()}
        self._occupied_from = dict(state["occupied_from"])

    def _review_phone(self, name: str, at: float) -> None:
        agent = self._agents[name]
        if agent.talking_in or not agent.is_in_use:
            self._occupied_from.pop(name, None)
            agent.is_occupied = False
        elif not agent.is_occupied:
            self._occupied_from.setdefault(name, at + OCCUPIED_SECONDS)

    @contextmanager
    def _changing(self, name: str, at: float) -> Iterator[_Agent]:
        agent = self._agents.setdefault(name, _Agent())
        yield agent
        self._tell(name, at, self._standings.get(name, _NOWHERE), agent.standing())

    def _tell(self, name: str, at: float, before: AgentStanding, after: AgentStanding) -> None:
        self._standings[name] = after
        if before != after:
            # A log has whole seconds, and only its time gives an event its turn.
            agent = self._agents[name]
            agent.stamped_at = round(max(at, agent.stamped_at + 0.001), 3)
            self._changes.append(AgentChange(name, agent.stamped_at, before, after))


def agent_id(name: str | None) -> str:
    """What a phone system calls an agent, in a form that the API takes. Empty for nobody."""
    name = (name or "").strip()
    if len(name) > MAX_AGENT_LENGTH or not name.isprintable():
        return hashed("", name)
    return "" if name == "NONE" else name


def hashed(secret: str, agent: str) -> str:
    """Keyed, as anyone could hash a list of the staff and compare."""
    key, name = (text.encode(errors="surrogatepass") for text in (secret, agent))
    return hmac.new(key, name, hashlib.sha256).hexdigest()[:16]


def agent_secret() -> str:
    """For `--hash-agents`."""
    if len(secret := os.environ.get(_SECRET_VARIABLE, "").strip()) < 16:
        raise FeedError(
            f"--hash-agents needs a secret of 16 characters or more in {_SECRET_VARIABLE}. "
            "Make one with `openssl rand -hex 16`, and keep it: another secret gives other ids."
        )
    return secret
