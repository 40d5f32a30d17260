from argparse import ArgumentParser
from datetime import UTC, date
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from announcements.management.arguments import iso_date
from announcements.measures.days import day_start
from simulations.calls_file import write_agent_events, write_calls
from simulations.management.arguments import read_scenario
from simulations.scenario import ScenarioError
from simulations.simulator import simulate
from sites.figures import counted
from sites.management.arguments import refusing


class Command(BaseCommand):
    help = "Simulates a scenario once, and writes its calls for backtest. Needs no database."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("scenario", type=Path, metavar="SCENARIO", help="a file of JSON")
        add("--out", required=True, type=Path, metavar="FILE", help="the calls file to write")
        add("--seed", type=int, default=1, metavar="N", help="default: %(default)s")
        monday = date(2024, 1, 1)
        add("--start", type=iso_date, default=monday, metavar="DATE", help="default: %(default)s")
        add("--agent-events", type=Path, metavar="FILE", help="also write logins and pauses here")

    def handle(self, **options: Any) -> None:
        if options["seed"] < 0:
            raise CommandError("--seed cannot be negative.")
        with refusing(options["out"], ScenarioError):
            scenario = read_scenario(options["scenario"])
            calls = simulate(scenario, options["seed"], start=day_start(options["start"], UTC))
            if options["agent_events"] and not calls.agent_events:
                raise ScenarioError(
                    "--agent-events needs a scenario with groups that report states."
                )
            write_calls(calls, options["out"])
            if options["agent_events"]:
                write_agent_events(calls, options["agent_events"])
        self.stdout.write(f"Wrote {counted(len(calls), 'call')} to {options['out']}")
