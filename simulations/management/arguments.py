"""Reads the scenario file that a command is given."""

from pathlib import Path

from simulations.scenario import Scenario, ScenarioError

_MAX_BYTES = 10_000_000


def read_scenario(path: Path) -> Scenario:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ScenarioError(f"{path} is over {_MAX_BYTES:,} bytes, too large for a scenario.")
    return Scenario.from_json(content)
