"""A call centre to simulate: the paper's M(t)/M/s(t)+M queue (section 5.1), and some more."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from simulations.agent_groups import MAX_GROUP_AGENTS, AgentGroup, read_groups
from simulations.validation import YEAR_SECONDS, Numbers, check_fields, check_keys, check_names
from simulations.validation import ScenarioError as ScenarioError
from sites.records.calls import Calls, Floats, Ints
from sites.records.layout import Layout

MAX_CALLS = 20_000_000  # in one run from a pool, which holds 23 bytes a call
MAX_FOLLOWED_CALLS = 2_000_000  # in a run that follows each agent, which holds far more
MAX_AGENT_EVENTS = 4_000_000
MAX_PERIODS = 200_000
MAX_CLASSES = 200
MAX_AGENTS = 1_000_000

_PER_CLASS = {
    "rates_per_minute": Numbers(0, 1_000_000, (1, 2)),
    "mean_service_seconds": Numbers(0.1, 86400, (0, 1)),
    "service_cv": Numbers(0, 10, (0, 1)),
    "mean_patience_seconds": Numbers(0.1, YEAR_SECONDS, (0, 1)),
    "patience_cv": Numbers(0, 10, (0, 1)),
    "priorities": Numbers(0, 1_000_000, (1,), whole=True),
    "mean_ring_seconds": Numbers(0, 3600, (0, 1)),
    "timeout_seconds": Numbers(0, YEAR_SECONDS, (0, 1), gaps=True),
    "callback_probability": Numbers(0, 1, (0, 1)),
    "callback_after_seconds": Numbers(0, 86400, (0, 1)),
    "callback_pick_up_probability": Numbers(0, 1, (0, 1)),
}
_NUMBERS = _PER_CLASS | {
    "amplitude_per_minute": Numbers(0, 1_000_000),
    "frequency": Numbers(0, 1000),
    "agents": Numbers(0, MAX_AGENTS, (0, 1), whole=True),
    "utilisation": Numbers(0.01, 100, (0, 1)),
    "utilisation_weights": Numbers(0, 1_000_000, (1,)),
    "balk_probability": Numbers(0, 1),
    "retry_probability": Numbers(0, 0.99),
    "mean_retry_seconds": Numbers(0.1, YEAR_SECONDS),
    "head_start_seconds": Numbers(0, 86400),
    "period_minutes": Numbers(1, 1440),
    "days": Numbers(0.0001, 3660),
    "warm_up_minutes": Numbers(0, 40320),
}

PerClass = float | Sequence[float]  # one number for all classes, or one for each


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Tables have a row per period, and repeat if the run is longer than they are."""

    classes: Sequence[str] = ("A", "B", "C")  # by queue, and then in falling priority
    rates_per_minute: Sequence[float] | Sequence[Sequence[float]]  # per class, or a table
    amplitude_per_minute: float = 0.0  # a, added to each class as a·sin(f·period)
    frequency: float = 0.0  # f, in radians a period
    agents: int | Sequence[int] | None = None  # all day, or a table
    utilisation: float | Sequence[float] | None = None  # ρ, or values to draw it from each period
    utilisation_weights: Sequence[float] | None = None
    mean_service_seconds: PerClass = 60.0
    service_cv: PerClass | None = None  # makes service lognormal: its deviation over its mean
    mean_patience_seconds: PerClass | None = None  # 1/θ; None: nobody abandons
    balk_probability: float = 0.0
    retry_probability: float = 0.0
    mean_retry_seconds: float = 900.0
    period_minutes: float = 10.0
    days: float = 1.0
    warm_up_minutes: float = 0.0
    queues: Sequence[str] | None = None  # the queue of each class
    priorities: Sequence[int] | None = None  # of each class, lowest first. None: 1, 2, … in a queue
    groups: Sequence[AgentGroup] | None = None  # in place of `agents` or `utilisation`
    patience_cv: PerClass | None = None  # makes patience lognormal
    mean_ring_seconds: PerClass | None = None
    timeout_seconds: float | Sequence[float | None] | None = None  # after which a call has `left`
    callback_probability: PerClass | None = None  # of taking one that keeps the place
    callback_after_seconds: PerClass | None = None  # the hold after which it is offered
    head_start_seconds: float | None = None  # for each step of priority. None: priority is strict
    callback_pick_up_probability: PerClass | None = None  # None: every caller does
    callbacks_go_first: bool | None = None  # before all who hold. Otherwise they keep the place.

    def __post_init__(self) -> None:
        check_names("classes", self.classes, MAX_CLASSES)
        if self.queues is not None:
            check_names("queues", self.queues, MAX_CLASSES)
        if self.groups is not None:
            object.__setattr__(self, "groups", read_groups(self.groups))
        check_fields(self, _NUMBERS)
        if not isinstance(self.callbacks_go_first, bool | None):
            raise ScenarioError("callbacks_go_first must be true or false.")
        _check_classes(self)
        _check_demand(self)
        _check_staffing(self)
        _check_skills(self)
        _check_size(self)

    @classmethod
    def from_dict(cls, values: object) -> "Scenario":
        """From parsed JSON."""
        if not isinstance(values, Mapping):
            raise ScenarioError(
                "A scenario is a JSON object, with rates_per_minute among its keys."
            )
        check_keys(cls, values, "A scenario")
        return cls(**values)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Scenario":
        try:
            values = json.loads(text)
        except UnicodeDecodeError:
            raise ScenarioError("The scenario is not Unicode text. Save it as UTF-8.") from None
        except (ValueError, RecursionError) as error:
            raise ScenarioError(f"The scenario is not JSON: {error}.") from None
        return cls.from_dict(values)

    def as_json(self) -> str:
        """A line per key, so that a long table does not bury the rest."""
        lines = (f'  "{k}": {json.dumps(v, ensure_ascii=False)}' for k, v in self.as_dict().items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def as_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["groups"] = [group.as_dict() for group in self.groups] if self.groups else None
        return {k: np.asarray(v).tolist() for k, v in values.items() if v is not None}

    def per_class(self, name: str, absent: float = 0.0) -> Floats:
        """A field's value for each class, with `absent` for None."""
        values = np.full(len(self.classes), np.array(getattr(self, name), float))
        return np.where(np.isnan(values), absent, values)

    def calls(self, *columns: Any) -> Calls:
        """Calls of these classes and queues, from `rank`, `queued_at`, `exited_at`, `outcome`."""
        rank, queued_at, exited_at, outcome = columns
        is_plain = self.queues is None and self.priorities is None
        arranged = None, tuple(self.queues or ()), () if is_plain else self.layout.priorities
        return Calls(tuple(self.classes), rank, queued_at, exited_at, outcome, *arranged)

    @cached_property
    def layout(self) -> Layout:
        queues = list(self.queues or [""] * len(self.classes))
        places = [1 + rank - queues.index(queue) for rank, queue in enumerate(queues)]
        priorities = places if self.priorities is None else map(int, self.priorities)
        return Layout(tuple(self.classes), tuple(queues), tuple(priorities))

    @property
    def is_one_pool(self) -> bool:
        """Whether this is the paper's model, in which agents need only be counted."""
        beyond = (self.groups, self.patience_cv, self.mean_ring_seconds, self.timeout_seconds)
        return (
            all(value is None for value in (*beyond, self.callback_probability))
            and self.head_start_seconds is None
            and np.ndim(self.mean_service_seconds) == np.ndim(np.array(self.service_cv)) == 0
            and len(self.layout.queue_names) == 1
            and len(set(self.layout.priorities)) == len(self.classes)
        )

    @property
    def period_seconds(self) -> float:
        return self.period_minutes * 60.0

    @property
    def periods(self) -> int:
        return math.ceil(round(self.days * 1440 / self.period_minutes, 6))

    @property
    def warm_up_periods(self) -> int:
        return math.ceil(self.warm_up_minutes / self.period_minutes)

    @cached_property
    def most_calls(self) -> float:
        """The calls to expect of one run if every caller were turned away."""
        first_tries = self.period_rates().sum() * self.period_minutes
        return float(first_tries / (1.0 - self.retry_probability))

    def period_rates(self) -> Floats:
        """First tries a minute, by period (warm-up first) and class: equation 9."""
        table, index = np.atleast_2d(np.array(self.rates_per_minute, float)), self._period_index()
        wave = self.amplitude_per_minute * np.sin(self.frequency * (index + 1))
        return table[index % len(table)] + wave[:, None]

    def period_agents(self, random: np.random.Generator) -> Ints:
        """Agents by period (warm-up first). From a utilisation: ⌊λ/(μρ)⌋ + 1, section 5.2."""
        return self.period_staff(random).sum(axis=1)

    def period_staff(self, random: np.random.Generator) -> Ints:
        """Agents by period (warm-up first) and group. Without `groups` there is one group."""
        if self.utilisation is None:
            return self._planned_staff()
        values = np.atleast_1d(np.array(self.utilisation, float))
        weights = np.array(self.utilisation_weights or np.ones(len(values)), float)
        drawn = random.choice(values, len(self._period_index()), p=weights / weights.sum())
        return np.floor(np.round(self.period_loads() / drawn, 9)).astype(np.int64)[:, None] + 1

    def period_loads(self) -> Floats:
        """λ/μ by period (warm-up first): the agents that first tries would keep busy."""
        return self.period_rates() @ self.per_class("mean_service_seconds") / 60.0

    def _planned_staff(self) -> Ints:
        plans: list[Any] = [group.agents for group in self.groups] if self.groups else [self.agents]
        tables, index = (np.atleast_1d(np.array(p, np.int64)) for p in plans), self._period_index()
        return np.column_stack([table[index % len(table)] for table in tables])

    def _period_index(self) -> Ints:
        return np.arange(-self.warm_up_periods, self.periods)


def _check_classes(scenario: Scenario) -> None:
    count = len(scenario.classes)
    for name in ("queues", *_PER_CLASS):
        shape = np.shape(getattr(scenario, name))
        if shape and shape[-1] != count:
            raise ScenarioError(
                f"{name} needs a value for each of the {count} classes "
                f"({', '.join(scenario.classes)}), but has {shape[-1]}."
            )
    try:
        layout = scenario.layout
    except ValueError as error:
        raise ScenarioError(str(error)) from None
    if len(set(zip(layout.queues, layout.classes, strict=True))) < count:
        raise ScenarioError("classes names one class twice in a queue.")


def _check_demand(scenario: Scenario) -> None:
    rates = np.array(scenario.rates_per_minute, float)
    if not np.atleast_2d(rates)[: scenario.periods].any():
        raise ScenarioError("rates_per_minute are zero for the whole run, so nobody calls.")
    if scenario.amplitude_per_minute > rates.min():
        raise ScenarioError(
            f"amplitude_per_minute ({scenario.amplitude_per_minute:g}) is above a mean rate "
            f"({rates.min():g}), which would make that rate negative."
        )


def _check_staffing(scenario: Scenario) -> None:
    if sum(x is not None for x in (scenario.agents, scenario.utilisation, scenario.groups)) != 1:
        raise ScenarioError(
            "Give either agents or utilisation, and not both; or give groups, and neither."
        )
    plans = [group.agents for group in scenario.groups or ()] or [scenario.agents or 0]
    if scenario.utilisation is None and not any(np.array(plan).any() for plan in plans):
        raise ScenarioError("agents must be whole numbers, and not all zero.")
    weights = scenario.utilisation_weights
    if weights is not None and (np.shape(weights) != np.shape(scenario.utilisation or 0)):
        raise ScenarioError("utilisation_weights needs a weight for each value of utilisation.")
    if weights is not None and not any(weights):
        raise ScenarioError("utilisation_weights are all zero.")


def _check_skills(scenario: Scenario) -> None:
    queues, groups = scenario.layout.queue_names, scenario.groups or ()
    for number, group in enumerate(groups, 1):
        if unknown := [skill for skill in group.skills or () if skill not in queues]:
            known = f"They are: {', '.join(queues)}." if scenario.queues else "Give queues."
            raise ScenarioError(f"Group {number}'s skill {unknown[0]!r} is not a queue. {known}")
    for queue in queues if groups else ():
        if all(group.preference(queue) == math.inf for group in groups):
            raise ScenarioError(f"No group has the queue {queue!r} among its skills.")


def _check_size(scenario: Scenario) -> None:
    periods = scenario.warm_up_periods + scenario.periods
    if periods > MAX_PERIODS:
        raise ScenarioError(
            f"One run has {periods:,} periods; the limit is {MAX_PERIODS:,}. "
            "Lower days or raise period_minutes."
        )
    limit = MAX_CALLS if scenario.is_one_pool else MAX_FOLLOWED_CALLS
    if scenario.most_calls > limit:
        raise ScenarioError(
            f"One run may bring {scenario.most_calls:,.0f} calls, retrials included; "
            f"the limit is {limit:,}. Lower days or the rates."
        )
    if not scenario.is_one_pool:
        _check_staff_size(scenario)


def _check_staff_size(scenario: Scenario) -> None:
    staff = scenario.period_staff(np.random.default_rng(0))
    sizes = staff.max(axis=0)
    if sizes.sum() > MAX_GROUP_AGENTS:
        raise ScenarioError(
            f"There are {sizes.sum():,} agents; the limit is {MAX_GROUP_AGENTS:,} for a scenario "
            "that is more than one queue with one pool of agents."
        )
    between = [g.mean_seconds_between_breaks or math.inf for g in scenario.groups or ()]
    breaks = (sizes * len(staff) * scenario.period_seconds / (between or math.inf)).sum()
    pauses = breaks + scenario.most_calls * any(g.pauses_for_wrap_up for g in scenario.groups or ())
    if (events := 2 * pauses + np.abs(np.diff(staff, axis=0)).sum()) > MAX_AGENT_EVENTS:
        raise ScenarioError(
            f"One run may bring {events:,.0f} logins, logouts and pauses; the limit is "
            f"{MAX_AGENT_EVENTS:,}. Lower days, or have fewer breaks."
        )
