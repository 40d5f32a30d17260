import re
from types import SimpleNamespace
from urllib.parse import parse_qsl

from hypothesis import given, settings
from hypothesis import strategies as st

from announcements.flat_reply import FlatRenderer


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


@settings(derandomize=True, max_examples=60)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\x00")))
def test_any_text_stays_one_value(text):
    body = render({"text": text})
    assert parse_qsl(body, keep_blank_values=True) == [("text", text), ("ok", "1")]
    assert re.fullmatch(r"text=[\w%.~-]*&ok=1", body)
