"""How long the admin's pages take with five million calls stored, against the 500 ms allowed.

`benchmarks/board.py` has the board with many sites and queues.
"""

import argparse
import statistics
import time
from datetime import UTC, datetime
from typing import Any

import requests

from benchmarks.harness.stack import Server, scratch_database

CALLS_A_DAY = 50_000
PAGE_SECONDS, PREVIEW_SECONDS = 0.5, 1.0

_CALLS = """
    INSERT INTO centres_call
        (site_id, call_id, call_class_id, queued_at, exited_at, outcome, sequence, version)
    SELECT %(site)s, 'call-' || lpad(n::text, 9, '0'), (%(classes)s::bigint[])[n %% 3 + 1],
           at, at + wait * interval '1 s',
           CASE WHEN n %% 10 = 0 THEN %(gone)s ELSE %(answered)s END, n, 0
    FROM (
        SELECT n, now() - (%(calls)s - n) * %(gap)s * interval '1 s' AS at,
               -40 * (n %% 3 + 1) * ln(1 - random()) AS wait
        FROM generate_series(1, %(calls)s) AS n
    ) AS arrivals
"""
_EVENTS = """
    INSERT INTO centres_callevent (site_id, call_id, type, call_class_id, at, received_at, sequence)
    SELECT site_id, call_id, type, call_class_id, at, at, sequence
    FROM centres_call, LATERAL (VALUES
        ('queued', queued_at),
        (CASE WHEN outcome = %(gone)s THEN 'abandoned' ELSE 'answered' END, exited_at)
    ) AS events (type, at)
    WHERE site_id = %(site)s
"""
_SNAPSHOTS = """
    INSERT INTO centres_ratesnapshot
        (site_id, at, service_rate_per_minute, arrival_rates_per_minute, waiting)
    SELECT %(site)s, date_trunc('minute', now()) - n * interval '1 min', 31,
           '{"A": 12, "B": 12, "C": 11}', '{"A": 8, "B": 15, "C": 23}'
    FROM generate_series(0, (%(calls)s * %(gap)s / 60)::int) AS n
"""


def fill(slug: str, calls: int) -> Any:
    """A site with this many calls up to now, each with two events and an announcement."""
    from django.db import connection

    from announcements.answering.service import Question, announce
    from announcements.models import Announcement
    from sites.records.events import Outcome
    from sites.store.cache import LiveSite
    from sites.store.provisioning import create_site

    # In this zone it is after 23:00, so the board has a whole day's log to read.
    zone = f"Etc/GMT{(datetime.now(UTC).hour - 23 + 14) % 24 - 14:+d}"
    site = create_site(slug, ["A", "B", "C"], timezone=zone)
    values: dict[str, Any] = {"site": site.pk, "calls": calls, "gap": 86400 / CALLS_A_DAY}
    values |= {"classes": [each.pk for each in site.classes.all()]}
    values |= {"answered": Outcome.ANSWERED.value, "gone": Outcome.ABANDONED.value}
    with connection.cursor() as cursor:
        for statement in (_CALLS, _EVENTS, _SNAPSHOTS):
            cursor.execute(statement, values)
        cursor.execute("ANALYZE centres_call")
        model = announce(LiveSite.of(site), Question("model", "A"))
        own = {"call_id": "c.call_id", "call_class_id": "c.call_class_id", "asked_at": "queued_at"}
        names = [field.column for field in Announcement._meta.fields if not field.primary_key]
        cursor.execute(
            f"INSERT INTO announcements_announcement ({', '.join(map(str, names))}) "
            f"SELECT {', '.join(own.get(str(name), f'a.{name}') for name in names)} "
            "FROM centres_call c JOIN announcements_announcement a USING (site_id) WHERE a.id = %s",
            [model.pk],
        )
    return site


def pages(site: Any) -> dict[str, str]:
    from django.contrib import admin

    lists = {
        str(opts.verbose_name_plural): f"{opts.app_label}/{opts.model_name}/"
        for opts in (model._meta for model in admin.site._registry)
    }
    call, log = site.calls.latest("queued_at"), lists["announcements"]
    first_day = site.calls.earliest("queued_at").queued_at.astimezone(site.zone).date()
    return lists | {
        "live board": "",
        "the board of one site": f"?site={site.slug}",
        "finding a call: late ones": f"{log}call/?site={site.slug}&late=on&time=12:00",
        "announcements: late ones": f"{log}?late=yes",
        "the board's charts": f"{log}today/{site.slug}/",
        "story of a call": f"{log}call/?call_id={call.call_id}",
        "story: no such call": f"{log}call/?call_id=call-0",
        "one call": f"{lists['calls']}{call.pk}/change/",
        "calls: the first day": f"{lists['calls']}?day={first_day}",
        "calls: a filter that matches none": f"{lists['calls']}?outcome__exact=3",
        "events: a search that matches all": f"{lists['call events']}?q=c",
        "events: a search that matches none": f"{lists['call events']}?q=none",
        "announcements: page 200": f"{log}?p=200",
        "announcements: a search": f"{log}?q={call.call_id}",
        "snapshots: a search": f"{lists['rate snapshots']}?q={first_day}",
        "a site's settings": f"{lists['sites']}{site.pk}/change/",
        "deleting a site": f"{lists['sites']}{site.pk}/delete/",
        "deleting a class": f"{lists['classes']}{call.call_class_id}/delete/",
    }


def previews(site: Any) -> dict[str, str]:
    pk = site.classes.last().policy.pk
    address = f"announcements/policy/{pk}/preview/?{pk}-alpha=9&{pk}-beta=1&{pk}-estimator="
    return {f"preview: {name}": address + name for name in ("erlang", "calibrated")}


def logged_in() -> requests.Session:
    from django.contrib.auth.models import User
    from django.test import Client

    client, session = Client(), requests.Session()
    user = User.objects.create_superuser("benchmark")
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    session.trust_env = False
    session.cookies.update({name: cookie.value for name, cookie in client.cookies.items()})
    return session


def slowest(session: requests.Session, port: int, addresses: dict[str, str]) -> float:
    """Prints each page's first and median time of five, and returns the highest median."""
    medians = []
    for name, address in addresses.items():
        seconds = []
        for _ in range(5):
            start = time.perf_counter()
            session.get(f"http://127.0.0.1:{port}/admin/{address}").raise_for_status()
            seconds.append(time.perf_counter() - start)
        medians.append(statistics.median(seconds))
        print(f"{name:38}{1000 * seconds[0]:8.0f}{1000 * medians[-1]:8.0f}", flush=True)
    return max(medians)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", nargs="?", type=int, default=5_000_000, help="at least 10,000")
    calls = max(parser.parse_args().calls, 10_000)
    with scratch_database():
        from django.db import connection

        print(f"Storing {calls:,} calls, with their events and announcements.", flush=True)
        site = fill("big", calls)
        fill("small", 1000)
        with connection.cursor() as cursor:
            cursor.execute("VACUUM ANALYZE")
        with Server("--only", "web") as server, logged_in() as session:
            print(f"{'milliseconds':38}{'first':>8}{'median':>8}")
            page = slowest(session, server.port, pages(site))
            preview = slowest(session, server.port, previews(site))
    print(f"slowest preview/1 s {preview / PREVIEW_SECONDS:.2f}")
    print(f"slowest page/500 ms with {calls:,} calls {page / PAGE_SECONDS:.2f}")


if __name__ == "__main__":
    main()
