import io
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from unittest.mock import patch
from urllib.parse import urlencode, urljoin, urlsplit
from xml.etree import ElementTree

import pytest
from django.core.management import CommandError, call_command
from django.db import OperationalError, connection
from django.test import Client
from twilio.request_validator import RequestValidator
from twilio.twiml.voice_response import VoiceResponse

from announcements.integrations.recipes import Wiring
from announcements.integrations.twilio import recipe, signed
from announcements.models import Announcement
from announcements.models.phones import TwilioAccount
from announcements.models.wording import ClassWording
from sites.models import Call, CallEvent
from sites.models.health import Refusal
from tests.support.api_client import answered_calls, waiting_calls

TOKEN = "0123456789abcdef0123456789abcdef"
HOLD = VoiceResponse()
HOLD.pause(length=30)


def send(hook, query="class=A", *, base="http://testserver", token=TOKEN, slug="main", **form):
    path = f"/api/v1/sites/{slug}/twilio/{hook}?{query}".removesuffix("?")
    form = {"CallSid": "CA1", "From": "+15005550006", "CallerCity": "SÃO PAULO", **form}
    form = {name: str(value) for name, value in form.items()}
    signature = RequestValidator(token).compute_signature(base + path, form)
    return post(path, form, {"X-Twilio-Signature": signature})


def post(path, form, headers):
    body = urlencode(form)
    return Client().post(path, body, "application/x-www-form-urlencoded", headers=headers)


def same(response, expected):
    assert (response.status_code, response["Content-Type"]) == (200, "text/xml; charset=utf-8")
    ours = ElementTree.canonicalize(response.content.decode())
    assert ours == ElementTree.canonicalize(expected.to_xml())


def visits():
    calls = Call.objects.filter(call_id="CA1").order_by("queued_at")
    return [(c.call_class.name, c.get_outcome_display(), c.wait_seconds) for c in calls]


@pytest.fixture(autouse=True)
def account(site, erlang):
    return TwilioAccount.objects.create(site=site, secret=TOKEN)


@pytest.fixture
def clock(time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    return time_machine


@pytest.fixture
def busy(api, clock):
    """Three callers wait, and three a minute are answered: Erlang's 0.8 is 110 seconds."""
    api.send(answered_calls(30, every=19) + waiting_calls(3))


def test_a_waiting_caller_hears_the_estimate_and_then_a_pause(busy):
    expected = VoiceResponse()
    expected.say("Your estimated wait is about 2 minutes.", language="en-US")
    expected.pause(length=30)
    same(send("wait", QueueTime=0), expected)


def test_a_named_voice_gets_ssml_and_music_replaces_the_pause(busy):
    ClassWording.objects.update(language="pl")
    expected = VoiceResponse()
    say = expected.say(language="pl-PL", voice="Polly.Ewa")
    sentence = say.s("Przewidywany czas oczekiwania wynosi około ")
    sentence.sub("2", alias="dwóch")
    sentence.append(" minut.")
    expected.play("https://example.com/a.mp3?x=1&y=2")
    query = "class=A&voice=Polly.Ewa&music=https%3A%2F%2Fexample.com%2Fa.mp3%3Fx%3D1%26y%3D2"
    same(send("wait", query, QueueTime=0), expected)


def test_repeats_are_not_arrivals(busy, clock):
    for seconds in (0, 35, 70):
        response = send("wait", QueueTime=seconds)
        clock.shift(35.4)
    assert b"remaining wait" in response.content
    assert CallEvent.objects.filter(call_id="CA1").count() == 1
    assert [a.repeat for a in Announcement.objects.order_by("number")] == [0, 1, 2]


def test_the_answer_counts_when_the_agent_connects_not_when_the_talk_ends(clock):
    send("wait", QueueTime=0)
    clock.shift(40)
    same(send("dequeue", QueueTime=40), VoiceResponse())
    assert visits() == [("A", "answered", 40)]
    clock.shift(300)
    same(send("action", QueueTime=40, QueueResult="bridged"), VoiceResponse())
    assert visits() == [("A", "answered", 40)]


@pytest.mark.parametrize(
    ("result", "queue_time", "outcome"),
    [
        ("bridged", 25, "answered"),
        ("bridging-in-process", 25, "answered"),
        ("redirected-from-bridged", 25, "answered"),
        ("hangup", 90, "abandoned"),
        ("leave", 90, "left"),
        ("redirected", 90, "left"),
        ("system-error", 90, "left"),
        ("not-yet-invented", 90, "left"),
    ],
)
def test_each_queue_result_ends_the_visit_once(clock, result, queue_time, outcome):
    send("wait", QueueTime=0)
    clock.shift(90)
    for _ in range(2):
        send("action", QueueTime=queue_time, QueueResult=result)
    assert visits() == [("A", outcome, queue_time)]


def test_a_full_queue_is_no_visit():
    send("action", QueueResult="queue-full")
    assert visits() == []


def test_a_request_for_hold_music_that_comes_after_the_answer_queues_nobody(clock):
    send("dequeue", QueueTime=0)
    clock.shift(0.7)
    same(send("wait", QueueTime=0), HOLD)
    assert visits() == [("A", "answered", 0)]


def test_webhooks_that_come_together_leave_nobody_waiting(transactional_db):
    def deliver(number):
        try:
            return send(("wait", "dequeue")[number % 2], CallSid=f"CA{number // 2}", QueueTime=0)
        finally:
            connection.close()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(deliver, range(30)))
    assert [call.get_outcome_display() for call in Call.objects.all()] == ["answered"] * 15


def test_a_caller_moved_to_another_queue_makes_a_second_visit(clock):
    send("wait", "class=B", QueueTime=0)
    clock.shift(60)
    send("action", "class=B", QueueTime=60, QueueResult="redirected")
    clock.shift(0.5)
    send("wait", QueueTime=0)
    assert visits() == [("B", "left", 60), ("A", "waiting", None)]


def test_the_callback_key_leaves_the_queue_for_the_integrator_s_page(busy, clock):
    ClassWording.objects.update(callback_after_seconds=60, callback_key="2")
    gather = ElementTree.fromstring(send("wait", QueueTime=0).content).find("Gather")
    assert gather.find("Say").text.endswith("press 2.")
    clock.shift(12)
    assert b"<Leave" not in send("wait", Digits="5").content
    assert visits() == [("A", "waiting", None)]
    leave, onward = VoiceResponse(), VoiceResponse()
    leave.leave()
    onward.redirect("https://example.com/next?a=1&QueueResult=leave")
    same(send("wait", Digits="2"), leave)
    query = "next=https%3A%2F%2Fexample.com%2Fnext%3Fa%3D1"
    same(send("action", query, QueueTime=12, QueueResult="leave"), onward)


def test_a_sentence_stays_text(busy):
    ClassWording.objects.update(wait_sentence="</Say><Hangup/> & {wait}")
    for query in ("class=A", "class=A&voice=Polly.Amy%22%3E%00"):
        root = ElementTree.fromstring(send("wait", query, QueueTime=0).content)
        assert [verb.tag for verb in root] == ["Say", "Pause"]
        assert "".join(root[0].itertext()) == "</Say><Hangup/> & about 2 minutes"


@pytest.mark.parametrize(
    "mistake",
    [{"query": "class=Z"}, {"CallSid": ""}, {"CallSid": "a\0"}, {"QueueTime": "soon"}],
    ids=str,
)
def test_a_signed_request_with_a_mistake_keeps_the_caller_on_hold(mistake, caplog):
    same(send("wait", **mistake), HOLD)
    assert "twilio/wait failed" in caplog.text


@pytest.mark.parametrize(
    ("target", "error"),
    [
        ("announce", ZeroDivisionError),
        ("LiveSite.find", OperationalError),
        ("LiveSite.find", KeyError),
    ],
)
def test_a_failure_of_ours_keeps_the_caller_on_hold(target, error):
    with patch(f"announcements.integrations.twilio.views.{target}", side_effect=error):
        same(send("wait", QueueTime=0), HOLD)


def test_a_wrong_signature_stores_nothing_and_learns_nothing(other_site):
    replies = [send("wait", token="f" * 32), send("wait", slug="other"), send("wait", slug="none")]
    replies.append(post("/api/v1/sites/main/twilio/wait", {"CallSid": "CA1"}, {}))
    replies.append(send("wait", slug="other", token=""))
    assert {reply.status_code for reply in replies} == {403}
    assert replies[1].content.replace(b"other", b"none") == replies[2].content
    assert not CallEvent.objects.exists()


@pytest.mark.parametrize("signed_for", ["https://example.com/hc", "https://example.com:443/hc"])
def test_behind_a_proxy_the_public_url_is_what_is_signed(settings, signed_for):
    assert send("wait", base=signed_for).status_code == 403
    settings.PUBLIC_URL = "https://example.com/hc"
    assert send("wait", base=signed_for).status_code == 200


def test_a_shared_key_may_sign_with_sha256():
    path, form = "/api/v1/sites/main/twilio/wait", {"CallSid": "CA1"}
    signed = RequestValidator(TOKEN).compute_signature(
        f"http://testserver{path}", form, "HMAC_SHA256"
    )
    headers = {"X-Twilio-Signature": signed}
    assert post(path, form, headers).status_code == 403
    headers["X-Twilio-Webhooks-Signature-Settings"] = "key=k1,algorithm=HMAC_SHA256"
    assert post(path, form, headers).status_code == 200
    assert visits() == [("C", "waiting", None)]


def test_twilio_may_use_get():
    path = "/api/v1/sites/main/twilio/wait?class=B&CallSid=CA1&QueueTime=3"
    signature = RequestValidator(TOKEN).compute_signature(f"http://testserver{path}", {})
    Client().get(path, headers={"X-Twilio-Signature": signature})
    assert visits() == [("B", "waiting", None)]


def test_connect_twilio_replaces_the_token_and_prints_the_twiml(monkeypatch, settings):
    settings.PUBLIC_URL, output = "https://example.com", io.StringIO()
    monkeypatch.setenv("TWILIO_AUTH_TOKEN", "e" * 32)
    call_command("connect_twilio", "main", stdout=output)
    assert (
        'waitUrl="https://example.com/api/v1/sites/main/twilio/wait?class=B&' in output.getvalue()
    )
    assert send("wait", base="https://example.com", token="e" * 32).status_code == 200
    monkeypatch.setenv("TWILIO_AUTH_TOKEN", "short")
    with pytest.raises(CommandError, match="no auth token"):
        call_command("connect_twilio", "main")


def test_the_admin_never_shows_the_token(admin_client, account):
    page = admin_client.get(f"/admin/announcements/twilioaccount/{account.pk}/change/").text
    assert 'name="secret"' in page
    assert TOKEN not in page


def follow(url, **form):
    """As Twilio does with an address in a document that a webhook gave."""
    parts = urlsplit(urljoin("http://testserver/api/v1/sites/main/twilio/any", url))
    return ElementTree.fromstring(send(parts.path.rpartition("/")[2], parts.query, **form).content)


def printed(site, number):
    return ElementTree.fromstring(
        recipe.queue_steps(Wiring.of(site, "http://testserver"))[number].code
    )[0]


def test_the_printed_twiml_plays_music_and_offers_no_callback_that_it_cannot_take(site, busy):
    ClassWording.objects.update(callback_after_seconds=60, callback_key="2")
    url = printed(site, 0).get("waitUrl")
    for form in ({"QueueTime": 0}, {"Digits": "2"}):
        say, play = follow(url, **form)
        assert (say.tag, "press" in say.text, play.text[-4:]) == ("Say", False, ".mp3")
    assert follow(url + "&next=https://example.com", Digits="2")[0].tag == "Leave"


@pytest.mark.parametrize("result", ["queue-full", "system-error", "leave"])
def test_with_the_printed_twiml_a_caller_who_is_turned_away_tries_again(site, result):
    enqueue = printed(site, 1)
    for _ in range(2):
        play, enqueue = follow(enqueue.get("action"), QueueResult=result)
        assert (play.tag, enqueue.tag, enqueue.text) == ("Play", "Enqueue", "main-B")
    follow(enqueue.get("waitUrl"), QueueTime=0)
    assert visits() == [("B", "waiting", None)]
    assert len(follow(enqueue.get("action"), QueueResult="bridged", QueueTime=0)) == 0


@pytest.mark.parametrize(("language", "voice"), [("pl", "Polly.Ewa"), ("tr", "Polly.Filiz")])
def test_a_language_that_the_basic_voices_lack_gets_a_named_one(busy, language, voice):
    ClassWording.objects.update(language=language)
    assert follow("wait?class=A", QueueTime=0)[0].get("voice") == voice
    assert follow("wait?class=A&voice=Google.x", QueueTime=0)[0].get("voice") == "Google.x"


def test_an_agent_takes_callers_by_priority_and_is_busy_until_the_talk_ends(site, clock):
    start = printed(site, -1).text.replace("AGENT_ID", "kim")
    assert [verb.tag for verb in follow(start)] == ["Pause", "Redirect"]
    for call_id, name in (("CA0", "C"), ("CA1", "B")):
        send("wait", f"class={name}", CallSid=call_id, QueueTime=0)
        clock.shift(10)
    (dial,) = follow(start)
    assert dial[0].text == "main-B"
    follow(dial[0].get("url"), QueueTime=10)
    clock.shift(100)
    send("action", "class=B", QueueResult="bridged", QueueTime=10)
    call = Call.objects.get(call_id="CA1")
    assert (call.agent, (call.ended_at - call.exited_at).total_seconds()) == ("kim", 100)
    assert follow(dial.get("action"), DequeueResult="bridged")[0][0].text == "main-C"


def test_a_caller_whose_exit_was_lost_does_not_keep_agents_from_the_others(clock):
    send("wait", "class=A", CallSid="gone", QueueTime=0)
    send("wait", "class=C", QueueTime=0)
    (first,) = follow("serve")
    (second,) = follow(first.get("action"), DequeueResult="queue-empty")
    assert (first[0].text, second[0].text) == ("main-A", "main-C")


def test_a_signed_mistake_is_shown_on_the_connect_page():
    send("wait", "class=Z")
    refusal = Refusal.objects.get()
    assert (refusal.route, refusal.is_own) == ("/twilio/wait", True)
    assert "no class “Z”" in refusal.cause


def dialled(url, waiting, requests=12):
    """The Twilio queues from which an agent takes a caller. `waiting` has one entry a caller."""
    taken, form = [], {}
    for _ in range(requests):
        verb = follow(url, CallSid="CAagent", **form)[-1]
        url, form = verb.get("action") or verb.text, {}
        if verb.tag == "Dial":
            has_caller = verb[0].text in waiting
            form = {"DequeueResult": "bridged" if has_caller else "queue-empty"}
            taken += [waiting.pop(waiting.index(verb[0].text))] if has_caller else []
    return taken


@pytest.mark.parametrize(
    ("target", "error"),
    [("LiveSite.find", OperationalError), ("LiveSite.find", KeyError), ("next_rank", KeyError)],
)
def test_whatever_fails_agents_take_callers_by_priority(site, target, error):
    start = printed(site, -1).text
    signed._last_seen.clear()  # a process that has just started
    with patch(f"announcements.integrations.twilio.views.{target}", side_effect=error):
        taken = dialled(start, ["main-C", "main-B", "main-A", "main-B"])
    assert taken == ["main-A", "main-B", "main-B", "main-C"]


def test_an_address_from_an_earlier_release_also_dials_without_the_database():
    send("wait", QueueTime=0)
    with patch.object(signed.LiveSite, "find", side_effect=OperationalError):
        assert dialled("serve?agent=kim", ["main-C", "main-A"]) == ["main-A", "main-C"]
        assert b"main-" not in send("serve", "agent=kim", token="f" * 32).content


def test_queues_that_twilio_lacks_do_not_make_a_call_spin():
    signed._last_seen.clear()
    with patch.object(signed.LiveSite, "find", side_effect=OperationalError):
        verbs = follow("serve?line=x&turn=1", DequeueResult="queue-not-found")
    assert [verb.tag for verb in verbs] == ["Pause", "Dial"]


@pytest.mark.parametrize("query", ["", "?queue=renamed"])
def test_a_caller_whom_holdcast_never_heard_of_is_answered(query):
    TwilioAccount.objects.get().site.queues.update(name="q")
    assert dialled(f"serve{query}", ["main-q-C"]) == ["main-q-C"]


def test_a_caller_who_outlasts_the_longest_wait_is_answered(site, clock):
    send("wait", "class=B", QueueTime=0)
    clock.shift(site.max_wait_seconds + 60)
    assert dialled("serve", ["main-B"]) == ["main-B"]


def test_the_fallbacks_need_nothing_of_holdcast_s_to_connect_a_call(site):
    steps = recipe.fallback_steps(Wiring.of(site, "http://testserver"))
    agent, caller = (ElementTree.fromstring(step.code) for step in steps)
    assert [queue.text for queue in agent.iter("Queue")] == ["main-A", "main-B", "main-C"]
    assert (caller[0].text, caller[0].attrib) == ("main-C", {})
    assert not any(each.get("url") or each.get("action") for each in agent.iter())
