import re
from types import SimpleNamespace
from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from announcements.api.flat_reply import FlatRenderer
from config.paths import ROOT
from tests.support.api_client import answered_calls, waiting_calls


def render(data, status=200):
    context = {"response": SimpleNamespace(status_code=status)}
    return FlatRenderer().render(data, None, context).decode("ascii")


def test_a_reply_is_flat_and_ends_with_ok():
    reply = {
        "announced_seconds": 120,
        "low_seconds": None,
        "text": "About 2 minutes.",
        "overdue": False,
        "inputs": {"ahead": 3, "service_rate_per_minute": 3.25, "higher_rate_per_minute": 0.0},
    }
    assert render(reply) == (
        "announced_seconds=120&low_seconds=&text=About%202%20minutes.&overdue=0&inputs_ahead=3"
        "&inputs_service_rate_per_minute=3.25&inputs_higher_rate_per_minute=0&ok=1"
    )


def test_an_error_is_not_ok_whatever_it_holds():
    problem = {"ok": 1, "errors": [{"detail": "x&ok=1"}]}
    assert render(problem, 400) == "errors_0_detail=x%26ok%3D1&ok=0"


def test_numbers_have_no_exponent():
    assert render({"a": 1e-5, "b": 1e17, "c": 100.0}) == "a=0.00001&b=100000000000000000&c=100&ok=1"


@given(st.text(st.characters(codec="utf-8", exclude_characters="\x00")))
def test_any_text_stays_one_value(text):
    body = render({"text": text})
    assert parse_qsl(body, keep_blank_values=True) == [("text", text), ("ok", "1")]
    assert re.fullmatch(r"text=[\w%.~-]*&ok=1", body)


def ask_as_asterisk(client, api, body, path="main/announcements"):
    """A form, with the key in it and no header."""
    url, form = f"/api/v1/sites/{path}?format=flat", "application/x-www-form-urlencoded"
    response = client.post(url, body.format(key=api.token), form, HTTP_ACCEPT="*/*")
    assert response["Content-Type"] == form
    return response.status_code, response.content.decode()


def test_a_form_gets_the_same_announcement_as_json(client, api):
    api.send(answered_calls(30) + waiting_calls(5))
    expected = api.ask("other", "B")
    status, body = ask_as_asterisk(client, api, "key={key}&call_id=17.1&class=B")
    fields = dict(parse_qsl(body))
    assert (status, fields["status"], fields["inputs_ahead"]) == (200, "estimate", "5")
    assert fields["announced_seconds"] == str(expected["announced_seconds"])
    assert (fields["text"], fields["ssml"]) == (expected["text"], expected["ssml"])
    assert body.endswith("&ok=1")


def test_the_dialplan_reads_only_fields_that_the_reply_has(client, api):
    dialplan = ROOT / "docs/integrator/asterisk/holdcast.conf"
    names = re.findall(r"Gosub\(field,1\(\w+,(\w+)\)\)", dialplan.read_text())
    api.send(answered_calls(30) + waiting_calls(5))
    _, body = ask_as_asterisk(client, api, "key={key}&call_id=17.1&class=B&take_callback=1")
    assert names
    assert [name for name in names if f"&{name}=" not in body] == []


@pytest.mark.parametrize(
    ("body", "path", "expected"),
    [
        ("key={key}&call_id=1&class=%26ok%3D1", "main/announcements", 400),
        ("key={key}&class=A", "main/announcements", 400),
        ("key=wrong&call_id=1&class=A", "main/announcements", 401),
        ("key={key}&call_id=1&class=A", "other/announcements", 404),
    ],
)
def test_a_refusal_is_flat_too(client, api, body, path, expected):
    status, text = ask_as_asterisk(client, api, body, path)
    assert status == expected
    assert dict(parse_qsl(text))["detail"]
    assert re.findall("&ok=.*", text) == ["&ok=0"]


def test_each_request_gets_the_format_that_it_asks_for_whatever_came_before(api):
    flat, plain = "application/x-www-form-urlencoded", "application/json"
    for query, accept, status, media_type in 2 * [
        ("", "*/*", 200, plain),
        ("?format=flat", "*/*", 200, flat),
        ("", flat, 200, flat),
        ("?format=xml", "*/*", 404, "application/problem+json"),
    ]:
        url, question = f"{api.base}/announcements{query}", {"call_id": "x", "class": "A"}
        response = api.post(url, question, HTTP_ACCEPT=accept)
        assert (response.status_code, response["Content-Type"]) == (status, media_type)


def test_max_bytes_cuts_sentences_short_and_no_figure():
    reply = {"text": "Сбой. " * 400, "estimate_seconds": 1234.5, "notice": "Сбой. " * 200}
    context = {"request": SimpleNamespace(query_params={"max_bytes": "4000"})}
    body = FlatRenderer().render(reply, None, context).decode()
    fields = dict(parse_qsl(body, errors="strict"))
    assert 2000 < len(body) <= 4000
    assert (fields["estimate_seconds"], body[-5:]) == ("1234.5", "&ok=1")
    assert reply["notice"].startswith(fields["notice"])
