"""From the offer to the caller's return."""

from urllib.parse import parse_qs

import pytest
from django.utils import timezone

from announcements.answering.callback_store import latest_callback
from announcements.answering.outcome_store import load_outcomes
from announcements.answering.tracker_store import promise_correction
from announcements.models.wording import ClassWording
from sites.models import Call, OpeningHours
from sites.models.hours import WEEKDAYS
from sites.store import cache
from sites.store.cache import LiveSite
from tests.announcements.callbacks.conftest import START, pending, seconds_until
from tests.support.api_client import SiteClient, event

pytestmark = pytest.mark.usefixtures("busy")
# 744 s is cheaper to round down than up to 15 minutes, and a window's start is rounded down.
WINDOW = {"low_seconds": 360, "high_seconds": 720}
PROMISE = "We will call you back in 6 to 12 minutes."


def test_the_offer_says_the_time(api):
    reply = api.ask()
    assert reply["text"].endswith(
        "We can call you back in 6 to 12 minutes. To be called back instead, press 1."
    )
    assert reply["callback"] == WINDOW
    ClassWording.objects.update(callback_says_time=False)
    assert "call you back" not in api.ask("other")["text"]


@pytest.mark.parametrize(("closes", "is_offered"), [("09:11", False), ("09:13", True)])
def test_no_offer_runs_past_closing(site, api, closes, is_offered):
    site.timezone = "UTC"
    site.save()
    OpeningHours.objects.create(site=site, **dict.fromkeys(WEEKDAYS, f"08:00-{closes}"))
    reply = api.ask()
    assert (reply["status"], "press 1" in reply["text"]) == ("estimate", is_offered)
    assert reply["callback_offered"] == bool(reply["callback"]) == is_offered
    taken = api.ask(take_callback=True)["text"]
    assert taken == (PROMISE if is_offered else "We will call you back as soon as we can.")


def test_no_offer_beyond_the_limit_even_if_the_pending_one_is_old(api, report):
    ClassWording.objects.update(callback_limit=1)
    assert api.ask("first")["callback_offered"]
    api.send([event("old", "queued", 9000, "B"), event("old", "callback", 8990, "B")])
    assert api.ask("second")["callback"] is None
    report("old", "left")
    assert api.ask("third")["callback_offered"]


def test_no_offer_where_it_cannot_be_taken(site, api):
    assert not api.ask(offer_callback=False)["callback_offered"]
    website = SiteClient(site, scopes=["status"])
    text = website.get(f"{api.base}/status").json()["queues"][0]["classes"][0]["text"]
    assert text == "Your estimated wait is about 12 minutes."


def test_a_promise_is_made_once_and_logged(site, api, clock):
    api.ask()
    first = api.ask(take_callback=True)
    assert (first["text"], first["callback"], first["callback_offered"]) == (PROMISE, WINDOW, False)
    assert api.ask(take_callback=True) == first
    clock.shift(7 * 3600)
    cache.forget()
    assert api.ask() == first
    (row,) = pending(api)
    assert (row["call_id"], row["class"], row["overdue"]) == ("new", "A", True)
    assert seconds_until(row["promised_by"]) == 720 - 7 * 3600
    assert site.events.filter(call_id="new").count() == 2
    # The promise is no figure of a wait on hold.
    seen = load_outcomes(site, START.timestamp(), START.timestamp() + 1)
    assert seen.told_seconds.tolist() == [720]


def test_a_key_that_the_feed_took_for_a_hang_up_is_still_a_callback(site, api, report, clock):
    api.ask(enqueue=True)
    clock.shift(6)
    report("new", "abandoned")
    clock.shift(1)
    assert api.ask(take_callback=True)["text"] == PROMISE
    clock.shift(15)
    assert [row["call_id"] for row in pending(api)] == ["new"]
    report("new", "left")
    clock.shift(15)
    api.ask(take_callback=True)  # a late retry queues nobody
    assert not site.calls.filter(call_id="new", exited_at=None).exists()


def test_a_callback_from_the_feed_is_held_to_its_offer(api, report, clock):
    api.ask(enqueue=True)
    clock.shift(5)
    report("new", "callback")
    assert seconds_until(pending(api)[0]["promised_by"]) == 715
    assert api.ask()["text"] == PROMISE
    assert seconds_until(pending(api)[0]["promised_by"]) == 720


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("fr", "Nous vous rappellerons dans 6 à 12 minutes."),
        ("de", "Wir rufen Sie zurück. Bis zum Rückruf dauert es 6 bis 12 Minuten."),
        ("es", "Le devolveremos la llamada en un plazo de entre 6 y 12 minutos."),
        ("pl", "Oddzwonimy. Czas oczekiwania na nasz telefon wynosi od 6 do 12 minut."),
        ("tr", "Sizi geri arayacağız. Aramamız için bekleme süreniz 6 ile 12 dakika arasında."),
    ],
)
def test_the_promise_in_each_language(api, language, text):
    assert api.ask(take_callback=True, language=language)["text"] == text


def test_a_dialplan_takes_one(api):
    body = f"call_id=c&class=A&take_callback=1&key={api.token}"
    kind = "application/x-www-form-urlencoded"
    reply = api.post(f"{api.base}/announcements?format=flat", body, content_type=kind).content
    assert parse_qs(reply.decode())["callback_high_seconds"] == ["720"]


def test_the_caller_who_picks_up_rejoins_the_visit(api, report, clock):
    api.ask(take_callback=True)
    clock.shift(100)
    report("new", "dialled")
    clock.shift(15)
    reply = api.ask(enqueue=True)
    assert (reply["callback"], reply["repeat"], pending(api)) == (None, 1, [])
    assert reply["text"].startswith("Your remaining wait")
    report("new", "answered")
    assert Call.objects.get(call_id="new").wait_seconds == pytest.approx(115)


@pytest.mark.parametrize(("rung_after", "rises"), [(1500, True), (700, False), (100, True)])
def test_promises_are_corrected_by_how_they_turn_out(site, api, report, clock, rung_after, rises):
    api.ask(take_callback=True)
    clock.shift(rung_after)
    report("new", "dialled")
    clock.shift(400)
    factors = [promise_correction(LiveSite.of(site), rank, timezone.now()) for rank in (0, 1)]
    # The largest step is 0.02, times 0.9 for a miss or -0.1 for a hit.
    assert factors == pytest.approx([1.018 if rises else 0.998, 1.0], abs=1e-3)


@pytest.mark.parametrize(("rung_after", "factor"), [(800, 1.018), (700, 0.998)])
def test_under_the_floor_the_logged_estimate_is_corrected(
    site, api, report, clock, rung_after, factor
):
    ClassWording.objects.update(floor_seconds=900)
    reply = api.ask(take_callback=True)
    assert (reply["callback"]["high_seconds"], round(reply["estimate_seconds"])) == (900, 744)
    clock.shift(rung_after)
    report("new", "dialled")
    clock.shift(400)
    found = promise_correction(LiveSite.of(site), 0, timezone.now())
    assert found == pytest.approx(factor, abs=1e-3)
    assert latest_callback(site, "new", timezone.now()).timing == "on_time"


def test_a_callback_that_goes_first_has_only_callbacks_ahead(site, api):
    passing = [
        event(f"b{n}", kind, ago - 12 * n)
        for n in range(12)
        for kind, ago in (("queued", 300), ("callback", 299), ("answered", 295))
    ]
    held = [event(f"h{n}", "queued", 700 - n) for n in range(12)]
    held += [event(f"h{n}", "answered", 289 - 12 * n) for n in range(12)]
    api.send(passing + held + [event("held-A28", "callback", 1)])
    with LiveSite.of(site).moment(0, START.timestamp()) as moment:
        assert moment.in_turn().ahead() == 29
        assert moment.as_callback().in_turn().ahead() == 1
