"""Builds and stores reports. Loads the fitting libraries: not for the web process."""

from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from announcements.answering.outcome_store import load_outcomes
from announcements.answering.training_data import stored_fits, untrusted_spans
from announcements.estimators.archive import Archive
from announcements.evaluation.replay import HISTORY_SECONDS, Replay, replay
from announcements.measures.scoring import scored
from announcements.models import Policy
from announcements.models.reports import Report
from announcements.reports.circumstances import circumstances
from announcements.reports.orders import pending
from announcements.reports.overview.figures import TOLD
from announcements.reports.overview.one_site import OPENING_KEYS
from announcements.reports.periods import DAY, Period, today
from announcements.reports.rendering.exports import as_json
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.report_page import as_html
from announcements.reports.summary import DEFAULT_GAMMA, GAMMAS, ReportTopic, summarise
from sites.background.attempts import GIVEN_UP, count_attempt, failure_cause, out_of_attempts
from sites.models import Site
from sites.records.events import Outcome
from sites.store.call_columns import load_calls
from sites.store.incumbents import load_calls_with_incumbents
from sites.store.retention import kept_since

Progress = Callable[[float], None]

# Neighbouring days share one replay. A batch is short, so that other sites get their turn.
_BATCH_DAYS = 14
_BATCH_CALLS = 200_000
_REPLAY_SHARE = 0.6
_KEPT = "It was not evaluated again, as calls that it rests on have been pruned."
# Δ looks back until it has this many scored calls, but within these limits of days and work.
_DELTA_SCORED_CALLS = 10_000
_DELTA_MAX_CALLS = 100_000
_DELTA_MAX_DAYS = 28


def next_batch(site: Site) -> list[Report]:
    """The latest request, since someone may be waiting for it, with the days just before it."""
    waiting = pending(site).order_by("-requested_at", "-last_day", "first_day")
    out_of_attempts(waiting).update(status=Report.Status.FAILED, error=GIVEN_UP)
    latest = waiting.first()
    if latest is None or latest.is_range:
        return [latest] if latest else []
    span = Period(latest.last_day - (_BATCH_DAYS - 1) * DAY, latest.last_day)
    days = waiting.filter(first_day=F("last_day"))
    return list(days.filter(last_day__range=span.narrowed(site, _BATCH_CALLS)))


def build(
    site: Site, reports: Sequence[Report], progress: Progress, archive: Archive | None = None
) -> list[str]:
    """Returns the causes of failure. A report that fails keeps its cause, and stops no other."""
    # The earliest first, since a report is compared with that of the week before.
    in_order = sorted(reports, key=Period.of)
    rebuildable = [report for report in in_order if not _keep_if_pruned(site, report)]
    return _build(site, rebuildable, progress, archive) if rebuildable else []


def _keep_if_pruned(site: Site, report: Report) -> bool:
    """A stray late event must not replace a full report with one on what is left."""
    period = Period.of(report)
    if not (_may_be_pruned(site, period) and period.count_calls(site) < (report.calls or 0)):
        return False
    _as_requested(report).update(status=Report.Status.READY, error=_KEPT)
    return True


def _may_be_pruned(site: Site, period: Period) -> bool:
    since = kept_since(site)
    return since is not None and period.instants(site)[0] < since


def _build(
    site: Site, reports: Sequence[Report], progress: Progress, archive: Archive | None
) -> list[str]:
    started_at, errors = timezone.now(), []
    try:
        count_attempt(Report.objects.filter(pk__in=[report.pk for report in reports]))
        gammas = policy_gammas(site)
        spans = [Period(delta_first_day(site, Period.of(r)), r.last_day) for r in reports]
        replayed = _replay(
            site, spans, gammas, lambda share: progress(_REPLAY_SHARE * share), archive
        )
    except Exception as error:
        return [_fail(reports, error)]
    for done, (report, span) in enumerate(zip(reports, spans, strict=True), start=1):
        try:
            _store(report, _summarise(site, Period.of(report), span, replayed, gammas), started_at)
        except Exception as error:
            errors.append(_fail([report], error))
        progress(_REPLAY_SHARE + (1 - _REPLAY_SHARE) * done / len(reports))
    return errors


def policy_gammas(site: Site) -> list[float]:
    """By rank."""
    policies = Policy.objects.filter(call_class__site=site).order_by("call_class")
    return [min(max(round(policy.gamma, 3), 0.001), 0.999) for policy in policies]


def delta_first_day(site: Site, period: Period) -> date:
    """The period's own first day, unless it has too few calls to fill cells."""
    if not period.count_calls(site):
        return period.first_day
    longest = Period(period.last_day - (_DELTA_MAX_DAYS - 1) * DAY, period.last_day)
    since, until = longest.instants(site)
    calls = site.calls.filter(queued_at__gte=since, queued_at__lt=until)
    ring_end = F("queued_at") + timedelta(seconds=site.ring_seconds)
    arrivals = calls.order_by("-queued_at").values_list("queued_at", flat=True)
    scored = arrivals.filter(outcome=Outcome.ANSWERED, exited_at__gt=ring_end)
    stops = [
        *arrivals.reverse()[:1],
        *arrivals[_DELTA_MAX_CALLS - 1 : _DELTA_MAX_CALLS],
        *scored[_DELTA_SCORED_CALLS - 1 : _DELTA_SCORED_CALLS],
    ]
    return min(period.first_day, timezone.localdate(max(stops, default=until), site.zone))


def _replay(
    site: Site,
    spans: list[Period],
    gammas: list[float],
    progress: Progress,
    archive: Archive | None,
) -> Replay:
    whole = Period(min(span.first_day for span in spans), max(span.last_day for span in spans))
    since, until = whole.seconds(site)
    calls = load_calls_with_incumbents(site, since - HISTORY_SECONDS, until)
    return replay(
        calls,
        site.rules,
        sorted({*GAMMAS, *gammas}),
        since=since,
        zone=site.zone,
        load=partial(load_calls, site),
        progress=lambda done, total: progress(done / total),
        as_heard=True,
        stored=stored_fits(site, calls.layout),
        untrusted=untrusted_spans(site),
        archive=archive,
    )


def _summarise(
    site: Site, period: Period, span: Period, replayed: Replay, gammas: list[float]
) -> Summary:
    own = replayed.within(*period.seconds(site))
    # The findings speak of the γ that most callers get.
    sizes = np.bincount(own.calls.rank[scored(own.calls, own.rules)], minlength=1)
    gamma = gammas[sizes.argmax()] if gammas else DEFAULT_GAMMA
    known = circumstances(site, period)
    topic = ReportTopic(str(site), *period, site.zone, gamma, _notes(site, period), known)
    longer = (span.first_day, replayed.within(*span.seconds(site)))
    return summarise(topic, own, load_outcomes(site, *period.seconds(site)), longer)


def _notes(site: Site, period: Period) -> list[str]:
    notes = {
        "These calls are simulated.": site.is_simulated,
        "Calls this old are pruned, so some may be missing.": _may_be_pruned(site, period),
        f"{period.last_day} was not over. This report is redone when it is.": period.last_day
        >= today(site),
    }
    start, end = period.instants(site)
    return [note for note, applies in notes.items() if applies] + [
        f"The experiment “{experiment}” was running. What callers were told is judged against the "
        "γ of each one's arm. Replayed figures use the class's own policy and wording."
        for experiment in site.experiments.filter(started_at__lt=end, ends_at__gt=start)
    ]


def _store(report: Report, summary: Summary, started_at: datetime) -> None:
    total = summary["overview"][0]
    told = total if total["basis"] == TOLD else {}
    content: dict[str, Any] = {
        "evaluated_at": started_at,
        "calls": summary["calls"][0]["calls"],
        "findings": summary["findings"],
        "coverage": told.get("spoken_coverage"),
        "gamma": told.get("gamma"),
        "opening": {key: summary[key] for key in OPENING_KEYS},
        "summary": as_json(summary).decode(),
        "html": as_html(summary),
    }
    # Clocks decide only between two builds that race: the one that read the calls later wins.
    older = Q(evaluated_at=report.evaluated_at) | Q(evaluated_at__lte=started_at)
    Report.objects.filter(older, pk=report.pk).update(**content)
    _as_requested(report).update(status=Report.Status.READY, error="")


def _as_requested(report: Report) -> QuerySet[Report]:
    """Empty if it was asked for again meanwhile, so that it stays pending."""
    return Report.objects.filter(pk=report.pk, requested_at=report.requested_at)


def _fail(reports: Sequence[Report], error: Exception) -> str:
    cause = failure_cause(error, f"The report on {reports[0]}")
    for report in reports:
        _as_requested(report).update(status=Report.Status.FAILED, error=cause)
    return cause
