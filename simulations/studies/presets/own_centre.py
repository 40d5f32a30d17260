"""The study of an analyst's own scenario, as it is and with more or fewer calls and agents."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from announcements.measures.scoring import Row
from simulations.centres.fitted import FittedCentre
from simulations.centres.staffing import whole_agents
from simulations.scenario import Scenario, ScenarioError
from simulations.studies.design import Design, Experiment, Measure, Plot
from simulations.studies.measures.rates import CapacityError
from simulations.studies.measures.service import ServiceMeasure
from simulations.studies.presets.catalogue import COSTS, cost_experiment
from simulations.studies.presets.paper_tables import CAPACITY
from simulations.studies.results import measured

_SERVICE = (
    "Mean wait is that of answered callers. Service level is the share of all callers answered "
    "within 20 seconds. A replication is one run of the scenario, which is in scenario.json."
)
_FITTED = (
    "The scenario was fitted to the calls shown as history. Its agents are inferred from the "
    "waits, so that the mean wait of all callers together, answered or not, is the real one. Where "
    "the figures by class differ, the centre's priorities may not be strict, or its agents not "
    "shared. Read a what-if against the simulated case, not against history."
)
_POOLS = (
    "Queues whose calls went to the same agents share one group of agents here, who take the "
    "oldest call first. Other queues, and all queues if history names no agents, have a group "
    "each. It is the mean wait of each group's callers that matches history."
)


def what_if(scenario: Scenario, volume: float, staffing: float) -> Scenario:
    """With `volume` times the calls and `staffing` times the agents."""
    try:
        return replace(
            scenario,
            rates_per_minute=(np.array(scenario.rates_per_minute) * volume).tolist(),
            amplitude_per_minute=scenario.amplitude_per_minute * volume,
            **_staff(scenario, volume, staffing),
        )
    except ScenarioError as error:
        raise ScenarioError(f"In the what-if: {error}") from None


def _staff(scenario: Scenario, volume: float, staffing: float) -> dict[str, Any]:
    def scaled(agents: int | Sequence[int]) -> list[int]:
        return whole_agents(np.resize(agents, max(scenario.periods, np.size(agents))) * staffing)

    if scenario.groups:
        return {"groups": [replace(one, agents=scaled(one.agents)) for one in scenario.groups]}
    if scenario.agents is not None:
        return {"agents": scaled(scenario.agents)}
    return {"utilisation": (np.array(scenario.utilisation) * volume / staffing).tolist()}


def observed_cells(fit: FittedCentre) -> list[Row]:
    """What the real callers got, measured as the simulated ones are."""
    scenario, measure = fit.scenario, ServiceMeasure(fit.scenario.layout.labels)
    calls_a_day = np.mean(np.sum(scenario.rates_per_minute, axis=1)) * 1440
    tally = measure.tally_calls(fit.calls, len(fit.calls) / calls_a_day)
    return list(measured({"case": "history"}, measure, tally[None]))


def own_centre(
    scenario: Scenario,
    volume: float,
    staffing: float,
    replications: int,
    quick: bool,
    observed: Sequence[Row],
) -> Design:
    cases, about = {"simulated": scenario}, [_SERVICE, *([_FITTED] if observed else [])]
    if observed and scenario.groups:
        about.append(_POOLS)
    if (volume, staffing) != (1, 1):
        cases["what-if"] = what_if(scenario, volume, staffing)
        about.append(f"The what-if has {volume:.0%} of the calls and {staffing:.0%} of the agents.")
    measures: list[Measure] = [ServiceMeasure(scenario.layout.labels)]
    served = ["mean_wait", "service_level", "unanswered"]
    if scenario.is_one_pool:  # otherwise a queue has no capacity of its own to compare with
        measures.append(CapacityError(scenario.classes))
        served.append("capacity_error")
        about.append(CAPACITY)
    return Design(
        "A scenario fitted from history" if observed else "Your scenario",
        (*about, COSTS),
        [Experiment({"case": case}, one, measures, replications) for case, one in cases.items()]
        + [cost_experiment({"case": case}, one, quick) for case, one in cases.items()],
        [Plot(measure, "class", "case", bars=True) for measure in served]
        + [Plot("cost", "class", "estimator", ("case",), {"gamma": 0.8}, bars=True)],
        observed=observed,
    )
