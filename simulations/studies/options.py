"""What an analyst asks for. The command, the API and the admin all refuse bad options here."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import tzinfo
from typing import Any

from announcements.measures.scoring import Row
from simulations.centres.fitted import fit_scenario
from simulations.scenario import Scenario, ScenarioError
from simulations.studies.design import JACKKNIFE_GROUPS, Design
from simulations.studies.presets.catalogue import PRESETS
from simulations.studies.presets.own_centre import observed_cells, own_centre
from sites.records.calls import Calls

CUSTOM, FITTED = "custom", "fitted"
OWN_SUBJECTS = (FITTED, CUSTOM)  # the others repeat the paper
SUBJECTS = {
    FITTED: "This centre, fitted from its history",
    CUSTOM: "A scenario of your own",
    "table1": "Table 1: arrival rates",
    "table2": "Table 2: capacity",
    "table3": "Table 3: waits",
    "table5": "Table 5: arrival rates, asynchronous staffing",
    "table6": "Table 6: capacity, asynchronous staffing",
    "table7": "Table 7: waits, asynchronous staffing",
    "frequency": "Sweep: how fast demand changes",
    "balking": "Sweep: balking",
    "size": "Sweep: the centre's size",
    "utilisation": "Sweep: utilisation",
    "distributions": "Waits against Erlang and normal",
    "costs": "The cost of each estimator",
}
MAX_SEED = 2**63 - 1
MAX_REPLICATIONS = 10_000
MAX_REPLICATION_CALLS = 4_000_000  # keeps a worker under 1 GB
MAX_STUDY_CALLS = 5_000_000_000
FACTORS = (0.1, 10.0)


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    name: str
    seed: int = 1
    quick: bool = False
    # The rest is for an analyst's own centre.
    scenario: Scenario | None = None  # a fitted study gets it from `with_fit`
    volume: float = 1.0
    staffing: float = 1.0
    replications: int | None = None
    service_seconds: float | None = None  # the handling time to fit with
    observed: Sequence[Row] = ()

    def __post_init__(self) -> None:
        if self.name not in SUBJECTS:
            raise ScenarioError(
                f"There is no study {self.name!r}. There are: {', '.join(SUBJECTS)}."
            )
        _check_range("seed", self.seed, 0, MAX_SEED)
        _check_range("volume", self.volume, *FACTORS)
        _check_range("staffing", self.staffing, *FACTORS)
        if self.replications is not None:
            _check_range("replications", self.replications, JACKKNIFE_GROUPS, MAX_REPLICATIONS)
        if self.service_seconds is not None:
            _check_range("service_seconds", self.service_seconds, 1, 86400)
        self._check_options_apply()
        if self.scenario:
            _check_work(self.design())

    def _check_options_apply(self) -> None:
        if self.name == CUSTOM and not self.scenario:
            raise ScenarioError("A custom study needs a scenario.")
        if self.name != CUSTOM and self.scenario and not self.observed:
            raise ScenarioError(f"{self.name} has its own scenario. To run yours, choose custom.")
        if self.name != FITTED and self.service_seconds is not None:
            raise ScenarioError("A handling time is for fitted only.")
        changed = (self.volume, self.staffing, self.replications) != (1, 1, None)
        if self.name in PRESETS and changed:
            raise ScenarioError("Volume, staffing and replications are for custom and fitted only.")

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "StudyOptions":
        if values.get("scenario") is not None:
            values = values | {"scenario": Scenario.from_dict(values["scenario"])}
        return cls(**values)

    def as_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"scenario": self.scenario.as_dict() if self.scenario else None}

    @property
    def needs_fit(self) -> bool:
        return self.name == FITTED and not self.scenario

    def with_fit(self, calls: Calls, zone: tzinfo, ring_seconds: float = 2.0) -> "StudyOptions":
        fit = fit_scenario(calls, zone, ring_seconds, self.service_seconds)
        return replace(self, scenario=fit.scenario, observed=observed_cells(fit))

    def design(self) -> Design:
        if not self.scenario:
            return PRESETS[self.name](self.quick)
        replications = self.replications or (JACKKNIFE_GROUPS if self.quick else 100)
        return own_centre(
            self.scenario, self.volume, self.staffing, replications, self.quick, self.observed
        )


def _check_range(name: str, value: float, least: float, greatest: float) -> None:
    if not least <= value <= greatest:
        raise ScenarioError(f"{name} must be from {least:,} to {greatest:,}, not {value}.")


def _check_work(design: Design) -> None:
    longest = max(experiment.scenario.most_calls for experiment in design.experiments)
    if longest > MAX_REPLICATION_CALLS:
        raise ScenarioError(
            f"One replication may bring {longest:,.0f} calls; a study's limit is "
            f"{MAX_REPLICATION_CALLS:,}. Lower days, the rates or volume."
        )
    if design.most_calls > MAX_STUDY_CALLS:
        raise ScenarioError(
            f"The study may take {design.most_calls:,.0f} calls; the limit is "
            f"{MAX_STUDY_CALLS:,}. Lower replications or days."
        )
