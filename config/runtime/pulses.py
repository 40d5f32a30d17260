"""Replaces a web process that is frozen. Granian replaces only one that has died.

A thread of each process sends the launcher its process id twice a second. It cannot while the
process is stopped or its interpreter is stuck, and does not while a request is.
"""

import logging
import os
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from config.runtime.processes import Child

logger = logging.getLogger(__name__)

VARIABLE = "HOLDCAST_PULSE_SOCKET"
_EVERY_SECONDS = 0.5
_REPLACED_WITHIN_SECONDS = 60.0


def start_pulse(is_stuck: Callable[[], bool]) -> None:
    """In a web process. It does nothing under a server that the launcher did not start."""

    def send(address: str) -> None:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            while True:
                if not is_stuck():
                    with suppress(OSError):
                        line.sendto(b"%d" % os.getpid(), address)
                time.sleep(_EVERY_SECONDS)

    if address := os.environ.get(VARIABLE):
        threading.Thread(target=send, args=[address], name="pulse", daemon=True).start()


class PulseMonitor:
    """In the launcher. `frozen_seconds` of 0 replaces nothing."""

    def __init__(self, workers: int, frozen_seconds: float) -> None:
        self._workers, self._frozen_seconds = workers, frozen_seconds
        self._folder = tempfile.TemporaryDirectory(prefix="holdcast-", dir="/tmp")  # a short path
        self.address = f"{self._folder.name}/pulses"
        self._line = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._line.bind(self.address)
        self._line.setblocking(False)
        self._silent_seconds: dict[int, float] = {}
        self._short_seconds, self._checked_at = 0.0, time.monotonic()

    def close(self) -> None:
        self._line.close()
        self._folder.cleanup()

    def check(self, server: Child) -> None:
        """Call it several times a second."""
        # A pause of the whole machine is no silence of theirs.
        passed = min(time.monotonic() - self._checked_at, _EVERY_SECONDS)
        self._checked_at = time.monotonic()
        silent = {pid: seconds + passed for pid, seconds in self._silent_seconds.items()}
        with suppress(BlockingIOError):
            while True:
                silent[int(self._line.recv(20))] = 0.0
        self._silent_seconds = {pid: silent[pid] for pid in silent if server.has_process(pid)}
        if not self._frozen_seconds:
            return
        for pid in [pid for pid, s in self._silent_seconds.items() if s > self._frozen_seconds]:
            logger.error("The web process %d is frozen; replacing it.", pid)
            del self._silent_seconds[pid]
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            server.send_signal(signal.SIGCONT)  # it starts the next, and may be stopped too
        is_short = len(self._silent_seconds) < self._workers
        self._short_seconds = self._short_seconds + passed if is_short else 0.0
        if self._short_seconds > max(_REPLACED_WITHIN_SECONDS, self._frozen_seconds):
            logger.error("The web server has not replaced a process; starting it afresh.")
            self._short_seconds = 0.0
            server.send_signal(signal.SIGKILL)
