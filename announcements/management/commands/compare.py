from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from django.core.management.base import BaseCommand, CommandError

from announcements.experiments.conclusion import conclude
from announcements.experiments.effects import HOLD, MAIN_METRICS, METRICS, Comparison
from announcements.experiments.results import FILES, Summary, result_file, summarise
from announcements.experiments.schedule_file import read_schedule
from announcements.management.arguments import read_calls, refuse_to_overwrite, seconds
from announcements.measures.outcomes import Outcomes
from announcements.measures.schedule import Schedule
from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions, add_read_arguments
from sites.feeds.history.reading import listed, quoted
from sites.figures import instant, time_in
from sites.management.arguments import refusal, refusing
from sites.state.moment import QueueRules

# Calls that stop further than this from the schedule's end are an early look.
_SLACK_SHARE = 0.1


class Command(BaseCommand):
    help = "Analyses an experiment from past calls and its schedule. Needs no database."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("files", nargs="+", type=Path, metavar="CALLS", help="files, or a folder of them")
        add("--schedule", required=True, type=Path, metavar="FILE", help="start,end,arm,group")
        add("--control", required=True, metavar="ARM", help="the arm to compare the others with")
        add("--out", required=True, type=Path, metavar="DIR", help="where the result goes")
        add(
            "--main-measure",
            choices=MAIN_METRICS,
            default=HOLD.name,
            help="the one that was chosen before the experiment (default: %(default)s)",
        )
        add(
            "--service-level-seconds",
            type=seconds,
            default=20.0,
            metavar="N",
            help="the time of the service level (default: %(default)g)",
        )
        add_read_arguments(parser)

    def handle(self, **options: Any) -> None:
        out, schedule = Path(options["out"]), Path(options["schedule"])
        try:
            with refusing(out):
                refuse_to_overwrite([*options["files"], schedule], out, FILES)
                summary = _analyse(options, schedule)
                out.mkdir(parents=True, exist_ok=True)
                for name in FILES:
                    (out / name).write_bytes(result_file(summary, name))
        except FeedError as error:
            words = ["compare", *options["files"]]
            for name in ("schedule", "control", "out", "main_measure", "service_level_seconds"):
                words += [f"--{name.replace('_', '-')}", options[name]]
            raise refusal(error, words, options) from None
        self.stdout.write("\n".join(summary["conclusion"]))
        self.stdout.write(f"\nReport: {out / FILES[0]}\nBeside it: {', '.join(FILES[1:])}")
        for warning in summary["warnings"]:
            self.stderr.write(warning, self.style.WARNING)


def _analyse(options: dict[str, Any], path: Path) -> Summary:
    reading = ReadOptions.from_arguments(options)
    # A schedule holds for the whole centre, unless the user names its queues.
    reading = replace(reading, all_queues=reading.all_queues or not reading.class_map)
    schedule = read_schedule(path, replace(reading, sheet=""))
    control = _control(schedule, options["control"])
    history = read_calls(options["files"], reading)
    outcomes, notes = Outcomes.of(history.calls, QueueRules()), []
    if (told := history.calls.incumbent_seconds) is not None:
        told = np.where(np.isfinite(told), told, np.nan)
        outcomes = outcomes.having(asked_at=outcomes.queued_at + 0 * told).telling(told)
        notes.append("The time told is that of the column incumbent_seconds.")
    comparison = Comparison(outcomes, schedule, control, options["service_level_seconds"])
    first, last = history.calls.queued_at[[0, -1]]
    start, end = schedule.starts[0], schedule.ends[-1]
    if not comparison.groups:
        times = [time_in(reading.zone, instant(at)) for at in (first, last, start, end)]
        raise CommandError(
            "No calls fall within the schedule's blocks. The calls run from {} to {}, and the "
            "schedule from {} to {}. Check --timezone and --date-order.".format(*times)
        )
    main = METRICS[options["main_measure"]]
    is_complete = end - last <= _SLACK_SHARE * (end - start)
    conclusion = conclude(comparison, main, is_complete=bool(is_complete))
    notes += [*history.understood, *history.notes]
    title = f"The experiment in {path.name}"
    return summarise(comparison, main, conclusion, title, notes, warnings=history.warnings)


def _control(schedule: Schedule, name: str) -> int:
    for arm, each in enumerate(schedule.arms):
        if each.casefold() == name.strip().casefold():
            return arm
    raise CommandError(
        f"The control {quoted(name)} is no arm of the schedule, which has {listed(schedule.arms)}."
    )
