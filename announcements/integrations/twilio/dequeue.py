"""Chooses the Twilio queue from which an agent takes the next call. Twilio has no priorities."""

from collections.abc import Collection, Iterable
from zlib import crc32

from django.utils import timezone

from sites.records.layout import Layout
from sites.store.cache import LiveSite

_LONGEST_NAME = 64


def line_name(slug: str, layout: Layout, rank: int) -> str:
    """Of the Twilio queue that holds one class's callers."""
    name = "-".join(filter(None, (slug, layout.queues[rank], layout.classes[rank])))
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 9]}-{crc32(name.encode()):08x}"


def next_rank(live: LiveSite, queues: Iterable[str], skipped: Collection[int]) -> int | None:
    """The waiting class of highest priority, and of those the one that has waited longest."""
    layout, now = live.directory.layout, timezone.now().timestamp()
    names = {live.directory.queue(name).name for name in queues}
    waiting = []
    for rank, queue in enumerate(layout.queues):
        if rank not in skipped and (queue in names or not names):
            with live.moment(rank, now) as moment:
                if moment.waiting(moment.own):
                    longest = moment.in_turn().longest_wait(moment.own)
                    waiting.append((layout.priorities[rank], -longest, rank))
    return min(waiting)[-1] if waiting else None
