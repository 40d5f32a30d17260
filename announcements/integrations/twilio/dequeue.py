"""Chooses the Twilio queue from which an agent takes the next call. Twilio has no priorities."""

from collections.abc import Collection, Iterable, Sequence
from zlib import crc32

from django.utils import timezone

from sites.feeds.staff import hashed
from sites.records.layout import Layout
from sites.store.cache import LiveSite

_LONGEST_NAME = 64
_MOST_CARRIED = 20  # so that an address stays short


def line_name(slug: str, layout: Layout, rank: int) -> str:
    """Of the Twilio queue that holds one class's callers."""
    name = "-".join(filter(None, (slug, layout.queues[rank], layout.classes[rank])))
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 9]}-{crc32(name.encode()):08x}"


def carried_lines(slug: str, layout: Layout, ranks: Sequence[int]) -> list[str]:
    """For an agent's address, from which a process that knows nothing can still dial."""
    return [line_name(slug, layout, rank) for rank in ranks[:_MOST_CARRIED]]


def served_ranks(layout: Layout, queues: Iterable[str], agent_call: str = "") -> list[int]:
    """By priority, in these queues or else in all. Agents' calls take equals in other orders."""
    names = {name.lower() for name in queues} & {name.lower() for name in layout.queue_names}
    ranks = [r for r, queue in enumerate(layout.queues) if not names or queue.lower() in names]
    shuffled = sorted(ranks, key=lambda rank: agent_call and hashed(agent_call, str(rank)))
    return sorted(shuffled, key=layout.priorities.__getitem__)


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
