"""Works out an experiment's result from the site's calls, with what happened while it ran."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Q

from announcements.answering.outcome_store import outcomes_by_site
from announcements.experiments.conclusion import conclude, harms
from announcements.experiments.effects import METRICS, Comparison
from announcements.experiments.results import summarise
from announcements.health.verdicts import untrusted_spans
from announcements.measures.outcomes import Outcomes, Span, trusted
from announcements.measures.schedule import Schedule
from announcements.models.experiments import Experiment, ExperimentResult
from announcements.models.log import Status
from announcements.policies.inheritance import POLICY, TRIAL, WORDING
from sites.figures import counted, first_few, time_in
from sites.models import Queue, Site
from sites.store.retention import kept_since

# Callers who are still holding cannot be counted, and they are those who wait longest.
_SETTLING = timedelta(minutes=15)
_MOST_NOTED = 10  # of each kind of event
_AT_A_TIME = timedelta(days=2)  # the log's rows take far more memory than their outcomes


def analyse(experiment: Experiment, now: datetime) -> None:
    site, queues = experiment.site, list(experiment.queues.all())
    start, end = experiment.started_at, min(experiment.ends_at, now)
    events = list(_edits(experiment, queues, end))
    if (kept := kept_since(site)) and kept > start:
        if hasattr(experiment, "result") and experiment.result.analysed_at >= experiment.ends_at:
            ExperimentResult.objects.filter(experiment=experiment).update(analysed_at=now)
            return
        events.append(f"Calls before {time_in(site.zone, kept)} had been pruned, and are left out.")
    callers = callers_of(site, queues, start, end if end < now else max(now - _SETTLING, start))
    pauses = list(_pauses(experiment, queues, end))
    arrivals = np.fmin(callers.queued_at, callers.asked_at)
    is_clear = trusted(arrivals, arrivals, [span for span, _ in pauses])
    events += first_few([sentence for _, sentence in pauses], _MOST_NOTED)
    if not is_clear.all():
        events.append(f"Left out for that, in all arms: {counted(int((~is_clear).sum()), 'call')}.")
    problems = site.feed_problems.during(start, end).filter(withholds=True).order_by("since")
    spells = [
        f"{_span(experiment, each.since, each.until)}, the feed could not be trusted: {each}."
        for each in problems
    ]
    store_result(experiment, callers[is_clear], now, events + first_few(spells, _MOST_NOTED))


def callers_of(
    site: Site, queues: Collection[Queue], since: datetime, until: datetime, *, told: bool = True
) -> Outcomes:
    """A row for each caller. With `told` it has the first figure, spoken or not, and there is a
    row for those who had a reply and never joined.
    """
    classes = list(site.classes.filter(queue__in=queues).values_list("pk", flat=True))
    log = Q(call_class__in=classes if told else [], repeat=0) & ~Q(status=Status.CLOSED)
    parts: list[Outcomes] = []
    while since < until or not parts:
        end = min(since + _AT_A_TIME, until)
        calls = site.calls.filter(call_class__in=classes, queued_at__gte=since, queued_at__lt=end)
        span = since.timestamp(), end.timestamp()
        rows = outcomes_by_site([site], calls, log, never_queued=span)[site.pk].firsts()
        # While the feed is down, every caller seems never to have joined.
        is_seen = trusted(rows.asked_at, rows.asked_at, untrusted_spans(site, span[0]))
        rows = rows.as_worked_out()[is_seen | np.isfinite(rows.queued_at)]
        parts.append(replace(rows, extra={}))
        since = end
    return Outcomes.joined(parts)


def schedule_of(experiment: Experiment, now: datetime) -> Schedule:
    """So far."""
    names = [arm.name for arm in experiment.arms.all()]
    return experiment.rotation.schedule(names, min(experiment.ends_at, now).timestamp())


def store_result(
    experiment: Experiment, callers: Outcomes, now: datetime, events: Sequence[str] = ()
) -> None:
    site, main = experiment.site, METRICS[experiment.main_measure]
    comparison = Comparison(callers, schedule_of(experiment, now), 0, site.service_level_seconds)
    is_running = now < experiment.ends_at
    is_complete = not is_running and experiment.ends_at >= experiment.planned_end
    conclusion = conclude(comparison, main, is_complete=is_complete, is_running=is_running)
    notes, events = [], [*events, *_unasked(comparison)]
    if any(arm.is_silent for arm in experiment.arms.all()):
        notes.append("In a silent arm, the time told is the one that callers would have heard.")
    title = f"{experiment} ({site})"
    summary = summarise(comparison, main, conclusion, title, notes, events, experiment.remarks)
    values = {"summary": json.dumps(summary), "analysed_at": now}
    # Harm that was once clear stays on record, so that an alert does not come and go.
    if harm := " ".join(harms(comparison, main)):
        values["harm"] = harm
    ExperimentResult.objects.update_or_create(experiment=experiment, defaults=values)


def _edits(experiment: Experiment, queues: Sequence[Queue], end: datetime) -> Iterator[str]:
    """Arms are laid over the settings of the moment, so an edit favours none of them."""
    for kind in (POLICY, WORDING, TRIAL):
        own = Q(**{kind.name: None}) | Q(**{f"{kind.name}__call_class__queue__in": queues})
        changes = kind.change.objects.filter(own, site=experiment.site)
        changes = changes.filter(changed_at__gt=experiment.started_at, changed_at__lt=end)
        edits = [
            f"On {time_in(experiment.site.zone, change.changed_at)}, {change.username} changed "
            f"the {kind.name} ({change.subject}). From then on that held in every arm, except "
            "in what the arm itself sets."
            for change in changes.select_related(f"{kind.name}__call_class__queue").reverse()
        ]
        yield from first_few(edits, _MOST_NOTED)


def _pauses(
    experiment: Experiment, queues: Sequence[Queue], end: datetime
) -> Iterator[tuple[Span, str]]:
    """Times at which callers did not hear their arm. Agents are shared, so no queue then counts."""
    site, start = experiment.site, experiment.started_at
    notices = site.notices.filter(Q(queue=None) | Q(queue__in=queues))
    for notice in notices.filter(starts_at__lt=end, ends_at__gt=start).order_by("starts_at"):
        words = f": “{notice.text}”" if notice.text else " that withheld the figures."
        sentence = f"{_span(experiment, notice.starts_at, notice.ends_at)}, there was a notice"
        yield (notice.starts_at.timestamp(), notice.ends_at.timestamp()), sentence + words
    # The log shows a trial only in arms that speak, so it takes out whole groups.
    speaking = [arm.pk for arm in experiment.arms.all() if not arm.is_silent]
    unheard = site.announcements.filter(
        asked_at__range=(start, end), arm_id__in=speaking, is_silent=True, repeat=0
    )
    length = timedelta(minutes=experiment.block_minutes * experiment.rotation.arm_count)
    groups = {
        (at - start) // length for at in unheard.values_list("asked_at", flat=True).iterator()
    }
    firsts, lasts = (sorted(g for g in groups if g + step not in groups) for step in (-1, 1))
    for first, last in zip(firsts, lasts, strict=True):
        since, until = start + first * length, start + (last + 1) * length
        sentence = f"{_span(experiment, since, until)}, some callers were on trial."
        yield (since.timestamp(), until.timestamp()), sentence


def _unasked(comparison: Comparison) -> Iterator[str]:
    """They still count: to leave them out would choose callers by how their wait went."""
    callers = comparison.callers
    held = callers.held_seconds > callers.ring_seconds
    if unasked := int((held & np.isnan(callers.asked_at)).sum()):
        yield (
            f"{unasked:,} of the {int(held.sum()):,} callers who held had no reply, because the "
            "IVR did not ask, or Holdcast was down or restarting. They count in the arm of their "
            "block, so they make a difference look smaller."
        )


def _span(experiment: Experiment, since: datetime, until: datetime | None) -> str:
    zone = experiment.site.zone
    return f"From {time_in(zone, since)} " + (f"to {time_in(zone, until)}" if until else "on")
