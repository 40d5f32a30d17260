"""The studies that need only a name: the paper's tables, and sweeps around them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from announcements.measures.scoring import Row
from simulations.scenario import Scenario
from simulations.studies.design import JACKKNIFE_GROUPS, Design, Experiment, Plot
from simulations.studies.measures.costs import Costs, with_history
from simulations.studies.measures.rates import CapacityError
from simulations.studies.measures.waits import Rates, WaitFractiles
from simulations.studies.presets import paper_tables, published
from simulations.studies.presets.paper_tables import (
    ASYNCHRONOUS,
    CAPACITY,
    LARGE,
    SMALL,
    with_theta,
)

COSTS = (
    "Cost is α for each second waited beyond the announcement and 1 for each second announced "
    "and not waited, per answered caller who had to wait. Coverage is the share of them answered "
    "within the time told, and should equal γ. Δ is the cost over that of the best single "
    "announcement in hindsight, averaged over cells of like calls. It is negative where an "
    "estimator tells apart the callers of one cell."
)
_CENTRES = {"large": LARGE, "small": SMALL}
_SIZES = "The large centre has 120 calls a minute, as in Table 2; the small one 24, as in Table 1."


def frequency(quick: bool) -> Design:
    cases = [
        ({"centre": name, "frequency": f}, replace(centre, frequency=f))
        for name, centre in _CENTRES.items()
        for f in (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
    ]
    return _sweep("how fast demand changes", _SIZES, cases, quick)


def balking(quick: bool) -> Design:
    cases = [
        ({"centre": name, "balk_probability": b}, replace(centre, balk_probability=b))
        for name, centre in _CENTRES.items()
        for b in (0.0, 0.05, 0.1, 0.2, 0.3, 0.5)
    ]
    return _sweep("balking", _SIZES, cases, quick)


def size(quick: bool) -> Design:
    cases = [
        ({"calls_per_minute": 12 * k}, _scaled(k)) for k in (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
    ]
    return _sweep("the centre's size", "Table 2's centre, scaled down and up.", cases, quick)


def _scaled(tenths: float) -> Scenario:
    rates = (5 * tenths, 4 * tenths, 3 * tenths)
    return replace(LARGE, rates_per_minute=rates, amplitude_per_minute=tenths)


def utilisation(quick: bool) -> Design:
    cases = [
        ({"centre": name, "utilisation": rho}, replace(centre, utilisation=rho))
        for name, centre in _CENTRES.items()
        for rho in (0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3)
    ]
    about = f"{_SIZES} The paper's two figures are round ones, for small centres of unstated size."
    return replace(_sweep("utilisation", about, cases, quick), published=published.SMALL_CENTRES)


def _sweep(subject: str, about: str, cases: Sequence[tuple[Row, Scenario]], quick: bool) -> Design:
    measure = CapacityError(LARGE.classes, sample_size=paper_tables.sample_size(quick))
    replications = (JACKKNIFE_GROUPS, 30) if quick else (50, 1000)
    *each, swept = cases[0][0]
    return Design(
        f"The estimate of capacity, by {subject}",
        (CAPACITY, about),
        [Experiment(label, scenario, [measure], *replications) for label, scenario in cases],
        [Plot("capacity_error", swept, "class", tuple(each))],
    )


def distributions(quick: bool) -> Design:
    # The rates near the day's peak, which is where Table 3 looks.
    rates = {"A": Rates(141.5), "B": Rates(141.5, 58.5), "C": Rates(141.5, 107.0)}
    measure = WaitFractiles(rates, (0, 4, 8), paper_tables.sample_size(quick))
    replications = (30, 150) if quick else (200, 5000)
    return Design(
        "The distribution of waits, against Erlang and normal",
        (
            "The waits of answered callers who found all agents busy in Table 3's centre, with λ̂ "
            "within 1.5 of 141.5 a minute, and higher classes arriving within 1.5 of 58.5 (for B) "
            "or 107 (for C). A curve gives the wait that a share γ of callers stay within, which "
            "is what an estimator announces.",
        ),
        [Experiment({}, with_theta(LARGE, 0.1), [measure], *replications)],
        [Plot("wait_fractile", "gamma", "source", ("class", "ahead"))],
    )


def costs(quick: bool) -> Design:
    scenarios = {
        "Table 1": replace(SMALL, utilisation=1.2, balk_probability=0.2),
        **{f"Table 2, θ = {theta:g}": with_theta(LARGE, theta) for theta in (0.1, 0.5, 1, 3)},
        "Table 2, θ = 0.5, retrials": with_theta(LARGE, 0.5, 0.5),
        "Tables 5 and 6": ASYNCHRONOUS,
        "Table 7": with_theta(ASYNCHRONOUS, 0.1, 0.5),
        "Small, 70% load": replace(SMALL, utilisation=0.7),
        "Small, 100% load": SMALL,
        "Small, lognormal service": replace(SMALL, service_cv=1.5),
    }
    return Design(
        "The cost of each estimator",
        (COSTS, "The calibrated estimator learns from the calls before those that are scored."),
        [cost_experiment({"scenario": name}, one, quick) for name, one in scenarios.items()],
        [Plot("cost", "class", "estimator", ("scenario",), {"gamma": 0.8}, bars=True)],
    )


def cost_experiment(parameters: Row, scenario: Scenario, quick: bool) -> Experiment:
    scenario = with_history(scenario, 15_000 if quick else 180_000)
    return Experiment(parameters, scenario, [Costs(scenario.layout.labels)], JACKKNIFE_GROUPS)


PRESETS: dict[str, Callable[[bool], Design]] = {
    preset.__name__: preset
    for preset in (
        paper_tables.table1,
        paper_tables.table2,
        paper_tables.table3,
        paper_tables.table5,
        paper_tables.table6,
        paper_tables.table7,
        frequency,
        balking,
        size,
        utilisation,
        distributions,
        costs,
    )
}
