"""A child process that is restarted when it dies and never outlives its parent."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

logger = logging.getLogger(__name__)

_PR_SET_PDEATHSIG = 1
_RESTART_PAUSE_SECONDS = 1.0


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[object],
        *,
        stop_signal: int = signal.SIGTERM,
        niceness: int = 0,
        **popen_options: Any,
    ) -> None:
        self.name, self.command = name, [str(word) for word in command]
        self.stop_signal, self.niceness, self.popen_options = stop_signal, niceness, popen_options
        self.process: subprocess.Popen[bytes] | None = None
        self._started_at = 0.0

    def start(self) -> None:
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

        def prepare() -> None:
            os.nice(self.niceness)
            if prctl:
                prctl(_PR_SET_PDEATHSIG, int(self.stop_signal))

        # A process group of its own keeps Ctrl-C for the parent, which stops things in order.
        self.process = subprocess.Popen(
            self.command,
            stdin=subprocess.DEVNULL,
            process_group=0,
            preexec_fn=prepare,
            **self.popen_options,
        )
        self._started_at = time.monotonic()

    def has_died(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def restart_if_dead(self) -> None:
        if self.has_died() and time.monotonic() - self._started_at > _RESTART_PAUSE_SECONDS:
            logger.error("The %s stopped; starting it again.", self.name)
            self._kill_group()
            self.start()

    def has_process(self, pid: int) -> bool:
        """Whether that is this child, or one that it started."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            return self.process is not None and os.getpgid(pid) == self.process.pid
        return False

    def send_signal(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def ask_to_stop(self) -> None:
        self.send_signal(self.stop_signal)

    def finish(self, deadline: float) -> None:
        if self.process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(max(deadline - time.monotonic(), 0))
            self._kill_group()
            self.process.wait()

    def _kill_group(self) -> None:
        if self.process:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)


def stop_all(children: Iterable[Child], grace_seconds: float) -> None:
    children = list(children)
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + grace_seconds
    for child in children:
        child.finish(deadline)


class StopRequest:
    """True once Ctrl-C, SIGTERM or SIGHUP has come. Later ones do not cut the clean-up short."""

    def __init__(self) -> None:
        self._requested = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # nohup ignores SIGHUP on purpose.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._note)

    def _note(self, *_: object) -> None:
        self._requested = True

    def __bool__(self) -> bool:
        return self._requested
