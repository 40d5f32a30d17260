import json
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest
from django.test import Client

from announcements.integrations.recipes import Wiring
from announcements.integrations.voicexml.recipe import subdialog_step
from announcements.models.wording import ClassWording
from tests.support.api_client import answered_calls, waiting_calls

NS = {"": "http://www.w3.org/2001/vxml"}


@pytest.fixture
def fetch(api, erlang):
    api.send(answered_calls(30, every=19) + waiting_calls(3))

    def fetch(status=200, **fields):
        body = urlencode({"key": api.token, "call_id": "c1", "call_class": "A"} | fields)
        response = Client().post(f"{api.base}/voicexml", body, "application/x-www-form-urlencoded")
        assert response.status_code == status
        assert response["Content-Type"] == "application/voicexml+xml; charset=utf-8"
        assert response["Cache-Control"] == "no-store"
        return ElementTree.fromstring(response.content)

    return fetch


def returned(root):
    declared = {v.get("name"): json.loads(v.get("expr")) for v in root.findall("form/var", NS)}
    names = root.findall("form/*", NS)[-1].find("return", NS).get("namelist").split()
    return {name: declared[name] for name in names}


def spoken(root):
    return "".join(text for prompt in root.iterfind(".//prompt", NS) for text in prompt.itertext())


def test_the_subdialog_speaks_and_then_returns_its_values(fetch):
    root = fetch()
    assert (root.tag, root.get("version")) == ("{http://www.w3.org/2001/vxml}vxml", "2.1")
    assert spoken(root) == "Your estimated wait is about 2 minutes."
    assert returned(root).items() >= {"ok": True, "announced_seconds": 120}.items()


def test_it_can_return_the_values_in_silence(fetch):
    root = fetch(speak="false")
    assert (spoken(root), returned(root)["status"]) == ("", "estimate")


def test_a_browser_may_get_it(api):
    response = Client().get(f"{api.base}/voicexml", {"key": api.token, "call_id": 1, "class": "B"})
    assert returned(ElementTree.fromstring(response.content))["status"] == "unavailable"


def test_a_callback_offer_listens_for_its_key(fetch):
    ClassWording.objects.update(callback_after_seconds=60, callback_key="7", language="de")
    root = fetch()
    assert root.get("{http://www.w3.org/XML/1998/namespace}lang") == "de-DE"
    assert root.find("form/field/option", NS).get("dtmf") == "7"
    assert root.find("form/field/filled/assign", NS).get("name") == "callback_accepted"
    assert returned(root)["callback_accepted"] is False


def test_the_recipe_s_second_subdialog_takes_the_callback(fetch, api, site):
    ClassWording.objects.update(callback_after_seconds=60)
    document = ElementTree.fromstring(subdialog_step(Wiring.of(site, "http://testserver")).code)
    body = urlencode({"key": api.token, "call_id": "c1", "call_class": "A"})
    offer, promise = (
        ElementTree.fromstring(
            Client().post(each.get("src"), body, "application/x-www-form-urlencoded").content
        )
        for each in document.findall("form/subdialog", NS)
    )
    assert (returned(offer)["callback_taken"], returned(promise)["callback_taken"]) == (False, True)
    assert spoken(promise) == "We will call you back in 30 seconds to 2 minutes."
    assert len(api.get(f"{api.base}/callbacks").json()["results"]) == 1


def test_a_sentence_stays_text_in_xml_and_in_ecmascript(fetch):
    sentence = "'); exit(\"\\ <exit/> & \u2028 "
    ClassWording.objects.update(wait_sentence=sentence + "{wait}")
    root = fetch()
    assert spoken(root) == returned(root)["text"] == sentence + "about 2 minutes"


@pytest.mark.parametrize(
    ("status", "fields", "cause"),
    [
        (400, {"call_class": "<Z>\x01"}, "no class “<Z>\x01”"),
        (400, {"call_id": ""}, "call_id"),
        (401, {"key": "wrong"}, "unknown"),
    ],
)
def test_an_error_is_a_silent_subdialog_too(fetch, status, fields, cause):
    root = fetch(status, **fields)
    assert (spoken(root), returned(root)["ok"]) == ("", False)
    assert cause in returned(root)["detail"]


def test_a_browser_that_cannot_speak_the_words_returns_to_the_call(fetch):
    catch = fetch().find("form/catch", NS)
    assert catch.get("event") == "error"
    assert "callback_accepted" in catch.find("return", NS).get("namelist").split()
