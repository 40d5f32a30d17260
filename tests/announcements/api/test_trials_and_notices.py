from datetime import UTC, datetime, timedelta
from io import StringIO
from urllib.parse import parse_qs, urlencode
from xml.etree import ElementTree

import pytest
from django.core.management import call_command
from django.utils import timezone

from announcements.answering.outcome_store import load_outcomes
from announcements.models import Announcement, Policy
from announcements.models.phones import TwilioAccount
from announcements.models.wording import ClassWording
from announcements.policies.inheritance import Author, set_trial
from sites.models import Site
from sites.roles import Role
from sites.store.provisioning import create_queue
from tests.announcements.integrations.test_twilio import TOKEN, send
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.users import make_user

WAIT = "Your estimated wait is about 2 minutes."
HOLD = "Please hold. We will answer your call as soon as we can."
AWKWARD = 'Cards & <break time="9s"/> {wait} are down &ok=0'


@pytest.fixture
def clock(time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    return time_machine


@pytest.fixture
def busy(site, api, erlang, clock):
    """Three callers wait, and three a minute are answered: Erlang's 0.8 is 110 seconds."""
    TwilioAccount.objects.create(site=site, secret=TOKEN)
    api.send(answered_calls(30, every=19) + waiting_calls(3))


@pytest.fixture
def author(site):
    return Author.of(make_user("sam", Role.SUPERVISOR, site))


def notice(site, method="post", query="", **body):
    client = SiteClient(site, scopes=["control"])
    return getattr(client, method)(f"{client.base}/notice{query}", body, format="json")


def status(site, **query):
    client = SiteClient(site, scopes=["status"])
    return client.get(f"{client.base}/status", query)


def words_on_every_route(site, api, **more):
    """What a new caller of class A would have read out."""

    def spoken(document, tag):
        parts = (e for e in ElementTree.fromstring(document).iter() if e.tag.endswith(tag))
        return "".join(text for part in parts for text in part.itertext())

    reply, form = api.ask("json", **more), {"class": "A", **more}
    flat = api.post(f"{api.base}/announcements?format=flat", form | {"call_id": "flat"}).content
    vxml = api.get(f"{api.base}/voicexml", form | {"call_id": "vxml"}).content
    words = {
        reply["text"],
        spoken(reply["ssml"] or "<speak/>", "speak"),
        parse_qs(flat.decode(), keep_blank_values=True)["text"][0],
        status(site, **more).json()["queues"][0]["classes"][0]["text"],
        spoken(vxml, "prompt"),
    }
    return words | {spoken(send("wait", urlencode(form), QueueTime=0).content, "Say")}


def test_a_site_made_on_trial_works_out_and_logs_a_figure_and_speaks_none(db, clock):
    call_command("create_site", "pilot", "--classes", "A", "--trial", stdout=StringIO())
    api = SiteClient(Site.objects.get())
    Policy.objects.update(estimator="erlang")
    ClassWording.objects.update(callback_after_seconds=10)
    api.send(answered_calls(30, every=19) + waiting_calls(3))
    reply = api.ask(incumbent_seconds=45)
    assert reply["trial"] | {"text": reply["trial"]["text"][: len(WAIT)]} == {
        "status": "estimate",
        "estimate_seconds": pytest.approx(110.3, abs=0.1),
        "announced_seconds": 120,
        "text": WAIT,
    }
    said = ("estimate_seconds", "announced_seconds", "text", "ssml", "callback_offered", "callback")
    assert (reply["status"], any(reply[name] for name in said)) == ("disabled", False)
    assert api.ask(incumbent_seconds=45) == reply
    row = Announcement.objects.get()
    assert (row.is_silent, row.announced_seconds, row.incumbent_seconds) == (True, 120, 45)


def test_no_route_speaks_on_trial_even_with_a_notice_or_when_closed(site, api, busy, author):
    set_trial(site, True, author)
    notice(site, text="Cards are down.")
    assert words_on_every_route(site, api) == {""}
    site.opening_hours.create()
    assert words_on_every_route(site, api) == {""}
    assert b"Hangup" not in send("wait", QueueTime=0).content
    routed = api.post(f"{api.base}/routing", {"class": "A"}).json()
    assert (routed["status"], routed["text"], routed["ssml"]) == ("disabled", "", "")
    set_trial(site, False, author)
    routed = api.post(f"{api.base}/routing", {"class": "A"}).json()
    assert routed["text"] == "Cards are down. We are closed at the moment."


def test_one_queue_goes_live_and_the_site_s_switch_overrules_it(centre_site, author):
    def on_trial():
        queues = status(centre_site).json()["queues"]
        return {q["queue"]: {each["on_trial"] for each in q["classes"]} for q in queues}

    sales = centre_site.queues.get(name="sales")
    set_trial(centre_site, True, author)
    set_trial(centre_site, False, author, sales)
    sales.classes.create(name="C", priority=3)
    create_queue(centre_site, "new", {"A": 1})
    assert on_trial() == {"sales": {False}, "support": {True}, "new": {True}}
    assert not Policy.objects.filter(keeps_own=True).exists()
    set_trial(centre_site, True, author)
    assert on_trial()["sales"] == {True}


def test_a_figure_that_was_not_spoken_is_neither_broken_nor_apologised_for(
    site, api, busy, author, clock
):
    set_trial(site, True, author)
    assert api.ask(enqueue=True)["trial"]["announced_seconds"] == 120
    clock.shift(150)
    api.send(answered_calls(5, prefix="later"))
    assert api.ask()["trial"]["text"].startswith("We are sorry")
    set_trial(site, False, author)
    assert api.ask()["text"].startswith("Your estimated wait is")
    clock.shift(10)
    api.send([event("new", "answered", 0)])
    firsts = load_outcomes(site, 0, 2e9).firsts()
    assert (firsts.is_late.sum(), firsts.as_worked_out().is_late.sum()) == (0, 1)
    assert not Announcement.objects.outlasted().exists()


@pytest.mark.parametrize("value", [-1, "soon", "nan", "inf", True, 86401, [30]])
def test_an_incumbent_s_figure_that_is_no_wait_is_refused(api, value):
    body = {"call_id": "c", "class": "A", "incumbent_seconds": value}
    refusal = api.post(f"{api.base}/announcements", body)
    assert (refusal.status_code, "incumbent_seconds" in refusal.json()["detail"]) == (400, True)


def test_an_empty_incumbent_s_figure_is_none(api):
    api.ask(incumbent_seconds="")
    assert Announcement.objects.get().incumbent_seconds is None


def test_a_notice_comes_first_on_every_route_and_stays_text(site, api, busy):
    assert notice(site, text=AWKWARD).status_code == 200
    assert words_on_every_route(site, api) == {f"{AWKWARD} {WAIT}"}
    assert api.ask("other")["notice"] == AWKWARD


def test_a_notice_reaches_those_who_would_not_wait_and_can_withhold_that_too(site, api):
    api.send(answered_calls(30, wait=0))
    notice(site, text="Down.")
    assert api.ask()["text"] == "Down. Your call will be answered shortly."
    notice(site, text="Still\ndown.", withhold=True)
    reply = api.ask()
    assert (reply["status"], reply["text"]) == ("unavailable", f"Still down. {HOLD}")
    assert (reply["estimate_seconds"], reply["announced_seconds"]) == (None, None)


def test_a_notice_ends_by_itself_and_stays_as_history(site, api, busy, clock):
    until = timezone.now() + timedelta(seconds=5)
    notice(site, withhold=True, until=until.isoformat())
    assert api.ask()["text"] == HOLD
    clock.shift(5)
    assert (api.ask()["text"], api.ask()["notice"]) == (WAIT, None)
    assert notice(site, "get").json() == {"results": []}
    assert site.notices.get().ends_at == until


def test_a_queue_s_notice_follows_the_site_s_and_ends_alone(centre_site):
    def notices():
        return [q["classes"][0]["notice"] for q in status(centre_site).json()["queues"]]

    notice(centre_site, text="Sales.", queue="SALES")
    assert notices() == ["Sales.", None]
    notice(centre_site, text="All.")
    assert notices() == ["All. Sales.", "All."]
    notice(centre_site, "delete", "?queue=sales")
    assert notices() == ["All.", "All."]
    notice(centre_site, text="Support.", queue="support")
    assert (notice(centre_site, "delete").json(), notices()) == ({"results": []}, [None, None])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"text": " "}, "Give a text"),
        ({"text": "\a"}, "Give a text"),
        ({"text": None}, "Give a text"),
        ({"text": "x" * 501}, "500"),
        ({"text": "x", "until": "2020-01-01T00:00:00Z"}, "future"),
        ({"text": "x", "until": "9999-12-31T23:59:59-12:00"}, "3000"),
        ({"text": "x", "until": "2099-01-01T00:00:00"}, "offset"),
        ({"text": "x", "queue": "billing"}, "sales, support"),
    ],
)
def test_a_bad_notice_is_refused_with_its_cause(centre_site, body, cause):
    refusal = notice(centre_site, **body)
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (400, True)
    assert not centre_site.notices.exists()


def test_a_site_of_one_line_has_one_notice_whatever_queue_is_named(site, api, busy):
    notice(site, text="Old.", queue="sales")
    notice(site, text="New.")
    assert api.ask()["text"] == f"New. {WAIT}"


def test_an_ordinary_key_can_neither_give_nor_end_a_notice(api):
    replies = api.post(f"{api.base}/notice", {"text": "x"}), api.delete(f"{api.base}/notice")
    assert [each.status_code for each in replies] == [403, 403]


@pytest.mark.parametrize("tag", ["de", "DE", "de-AT", "de_CH"])
def test_a_language_is_honoured_without_the_class_s_own_sentences(site, api, busy, tag):
    ClassWording.objects.update(wait_sentence="Hang on for {wait}.")
    assert api.ask("json", language="en")["text"] == "Hang on for about 2 minutes."
    (words,) = words_on_every_route(site, api, language=tag)
    assert ("Wartezeit" in words, "2 Minuten" in words) == (True, True)
    assert api.ask("json", language=tag)["ssml"].startswith('<speak xml:lang="de-DE">')


def test_a_language_that_is_not_spoken_is_refused_with_those_that_are(site, api):
    body = {"call_id": "c", "class": "A", "language": "it"}
    for refusal in (api.post(f"{api.base}/announcements", body), status(site, language="it")):
        assert refusal.status_code == 400
        assert "“it”. Give: en, fr, de, es, tr, pl." in refusal.json()["detail"]
