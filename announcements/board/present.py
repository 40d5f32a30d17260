"""A site's queues at this moment, with what a new caller would hear. Logs nothing."""

from datetime import datetime
from itertools import chain
from typing import NamedTuple

from announcements.answering.previews import Preview, previews
from announcements.models import Announcement
from sites.models import Queue
from sites.state.agents import Agents
from sites.state.moment import Mark
from sites.store.cache import LiveSite


class AgentCounts(NamedTuple):
    """Each is None where the site does not report what it takes."""

    logged_in: int | None
    paused: int | None
    busy: int
    free: int


class ClassRow(NamedTuple):
    name: str  # as a site with several queues writes it: `sales/A`
    waiting: int
    longest_wait_seconds: float
    arrivals_per_minute: float
    answers_per_minute: float
    told: Announcement  # to a new caller; not logged
    callbacks: int = 0  # of those waiting
    rank: int = 0


class QueueRow(NamedTuple):
    queue: Queue
    is_open: bool
    agents: AgentCounts | None
    classes: list[ClassRow]


def queue_rows(
    live: LiveSite, now: datetime, only: Queue | None = None, language: str = ""
) -> list[QueueRow]:
    directory, at = live.directory, now.timestamp()
    queues = zip(directory.queues, directory.layout.queue_ranks, strict=True)
    shown = {queue: ranks for queue, ranks in queues if only in (None, queue)}
    with previews(live, [*chain(*shown.values())], now, language) as by_rank:
        return [
            QueueRow(
                queue,
                live.site.hours.is_open(queue.name, at),
                _counts(by_rank[ranks.start].outlook.agents),
                [_class_row(live, by_rank[rank]) for rank in ranks],
            )
            for queue, ranks in shown.items()
        ]


def agent_counts(live: LiveSite, now: datetime, rank: int | None = None) -> AgentCounts | None:
    """Of one class's queue, or of the whole site, where an agent of several queues counts once."""
    if not live.classes:
        return None
    with live.moment(rank or 0, now.timestamp()) as moment:
        return _counts(moment.agents(whole_centre=rank is None))


def _counts(agents: Agents) -> AgentCounts | None:
    if agents.reports_logins:
        return AgentCounts(agents.logged_in, agents.paused, agents.busy, agents.ready)
    return AgentCounts(None, None, agents.busy, agents.ready) if agents.reports_ends else None


def _class_row(live: LiveSite, preview: Preview) -> ClassRow:
    moment, window = preview.outlook.moment, live.site.window_seconds
    own, line = moment.own, moment.in_turn()
    return ClassRow(
        live.directory.labels[moment.rank],
        int(line.waiting(own)),
        float(line.longest_wait(own)),
        moment.count(Mark.QUEUED, own, window) * 60 / window,
        moment.count(Mark.ANSWERED, own, window) * 60 / window,
        preview.told,
        int(line.callbacks(own)),
        moment.rank,
    )
