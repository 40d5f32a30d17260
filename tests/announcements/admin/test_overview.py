"""The overview, a site's page and the wallboard, as their users get them."""

from datetime import timedelta

import pytest
from django.contrib.sessions.models import Session
from django.core.cache import caches
from django.db import connection
from django.urls import reverse
from django.utils import timezone

from announcements.models.board import BoardCount
from sites.models import Site
from sites.store import cache as live_sites
from sites.store.provisioning import create_site
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.users import text

BOARD, WALLBOARD = "/admin/", reverse("admin:wallboard")


def hang_ups(number, **place):
    ends = (("queued", 20), ("abandoned", 10))
    return [event(f"gone{n}", *end) | place for n in range(number) for end in ends]


def slugs(client, **query):
    return [each.site.slug for each in client.get(BOARD, query).context["summaries"]]


def test_the_overview_has_the_worst_site_first_and_can_be_searched(administrator):
    for slug, hung_up in (("a-fine", 0), ("b-watch", 15), ("c-bad", 20), ("d-worst", 25)):
        api = SiteClient(create_site(slug, ["A"], [f"queue-{hung_up}"]))
        api.send(answered_calls(30, every=1) + hang_ups(hung_up) + waiting_calls(hung_up // 20))
    Site.objects.filter(slug="a-fine").update(max_wait_seconds=1800)
    assert slugs(administrator) == ["d-worst", "c-bad", "b-watch", "a-fine"]
    assert "2 of 4 sites need you now; 1 to watch" in text(administrator.get(BOARD))
    assert slugs(administrator, q=" BAD ") == slugs(administrator, q="queue-20") == ["c-bad"]
    assert slugs(administrator, q="%\0") == []
    assert "In the last hour: 45% of callers hung up." in text(
        administrator.get(BOARD, {"site": "d-worst"})
    )


@pytest.mark.parametrize("page", [BOARD, WALLBOARD])
def test_another_users_site_is_not_shown(other_site, supervisor, page):
    assert supervisor.get(page, {"site": "other"}).status_code == 404
    assert supervisor.get(BOARD, {"queue": other_site.queues.get().pk}).status_code == 404


def test_a_site_of_many_classes_has_a_line_for_each_queue_that_leads_to_its_classes(administrator):
    site = create_site("big", ["A", "B"], [f"q{n}" for n in range(7)])
    api = SiteClient(site)
    api.send(hang_ups(15, queue="q3") + [each | {"queue": "q5"} for each in waiting_calls(2)])
    api.send_agents([{"agent": "Agent/7", "state": "ready", "queues": ["q0"]}])
    response = administrator.get(BOARD)
    lines = {line.name: line for line in response.context["panel"].lines}
    assert (next(iter(lines)), len(lines), lines["q5"].standing.waiting) == ("q3", 7, 2)
    assert (lines["q0"].briefs[0], lines["q0"].agents.free) == (("A", "no wait"), 1)
    assert "Agent/7" not in text(response)
    panel = administrator.get(BOARD, {"queue": lines["q5"].queue.pk}).context["panel"]
    assert ([line.name for line in panel.lines], panel.whole.waiting) == (["q5/A", "q5/B"], 2)


def queries(client, address):
    """In a process that has just started, with calls that are not yet counted."""
    live_sites.forget()
    caches["local"].clear()
    BoardCount.objects.all().delete()
    made = []
    with connection.execute_wrapper(lambda run, *query: made.append(query) or run(*query)):
        assert client.get(address).status_code == 200
    return len(made)


def add_site(slug, queue_count):
    site = create_site(slug, ["A", "B"], [f"q{n}" for n in range(queue_count)])
    site.opening_hours.create(queue=site.queues.first(), monday="00:00-24:00")
    calls = answered_calls(1) + waiting_calls(1)
    SiteClient(site).send([each | {"queue": f"q{queue_count - 1}"} for each in calls])


def test_queries_grow_neither_with_sites_nor_with_queues(administrator):
    add_site("small", 2)
    add_site("big", 20)
    for page in (BOARD, WALLBOARD):
        addresses = [f"{page}?site={slug}" for slug in ("small", "big")]
        counts = [queries(administrator, address) for address in addresses * 2][2:]
        assert counts[0] == counts[1]
    two = [queries(administrator, page) for page in (BOARD, WALLBOARD)]
    for number in range(6):
        add_site(f"site{number}", 2)
    assert [queries(administrator, page) for page in (BOARD, WALLBOARD)] == two


def test_an_open_wallboard_keeps_its_session_alive(site, supervisor, time_machine):
    for _ in range(3):
        assert supervisor.get(WALLBOARD, {"tiles": ""}).status_code == 200
        time_machine.move_to(timezone.now() + timedelta(days=10))
    assert Session.objects.get().expire_date > timezone.now()


def test_wallboards_of_one_site_share_their_work_and_show_names_as_text(api, supervisor):
    Site.objects.update(name="<b>Lyon")
    api.send(waiting_calls(4))
    first = text(supervisor.get(WALLBOARD, {"tiles": ""}))
    assert ("&lt;b&gt;Lyon" in first, "<b>4</b> waiting" in first) == (True, True)
    api.send(waiting_calls(1, "B"))
    assert first in text(supervisor.get(WALLBOARD))
