"""Calls as columns: the form that replays, studies and reports read."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sites.records.agents import AgentEvent
from sites.records.events import Event, Outcome
from sites.records.layout import Layout
from sites.records.visits import pair_visits

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]

NO_AGENT = -1
MAX_INCUMBENT_SECONDS = 86400

_COLUMNS = ("rank", "queued_at", "exited_at", "outcome")
# What each optional column holds for a call of which it says nothing.
_UNKNOWN = {
    "call_ids": "",
    "agent": NO_AGENT,
    **dict.fromkeys(("ended_at", "callback_at", "incumbent_seconds"), math.inf),
}
_EXIT_TYPES = [outcome.name.lower() for outcome in Outcome]


@dataclass(frozen=True)
class Calls:
    """A row per visit to a queue, sorted by `queued_at`. Ties are in feed order.

    Without the optional fields the site has one queue, strict priorities and no agents.
    """

    classes: tuple[str, ...]  # by queue, then in falling priority: see `Layout`
    rank: Ints  # index into `classes`
    queued_at: Floats  # Unix seconds
    exited_at: Floats  # when answered or gone; infinite while no exit is known
    outcome: Ints  # an `Outcome`
    call_ids: NDArray[np.object_] | None = None  # simulations do without
    queues: tuple[str, ...] = ()  # the queue of each rank
    priorities: tuple[int, ...] = ()  # of each rank; the lowest number is served first
    agents: tuple[str, ...] = ()  # the ids of those who answered
    agent: Ints | None = None  # index into `agents`, or `NO_AGENT`
    ended_at: Floats | None = None  # the end of the conversation; infinite if unknown
    callback_at: Floats | None = None  # when the caller took a callback; infinite if never
    agent_events: tuple[AgentEvent, ...] = ()  # in any order
    # The wait that the phone system announced by itself; infinite where that is not known.
    incumbent_seconds: Floats | None = None

    @classmethod
    def from_rows(
        cls,
        classes: Sequence[str],
        rows: Iterable[tuple[str, int, float, float, int]],
        queues: Sequence[str] = (),
        priorities: Sequence[int] = (),
    ) -> "Calls":
        """From (call id, rank, queued_at, exited_at, outcome) in feed order."""
        table = np.fromiter(rows, dtype="O,i2,f8,f8,i1")
        order = np.argsort(table["f2"], kind="stable")
        call_ids, rank, queued_at, exited_at, outcome = (table[f"f{i}"][order] for i in range(5))
        columns = rank, queued_at, exited_at, outcome, call_ids
        return cls(tuple(classes), *columns, tuple(queues), tuple(priorities))

    @classmethod
    def from_events(
        cls,
        classes: Sequence[str],
        events: Iterable[Event],
        queues: Sequence[str] = (),
        priorities: Sequence[int] = (),
        agent_events: Iterable[AgentEvent] = (),
    ) -> "Calls":
        """Pair events as the live feed does. An arrival of no class joins its queue's lowest."""
        by_call: dict[str, dict[Event, int]] = defaultdict(dict)
        for position, event in enumerate(events):
            by_call[event.call_id].setdefault(event, position)
        visits = [visit for positions in by_call.values() for visit in pair_visits(positions)]
        visits.sort(key=lambda v: (v.arrival.at, by_call[v.arrival.call_id][v.arrival]))
        rank_of = Layout.of(classes, queues, priorities).rank_of
        rows = (
            (first.call_id, rank_of(first.queue, first.call_class), first.at, exited_at, outcome)
            for first, exited_at, outcome, *_ in visits
        )
        return replace(
            cls.from_rows(classes, rows, queues, priorities).with_agents(v.agent for v in visits),
            ended_at=_times_if_any(visit.ended_at for visit in visits),
            callback_at=_times_if_any(visit.callback_at for visit in visits),
            agent_events=tuple(agent_events),
        )

    @classmethod
    def joined(cls, parts: Sequence["Calls"]) -> "Calls":
        """The calls and agent events of all `parts`, which have the same classes."""
        agents = tuple(dict.fromkeys(name for part in parts for name in part.agents))
        parts = [part._renumbered(agents) for part in parts]
        columns: dict[str, Any] = {
            name: np.concatenate([part._column(name) for part in parts])
            for name in (*_COLUMNS, *_UNKNOWN)
            if any(getattr(part, name) is not None for part in parts)
        }
        events = tuple(dict.fromkeys(event for part in parts for event in part.agent_events))
        whole = replace(parts[0], agent_events=events, **columns)
        return whole[np.argsort(whole.queued_at, kind="stable")]

    def with_agents(self, names: Iterable[str]) -> "Calls":
        """Given who answered each call: an id, or "" for nobody known."""
        codes = {"": NO_AGENT}
        agent = np.fromiter((codes.setdefault(name, len(codes) - 1) for name in names), np.int32)
        return replace(self, agents=tuple(codes)[1:], agent=agent if len(codes) > 1 else None)

    def without_agents(self) -> "Calls":
        """As if the site reported nothing about its agents."""
        return replace(self, agents=(), agent=None, ended_at=None, agent_events=())

    def __len__(self) -> int:
        return len(self.queued_at)

    def __getitem__(self, rows: slice | Mask | Ints) -> "Calls":
        """Some of the calls, with all the agent events."""
        columns = {name: getattr(self, name) for name in (*_COLUMNS, *_UNKNOWN)}
        return replace(self, **{name: c[rows] for name, c in columns.items() if c is not None})

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.classes, self.queues, self.priorities)

    @property
    def wait_seconds(self) -> Floats:
        return self.exited_at - self.queued_at

    @property
    def took_callback(self) -> Mask:
        """These kept a place in line without holding, so their waits are not held waits."""
        return np.isfinite(self._column("callback_at"))

    @property
    def held_until(self) -> Floats:
        """When each caller stopped holding: at the exit, or on taking a callback."""
        if self.callback_at is None:
            return self.exited_at
        return np.minimum(self.exited_at, self.callback_at)

    def call_id(self, row: int) -> str:
        return str(row) if self.call_ids is None else self.call_ids[row]

    def agent_id(self, row: int) -> str:
        known = self.agent is not None and self.agent[row] != NO_AGENT
        return self.agents[self._column("agent")[row]] if known else ""

    def events(self) -> Iterator[Event]:
        """The call events that these calls came from, call by call."""
        names = (*_COLUMNS, "agent", "ended_at", "callback_at")
        rows = zip(*map(self._values, names), strict=True)
        queues, agents = self.layout.queues, (*self.agents, "")
        for row, (rank, queued_at, exited_at, outcome, agent, ended_at, called) in enumerate(rows):
            call_id, where = self.call_id(row), (self.classes[rank], queues[rank])
            yield Event(call_id, "queued", queued_at, *where)
            if called < math.inf:
                yield Event(call_id, "callback", called, *where)
            if outcome != Outcome.WAITING:
                yield Event(call_id, _EXIT_TYPES[outcome], exited_at, *where, agents[agent])
            if ended_at < math.inf:
                yield Event(call_id, "ended", ended_at, *where, agents[agent])

    def _column(self, name: str) -> NDArray[Any]:
        column = getattr(self, name)
        return np.full(len(self), _UNKNOWN[name]) if column is None else column

    def _values(self, name: str) -> Iterable[Any]:
        column = getattr(self, name)
        return repeat(_UNKNOWN[name], len(self)) if column is None else column.tolist()

    def _renumbered(self, agents: tuple[str, ...]) -> "Calls":
        codes = {name: code for code, name in enumerate(agents)}
        new = np.array([*(codes[name] for name in self.agents), NO_AGENT], np.int32)
        return replace(self, agents=agents, agent=None if self.agent is None else new[self.agent])


def _times_if_any(times: Iterable[float]) -> Floats | None:
    column = np.fromiter(times, np.float64)
    return column if np.isfinite(column).any() else None
