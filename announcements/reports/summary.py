"""A report's whole content as plain data. Every format is rendered from this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any

from announcements.evaluation import comparison
from announcements.evaluation.heard_scores import heard_tables
from announcements.evaluation.like_calls import delta_tables
from announcements.evaluation.log_scores import LogEntries, as_log, told_tables
from announcements.evaluation.replay import Replay
from announcements.reports.overview.callers import experience
from announcements.reports.overview.one_site import Circumstances, opening
from announcements.reports.rendering.findings import findings

# Rises when a key changes its meaning or goes. New keys and tables leave it as it is.
FORMAT_VERSION = 1
GAMMAS = (0.6, 0.7, 0.8, 0.9)
DEFAULT_GAMMA = 0.8


@dataclass(frozen=True)
class ReportTopic:
    """What a report is about."""

    subject: str  # a site's name, or the files of a backtest
    first_day: date
    last_day: date
    zone: tzinfo
    gamma: float  # of the findings and the breakdowns; one of the replay's
    notes: Sequence[str] = ()
    circumstances: Circumstances = field(default_factory=Circumstances)


def summarise(
    scope: ReportTopic,
    replay: Replay,
    log: LogEntries | None = None,
    longer: tuple[date, Replay] | None = None,
) -> dict[str, Any]:
    """`longer` is an earlier first day and the replay from then on, for Δ to rest on."""
    delta_first_day, delta_replay = longer or (scope.first_day, replay)
    classes, log = replay.calls.layout.labels, as_log(()) if log is None else log
    tables = (
        heard_tables(replay)
        | _estimator_tables(replay, scope)
        | told_tables(log, classes, replay.rules, scope.zone)
        | delta_tables(delta_replay)
    )
    about = {
        "format_version": FORMAT_VERSION,
        "subject": scope.subject,
        "first_day": scope.first_day.isoformat(),
        "last_day": scope.last_day.isoformat(),
        "delta_first_day": delta_first_day.isoformat(),
        "timezone": str(scope.zone),
        "classes": list(classes),
        "queues": [name for name in replay.calls.layout.queue_names if name],
        "gammas": list(replay.told_seconds),
        "gamma": scope.gamma,
        "rules": {name: value for name, value in vars(replay.rules).items() if name != "hours"},
    }
    words = {"findings": findings(tables, scope.gamma), "notes": list(scope.notes)}
    seen, by_day = experience(replay, log, scope.gamma), scope.first_day != scope.last_day
    first = opening(seen, replay.calls.layout, scope.zone, by_day, scope.circumstances)
    return about | words | first | tables


def _estimator_tables(replay: Replay, scope: ReportTopic) -> dict[str, Any]:
    estimators = list(comparison.estimator_scores(replay))
    grouped = list(comparison.estimator_breakdowns(replay, scope.gamma, scope.zone))
    headline = list(comparison.headline(estimators))
    return {
        "headline": [row for row in headline if row["class"] is None],
        "headline_by_class": [row for row in headline if row["class"] is not None],
        "calls": list(comparison.call_counts(replay)),
        "estimators": estimators,
        **{
            f"estimators_by_{kind}": [row for row_kind, row in grouped if row_kind == kind]
            for kind in ("hour", "queue_length", "day")
        },
        "censoring": list(comparison.estimator_censoring(replay)),
    }
