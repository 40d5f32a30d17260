"""The attempts to ring a caller back, and what they came to."""

from typing import NamedTuple

from sites.records.events import ECHO_SECONDS, Outcome

# No phone system keeps a callback longer. By then its end was lost, and nobody should be rung.
LONGEST_PENDING_SECONDS = 14 * 86400.0
RESULTS = ("reached", "not_reached", "pending")


class Attempts(NamedTuple):
    number: int = 0
    first_at: float | None = None
    latest: str = ""  # the last word on them: one of `ATTEMPT_TYPES`
    latest_at: float | None = None

    def after(self, kind: str, at: float) -> "Attempts":
        """A phone system may report only how an attempt ended, or report a step twice."""
        is_echo = kind == self.latest and at - (self.latest_at or at) <= ECHO_SECONDS
        if is_echo or kind == self.latest == "reached":
            return self
        is_new = kind == "dialled" or self.latest != "dialled"
        return Attempts(self.number + is_new, self.first_at or at, kind, at)


def callback_result(outcome: int, latest_attempt: str, age_seconds: float = 0.0) -> str:
    """Of a visit with a callback. Where the agent comes first, the answer precedes the dialling."""
    if latest_attempt == "reached":
        return "reached"
    if outcome == Outcome.WAITING and age_seconds < LONGEST_PENDING_SECONDS:
        return "pending"
    is_reached = outcome == Outcome.ANSWERED and latest_attempt != "unreached"
    return "reached" if is_reached else "not_reached"
