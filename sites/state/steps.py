"""A step function of time for each agent, all in one table that is read for all agents at once."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sites.records.calls import Ints
from sites.state.marks import Value

# Times here are whole milliseconds, which keeps live and replayed sums exactly equal.
LONG_AGO_MS = -(2**43)
NEVER_MS = 2**44
_KEYS_PER_AGENT = 2**46


def to_ms(seconds: Value) -> Value:
    if not isinstance(seconds, np.ndarray):
        return round(seconds * 1000.0)
    return np.rint(np.minimum(seconds * 1000.0, NEVER_MS)).astype(np.int64)


class AgentSteps(NamedTuple):
    """One agent's rows, each of which holds until the next starts. The first starts long ago."""

    starts_ms: Ints
    columns: dict[str, NDArray[Any]]

    def since(self, at_ms: int) -> "AgentSteps":
        """The same from `at_ms` on, without the rows that were over by then."""
        first = self.starts_ms.searchsorted(at_ms, "right") - 1
        starts_ms = self.starts_ms[first:].copy()
        starts_ms[0] = LONG_AGO_MS
        return AgentSteps(starts_ms, {name: each[first:] for name, each in self.columns.items()})


class Steps:
    """Rows by agent, then by time. Agents are numbered from zero. Never changed."""

    def __init__(self, keys: Ints, columns: dict[str, NDArray[Any]], agent_count: int) -> None:
        self.keys, self.columns = keys, columns
        self._agent_keys = np.arange(agent_count) * _KEYS_PER_AGENT
        self._derived: dict[tuple[Any, ...], Any] = {}

    @classmethod
    def empty(cls, like: AgentSteps) -> "Steps":
        return cls(like.starts_ms[:0], {name: c[:0] for name, c in like.columns.items()}, 0)

    def __len__(self) -> int:
        return len(self._agent_keys)

    def replacing(self, changed: Mapping[int, AgentSteps]) -> "Steps":
        """With these agents' rows in place of those that they had, if any."""
        if not changed:
            return self
        whole, pieces, done = (self.keys, *self.columns.values()), [], 0
        for agent in sorted(changed):
            start, stop = self._bounds(agent)
            starts_ms, columns = changed[agent]
            pieces.append([column[done:start] for column in whole])
            pieces.append([starts_ms + agent * _KEYS_PER_AGENT, *columns.values()])
            done = stop
        pieces.append([column[done:] for column in whole])
        keys, *joined = map(np.concatenate, zip(*pieces, strict=True))
        columns = dict(zip(self.columns, joined, strict=True))
        return Steps(keys, columns, max(len(self), max(changed) + 1))

    def of(self, agent: int) -> AgentSteps:
        rows = slice(*self._bounds(agent))
        return AgentSteps(self.starts_ms(rows), {name: c[rows] for name, c in self.columns.items()})

    def _bounds(self, agent: int) -> Ints:
        first_key = agent * _KEYS_PER_AGENT + LONG_AGO_MS
        return self.keys.searchsorted([first_key, first_key + _KEYS_PER_AGENT])

    def derived(self, work_out: Callable[..., Any], *arguments: Any) -> Any:
        """`work_out(self, *arguments)`, done once."""
        key = work_out, *arguments
        if key not in self._derived:
            self._derived[key] = work_out(self, *arguments)
        return self._derived[key]

    def agents_with(self, chosen: NDArray[np.bool_], from_ms: int, until_ms: int) -> Ints:
        """Those with a `chosen` row in force at some time of the span."""
        every = np.arange(len(self))
        first, last = self.rows_at(every, from_ms), self.rows_at(every, until_ms)
        bounds = np.column_stack((first, last + 1)).ravel()
        return every[np.logical_or.reduceat(np.append(chosen, False), bounds)[::2]]

    def starts_ms(self, rows: Ints | slice) -> Ints:
        return ((self.keys[rows] - LONG_AGO_MS) & (_KEYS_PER_AGENT - 1)) + LONG_AGO_MS

    def next_start_ms(self, rows: Ints, at_ms: int) -> int:
        """When the first of the `rows` in force at `at_ms` gives way to another."""
        starts_ms = self.starts_ms(np.minimum(rows + 1, len(self.keys) - 1))
        return int(starts_ms[starts_ms > at_ms].min(initial=NEVER_MS))

    def keys_at(self, agents: Ints, at_ms: Value) -> Ints:
        return np.add.outer(self._agent_keys[agents], at_ms)

    def rows_at(self, agents: Ints, at_ms: Value) -> Ints:
        """The row in force for each agent (the first axis), at one time or at each of many."""
        if not isinstance(at_ms, np.ndarray) or len(at_ms) < 2 or (at_ms[1:] < at_ms[:-1]).any():
            return self.keys.searchsorted(self.keys_at(agents, at_ms), "right") - 1
        return self._rows_at_sorted(agents, at_ms)

    @staticmethod
    def rows_between(first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """The rows from each `first` to its `last`, with the place of the pair that each is of."""
        counts = last - first + 1
        owner = np.repeat(np.arange(len(first)), counts)
        return owner, np.arange(len(owner)) + (last + 1 - np.cumsum(counts))[owner]

    def _rows_at_sorted(self, agents: Ints, at_ms: Ints) -> Ints:
        """Finds each row among the times, since times far outnumber an agent's rows."""
        first, last = self.rows_at(agents, at_ms[0]), self.rows_at(agents, at_ms[-1])
        owner, rows = self.rows_between(first, last)
        begins = owner * len(at_ms) + at_ms.searchsorted(self.starts_ms(rows))
        lengths = np.diff(begins, append=len(agents) * len(at_ms))
        return np.repeat(rows, lengths).reshape(len(agents), len(at_ms))
