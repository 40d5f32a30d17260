"""Paces the retries of something that fails, and logs it once, not at every try."""

import logging

logger = logging.getLogger(__name__)

_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 5.0


class OutageLog:
    def __init__(self, what: str, meanwhile: str = "Trying again") -> None:
        self._what, self._meanwhile = what, meanwhile
        self._cause, self._pause_seconds = "", 0.0

    def failed(self, cause: str) -> float:
        """Seconds to wait before the next try."""
        if cause != self._cause:
            logger.warning("%s failed: %s. %s.", self._what, cause.rstrip("."), self._meanwhile)
        self._cause = cause
        doubled = 2 * self._pause_seconds or _FIRST_PAUSE_SECONDS
        self._pause_seconds = min(doubled, _LONGEST_PAUSE_SECONDS)
        return self._pause_seconds

    def worked(self) -> None:
        if self._cause:
            logger.info("%s works again.", self._what)
        self._cause, self._pause_seconds = "", 0.0
