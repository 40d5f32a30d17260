"""Which arm of an experiment a caller is in. It follows from the time, so it takes no query."""

from collections.abc import Sequence
from datetime import datetime

from announcements.models import Announcement
from announcements.models.experiments import Arm
from sites.store.cache import LiveSite


class SiteArms:
    """Read it with `LiveSite.cached`."""

    def __init__(self, live: LiveSite) -> None:
        # Callers of the last experiment may still be holding when the next begins.
        latest = list(live.site.experiments.prefetch_related("arms", "queues")[:2])
        self._turns = {
            call_class.pk: [
                (each.rotation, each.ends_at.timestamp(), [arm.pk for arm in each.arms.all()])
                for each in latest
                if call_class.queue_id in {queue.pk for queue in each.queues.all()}
            ]
            for call_class in live.classes
        }
        arms = {arm.pk: arm for each in latest for arm in each.arms.all()}
        # By the ids of a class and of an arm that its callers may be in.
        self.arms: dict[tuple[int, int], Arm] = {
            (class_id, pk): arms[pk]
            for class_id, turns in self._turns.items()
            for _, _, pks in turns
            for pk in pks
        }
        # What callers hear changes how they wait, so each arm has a correction of its own. Those
        # come after the classes' in the site's `Correction`. The control's is its class's.
        own = [key for key, arm in self.arms.items() if not arm.is_control]
        self.correction_ranks = {key: rank for rank, key in enumerate(own, len(live.classes))}

    def arm_id(
        self,
        live: LiveSite,
        class_id: int,
        now: datetime,
        call_id: str,
        earlier: Sequence[Announcement],
    ) -> int | None:
        """That of the wait's first announcement or, before that, of the caller's arrival."""
        if not (turns := self._turns[class_id]):
            return None
        if earlier:
            return earlier[0].arm_id
        at = now.timestamp()
        if (visit := live.latest_visit(call_id, at)) and live.is_in_line(visit, at):
            at = min(at, visit.queued_at)
        for rotation, end, arm_ids in turns:
            if rotation.start <= at < end:
                return arm_ids[rotation.arm_at(at)]
        return None
