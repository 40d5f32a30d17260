import os
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from simulations.management.arguments import read_scenario
from simulations.scenario import ScenarioError
from simulations.studies.execution import run_study
from simulations.studies.options import SUBJECTS, StudyOptions
from simulations.studies.report import report
from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions, add_read_arguments, read_history
from sites.management.arguments import progress_bar, refusing


class Command(BaseCommand):
    help = "Run a simulation study, and write report.html and results.csv. Needs no database."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("name", metavar="NAME", help=", ".join(SUBJECTS))
        add("--out", required=True, type=Path, metavar="DIR", help="where the report goes")
        add("--seed", type=int, default=1, metavar="N", help="default: %(default)s")
        add("--quick", action="store_true", help="small samples, for a first look")
        cores = min(os.cpu_count() or 1, 8)
        add("--workers", type=int, default=cores, metavar="N", help="default: %(default)s")
        add = parser.add_argument_group("custom and fitted").add_argument
        add("--scenario", type=Path, metavar="FILE", help="for custom: a scenario in JSON")
        add("--history", nargs="+", type=Path, metavar="FILE", help="for fitted: past calls")
        add(
            "--service-seconds",
            type=float,
            metavar="N",
            help="for fitted: mean handling time (default: from the calls, or 180)",
        )
        add("--volume", type=float, default=1.0, metavar="X", help="what if calls were X times")
        add("--staffing", type=float, default=1.0, metavar="X", help="what if agents were X times")
        add("--replications", type=int, metavar="N", help="default: 100, or 10 with --quick")
        add_read_arguments(parser)

    def handle(self, **options: Any) -> None:
        if options["workers"] < 1:
            raise CommandError("--workers must be at least 1.")
        with refusing(options["out"], ScenarioError, FeedError):
            self._run(self._study(options), options["out"], options["workers"])

    def _study(self, options: dict[str, Any]) -> StudyOptions:
        names = ("name", "seed", "quick", "volume", "staffing", "replications", "service_seconds")
        scenario = read_scenario(options["scenario"]) if options["scenario"] else None
        study = StudyOptions(scenario=scenario, **{name: options[name] for name in names})
        if not study.needs_fit:
            if options["history"]:
                raise CommandError("--history is for fitted only.")
            return study
        if not options["history"]:
            raise CommandError("fitted needs --history with files of past calls.")
        reading = ReadOptions.from_arguments(options)
        history = read_history(options["history"], reading)
        for note in history.notes:
            self.stdout.write(note)
        return study.with_fit(history.calls, reading.zone)

    def _run(self, study: StudyOptions, out: Path, workers: int) -> None:
        out.mkdir(parents=True, exist_ok=True)
        with progress_bar(study.name) as progress:
            totals = run_study(study.design(), study.seed, workers, progress)
        found, files = report(study, totals)
        for name, content in files.items():
            (out / name).write_bytes(content)
        self.stdout.write("\n".join((*found, f"Wrote {', '.join(files)} in {out}")))
