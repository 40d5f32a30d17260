"""Shares a web process's connections so that requests which are held up take only their own."""

import re
import threading
from collections import Counter, deque
from collections.abc import Iterable
from contextvars import ContextVar
from time import monotonic
from typing import NamedTuple
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from psycopg_pool import TooManyRequests

_HELD_UP_SECONDS = 0.05
_SITE_ROUTE = re.compile(r"/api/v1/sites/([^/]+)/(webhooks/|.*events$|twilio/taskrouter)?")


class Lane(NamedTuple):
    """Requests that one lock, or one slow piece of work, is likely to hold up together."""

    site: str
    kind: str

    @property
    def is_of_phone_system(self) -> bool:
        return self.kind in ("feed", "callers")


_PAGES = Lane("", "pages")
_lane = ContextVar("lane", default=_PAGES)


def lane_of(method: str, path: str) -> Lane:
    if route := _SITE_ROUTE.match(path):
        return Lane(route[1], "reads" if method == "GET" else "feed" if route[2] else "callers")
    return _PAGES if path.startswith("/admin/") else Lane("", "others")


def with_lanes(django: WSGIApplication) -> WSGIApplication:
    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        _lane.set(lane_of(environ["REQUEST_METHOD"], environ["PATH_INFO"]))
        return django(environ, start_response)

    return application


class Turn:
    __slots__ = ("given", "lane")

    def __init__(self, lane: Lane) -> None:
        self.lane, self.given = lane, threading.Lock()


class Turns:
    """All lanes share `usual` turns, and the lane that holds the fewest is served first.

    While a turn is held up, each lane that has none may take one of the `spare`.
    """

    def __init__(self, usual: int, spare: int, wait_seconds: float) -> None:
        self._usual, self._most, self._wait_seconds = usual, usual + spare, wait_seconds
        self._lock = threading.Lock()
        self._given_at: dict[Turn, float] = {}  # oldest first
        self._waiting: dict[Lane, deque[Turn]] = {}

    def take(self, lane: Lane | None = None) -> Turn:
        """In the lane of the present request, by default. Raises `TooManyRequests`."""
        turn = Turn(lane or _lane.get())
        with self._lock:
            if len(self._given_at) < self._usual:  # so nobody is waiting
                self._given_at[turn] = monotonic()
                return turn
            turn.given.acquire()
            self._waiting.setdefault(turn.lane, deque()).append(turn)
            self._hand_out()
        deadline, pause = monotonic() + self._wait_seconds, _HELD_UP_SECONDS
        while not turn.given.acquire(timeout=max(min(pause, deadline - monotonic()), 0)):
            pause *= 2
            with self._lock:
                self._hand_out()
                if turn not in self._given_at and monotonic() >= deadline:
                    self._stop_waiting(turn)
                    raise TooManyRequests(f"No connection came free in {self._wait_seconds:g} s.")
        return turn

    def give_back(self, turn: Turn) -> None:
        with self._lock:
            del self._given_at[turn]
            if self._waiting:
                self._hand_out()

    def longest_held_seconds(self) -> float:
        """By a phone system's request. A page or a download may rightly take long."""
        with self._lock:
            times = (at for turn, at in self._given_at.items() if turn.lane.is_of_phone_system)
            return monotonic() - next(times, monotonic())

    def _hand_out(self) -> None:
        while self._waiting and len(self._given_at) < self._most:
            held = Counter(turn.lane for turn in self._given_at)
            lane = min(self._waiting, key=held.__getitem__)
            if len(self._given_at) >= self._usual and (held[lane] or not self._is_any_held_up()):
                return
            turn = self._waiting[lane][0]
            self._stop_waiting(turn)
            self._given_at[turn] = monotonic()
            turn.given.release()

    def _is_any_held_up(self) -> bool:
        return monotonic() - next(iter(self._given_at.values())) >= _HELD_UP_SECONDS

    def _stop_waiting(self, turn: Turn) -> None:
        """Its lane goes to the back, so that lanes which hold as many take turns."""
        others = self._waiting.pop(turn.lane)
        others.remove(turn)
        if others:
            self._waiting[turn.lane] = others
