"""The lines of a site's page and of its wallboard: one for each class or, of many, each queue."""

from collections.abc import Sequence
from typing import NamedTuple

from announcements.board.marks import Standing
from announcements.board.present import AgentCounts, ClassRow, QueueRow
from announcements.board.summary import SiteSummary
from announcements.models import Announcement
from announcements.models.log import Status
from sites.admin.formats import duration
from sites.models import Queue
from sites.store.provisioning import ONLY_CLASS

MOST_CLASS_LINES = 12

_WITHOUT_FIGURE = {
    Status.NO_WAIT: "no wait",
    Status.UNAVAILABLE: "no figure",
    Status.DISABLED: "switched off",
    Status.CLOSED: "closed",
}
_QUALIFIERS = {"less_than": "under ", "more_than": "over "}


class BoardRow(NamedTuple):
    key: str
    name: str
    standing: Standing
    queue: Queue | None = None
    agents: AgentCounts | None = None
    rows: Sequence[ClassRow] = ()
    briefs: Sequence[tuple[str, str]] = ()  # each class's name, and the figure that it would hear

    @property
    def words(self) -> str:
        """Of its first class. A notice is in the banner, so no line repeats it."""
        told = self.rows[0].told
        return told.text.removeprefix(told.notice).lstrip()

    @property
    def callbacks(self) -> int:
        return sum(row.callbacks for row in self.rows)

    @property
    def arrivals_per_minute(self) -> float:
        return sum(row.arrivals_per_minute for row in self.rows)

    @property
    def answers_per_minute(self) -> float:
        return sum(row.answers_per_minute for row in self.rows)


def board_lines(
    summary: SiteSummary, queues: Sequence[QueueRow], names: Sequence[str]
) -> list[BoardRow]:
    """In the site's own order. `names` are the classes', by rank."""
    by_queue = len(queues) > 1 and sum(len(each.classes) for each in queues) > MOST_CLASS_LINES
    lines = []
    for queue, _, agents, rows in queues:
        for own in [rows] if by_queue else [[row] for row in rows]:
            pk = queue.pk if by_queue else own[0].told.call_class_id
            standing = (summary.queues if by_queue else summary.classes).get(pk)
            if standing is None:  # made since the summary was read
                continue
            is_queue = by_queue or (names[own[0].rank] == ONLY_CLASS and len(rows) == 1)
            name = (queue.name or "All callers") if is_queue else own[0].name
            briefs = [(names[row.rank], in_brief(row.told)) for row in own]
            lines.append(BoardRow(str(pk), name, standing, queue, agents, own, briefs))
    return lines


def in_brief(told: Announcement) -> str:
    if told.is_silent:
        return "nothing"
    if told.status != Status.ESTIMATE or not told.announced_seconds:
        return _WITHOUT_FIGURE.get(Status(told.status), "no figure")
    low = f"{duration(told.low_seconds)} to " if told.low_seconds else ""
    return f"{_QUALIFIERS.get(told.qualifier, low)}{duration(told.announced_seconds)}"
