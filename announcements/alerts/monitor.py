"""An alert from start to end: `watch` finds troubles and queues messages; `send_due` sends them.

For a new kind, add a switch to `AlertDestination`, and its key to `Inspection.troubles` and
`_is_asked_for`.
"""

import re
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from django.conf import settings
from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from announcements.alerts.addresses import send
from announcements.board.lines import Place, class_lines, places_of
from announcements.board.marks import Standing
from announcements.board.quarter_hours import count_for_page, judgement, midnight, stored_measures
from announcements.callbacks.totals import backlogs
from announcements.evaluation.refits import REFIT_JOB
from announcements.health.verdicts import feed_problems
from announcements.measures.feed_problems import Problem, quoted
from announcements.measures.findings import FALSE_ALARMS, TRUTH, Judgement, Level
from announcements.models.alerts import Alert, AlertDestination, AlertMessage
from announcements.models.reports import Report
from sites.background.outbox import Outbox
from sites.figures import duration, first_few, percent, time_in
from sites.models import Job, Site

# Stricter than the board's verdict: this is judged all day long, and it interrupts someone.
_FALSE_ALARMS = FALSE_ALARMS / 10
# A trouble that comes back sooner is the same one, so a wait near its limit sends no stream.
OVER_AFTER = timedelta(minutes=3)
_FIRST_PAUSE = timedelta(minutes=1)  # so the last try is two hours after the first
_MOST_SENDING_SECONDS = 10.0  # other quick tasks wait for this worker
_MOST_NAMED = 5
_CALLBACK_GRACE_SECONDS = 120.0
_NIGHTS_WATCHED = timedelta(days=7)


class Trouble(NamedTuple):
    title: str
    detail: str


# By key. None means that it cannot be told now, so an alert neither starts nor ends.
Troubles = dict[str, Trouble | None]


class Inspection:
    """One look at a site, shared by its destinations. The site was read `with_counts`."""

    def __init__(self, site: Site, now: datetime) -> None:
        self.site, self.now = site, now
        self._places = places_of([site])[site]
        self._open = [p for p in self._places if site.hours.is_open(p.queue, now.timestamp())]
        self.is_open = bool(self._open)

    def troubles(self, destination: AlertDestination) -> Troubles:
        found: Troubles = {}
        if destination.on_feed_problem:
            for problem in self._problems:
                advice = f"{problem.detail}\n\n{problem.cause}\n\n{problem.remedy}"
                found[f"feed:{problem.code}"] = Trouble(problem.title, advice)
            for key in self.site.keys.expiring(self.now):
                title = f"The API key {key} needs replacing"
                found[f"feed:{key.prefix}"] = Trouble(title, key.expiry_warning(self.now))
        if destination.on_missed_coverage:
            found |= {"coverage": None} if self._is_blind else self._coverage
        if limit := destination.wait_over_seconds:
            found |= {"wait": None} if self._is_blind else self._long_waits(limit)
        if destination.on_overdue_callback:
            found |= {"callbacks": None} if self._is_blind else self._callbacks
        if destination.on_failed_night:
            found |= self._night
        if destination.on_harmful_experiment:
            found |= self._harm
        return found

    @cached_property
    def _problems(self) -> list[Problem]:
        return feed_problems(self.site, self.now)

    @property
    def _is_blind(self) -> bool:
        return any(problem.withholds for problem in self._problems)

    @cached_property
    def _coverage(self) -> Troubles:
        """It starts on stricter evidence than the board needs, and ends when the board agrees."""
        site, now = self.site, self.now
        count_for_page([site], now)
        whole = Standing.stored(site, "site")
        if (level := whole.verdicts.truth.level) < Level.MIXED:
            return {} if level == Level.GOOD else {"coverage": None}
        places = [
            p._replace(queue=p.queue and quoted(p.queue), name=quoted(p.name)) for p in self._places
        ]
        day = site, places, stored_measures([site]), (midnight(site, now), now)
        if not (faults := _broken_promises(judgement(*day, _FALSE_ALARMS))):
            return {"coverage": None} if _broken_promises(judgement(*day)) else {}
        share, aim = percent(whole.today.coverage), percent(whole.today.target)
        counts = f"At the whole site today: {whole.counts} In time, estimated: {share} (aim {aim})."
        detail = "\n".join([*faults, counts] if whole.today.judged else faults)
        return {"coverage": Trouble("Too many callers wait longer than told", detail)}

    def _long_waits(self, limit_seconds: int) -> Troubles:
        holds = [(seconds, place) for seconds, place in self._holds if seconds > limit_seconds]
        over = [
            f"{f'Queue {quoted(place.queue)}, class' if place.queue else 'Class'} "
            f"{quoted(place.name)}: a caller has held for {duration(seconds)}."
            for seconds, place in holds
            if place in self._open
        ]
        if over:
            return {"wait": Trouble(_wait_title(limit_seconds), _lines(over))}
        return {"wait": None} if holds else {}  # a queue that closes on its callers ends nothing

    @cached_property
    def _holds(self) -> list[tuple[float, Place]]:
        """The longest of each class, longest first."""
        lines = class_lines({self.site: self._places}, self.now.timestamp())
        waiting = (place for place in self._places if place.class_id in lines)
        return sorted(((lines[p.class_id].longest_hold_seconds, p) for p in waiting), reverse=True)

    @cached_property
    def _callbacks(self) -> Troubles:
        """One promise in ten is meant to run over a little, and that should interrupt nobody."""
        backlog = backlogs([self.site], self.now)[self.site.pk]
        open_ids = {place.class_id for place in self._open}
        calls = [
            f"Call {quoted(each.call_id)} is overdue by {duration(each.overdue_seconds)}."
            for each in backlog.overdue
            if each.promise and each.class_id in open_ids
            if each.overdue_seconds > max(_CALLBACK_GRACE_SECONDS, each.promise.high_seconds / 2)
        ]
        if calls:
            return {"callbacks": Trouble("Callbacks are overdue", _lines([backlog.news, *calls]))}
        return {"callbacks": None} if backlog.overdue else {}

    @cached_property
    def _harm(self) -> Troubles:
        """It is over when the experiment is."""
        harmful = self.site.experiments.running().filter(result__harm__gt="")
        return {
            f"experiment:{pk}": Trouble(
                f"The experiment {quoted(name)} is doing harm",
                re.sub("“(.*?)”", lambda arm: quoted(arm[1]), harm)
                + "\n\nIt goes on until somebody stops it, under Experiments.",
            )
            for pk, name, harm in harmful.values_list("pk", "name", "result__harm")
        }

    @cached_property
    def _night(self) -> Troubles:
        reports = self.site.reports.filter(last_day__gte=(self.now - _NIGHTS_WATCHED).date())
        unready = list(reports.exclude(status=Report.Status.READY).defer("summary", "html"))
        failed = [
            f"The report on {report} failed: {quoted(report.error)}"
            for report in unready
            if report.status == Report.Status.FAILED
        ]
        refits = self.site.jobs.filter(kind=REFIT_JOB).exclude(status__in=Job.UNFINISHED)
        if (refit := refits.order_by("pk").last()) and refit.status == Job.Status.FAILED:
            cause = quoted(refit.error)
            failed.append(f"The refit failed, so the last calibration stays in use: {cause}")
        if failed:
            return {"night": Trouble("The night's work failed", _lines(failed))}
        return {"night": None} if unready else {}  # a failed one may be having another try


def watch(site: Site, now: datetime) -> None:
    """The site was read `with_counts`. While all its queues are closed, nothing changes."""
    inspection = Inspection(site, now)
    for destination in site.alert_destinations.all() if inspection.is_open else ():
        troubles = inspection.troubles(destination)
        # Two workers may watch at once, and an administrator may delete the destination.
        with transaction.atomic():
            if AlertDestination.objects.select_for_update().filter(pk=destination.pk):
                _update(destination, troubles, now)


def _update(destination: AlertDestination, troubles: Troubles, now: datetime) -> None:
    """Each start and each end queues one message."""
    zone, ongoing = destination.site.zone, set()
    for alert in destination.alerts.all():
        gone_since = None if alert.key in troubles else alert.gone_since or now
        if not _is_asked_for(alert):  # nobody knows that it is over, so nothing says so
            alert.delete()
        elif gone_since and now - gone_since >= OVER_AFTER:
            lasted = duration((gone_since - alert.started_at).total_seconds())
            body = f"It was over by {time_in(zone, gone_since)}, after {lasted}."
            _enqueue(destination, f"Over: {alert.title}", body, now, is_good_news=True)
            alert.delete()
        else:
            ongoing.add(alert.key)
            destination.alerts.filter(pk=alert.pk).update(gone_since=gone_since)
    for key, trouble in troubles.items():
        if trouble and key not in ongoing:
            destination.alerts.create(key=key, title=trouble.title, started_at=now)
            body = f"{trouble.detail}\n\nSeen on {time_in(zone, now)}."
            _enqueue(destination, trouble.title, body, now)


def _is_asked_for(alert: Alert) -> bool:
    """No longer, once its kind is switched off or its limit is changed."""
    asked = alert.destination
    return {
        "feed": asked.on_feed_problem,
        "coverage": asked.on_missed_coverage,
        "wait": alert.title == _wait_title(asked.wait_over_seconds),
        "callbacks": asked.on_overdue_callback,
        "night": asked.on_failed_night,
        "experiment": asked.on_harmful_experiment,
    }[alert.key.partition(":")[0]]


def _enqueue(
    destination: AlertDestination, title: str, body: str, now: datetime, is_good_news: bool = False
) -> None:
    site = destination.site
    board = reverse("admin:index", query={"site": site.slug})
    body += f"\n\n{settings.PUBLIC_URL}{board}" if settings.PUBLIC_URL else ""
    destination.messages.create(
        title=f"[{site}] {title}", body=body, is_good_news=is_good_news, created_at=now, due_at=now
    )


def send_due() -> None:
    """A destination's messages go in order, so that an end never arrives before its start."""
    deadline, outbox = time.monotonic() + _MOST_SENDING_SECONDS, Outbox(_send, _FIRST_PAUSE)
    due = AlertMessage.objects.filter(due_at__lte=timezone.now())
    # Shuffled, so that a slow service cannot always use up the others' time.
    destinations = AlertDestination.objects.filter(pk__in=due.values("destination")).order_by("?")
    for destination in destinations.select_related("site"):
        site, now = destination.site, timezone.now()
        if not any(site.hours.is_open(queue.name, now.timestamp()) for queue in site.queues.all()):
            continue
        for message in destination.messages.exclude(due_at=None).order_by("pk"):
            # One that another worker is sending is not due, and holds up the rest.
            is_due = message.due_at and message.due_at <= now and time.monotonic() < deadline
            if not (is_due and outbox.attempt(message) and message.sent_at):
                break


def send_test(destination: AlertDestination) -> AlertMessage:
    """At once and only once, open or closed."""
    message = destination.messages.create(
        title=f"[{destination.site}] A test from Holdcast",
        body=f"Alerts for “{destination}” will arrive here.",
        is_good_news=True,
        due_at=None,
    )
    Outbox(_send, _FIRST_PAUSE, max_attempts=1).attempt(message)
    return message


def _send(message: AlertMessage) -> None:
    key = f"holdcast-{message.pk}-{message.created_at.timestamp():.0f}"
    send(message.destination.address, message.title, message.body, message.is_good_news, key)


def _wait_title(limit_seconds: int | None) -> str:
    return f"Callers are holding for over {duration(limit_seconds)}"


def _broken_promises(day: Judgement) -> list[str]:
    return [each.news for each in day.faults if each.rule.question == TRUTH and each.rule.is_grave]


def _lines(sentences: Sequence[str]) -> str:
    return "\n".join(first_few(sentences, _MOST_NAMED))
