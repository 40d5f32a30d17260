"""What an event costs through the mapping `genesys`, beside the same event on the plain route.

Both go to one server, by turns. The cost is the CPU time of the web process and the database.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from typing import Any
from uuid import uuid4

from benchmarks.harness.client import Client, batch
from benchmarks.harness.stack import Server, cpu_seconds, database_processes, scratch_database
from sites.records.events import Event

QUEUE_ID = str(uuid4())
_BODIES: dict[str, tuple[str, dict[str, Any]]] = {
    "queued": ("acd.start", {"routingPriority": 0, "requestedRoutingSkillIds": [str(uuid4())]}),
    "answered": ("acd.end", {"acdOutcome": "ANSWERED", "connectedDurationMs": 20_000}),
    "ended": ("user.end", {"interactingDurationMs": 30_000, "alertingDurationMs": 3000}),
}


def calls(count: int) -> Iterator[Event]:
    for number in range(count):
        call_id, agent, at = str(uuid4()), f"agent-{number % 50}", time.time() - 60
        yield Event(call_id, "queued", at, "B", "sales")
        yield Event(call_id, "answered", at + 20, "", "sales", agent)
        yield Event(call_id, "ended", at + 50, "", "sales", agent)


def envelope(event: Event) -> dict[str, Any]:
    """With the fields that Genesys sends and we drop."""
    topic, more = _BODIES[event.type]
    body = {
        "eventTime": round(event.at * 1000),
        "conversationId": event.call_id,
        **{name: str(uuid4()) for name in ("participantId", "sessionId", "divisionId")},
        **{"mediaType": "VOICE", "provider": "Edge", "direction": "INBOUND", "queueId": QUEUE_ID},
        **{"ani": "tel:+13175550142", "dnis": "tel:+13175550100"},
        **({"answeredUserId" if event.type == "answered" else "userId": event.agent}),
    }
    return {
        **{"version": "0", "id": str(uuid4()), "account": "111122223333", "region": "eu-west-2"},
        "detail-type": f"v2.detail.events.conversation.{{id}}.{topic}",
        "source": f"aws.partner/genesys.com/cloud/{QUEUE_ID}/holdcast",
        "time": "2025-03-03T09:00:00Z",
        "detail": {
            "topicName": f"v2.detail.events.conversation.{event.call_id}.{topic}",
            "version": "2",
            "eventBody": body | more,
            "metadata": {"CorrelationId": str(uuid4())},
        },
    }


def spend(server: Server, client: Client, is_mapped: bool, count: int, size: int) -> float:
    """The CPU seconds for `count` calls, with `size` events in each request."""
    events, processes = calls(count), [*server.web_workers(), *database_processes()]
    start = cpu_seconds(processes)
    while some := list(itertools.islice(events, size)):
        if is_mapped:
            body: Any = list(map(envelope, some)) if size > 1 else envelope(some[0])
        else:
            body = batch(*some) if size > 1 else batch(*some)["events"][0]
        reply = client.post("webhooks/genesys" if is_mapped else "events", body).json()
        if reply["accepted"] != len(some):
            raise RuntimeError(f"Not every event was stored: {reply}")
    return cpu_seconds(processes) - start


def compare(server: Server, client: Client, rounds: int, count: int, size: int) -> None:
    totals = {False: 0.0, True: 0.0}
    for is_mapped in totals:
        spend(server, client, is_mapped, count // 4, size)  # warms up
    for _, is_mapped in itertools.product(range(rounds), totals):
        totals[is_mapped] += spend(server, client, is_mapped, count, size)
    plain, mapped = (1000 * total / (3 * count * rounds) for total in totals.values())
    print(
        f"{size:4} a request: plain {plain:.3f} ms of CPU an event, mapped {mapped:.3f} ms, "
        f"mapped/plain {mapped / plain:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=6)
    rounds = max(parser.parse_args().rounds, 1)
    with scratch_database():
        from announcements.models.phones import WebhookMapping
        from sites.models import ApiKey
        from sites.store.provisioning import create_site

        site = create_site("main", ["A", "B"], ["sales", "support"])
        WebhookMapping.objects.create(site=site, name="genesys", queue_names=f"{QUEUE_ID} = sales")
        _, key = ApiKey.issue(site)
        settings = {"HOLDCAST_WEB_WORKERS": "1", "HOLDCAST_RATE_LIMIT_PER_SECOND": "0"}
        with Server("--only", "web", **settings) as server:
            client = Client(server.port, site.slug, key)
            compare(server, client, rounds, count=60, size=1)
            compare(server, client, rounds, count=600, size=100)


if __name__ == "__main__":
    main()
