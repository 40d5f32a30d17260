"""A site's queues at this moment, with what a new caller would hear. Logs nothing."""

from datetime import datetime
from typing import NamedTuple

from announcements.answering.announcement import compose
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
    directory = live.directory
    return [
        QueueRow(
            queue,
            live.site.hours.is_open(queue.name, now.timestamp()),
            agent_counts(live, now, ranks.start),
            [_class_row(live, rank, now, language) for rank in ranks],
        )
        for queue, ranks in zip(directory.queues, directory.layout.queue_ranks, strict=True)
        if only in (None, queue)
    ]


def agent_counts(live: LiveSite, now: datetime, rank: int | None = None) -> AgentCounts | None:
    """Of one class's queue, or of the whole site, where an agent of several queues counts once."""
    if not live.classes:
        return None
    with live.moment(rank or 0, now.timestamp()) as moment:
        agents: Agents = moment.agents(whole_centre=rank is None)
    if agents.reports_logins:
        return AgentCounts(agents.logged_in, agents.paused, agents.busy, agents.ready)
    return AgentCounts(None, None, agents.busy, agents.ready) if agents.reports_ends else None


def _class_row(live: LiveSite, rank: int, now: datetime, language: str) -> ClassRow:
    name, window = live.directory.labels[rank], live.site.window_seconds
    told = compose(
        live, name, now, language=language, may_offer_callback=False, is_logged=False
    ).as_heard()
    with live.moment(rank, now.timestamp()) as moment:
        own = moment.own
        rates = (moment.count(m, own, window) * 60 / window for m in (Mark.QUEUED, Mark.ANSWERED))
        arrivals, answers = rates
        line = moment.in_turn()
        waiting, longest = int(line.waiting(own)), float(line.longest_wait(own))
        callbacks = int(line.callbacks(own))
    return ClassRow(name, waiting, longest, arrivals, answers, told, callbacks, rank)
