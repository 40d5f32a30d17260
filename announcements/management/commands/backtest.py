from argparse import ArgumentParser, ArgumentTypeError
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError
from rich.console import Console

from announcements.evaluation.replay import replay
from announcements.management.arguments import (
    iso_date,
    number,
    read_calls,
    refuse_to_overwrite,
    seconds,
)
from announcements.measures.days import day_start
from announcements.reports.backtest import LINKS, write_calls, write_outcomes, write_report
from announcements.reports.heard_file import write_heard
from announcements.reports.overview.one_site import Circumstances
from announcements.reports.rendering.terminal import print_summary
from announcements.reports.summary import DEFAULT_GAMMA, GAMMAS, ReportTopic, summarise
from sites.feeds.errors import FeedError
from sites.feeds.history.reader import History, ReadOptions, add_read_arguments
from sites.management.arguments import progress_bar, refusal, refusing
from sites.state.moment import QueueRules

_MAX_GAMMAS = 20
_BESIDE_REPORT = (*LINKS.values(), "calls.csv", "heard.csv")


class Command(BaseCommand):
    help = "Replays past calls through every estimator and writes a report. Needs no database."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add, rules = parser.add_argument, QueueRules()
        add("files", nargs="+", type=Path, metavar="FILE", help="or a folder of them")
        add("--out", required=True, type=Path, metavar="DIR", help="where the report goes")
        add(
            "--score-from", type=iso_date, metavar="DATE", help="earlier calls are only learnt from"
        )
        add(
            "--gamma",
            type=_gammas,
            default=GAMMAS,
            metavar="0.6,0.7,0.8,0.9",
            help="shares of callers to answer within the time told",
        )
        add(
            "--window-seconds",
            type=seconds,
            default=rules.window_seconds,
            metavar="N",
            help="τ, over which rates are taken (default: %(default)g)",
        )
        add(
            "--ring-seconds",
            type=seconds,
            default=rules.ring_seconds,
            metavar="N",
            help="waits up to this are not scored (default: %(default)g)",
        )
        add_read_arguments(parser)

    def handle(self, **options: Any) -> None:
        if options["window_seconds"] < 1:
            raise CommandError("--window-seconds must be at least 1.")
        out = options["out"]
        try:
            with refusing(out):
                summary = _run(options)
        except FeedError as error:
            raise refusal(error, _own_words(options), options) from None
        console = Console(file=options.get("stdout"))
        print_summary(summary, console)
        console.out(f"\nReport: {out / 'report.html'}", highlight=False)
        console.out(f"Beside it: {', '.join(_BESIDE_REPORT)}", highlight=False)


def _own_words(options: dict[str, Any]) -> list[str]:
    """The command as it was given, but for the options of reading."""
    rules, words = QueueRules(), ["backtest", *options["files"], "--out", options["out"]]
    usual: dict[str, Any] = {"score_from": None, "gamma": GAMMAS}
    usual |= {"window_seconds": rules.window_seconds, "ring_seconds": rules.ring_seconds}
    for name, value in ((name, options[name]) for name in usual if options[name] != usual[name]):
        text = ",".join(map(str, value)) if isinstance(value, tuple) else value
        words += [f"--{name.replace('_', '-')}", text]
    return list(map(str, words))


def _run(options: dict[str, Any]) -> dict[str, Any]:
    # A first look at a phone system's log should give a result, not a question.
    read_options = replace(ReadOptions.from_arguments(options), busiest_queue=True)
    out = options["out"]
    refuse_to_overwrite(options["files"], out, _BESIDE_REPORT)
    history = read_calls(options["files"], read_options)
    topic = _topic(history, read_options, options)
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Replaying") as progress:
        replayed = replay(
            history.calls,
            QueueRules(options["window_seconds"], options["ring_seconds"]),
            options["gamma"],
            since=day_start(topic.first_day, topic.zone),
            zone=topic.zone,
            progress=lambda done, total: progress(done / total),
            as_heard=True,
        )
    assert replayed.heard
    with progress_bar("Reporting") as progress:
        summary = summarise(topic, replayed)
        write_calls(replayed, out)
        write_outcomes(replayed, topic.gamma, out)
        write_report(summary, out)
        write_heard(replayed.calls, replayed.heard, topic.zone, out, progress)
    return summary


def _topic(history: History, read_options: ReadOptions, options: dict[str, Any]) -> ReportTopic:
    zone, names = read_options.zone, [file.name for file in options["files"]]
    first, last = (
        datetime.fromtimestamp(at, zone).date() for at in history.calls.queued_at[[0, -1]]
    )
    start: date = max(first, options["score_from"] or first)
    if start > last:
        raise CommandError(f"--score-from {start} is after the last call, on {last}.")
    learnt = (
        f"Calls from {first} on were learnt from, and scored from {start}."
        if start > first
        else "Calibrated starts with no history here. --score-from leaves its first weeks unscored."
    )
    subject = (
        " and ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more files"
    )
    gamma = min(options["gamma"], key=lambda gamma: abs(gamma - DEFAULT_GAMMA))
    return ReportTopic(
        subject,
        start,
        last,
        zone,
        gamma,
        (*history.warnings, *history.understood, *history.notes, learnt),
        Circumstances(links=LINKS),
    )


def _gammas(text: str) -> tuple[float, ...]:
    gammas = {number(part) for part in text.split(",")}
    if len(gammas) > _MAX_GAMMAS or not all(0 < gamma < 1 for gamma in gammas):
        raise ArgumentTypeError(
            f"give up to {_MAX_GAMMAS} numbers between 0 and 1, such as 0.6,0.8, not {text!r}"
        )
    return tuple(sorted(gammas))
