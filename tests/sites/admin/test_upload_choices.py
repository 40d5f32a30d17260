"""An upload is previewed, settled by choices, imported, remembered and undone."""

import pytest
from django.urls import reverse

from sites.background.jobs import run_job
from sites.models import Job
from sites.models.uploads import Upload
from sites.store.provisioning import create_site
from tests.sites.admin.test_setting_up import upload
from tests.support.users import text


def export(day, lines=("600", "601")):
    rows = (
        f"2025-03-{day} 09:{n:02}:00;5550{n};{n + 5};{'gut' if n % 3 else 'weg'};"
        f"{('<b>VIP', 'Rest')[n % 2]};{lines[n // 6 % len(lines)]}\n"
        for n in range(12)
    )
    return ("Wann;Nummer;Dauer;Ende;Art;Leitung\n" + "".join(rows)).encode()


def finish():
    for job in Job.objects.filter(kind__in=("preview", "upload", "undo"), status="queued"):
        run_job(job.pk)


def choose(client, page, button, **choices):
    """Sends the form as the page offers it, with these choices made by their labels."""
    finish()
    response = client.get(page)
    form = response.context["adminform"].form
    data = {f.name: choices.get(f.label, f.value() or "") for f in form}
    sent = client.post(page, data | {"has_choices": response.context["job"].pk, button: ""})
    finish()
    return text(sent if sent.status_code == 200 else client.get(page))


COLUMNS = {
    "Wann": "queued_at",
    "Dauer": "wait",
    "Ende": "outcome",
    "Art": "class",
    "Leitung": "queue",
}
WORDS = {"gut": "answered", "weg": "abandoned", "<b>VIP": "A", "Rest": "B"}


@pytest.fixture
def centre(db):
    return create_site("centre", ["A", "B"], queues=["sales", "help"])


def settle(client, site):
    page = upload(client, site, export(18), _preview="").url
    finish()
    first = text(client.get(page))
    assert all(words in first for words in ("No column says when each call queued", "55501"))
    assert "--column" not in first
    assert choose(client, page, "_preview", **COLUMNS).count("rows in all") == 4
    queues = {"600": "queue:sales", "601": "queue:help"}
    previewed = choose(client, page, "_preview", **WORDS, **queues)
    assert "8 answered after a typical wait of 11 s, 4 abandoned" in previewed
    assert not site.calls.exists()
    assert "Read 12 calls" in choose(client, page, "_import")


def test_a_foreign_file_is_settled_by_choices_and_the_next_one_needs_none(administrator, centre):
    settle(administrator, centre)
    assert centre.calls.filter(call_class__queue__name="help", call_class__name="A").count() == 3
    assert "55501" not in str(Upload.objects.get().survey)
    page = upload(administrator, centre, export(19)).url
    finish()
    assert "were used again" in text(administrator.get(page))
    assert centre.calls.count() == 24


def test_an_import_is_undone_in_the_admin_and_its_choices_are_forgotten(administrator, centre):
    settle(administrator, centre)
    page = reverse("admin:import_undo", args=[centre.imports.get().pk])
    assert "the 24 events" in text(administrator.get(page))
    administrator.post(page)
    finish()
    assert (centre.calls.count(), centre.events.count()) == (0, 0)
    upload(administrator, centre, export(19))
    finish()
    assert not centre.calls.exists()


def test_at_a_site_of_one_queue_a_file_s_queues_can_be_its_classes(administrator, site):
    page = upload(administrator, site, export(18, ("600", "601")), _preview="").url
    choose(administrator, page, "_preview", **COLUMNS | {"Art": ""})
    choose(administrator, page, "_import", **WORDS, **{"600": "class:B", "601": "out"})
    assert list(site.calls.values_list("call_class__name", flat=True)) == ["B"] * 6


def test_two_columns_cannot_hold_the_same_thing(administrator, site):
    page = upload(administrator, site, export(18), _preview="").url
    assert "“Wann” is that already" in choose(
        administrator, page, "_import", Wann="queued_at", Dauer="queued_at"
    )


def test_rows_that_a_remembered_choice_leaves_out_are_counted_in_a_warning(administrator, centre):
    page = upload(administrator, centre, export(18), _preview="").url
    choose(administrator, page, "_preview", **COLUMNS)
    choose(administrator, page, "_import", **WORDS, **{"600": "queue:sales", "601": "out"})
    page = upload(administrator, centre, export(19)).url
    finish()
    assert "Warning: Left out 6 rows: 6 of the queue" in text(administrator.get(page))
    assert centre.calls.count() == 12


def test_milliseconds_are_settled_on_the_page(administrator, site):
    content = b"start,wait,talk\n2025-03-18 09:00:00,6000,190204\n"
    page = upload(administrator, site, content, _preview="").url
    finish()
    assert "Say which unit it has with “Duration unit”" in text(administrator.get(page))
    previewed = choose(administrator, page, "_preview", **{"Duration unit": "milliseconds"})
    assert "typical wait of 6 s" in previewed


def test_a_direction_s_own_codes_are_settled_by_choices(admin_client, site):
    rows = (f"2025-03-18 09:0{n}:07,30,200,{1 + n % 3 // 2}\n" for n in range(6))
    calls = ("Start,Wait,Talk,Direction\n" + "".join(rows)).encode()
    page = upload(admin_client, site, calls, _preview="").url
    shown = choose(admin_client, page, "_preview")
    assert ("leave them out under “Directions”" in shown, "--outcome" in shown) == (True, False)
    codes = {"Direction 1": "inbound", "Direction 2": "ignored"}
    shown = choose(admin_client, page, "_save", **codes)
    assert ("Left out 2 rows" in shown, "Warning" in shown, site.calls.count()) == (True, False, 4)


def test_an_import_s_span_is_shown_from_its_first_event_to_its_last(admin_client, site):
    upload(admin_client, site, b"Start,Wait,Talk\n2025-03-18 09:00:07,30,200\n", _save="")
    finish()
    page = admin_client.get(f"/admin/centres/import/{site.imports.get().pk}/change/").text
    assert ("09:00:07" in page, "09:03:57" in page) == (True, True)
    assert "09:00:07" in admin_client.get("/admin/centres/import/").text
