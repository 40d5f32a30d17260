"""Counts of callbacks, for the board, the alerts and the report."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Count

from announcements.answering.callback_store import load_callbacks, pending_calls
from announcements.measures.callbacks import Callback, callback_totals
from announcements.measures.scoring import Row
from sites.figures import counted, duration
from sites.models import Queue, Site
from sites.store.directory import Directory


class Backlog(NamedTuple):
    pending: list[Callback]

    @property
    def overdue(self) -> list[Callback]:
        return [each for each in self.pending if each.is_overdue]

    @property
    def news(self) -> str:
        """Empty if none is overdue."""
        late = [each.overdue_seconds for each in self.overdue]
        if not late:
            return ""
        how_many = f"{counted(len(late), 'callback')} {'is' if len(late) == 1 else 'are'} overdue"
        return f"{how_many}, by {'up to ' * (len(late) > 1)}{duration(max(late))}."


def backlogs(
    sites: Sequence[Site], now: datetime, queue: Queue | None = None
) -> dict[int, Backlog]:
    """By the id of each site, in one query."""
    calls, found = pending_calls(sites, now), {site.pk: Backlog([]) for site in sites}
    for each in load_callbacks(calls.filter(call_class__queue=queue) if queue else calls, now):
        found[each.site_id].pending.append(each)
    return found


def report_rows(site: Site, start: datetime, end: datetime, now: datetime) -> list[Row]:
    """For all the calls that queued in the span, and for each class. None if it had no callback."""
    taken = load_callbacks(site.calls.filter(queued_at__gte=start, queued_at__lt=end), now)
    offers = site.announcements.filter(asked_at__gte=start, asked_at__lt=end)
    heard = offers.filter(callback_offered=True, is_silent=False).values_list("call_class")
    by_class: Any = heard.annotate(Count("call_id", distinct=True))
    offered, directory = dict(by_class), Directory.of(site)
    rows = [
        {"class": directory.labels[rank]} | callback_totals(own, offered.get(class_id, 0))
        for class_id, rank in directory.rank_by_id.items()
        if (own := [each for each in taken if each.class_id == class_id]) or class_id in offered
    ]
    return [{"class": None} | callback_totals(taken, sum(offered.values())), *rows] if rows else []
