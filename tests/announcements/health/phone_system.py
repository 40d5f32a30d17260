"""A phone system that plays a small centre through the API, as the clock moves."""

import heapq
import itertools
import random
import time
from dataclasses import dataclass, field

from tests.support.api_client import iso


def problems(api):
    """By code."""
    return {each["code"]: each for each in api.get(f"{api.base}/health").json()["problems"]}


@dataclass
class PhoneSystem:
    """By default ten agents and a call every five seconds, wired as the manual says."""

    api: object
    clock: object
    classes: str = "A"  # in the order in which they are really served
    sends: tuple = ("queued", "answered", "abandoned")
    heartbeats: bool = False
    is_down: bool = False
    slow_seconds: float = 0.0
    asks_under: str = "{}"
    enqueue: bool = False
    class_sent: str = ""
    serves: str = "by priority"  # or "in turn", or "by teams"
    step_seconds: int = 5
    call_every_steps: int = 1
    agents: int = 10  # each team but the last has one
    talk_seconds: float = 55.0
    ring_seconds: float = 40.0  # so there is always a line
    patience_seconds: tuple = (15, 900, 900, 900)
    heartbeat_seconds: int = 30
    late_seconds: dict = field(default_factory=dict)  # by type, as from call records
    is_dated: bool = True
    asks_first: bool = False  # before the caller queues
    batch_seconds: int = 0  # it sends only so often
    most_at_once: int = 5000
    keeps_refused: bool = False
    heard: list = field(default_factory=list)  # replies, oldest first
    unsent: list = field(default_factory=list)

    def __post_init__(self):
        self._random, self._ids, self._steps = random.Random(1), itertools.count(), 0
        teams = self.classes if self.serves == "by teams" else [self.classes]
        self._free_at = {team: [0.0] for team in teams} | {teams[-1]: [0.0] * self.agents}
        self._line, self._held_back = [], []

    def play(self, seconds, has_callers=True):
        for _ in range(seconds // self.step_seconds):
            self.clock.shift(self.step_seconds)
            self._exits()
            if has_callers and self._steps % self.call_every_steps == 0:
                self._arrival()
            else:
                self._send()
            if self.heartbeats and self._steps * self.step_seconds % self.heartbeat_seconds == 0:
                self._beat()
            self._steps += 1

    @property
    def statuses(self):
        return [reply["status"] for reply in self.heard]

    def _arrival(self):
        call_id, name = f"c{next(self._ids)}", self._random.choice(self.classes)
        patience = self.patience_seconds[int(self._random.random() * len(self.patience_seconds))]
        rank = self.classes.index(name) if self.serves == "by priority" else 0
        self._line.append((rank, time.time(), call_id, patience, name))
        if self.asks_first:
            self._ask(call_id, name)
        self._report(call_id, "queued", **{"class": self.class_sent or name})
        self._send()
        if not self.asks_first:
            self._ask(call_id, name)

    def _ask(self, call_id, name):
        self.heard.append(self.api.ask(self.asks_under.format(call_id), name, enqueue=self.enqueue))

    def _exits(self):
        now = time.time()
        for call in [call for call in self._line if now - call[1] >= call[3]]:
            self._line.remove(call)
            self._report(call[2], "abandoned")
        for team, free_at in self._free_at.items():
            line = sorted(call for call in self._line if call[4] in team)
            while line and free_at[0] <= now and now - min(c[1] for c in line) >= self.ring_seconds:
                talk_seconds = self.talk_seconds * self._random.uniform(6 / 11, 16 / 11)
                heapq.heapreplace(free_at, now + talk_seconds)
                self._line.remove(call := line.pop(0))
                self._report(call[2], "answered")
                self._report(call[2], "ended", talk_seconds)

    def _report(self, call_id, kind, in_seconds=0.0, **more):
        at = time.time() + in_seconds
        dated = {"at": iso(at - self.slow_seconds)} if self.is_dated else {}
        if kind in self.sends:
            event = {"call_id": call_id, "type": kind, **dated, **more}
            self._held_back.append((at + self.late_seconds.get(kind, 0), event))

    def _send(self):
        now = time.time()
        self.unsent += [event for due_at, event in self._held_back if due_at <= now]
        self._held_back = [each for each in self._held_back if each[0] > now]
        is_due = not self.batch_seconds or self._steps * self.step_seconds % self.batch_seconds == 0
        if self.unsent and is_due and not self.is_down:
            reply = self.api.post_events(self.unsent[: self.most_at_once])
            if reply.status_code == 200 or not self.keeps_refused:
                del self.unsent[: self.most_at_once]

    def _beat(self):
        if not (self.is_down or self.unsent):
            self.api.post_events([])
