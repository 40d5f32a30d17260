"""Agents of a scenario who have the same skills and habits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from simulations.validation import (
    YEAR_SECONDS,
    Numbers,
    ScenarioError,
    check_fields,
    check_keys,
    check_names,
    check_numbers,
)

MAX_GROUPS = 200
MAX_GROUP_AGENTS = 5000  # in all groups together
# What the phone system tells of a group. Each includes those before it.
REPORTS = ("nothing", "answers", "ends", "states")
_MAX_SKILLS = 200
_NUMBERS = {
    "agents": Numbers(0, MAX_GROUP_AGENTS, (0, 1), whole=True),
    "overflow_after_seconds": Numbers(0, 86400),
    "mean_wrap_up_seconds": Numbers(0, 86400),
    "mean_seconds_between_breaks": Numbers(10, YEAR_SECONDS),
    "mean_break_seconds": Numbers(1, 86400),
}


@dataclass(frozen=True, kw_only=True)
class AgentGroup:
    agents: int | Sequence[int]  # on shift all day, or in each period
    # Queues, or queues with preferences of which the lowest is served first. None: all queues.
    skills: Sequence[str] | Mapping[str, int] | None = None
    overflow_after_seconds: float = 0.0  # before a call of a less preferred queue is offered
    mean_wrap_up_seconds: float = 0.0
    pauses_for_wrap_up: bool = False  # otherwise the agent looks free during it
    mean_seconds_between_breaks: float | None = None
    mean_break_seconds: float = 600.0
    reports: str = "states"  # one of `REPORTS`

    def __post_init__(self) -> None:
        check_fields(self, _NUMBERS)
        if isinstance(self.skills, Mapping):
            check_names("skills", list(self.skills), _MAX_SKILLS)
            for preference in self.skills.values():
                check_numbers("A preference in skills", preference, Numbers(0, 1000))
        elif self.skills is not None:
            check_names("skills", self.skills, _MAX_SKILLS)
        if not isinstance(self.pauses_for_wrap_up, bool):
            raise ScenarioError("pauses_for_wrap_up must be true or false.")
        if self.reports not in REPORTS:
            raise ScenarioError(f"reports must be one of: {', '.join(REPORTS)}.")

    def as_dict(self) -> dict[str, Any]:
        values = asdict(self) | {"agents": np.asarray(self.agents).tolist()}
        return {key: value for key, value in values.items() if value is not None}

    def preference(self, queue: str) -> float:
        """Infinite for a queue that the group does not serve."""
        if isinstance(self.skills, Mapping):
            return self.skills.get(queue, math.inf)
        return 0.0 if self.skills is None or queue in self.skills else math.inf

    def does_report(self, what: str) -> bool:
        return REPORTS.index(self.reports) >= REPORTS.index(what)


def read_groups(values: object) -> list[AgentGroup]:
    """From parsed JSON."""
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_GROUPS:
        raise ScenarioError(f"groups must be a list of 1 to {MAX_GROUPS} groups of agents.")
    return [_read_group(number, one) for number, one in enumerate(values, 1)]


def _read_group(number: int, values: object) -> AgentGroup:
    if isinstance(values, AgentGroup):
        return values
    if not isinstance(values, Mapping):
        raise ScenarioError(f"Group {number} must be a JSON object, with agents among its keys.")
    check_keys(AgentGroup, values, f"Group {number}")
    try:
        return AgentGroup(**values)
    except ScenarioError as error:
        raise ScenarioError(f"In group {number}: {error}") from None
