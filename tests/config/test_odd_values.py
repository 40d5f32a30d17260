"""No value in any field of any route gives a 500: not even text that PostgreSQL cannot hold.

The API's fields come from the OpenAPI schema, so new ones are tried by themselves.
"""

import itertools
import json
import os
import re
from urllib.parse import urlencode
from xml.etree import ElementTree

import pytest
from django.contrib import admin
from django.db import transaction
from django.urls import reverse

from announcements.integrations.twilio.views import TwilioView
from announcements.models import Policy
from tests.announcements.integrations.test_genesys import conversation
from tests.config.test_bodies import CONTACT, FORM, JSON
from tests.support.rows import add_rows
from tests.support.users import POLICIES

TEXTS = [
    "\ud800",
    "a\0",
    "\uffff\x1b\n",
    "²",
    "9" * 30,
    "9" * 5000,
    "nan",
    "0001-01-01T00:00+23:59",
]
TEXTS += ["9999-12-31"]
# As JSON. Python reads 1e999 as infinity, and can make no float of 400 digits.
VALUES = [*map(json.dumps, TEXTS), "1e999", "9" * 400, "-1", "null", "true", "[[]]"]
VALUES += ['{"\\udc00": "\\u0000"}']
EVERY_VALUE = bool(os.environ.get("EVERY_ODD_VALUE"))
TURNS = itertools.count()
CALL = {"call_id": "c", "class": "A"}
SCENARIO = {"rates_per_minute": [1], "agents": 4, "mean_service_seconds": 60, "classes": ["A"]}
# A good body for each route, into which one odd value is put at a time.
GOOD = {
    "events": {"events": [CALL | {"type": "queued", "at": None, "queue": "", "agent": ""}]},
    "agent-events": {"events": [{"agent": "a", "state": "ready", "queues": ["q"], "at": None}]},
    "announcements": CALL | {"enqueue": True},
    "voicexml": CALL,
    "routing": CALL | {"sites": ["main"], "handicap_seconds": {"main": 0}},
    "estimates": {"ahead": 1, "service_rate_per_minute": 2, "alpha": 1, "beta": 1},
    "amazon-connect/events": CONTACT,
    "webhooks/{mapping}": conversation("acd.start", 0),
    "reports": {"first_day": "2025-03-10"},
    "studies": {"name": "custom", "scenario": SCENARIO},
    "twilio/wait": {"CallSid": "c"},
    "twilio/dequeue": {"CallSid": "c"},
    "twilio/action": {"CallSid": "c", "QueueResult": "hangup"},
}
PATH_VALUES = {
    "site": "main",
    "name": "2025-03-10",
    "extension": "csv",
    "study_id": "1",
    "experiment_id": "1",
    "mapping": "genesys",
}


def some(values):
    """The first two for every field, and the rest in turn."""
    return values if EVERY_VALUE else [*values[:2], values[2 + next(TURNS) % (len(values) - 2)]]


def escaped(fields):
    return urlencode(fields, errors="surrogatepass")


def with_mark(body):
    """Copies of `body` with "@" for each value or key in turn."""
    yield "@"
    if isinstance(body, dict):
        yield body | {"@": 1}
        for key, value in body.items():
            yield from (body | {key: marked} for marked in with_mark(value))
    elif isinstance(body, list):
        yield from ([marked] for marked in with_mark(body[0]))


def odd_requests(route, operation, schemas):
    """Each is an address, a content type, a body and headers."""
    path, good = route.format_map(PATH_VALUES), GOOD.get(re.sub(r".*(site}|v1)/", "", route), {})
    content = operation.get("requestBody", {}).get("content", {})
    usual = (FORM, escaped(good)) if FORM in content else (JSON, json.dumps(good))
    for parameter in [*operation.get("parameters", ()), {"name": "format", "in": "query"}]:
        for text in some(TEXTS):
            name, sent = parameter["name"], escaped({"": text})[1:]
            if parameter["in"] == "path":
                yield route.format_map(PATH_VALUES | {name: sent}), *usual, {}
            elif parameter["in"] == "query":
                yield f"{path}?{name}={sent}", *usual, {}
            elif "\0" not in text:  # a server refuses that in a header
                yield path, *usual, {name: text.encode(errors="surrogatepass").decode("latin-1")}
    yield from ((path, *body, {}) for body in odd_bodies(good, content, schemas))


def odd_bodies(good, content, schemas):
    for media_type, described in content.items():
        schema = schemas.get(described["schema"].get("$ref", "").rpartition("/")[2], {})
        fields = [*good, *schema.get("properties", ())]
        if media_type == FORM:
            for name in sorted({*fields, "key"}):
                yield from ((FORM, escaped(good | {name: t})) for t in some(TEXTS))
            continue
        for marked in [*with_mark(good), *(good | {name: "@"} for name in fields[len(good) :])]:
            yield from ((JSON, json.dumps(marked).replace('"@"', v)) for v in some(VALUES))
    for media_type in content:
        for charset in ("utf-7", "unicode_escape", "hex", "utf-16", "x"):
            yield f"{media_type}; charset={charset}", "class=A&call_id=%2B2AA-\\ud800"


def fault(send, *arguments, **options):
    """What is wrong with the reply, if anything. Nothing that the request stored is kept."""
    try:
        with transaction.atomic():
            response = send(*arguments, **options)
            transaction.set_rollback(True)
        if response.get("Content-Type", "").split(";")[0].endswith("xml"):
            ElementTree.fromstring(response.content)
    except Exception as error:
        return ascii(error)[:150]
    return response.status_code if response.status_code >= 500 else None


def test_the_api_answers_or_refuses_every_odd_value(api, monkeypatch):
    monkeypatch.setattr(TwilioView, "_is_signed", lambda *_: True)
    described, faults, tried = api.get("/api/v1/schema?format=json").json(), {}, 0
    for route, operations in described["paths"].items():
        for method, operation in operations.items():
            for path, kind, body, headers in odd_requests(
                route, operation, described["components"]["schemas"]
            ):
                tried += 1
                options = {"CONTENT_TYPE": kind, "headers": headers}
                if found := fault(api.generic, method.upper(), path, body, kind, **options):
                    faults[route, found] = f"{path[:100]} {kind} {body[:200]}"
    assert not faults, "\n".join(map(str, faults.items()))
    assert tried > 500


def test_the_bodies_that_odd_values_go_into_are_good(api, monkeypatch):
    """Or every try would be refused for some other field."""
    monkeypatch.setattr(TwilioView, "_is_signed", lambda *_: True)
    for route, body in GOOD.items():
        path = f"/api/v1/{route}" if route == "estimates" else f"{api.base}/{route}"
        is_form = route.startswith(("twilio", "voicexml"))
        sent = (escaped(body), FORM) if is_form else (json.dumps(body), JSON)
        assert api.generic("POST", path.format_map(PATH_VALUES), *sent).status_code in (200, 202), (
            route
        )


def test_a_refusal_names_the_field_and_shows_the_value(api):
    body = '{"call_id": "c", "type": "\\ud800"}'
    response = api.post(f"{api.base}/events", body, content_type=JSON)
    assert response.status_code == 400
    assert response.json()["errors"] == [
        {"field": "type", "detail": '"\\ud800" is not a valid choice.'}
    ]


@pytest.mark.parametrize("text", ["a\0", "9" * 30])
def test_the_admin_answers_or_refuses_odd_text(site, administrator, client, text):
    add_rows(site, [0])
    sent, log = escaped({"": text})[1:], "/admin/announcements/announcement/"
    pages = [f"{log}call/?call_id={sent}", f"{log}today/{sent}/", f"/admin/?site={sent}"]
    pages += [
        f"{POLICIES}{sent}/preview/",
        f"{POLICIES}{Policy.objects.first().pk}/preview/?{sent}",
    ]
    for model in admin.site._registry:
        rows = reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")
        pages += [f"{rows}?q={sent}", f"{rows}?site={sent}", f"{rows}{sent}/change/"]
    faults = {page: fault(administrator.get, page) for page in pages}
    login = {"username": text, "password": text}
    faults["login"] = fault(client.post, "/admin/login/", login, headers={"User-Agent": "x"})
    assert not {page: found for page, found in faults.items() if found}
