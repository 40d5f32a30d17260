"""A report's whole content as plain data. Every format is rendered from this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Any

import numpy as np

from announcements.compat.log_entries import LogEntries, as_log, outcomes_of_log
from announcements.evaluation import comparison
from announcements.evaluation.heard_scores import heard_tables
from announcements.evaluation.like_calls import delta_tables
from announcements.evaluation.log_scores import told_tables
from announcements.evaluation.replay import Replay
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Outcomes
from announcements.reports.overview.figures import REPLAYED
from announcements.reports.overview.incumbent import (
    incumbent_tables,
    logged_incumbents,
    usual_rule_rows,
)
from announcements.reports.overview.one_site import (
    Circumstances,
    by_local_day,
    opening,
    was_announced,
)
from announcements.reports.rendering.findings import findings
from announcements.reports.rendering.narration import with_narration
from sites.figures import counted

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
    log: Outcomes | LogEntries | None = None,
    longer: tuple[date, Replay] | None = None,
) -> dict[str, Any]:
    """`longer` is an earlier first day and the replay from then on, for Δ to rest on."""
    delta_first_day, delta_replay = longer or (scope.first_day, replay)
    if not isinstance(log, Outcomes):
        log = outcomes_of_log(as_log(()) if log is None else log, replay.rules, replay.calls)
    classes, log = replay.calls.layout.labels, by_local_day(log, scope.zone)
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
    firsts = log.firsts()
    overview = _overview(scope, replay, firsts) | _incumbent(scope, replay, firsts)
    notes = [*_unspoken(firsts), *scope.notes]
    words = {"findings": findings(overview | tables, scope.gamma), "notes": notes}
    return with_narration(about | words | overview | tables)


def _overview(scope: ReportTopic, replay: Replay, logged: Outcomes) -> dict[str, Any]:
    """Of what callers really heard; failing that, of what a trial worked out, or of the replay."""
    setting = (
        replay.calls.layout,
        scope.zone,
        scope.first_day != scope.last_day,
        scope.circumstances,
    )
    if replay.heard is None or was_announced(Measure.of(logged).total):
        return opening(logged, *setting) | {"usual_rule": []}
    seen, usual = replay.outcomes(scope.gamma), replay.told_seconds[scope.gamma]["asterisk"]
    rivals = usual_rule_rows(seen, usual, scope.gamma) if len(seen) else []
    if was_announced(Measure.of(on_trial := logged.as_worked_out()).total):
        seen = on_trial
    return opening(seen, *setting, REPLAYED) | {"usual_rule": rivals}


def _incumbent(scope: ReportTopic, replay: Replay, logged: Outcomes) -> dict[str, Any]:
    """From the log, if the phone system sent its figures live. Else from a file's column."""
    layout, given = replay.calls.layout, replay.calls.incumbent_seconds
    tables = incumbent_tables(logged.as_worked_out(), logged_incumbents(logged), layout)
    if tables["incumbent"] or given is None or replay.heard is None:
        return tables
    by_gamma = map(replay.outcomes, sorted(replay.heard.replies))
    return incumbent_tables(replay.outcomes(scope.gamma), given, layout, by_gamma)


def _unspoken(logged: Outcomes) -> list[str]:
    callers = int(np.sum(logged.extra.get("is_silent", 0)))
    note = "Holdcast was on trial, or silent in an experiment, for {}. They heard nothing from it."
    return [note.format(counted(callers, "caller"))] if callers else []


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
