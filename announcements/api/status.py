import threading
from datetime import datetime
from time import monotonic
from typing import Any, NamedTuple

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.answering.announcement import class_setups
from announcements.api.announcements import AnnouncementSerializer, LanguageField
from announcements.board.present import AgentCounts, ClassRow, QueueRow, agent_counts, queue_rows
from sites.api.views import KeyView, validate
from sites.models import Queue
from sites.models.keys import Scope
from sites.models.sites import MAX_QUEUE_LENGTH
from sites.store.cache import LiveSite

# As in the reply to an announcement.
_HEARD = (
    *("status", "estimate_seconds", "announced_seconds", "low_seconds", "qualifier"),
    *("text", "language", "opens_at", "notice"),
)


class StatusQuerySerializer(serializers.Serializer[Any]):
    queue = serializers.CharField(
        max_length=MAX_QUEUE_LENGTH, default="", allow_blank=True, help_text="Only this queue"
    )
    language = LanguageField()


class AgentCountsSerializer(serializers.Serializer[Any]):
    logged_in = serializers.IntegerField(allow_null=True, help_text="Null if not reported")
    paused = serializers.IntegerField(allow_null=True, help_text="Null if not reported")
    busy = serializers.IntegerField()
    free = serializers.IntegerField()


class _LineSerializer(serializers.Serializer[Any]):
    waiting = serializers.IntegerField()
    callbacks = serializers.IntegerField(help_text="Those of `waiting` who will be called back")
    longest_wait_seconds = serializers.FloatField()


class ClassStatusSerializer(_LineSerializer):
    """A class's line, and what a new caller would hear."""

    def get_fields(self) -> dict[str, Any]:
        heard = AnnouncementSerializer().get_fields()
        return {
            "class": serializers.CharField(),
            **super().get_fields(),
            **{name: heard[name] for name in _HEARD},
            "on_trial": serializers.BooleanField(help_text="Or in a silent arm: `disabled`"),
        }


class QueueStatusSerializer(_LineSerializer):
    queue = serializers.CharField(allow_blank=True)
    open = serializers.BooleanField()
    agents = AgentCountsSerializer(allow_null=True)
    classes = ClassStatusSerializer(many=True)


class SiteStatusSerializer(serializers.Serializer[Any]):
    site = serializers.CharField()
    as_of = serializers.DateTimeField()
    heard_at = serializers.DateTimeField(allow_null=True, help_text="From the phone system, last")
    agents = AgentCountsSerializer(allow_null=True, help_text="Of all queues, each counted once")
    queues = QueueStatusSerializer(many=True)


class StatusView(KeyView):
    scope = Scope.STATUS

    def setup(self, *args: Any, **kwargs: Any) -> None:
        self._arrived_at = monotonic()  # before any wait for a connection
        super().setup(*args, **kwargs)

    @extend_schema(
        summary="See the queues, and what a new caller would hear",
        parameters=[StatusQuerySerializer],
        responses=SiteStatusSerializer,
    )
    def get(self, request: Request, site: str) -> Response:
        """For wallboards and websites. Logs nothing."""
        live, asked = self.live, validate(StatusQuerySerializer, request.query_params)
        only = live.directory.queue(asked["queue"]) if asked["queue"] else None
        replies = live.cached(_SharedReplies)
        return Response(replies.get(live, only, asked["language"], self._arrived_at))


class _Kept(NamedTuple):
    begun_at: float  # by `monotonic`, before the marker was read
    basis: object
    reply: dict[str, Any]


class _SharedReplies:
    """A reply serves all who were waiting when it was begun.

    It also serves others in the same second of the clock, if nothing has been stored since. Opening
    hours change on a whole second, and any change of a setting starts a new one of these.
    """

    def __init__(self, live: LiveSite) -> None:
        self._notices = {each for setup in class_setups(live).values() for each in setup.notices}
        self._lock = threading.Lock()
        self._kept: dict[tuple[Queue | None, str], _Kept] = {}

    def get(
        self, live: LiveSite, only: Queue | None, language: str, arrived_at: float
    ) -> dict[str, Any]:
        with self._lock:
            kept = self._kept.get((only, language))
            if not kept or (
                kept.begun_at <= arrived_at and kept.basis != self._basis(live, timezone.now())
            ):
                begun_at = monotonic()
                live.refresh()
                now = timezone.now()
                kept = _Kept(begun_at, self._basis(live, now), _reply(live, now, only, language))
                self._kept[only, language] = kept
            return kept.reply

    def _basis(self, live: LiveSite, now: datetime) -> object:
        return live.marker, int(now.timestamp()), [each.holds_at(now) for each in self._notices]


def _reply(live: LiveSite, now: datetime, only: Queue | None, language: str) -> dict[str, Any]:
    rows = queue_rows(live, now, only, language)
    return {
        "site": live.site.slug,
        "as_of": now,
        "heard_at": live.heard_at,
        "agents": _agents(agent_counts(live, now)),
        "queues": [_queue(live, row) for row in rows],
    }


def _queue(live: LiveSite, row: QueueRow) -> dict[str, Any]:
    return {
        "queue": row.queue.name,
        "open": row.is_open,
        **_line(row.classes),
        "agents": _agents(row.agents),
        "classes": [
            {"class": live.classes[each.rank].name}
            | _line([each])
            | {name: getattr(each.told, name) for name in _HEARD}
            | {"notice": each.told.notice or None, "on_trial": each.told.is_silent}
            for each in row.classes
        ],
    }


def _line(rows: list[ClassRow]) -> dict[str, Any]:
    return {
        "waiting": sum(row.waiting for row in rows),
        "callbacks": sum(row.callbacks for row in rows),
        "longest_wait_seconds": max(row.longest_wait_seconds for row in rows),
    }


def _agents(counts: AgentCounts | None) -> dict[str, int | None] | None:
    return counts._asdict() if counts else None
