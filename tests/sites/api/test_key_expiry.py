import io
from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from django.core.management import CommandError, call_command
from django.utils import timezone
from rest_framework.test import APIClient

from announcements.alerts.monitor import watch
from announcements.board.quarter_hours import with_counts
from config.monitoring.probes import metrics_token
from sites.models import ApiKey, Site
from tests.support.api_client import SiteClient
from tests.support.users import text

KEYS = "/admin/centres/apikey/"


def create_key(*options):
    out = io.StringIO()
    call_command("create_key", "main", *options, stdout=out)
    return APIClient(HTTP_AUTHORIZATION=f"Bearer {out.getvalue().strip()}")


def test_a_key_works_until_it_expires_and_its_refusals_are_then_the_site_s_own(site):
    client, now = create_key("--expires-in-days", "30"), timezone.now()

    def ask(**later):
        with time_machine.travel(now + timedelta(**later)):
            return client.post(
                "/api/v1/sites/main/announcements", {"call_id": "1", "class": "A"}, format="json"
            )

    assert ask(days=30, minutes=-1).status_code == 200
    refused = ask(days=30, minutes=1)
    assert (refused.status_code, "has expired" in refused.json()["detail"]) == (401, True)
    assert site.refusals.get().is_own


@pytest.mark.parametrize("days", ["0", "-1", "99999999999", "soon"])
def test_a_wrong_number_of_days_makes_no_key(site, days):
    with pytest.raises(CommandError, match="--expires-in-days"):
        create_key(f"--expires-in-days={days}")
    assert not ApiKey.objects.exists()


def test_no_key_has_control_or_an_end_unless_asked(site, administrator):
    create_key()
    ApiKey.issue(site)
    usual = ["events", "announce", "reports", "status"]
    assert list(ApiKey.objects.values_list("scopes", "expires_at")) == [(usual, None)] * 2
    assert (
        list(administrator.get(f"{KEYS}add/").context["adminform"].form["scopes"].value()) == usual
    )
    create_key("--scopes", "control")
    assert ApiKey.objects.latest("pk").scopes == ["control"]


def test_the_admin_sets_a_last_day_at_the_site(site, administrator):
    site.timezone = "Asia/Tokyo"
    site.save()
    year = timezone.now().year + 2
    form = {"site": site.pk, "scopes": ["events"]}
    for day in ("2020-01-01", "9999-12-31", "never"):
        page = administrator.post(f"{KEYS}add/", form | {"last_day": day})
        assert set(page.context["adminform"].form.errors) == {"last_day"}
    administrator.post(f"{KEYS}add/", form | {"last_day": f"{year}-03-01"})
    key = ApiKey.objects.get()
    assert key.expires_at == datetime(year, 3, 1, 15, tzinfo=UTC)
    assert f'value="{year}-03-01"' in text(administrator.get(f"{KEYS}{key.pk}/change/"))
    administrator.post(f"{KEYS}{key.pk}/change/", form)
    assert ApiKey.objects.get().expires_at is None


@pytest.mark.parametrize(("days", "warning"), [(15, ""), (13, "expires on"), (-1, "expired on")])
def test_the_board_the_list_and_the_metrics_warn(site, administrator, client, days, warning):
    key = SiteClient(site, name="PBX", expires_at=timezone.now() + timedelta(days=days)).key

    def on_the_board():
        pages = [text(administrator.get(f"/admin/{query}")) for query in ("", "?site=main")]
        return [f"{key} (PBX) of main {warning}" in page for page in pages]

    assert on_the_board() == [bool(warning)] * 2
    assert ("hc-badge" in text(administrator.get(KEYS))) == bool(warning)
    metrics = client.get("/metrics", headers={"Authorization": f"Bearer {metrics_token()}"})
    (line,) = [x for x in metrics.content.decode().splitlines() if key.prefix in x]
    assert float(line.split()[-1]) == pytest.approx(days * 86400, abs=600)
    key.revoke()
    assert on_the_board() == [False] * 2


def test_an_alert_warns_once_and_ends_when_the_key_is_revoked(site):
    destination = site.alert_destinations.create(
        name="Ops", address="ops@example.com", on_missed_coverage=False
    )
    key, now = ApiKey.issue(site, expires_at=timezone.now() + timedelta(days=20))[0], timezone.now()

    def messages_after(**later):
        watch(with_counts(Site.objects.all()).get(), now + timedelta(**later))
        return destination.messages.filter(title__contains=key.prefix).count()

    assert [messages_after(days=days) for days in (5, 7, 8)] == [0, 1, 1]
    key.revoke()
    assert [messages_after(days=8, hours=hours) for hours in (1, 2)][-1] == 2
