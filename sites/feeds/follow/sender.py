"""Delivers one site's spooled events to the API, for as long as that takes."""

import http.client
import json
import logging
import re
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from sites.feeds.follow.spool import AGENTS, CALLS, Spool
from sites.feeds.follow.trouble import OutageLog
from sites.feeds.staff import hashed

logger = logging.getLogger(__name__)

MAX_BATCH = 1000
HEARTBEAT_SECONDS = 30.0
_TIMEOUT_SECONDS = 30.0
_IDLE_SECONDS = 0.1
_MAX_REPLY_BYTES = 1 << 20
_EVENT_FIELD = re.compile(r"events\[([0-9]{1,4})\]")


class _Reply(NamedTuple):
    status: int
    body: dict[str, Any]  # empty unless it is a JSON object
    retry_after_seconds: float = 0.0

    @property
    def is_receipt(self) -> bool:
        """Any web server can say 200."""
        return self.status < 300 and "accepted" in self.body

    @property
    def faults(self) -> dict[int, str]:
        """By place in the batch. A refusal that names no event, say of our host name, has none."""
        errors = self.body.get("errors") if self.status in (400, 422) else None
        return {
            int(match.group(1)): str(error.get("detail"))
            for error in (errors if isinstance(errors, list) else ())
            if isinstance(error, dict) and (match := _EVENT_FIELD.match(str(error.get("field"))))
        }

    def __str__(self) -> str:
        detail = repr(self.body["detail"])[:400] if "detail" in self.body else "with no receipt"
        return f"HTTP {self.status} {detail}"


class Sender:
    """Of call events."""

    _ROUTE, _TABLE, _WHAT = "events", CALLS, "Sending"

    def __init__(
        self,
        spool: Spool,
        url: str,
        site: str,
        key: str,
        default_class: str,
        agent_secret: str = "",
    ) -> None:
        self.site = site
        self.accepted = self.duplicates = 0
        self._spool, self._url, self._key = spool, urlsplit(url), key
        # Given only now, so that they also hold for events that an earlier run left unsent.
        self._default_class, self._agent_secret = default_class, agent_secret
        self._limit = MAX_BATCH
        self._refusals: set[tuple[str, str]] = set()
        self._trouble = OutageLog(f"{self._WHAT} to {site}", "Events are kept until it works")

    def run(self, stop: threading.Event, is_feed_alive: Callable[[], bool]) -> None:
        """An empty batch now and then tells Holdcast a quiet queue from a dead feed."""
        heartbeat_at = 0.0
        while not stop.is_set():
            batch = self._next_batch()
            if batch or (time.monotonic() >= heartbeat_at and is_feed_alive()):
                pause_seconds = self._send(batch)
                heartbeat_at = 0.0 if pause_seconds else time.monotonic() + HEARTBEAT_SECONDS
                stop.wait(pause_seconds)
            else:
                stop.wait(_IDLE_SECONDS)

    def drain(self) -> None:
        """Send until nothing is left or Holdcast cannot be reached."""
        while (batch := self._next_batch()) and not self._send(batch):
            pass

    def _next_batch(self) -> Mapping[int, Any]:
        return self._spool.next_batch(self.site, self._limit)

    def _send(self, batch: Mapping[int, Any]) -> float:
        """Seconds to wait before the next try."""
        try:
            reply = self._post(list(map(self._as_json, batch.values())))
        except (OSError, http.client.HTTPException) as error:
            return self._trouble.failed(str(error) or type(error).__name__)
        if reply.is_receipt:
            self._spool.remove(list(batch), self._TABLE)
            self.accepted += reply.body["accepted"]
            self.duplicates += reply.body.get("duplicates", 0)
            self._trouble.worked()
        elif faults := {index: why for index, why in reply.faults.items() if index < len(batch)}:
            # A batch is refused whole. The rest of it goes with the next.
            ids = list(batch)
            for index, why in faults.items():
                self._set_aside(ids[index], batch[ids[index]], why)
        elif len(batch) > 1 and (reply.status == 413 or "errors" in reply.body):
            self._limit = len(batch) // 2  # Holdcast or a proxy is set to take less
        else:
            return max(self._trouble.failed(str(reply)), reply.retry_after_seconds)
        return 0.0

    def _set_aside(self, id_: int, event: Any, why: str) -> None:
        self._spool.set_aside([id_])
        if not self._is_new_refusal(event.type, why):
            return
        logger.error(
            "%s refused the %s event of call %r. It and any like it are kept, and tried hourly: %r",
            *(self.site, event.type, event.call_id, why),
        )
        if event.type == "queued" and not (event.call_class or self._default_class):
            logger.error("Give --default-class for calls that have no class.")

    def _is_new_refusal(self, kind: str, why: str) -> bool:
        """An older Holdcast refuses every event of a newer type, each time that it is tried."""
        is_new = (kind, why) not in self._refusals
        self._refusals.add((kind, why))
        return is_new

    def _as_json(self, event: Any) -> dict[str, Any]:
        call_class = event.call_class or (self._default_class if event.type == "queued" else "")
        names = {"class": call_class, "queue": event.queue, "agent": self._agent(event.agent)}
        item = {"call_id": event.call_id, "type": event.type, "at": _instant(event.at)}
        return item | {field: name for field, name in names.items() if name}

    def _agent(self, name: str) -> str:
        return hashed(self._agent_secret, name) if name and self._agent_secret else name

    def _post(self, items: list[dict[str, Any]]) -> _Reply:
        # Not urllib, which would follow a redirect and take the key along.
        is_secure = self._url.scheme == "https"
        kind = http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
        site = f"{self._url.path.rstrip('/')}/api/v1/sites/{quote(self.site, safe='')}"
        body = json.dumps({"events": items}).encode()
        headers = {"Authorization": f"Bearer {self._key}", "Content-Type": "application/json"}
        with closing(kind(self._url.netloc, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("POST", f"{site}/{self._ROUTE}", body, headers)
            return _reply(connection.getresponse())


class AgentSender(Sender):
    """Of agent events. Apart from the calls, so that trouble with these holds up no call."""

    _ROUTE, _TABLE, _WHAT = "agent-events", AGENTS, "Sending agent events"

    def run(self, stop: threading.Event, is_feed_alive: Callable[[], bool]) -> None:
        super().run(stop, lambda: False)

    def _next_batch(self) -> Mapping[int, Any]:
        return self._spool.next_agent_batch(self.site, self._limit)

    def _set_aside(self, id_: int, event: Any, why: str) -> None:
        if len(event.queues) > 1:
            # One queue that the site lacks must not cost the agent the others.
            self._spool.split(id_, self.site, event)
            return
        self._spool.set_aside([id_], AGENTS)
        if self._is_new_refusal(event.state, why):
            logger.error(
                "%s refused an agent event. It and any like it are kept, and tried hourly: %r",
                *(self.site, why),
            )

    def _as_json(self, event: Any) -> dict[str, Any]:
        item = {"agent": self._agent(event.agent), "state": event.state, "at": _instant(event.at)}
        return item | {"queues": list(event.queues)} if event.queues else item


def _instant(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat()


def _reply(response: http.client.HTTPResponse) -> _Reply:
    try:
        body = json.loads(response.read(_MAX_REPLY_BYTES))
    except ValueError:
        body = None
    retry_after = response.getheader("Retry-After", "")
    seconds = min(float(retry_after), 300.0) if re.fullmatch("[0-9]+", retry_after) else 0.0
    return _Reply(response.status, body if isinstance(body, dict) else {}, seconds)
