import threading
from datetime import datetime
from typing import Any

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
from sites.store.cache import LiveSite, Marker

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

    @extend_schema(
        summary="See the queues, and what a new caller would hear",
        parameters=[StatusQuerySerializer],
        responses=SiteStatusSerializer,
    )
    def get(self, request: Request, site: str) -> Response:
        """For wallboards and websites. Logs nothing."""
        live, asked = self.live, validate(StatusQuerySerializer, request.query_params)
        only = live.directory.queue(asked["queue"]) if asked["queue"] else None
        return Response(live.cached(_SharedReplies).get(live, only, asked["language"]))


class _SharedReplies:
    """Those who ask in the same second of the clock share a reply, while nothing is stored.

    Any change of a setting starts a new one of these. Opening hours change on a whole second.
    """

    def __init__(self, live: LiveSite) -> None:
        self._notices = {each for setup in class_setups(live).values() for each in setup.notices}
        self._lock = threading.Lock()
        self._time: tuple[int, list[bool]] | None = None
        self._replies: dict[tuple[Queue | None, str], tuple[Marker, dict[str, Any]]] = {}

    def get(self, live: LiveSite, only: Queue | None, language: str) -> dict[str, Any]:
        with self._lock:
            now, asked = timezone.now(), (only, language)
            time = int(now.timestamp()), [notice.holds_at(now) for notice in self._notices]
            if time != self._time:
                self._time, self._replies = time, {}
            if not (asked in self._replies and _covers(self._replies[asked][0], live.marker)):
                live.refresh()  # so that it serves those who have come to wait meanwhile, too
                self._replies[asked] = live.marker, _reply(live, timezone.now(), only, language)
            return self._replies[asked][1]


def _covers(kept: Marker, asking: Marker) -> bool:
    """A request that waited its turn may find a reply that knows of later events than it does."""
    if kept.version > asking.version:
        asking = asking._replace(version=kept.version, heard_at=kept.heard_at)
    return kept == asking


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
