"""A list, a mapping or a text of any length costs little work, and gets a short error.

Work is counted in calls of functions, which a busy machine does not change.
"""

import cProfile
import json
import re
import time

import pytest
from django.db import transaction

from announcements.integrations.twilio.signed import SignedView
from sites.models.keys import Scope
from tests.announcements.health.phone_system import problems
from tests.config.test_bodies import FORM, JSON
from tests.config.test_odd_values import GOOD, PATH_VALUES, escaped, with_mark
from tests.sites.admin.test_every_form import every_form
from tests.support.api_client import SiteClient, answered_calls
from tests.support.rows import add_rows

MANY = 15_000
TEXT, LIST = "x" * MANY, ",\n".join(f"{n}s" for n in range(MANY))
VALUES = [TEXT, ["q"] * MANY, [0] * MANY, {str(n): "q" for n in range(MANY)}]


def measured(send, *arguments, **options):
    with transaction.atomic(), cProfile.Profile() as profile:
        response = send(*arguments, **options)
        transaction.set_rollback(True)
    return response, sum(entry.callcount for entry in profile.getstats())


def long_bodies(route, good, described):
    name = re.sub("{.*}", "{mapping}", route)
    (operation,) = (
        ops["post"]
        for at, ops in described["paths"].items()
        if at.endswith(f"}}/{name}") or at == f"/api/v1/{name}"
    )
    for kind, content in operation["requestBody"]["content"].items():
        schema = content["schema"].get("$ref", "").rpartition("/")[2]
        fields = {*good, *described["components"]["schemas"].get(schema, {}).get("properties", ())}
        if kind == FORM:
            yield from ((FORM, escaped(good | {name: TEXT})) for name in sorted(fields))
            continue
        for marked in [*with_mark(good), *(good | {name: "@"} for name in fields - good.keys())]:
            for value in VALUES[: 1 if '"@":' in json.dumps(marked) else None]:
                yield JSON, json.dumps(marked).replace('"@"', json.dumps(value))


def test_on_every_route(site, monkeypatch, time_machine):
    time_machine.move_to(time.time(), tick=False)
    api = SiteClient(site, scopes=list(Scope))
    monkeypatch.setattr(SignedView, "_is_signed", lambda *_: True)
    api.send(answered_calls(5))
    problems(api)  # or each request would judge the feed
    described, faults, tried = api.get("/api/v1/schema?format=json").json(), {}, 0
    worker = {"EventType": "worker.created", "WorkerSid": "w"}
    for route, good in (GOOD | {"twilio/taskrouter": worker, "notice": {"text": "x"}}).items():
        path = f"/api/v1/{route}" if route == "estimates" else f"{api.base}/{route}"
        bodies = list(long_bodies(route, good, described))
        if good is worker:
            attributes = (json.dumps({"holdcast_queues": value}) for value in VALUES)
            bodies += [(FORM, escaped(good | {"WorkerAttributes": each})) for each in attributes]
            bodies = [body for body in bodies if body[0] == FORM]
        for kind, body in bodies:
            send = api.generic, "POST", path.format_map(PATH_VALUES), body, kind
            response, calls = measured(*send)
            # A mapping counts its own steps, and has more for a longer body.
            most = 10 * MANY if "webhooks" in route else MANY + 8 * body.count("%")
            if calls > most:  # the first request to a route loads much
                response, calls = measured(*send)
            tried += 1
            if calls > most or len(response.content) > 10_000 or response.status_code >= 500:
                where = re.sub(r"(.{2,12}?)\1{5,}", r"\1…", body[:600])[-150:]
                faults[route, where] = response.status_code, calls, len(response.content)
    assert not faults, "\n".join(map(str, faults.items()))
    assert tried > 200


@pytest.mark.parametrize(("name", "is_error"), [(None, True), ("q", False)])
def test_short_lists_that_add_up_to_a_long_one(api, name, is_error):
    events = [{"agent": "a", "state": "ready", "queues": [name] * 200}] * 1500
    response, calls = measured(api.post_agent_events, events)
    assert response.status_code == (400 if is_error else 200)
    assert calls < (300_000 if is_error else 20 * 300_000)
    assert len(response.content) < 10_000


def test_the_error_names_the_list_and_its_limit(api):
    response = api.post_agent_events([{"agent": "a", "state": "ready", "queues": [0] * 600_000}])
    assert response.json()["errors"] == [
        {"field": "events[0].queues", "detail": "Ensure this field has no more than 200 elements."}
    ]


def test_in_every_form(site, administrator):
    add_rows(site, [0])
    faults, tried = {}, 0
    for route, form in every_form(administrator, list).items():
        boxes = re.findall(r'<textarea[^>]* name="([^"]+)"', administrator.get(form.page).text)
        names = [name for name in (*form.typed, *boxes) if name in form.values]
        if not names:
            continue
        refused = dict.fromkeys(names, "\0")
        _, usual = measured(form.send, administrator, **refused)
        for start in range(0, len(names), 10):  # as many as a body can hold
            long = dict.fromkeys(names[start : start + 10], LIST)
            response, calls = measured(form.send, administrator, **refused | long)
            errors = re.findall(r'class="errorlist.*?</ul>', response.text, re.DOTALL)
            longest, tried = max(map(len, errors), default=0), tried + 1
            if calls > usual + 2 * MANY or longest > 2000 or response.status_code >= 500:
                faults[route, *long] = response.status_code, calls - usual, longest
    assert not faults, "\n".join(map(str, faults.items()))
    assert tried > 10
