"""The picture of the queue on a bad day, as a phone system, a wallboard and an analyst get it."""

import csv
import time

import pytest
from django.core.management import call_command

from tests.announcements.api.test_status import status
from tests.support.api_client import SiteClient, answered_calls, event, iso, waiting_calls

HOUR = 3600


def two_hour_line():
    """One call a minute joins, and one is answered. 120 are waiting."""
    waiting = [event(f"held{n}", "queued", 30 + 60 * n) for n in range(120)]
    return answered_calls(100, wait=2 * HOUR, newest_ago=30, every=60) + waiting


def test_a_caller_behind_a_line_of_two_hours_is_told_two_hours(site):
    api = SiteClient(site)
    api.send(two_hour_line())
    heard, (queue,) = api.ask(), status(site).json()["queues"]
    assert (heard["inputs"]["ahead"], queue["waiting"]) == (120, 120)
    assert queue["longest_wait_seconds"] == pytest.approx(2 * HOUR - 30, abs=20)
    assert 1.8 * HOUR < heard["estimate_seconds"] < 2.8 * HOUR


def test_a_site_s_own_limit_bounds_the_line_and_the_figure(site):
    site.max_wait_seconds = 1800
    site.save()
    api = SiteClient(site)
    api.send(two_hour_line())
    heard = api.ask()
    assert (heard["inputs"]["ahead"], heard["estimate_seconds"]) == (30, 1800)


@pytest.mark.parametrize("waited", [3 * HOUR, 24 * HOUR])
def test_one_odd_call_leaves_the_figure_as_an_ordinary_one_would(site, other_site, waited):
    figures = []
    for each, wait in (site, 20), (other_site, waited):
        api = SiteClient(each)
        last = answered_calls(1, wait=wait, newest_ago=2, prefix="last")
        api.send(answered_calls(60) + waiting_calls(2) + last)
        figures.append(api.ask()["estimate_seconds"])
    assert figures[1] == pytest.approx(figures[0], rel=0.1)


def test_the_site_has_no_free_agent_while_each_of_its_queues_stands(centre_site):
    api, at = SiteClient(centre_site), iso(time.time() - HOUR)
    for queue in "sales", "support":
        api.send_agents([{"agent": queue, "state": "ready", "queues": [queue], "at": at}])
    free = []
    for queue in "sales", "support":
        api.send([event(queue, "queued", 300) | {"queue": queue}])
        reply = status(centre_site).json()
        free.append([each["agents"]["free"] for each in (reply, *reply["queues"])])
    assert free == [[1, 0, 1], [0, 0, 0]]


def test_a_backtest_follows_waits_up_to_five_hours(tmp_path):
    """A call comes each minute and one is answered every two, so call n waits n minutes."""
    start, path = 1_700_000_000 - 1_700_000_000 % 86400, tmp_path / "calls.csv"
    rows = [f"{n},A,{iso(start + 60 * n)},{iso(start + 120 * n + 1)}," for n in range(300)]
    path.write_text("\n".join(["call_id,class,queued_at,answered_at,abandoned_at", *rows]))
    call_command("backtest", str(path), "--out", str(tmp_path / "out"))
    with (tmp_path / "out" / "calls.csv").open(encoding="utf-8-sig") as file:
        last = list(csv.DictReader(file))[-1]
    assert (int(last["ahead"]), float(last["mean"])) == (149, 150 * 120)
    assert float(last["calibrated"]) == pytest.approx(299 * 60, rel=0.25)
