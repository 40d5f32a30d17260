"""What the wallboard must not leave unsaid."""

import pytest
from django.core.cache import caches
from django.urls import reverse
from django.utils import timezone

from config.monitoring.metrics.state import collect
from sites.store import snapshots
from sites.store.provisioning import create_site


@pytest.mark.parametrize(("age_seconds", "is_up"), [(70, True), (600, False)])
def test_the_wallboard_and_the_metrics_see_a_stopped_scheduler(
    site, supervisor, age_seconds, is_up
):
    caches["local"].clear()
    snapshots.take(site, [timezone.now().timestamp() - age_seconds])
    page = supervisor.get(reverse("admin:wallboard")).text
    assert ("No scheduled work has run for 10 min" in page) != is_up
    (metric,) = (m for m in collect(timezone.now()) if m.name == "holdcast_scheduler_up")
    assert metric.samples[0].value == is_up


def test_long_names_are_whole_and_the_warning_stays_in_view(browser, live_server, administrator):
    create_site("main", ["Regular", "VIP"], ["customer_service_en", "customer_service_fr"])
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    session = administrator.cookies["sessionid"].value
    page.context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
    page.goto(live_server.url + reverse("admin:wallboard"))
    names = page.locator(".tile h2")
    assert "customer_service_fr/VIP" in names.all_text_contents()
    is_whole = "all => all.every(one => one.scrollWidth <= one.clientWidth)"
    assert names.evaluate_all(is_whole)
    page.set_viewport_size({"width": 375, "height": 600})
    assert names.evaluate_all(is_whole)
    page.evaluate("showTrouble(); scrollTo(0, 10000)")
    assert page.evaluate("scrollY") > 200
    assert page.locator("#trouble").bounding_box()["y"] == pytest.approx(0, abs=1)
    page.close()
