"""Finds what is wrong at a site now, of the things that a destination can ask to hear of."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from django.db.models import Min

from announcements.board.figures import Figures
from announcements.board.rating import OFF_TARGET
from announcements.board.summary import summarise
from announcements.health.problems import Problem
from announcements.health.verdicts import feed_problems
from announcements.models.alerts import AlertDestination
from announcements.models.reports import Report
from announcements.tasks.refits import REFIT_JOB
from sites.figures import duration, percent
from sites.models import Job, Site
from sites.store.cache import LiveSite

# Stricter than the board's mark: this is judged all day long, and it interrupts someone.
_FEWEST_SCORED, _STANDARD_ERRORS = 50, 3
_MOST_NAMED = 5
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
                advice = f"{problem.detail}\n\n{problem.cause}\n\n{problem.remedy}"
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
        title = f"Callers are holding for over {duration(limit_seconds)}"
        return {"wait": Trouble(title, _lines(over))} if over else {}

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
            f"The report on {report} failed. {report.error}"
            for report in unready
            if report.status == Report.Status.FAILED
        ]
        refits = self.site.jobs.filter(kind=REFIT_JOB).exclude(status__in=Job.UNFINISHED)
        if (refit := refits.order_by("pk").last()) and refit.status == Job.Status.FAILED:
            failed.append(f"The refit failed, so the last calibration stays in use. {refit.error}")
        if failed:
            return {"night": Trouble("The night's work failed", _lines(failed))}
        return {"night": None} if unready else {}  # a failed one may be having another try

    def _name(self, rank: int) -> str:
        call_class = self.live.classes[rank]
        queue = self.live.directory.queue_names[call_class.queue_id]
        return f"Queue {queue}, class {call_class}" if queue else f"Class {call_class}"


def _shortfall(figures: Figures) -> float:
    return (figures.target or 0.0) - (figures.coverage or 0.0)


def _lines(sentences: Sequence[str]) -> str:
    more = len(sentences) - _MOST_NAMED
    return "\n".join([*sentences[:_MOST_NAMED], *[f"And {more} more."] * (more > 0)])
