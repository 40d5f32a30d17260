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
from django.db.models import Min
from django.urls import reverse
from django.utils import timezone

from announcements.alerts.addresses import send
from announcements.board.figures import Figures
from announcements.board.rating import OFF_TARGET
from announcements.board.summary import summarise
from announcements.health.problems import Problem
from announcements.health.verdicts import feed_problems
from announcements.models.alerts import Alert, AlertDestination, AlertMessage
from announcements.models.reports import Report
from sites.background.outbox import Outbox
from sites.figures import duration, percent, time_in
from sites.models import Job, Site
from sites.store.cache import LiveSite

# Stricter than the board's mark: this is judged all day long, and it interrupts someone.
_FEWEST_SCORED, _STANDARD_ERRORS = 50, 3
# A trouble that comes back sooner is the same one, so a wait near its limit sends no stream.
OVER_AFTER = timedelta(minutes=3)
_FIRST_PAUSE = timedelta(minutes=1)  # so the last try is two hours after the first
_MOST_SENDING_SECONDS = 10.0  # other quick tasks wait for this worker
_MOST_NAMED, _MOST_QUOTED = 5, 200
_NIGHTS_WATCHED = timedelta(days=7)


class Trouble(NamedTuple):
    title: str
    detail: str


# By key. None means that it cannot be told now, so an alert neither starts nor ends.
Troubles = dict[str, Trouble | None]


class Inspection:
    """One look at a site, shared by its destinations. The site was read `with_counts`."""

    def __init__(self, site: Site, now: datetime) -> None:
        self.site, self.now, self.live = site, now, LiveSite.of(site)
        self.open_ranks = [
            rank
            for rank, each in enumerate(self.live.classes)
            if site.hours.is_open(self.live.directory.queue_names[each.queue_id], now.timestamp())
        ]

    def troubles(self, destination: AlertDestination) -> Troubles:
        found: Troubles = {}
        if destination.on_feed_problem:
            for problem in self._problems:
                advice = f"{_inert(problem.detail)}\n\n{problem.cause}\n\n{problem.remedy}"
                found[f"feed:{problem.code}"] = Trouble(problem.title, advice)
        if destination.on_missed_coverage:
            found |= {"coverage": None} if self._is_blind else self._coverage
        if limit := destination.wait_over_seconds:
            found |= {"wait": None} if self._is_blind else self._long_waits(limit)
        if destination.on_failed_night:
            found |= self._night
        return found

    @cached_property
    def _problems(self) -> list[Problem]:
        return feed_problems(self.site, self.now)

    @property
    def _is_blind(self) -> bool:
        return any(problem.withholds for problem in self._problems)

    @cached_property
    def _coverage(self) -> Troubles:
        (summary,) = summarise([self.site], {}, self.now)
        today = {
            rank: summary.classes[self.live.classes[rank].pk].today for rank in self.open_ranks
        }
        judged = {rank: each for rank, each in today.items() if each.scored >= _FEWEST_SCORED}
        missed = [
            f"{self._name(rank)}: {percent(each.coverage)} of {each.scored:,.0f} callers were "
            f"answered within the time told today. The target is {percent(each.target)}."
            for rank, each in sorted(judged.items(), key=lambda item: -_shortfall(item[1]))
            if _shortfall(each) > OFF_TARGET + _STANDARD_ERRORS * each.standard_error
        ]
        if missed:
            return {"coverage": Trouble("Too many callers wait longer than told", _lines(missed))}
        is_back = judged and all(_shortfall(each) <= OFF_TARGET for each in judged.values())
        return {} if is_back else {"coverage": None}

    def _long_waits(self, limit_seconds: int) -> Troubles:
        over = [
            f"{self._name(rank)}: a caller has held for {duration(seconds)}."
            for seconds, rank in self._longest_holds
            if seconds > limit_seconds
        ]
        return {"wait": Trouble(_wait_title(limit_seconds), _lines(over))} if over else {}

    @cached_property
    def _longest_holds(self) -> list[tuple[float, int]]:
        """With ranks, longest first. Callbacks are not on hold, nor calls whose exit was lost."""
        since = self.now - timedelta(seconds=self.site.max_wait_seconds)
        holding = self.site.calls.filter(exited_at=None, callback_at=None, queued_at__gt=since)
        firsts = dict(holding.values_list("call_class").annotate(Min("queued_at")))
        holds = []
        for rank in self.open_ranks:
            if first := firsts.get(self.live.classes[rank].pk):
                with self.live.moment(rank, self.now.timestamp()) as moment:
                    in_turn = float(moment.in_turn().longest_wait(moment.own))
                holds.append((min(in_turn, (self.now - first).total_seconds()), rank))
        return sorted(holds, reverse=True)

    @cached_property
    def _night(self) -> Troubles:
        reports = self.site.reports.filter(last_day__gte=(self.now - _NIGHTS_WATCHED).date())
        unready = list(reports.exclude(status=Report.Status.READY).defer("summary", "html"))
        failed = [
            f"The report on {report} failed: {_quoted(report.error)}"
            for report in unready
            if report.status == Report.Status.FAILED
        ]
        refits = self.site.jobs.filter(kind="refit").exclude(status__in=Job.UNFINISHED)
        if (refit := refits.order_by("pk").last()) and refit.status == Job.Status.FAILED:
            cause = _quoted(refit.error)
            failed.append(f"The refit failed, so the last calibration stays in use: {cause}")
        if failed:
            return {"night": Trouble("The night's work failed", _lines(failed))}
        return {"night": None} if unready else {}  # a failed one may be having another try

    def _name(self, rank: int) -> str:
        call_class = self.live.classes[rank]
        queue = self.live.directory.queue_names[call_class.queue_id]
        name = _quoted(call_class.name)
        return f"Queue {_quoted(queue)}, class {name}" if queue else f"Class {name}"


def watch(site: Site, now: datetime) -> None:
    """The site was read `with_counts`. While all its queues are closed, nothing changes."""
    inspection = Inspection(site, now)
    for destination in site.alert_destinations.all() if inspection.open_ranks else ():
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
        "night": asked.on_failed_night,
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


def _quoted(text: str) -> str:
    """A name or an error may hold whatever a phone system sent. It must not pass for our words."""
    text = re.sub("[“”]", '"', _inert(text))
    return f"“{text[:_MOST_QUOTED]}{'…' * (len(text) > _MOST_QUOTED)}”"


def _inert(text: str) -> str:
    """On one line, with nothing that a chat service would turn into a mention or a link."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(shown.translate(str.maketrans("<>[]@", "‹›()＠")).replace("://", ":⁄⁄").split())


def _shortfall(figures: Figures) -> float:
    return (figures.target or 0.0) - (figures.coverage or 0.0)


def _lines(sentences: Sequence[str]) -> str:
    more = len(sentences) - _MOST_NAMED
    return "\n".join([*sentences[:_MOST_NAMED], *[f"And {more} more."] * (more > 0)])
