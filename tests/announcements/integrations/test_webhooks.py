import json
import logging
import time

import pytest
from django.core.exceptions import ValidationError
from django.test import Client
from django.urls import reverse

from announcements.integrations.webhooks.recipe import EXAMPLE
from announcements.models.phones import WebhookMapping
from config.paths import ROOT
from sites.models import Call, CallEvent
from sites.models.health import Refusal
from tests.support.api_client import SiteClient
from tests.support.users import text

START = int(time.time()) - 600
CALLER = {"number": "+442079460958", "name": "Pat Quill"}
ADD = "/admin/announcements/webhookmapping/add/"


def message(kind, seconds=0, **call):
    call = {"id": 17, "queue_id": "q-1", "caller": CALLER} | call
    return {"event": f"call.{kind}", "timestamp": START + seconds, "call": call}


def rule(becomes="queued", **fields):
    lines = (f"{name} = {json.dumps(value)}\n" for name, value in fields.items())
    return f'[[rule]]\nbecomes = "{becomes}"\n{"".join(lines)}'


@pytest.fixture
def mapping(site):
    return WebhookMapping.objects.create(site=site, name="acme", rules=EXAMPLE)


def deliver(api, body, name="acme"):
    return api.post(f"{api.base}/webhooks/{name}", body)


def change(mapping, **fields):
    vars(mapping).update(fields)
    mapping.save()


def test_the_manual_s_example_makes_a_call(api, mapping):
    assert EXAMPLE in (ROOT / "docs/integrator/webhooks.md").read_text()
    life = [message("queued"), message("ringing", 40), message("answered", 45, user_id=7)]
    assert deliver(api, life).json() == {"accepted": 2, "duplicates": 0, "skipped": 1}
    deliver(api, message("hangup", 300, user_id=7))
    call = Call.objects.get()
    assert (call.call_id, call.call_class.name, call.agent) == ("17", "C", "7")
    assert (call.wait_seconds, call.ended_at.timestamp()) == (45, START + 300)


def test_a_change_counts_at_once_and_only_at_its_site(api, mapping, other_site):
    deliver(api, message("queued", id=1))
    change(mapping, queue_names="Q-1 = A\nq-2 = *")
    deliver(api, [message("queued", id=n, queue_id=f"q-{n - 1}") for n in (2, 3, 4)])
    assert [call.call_class.name for call in Call.objects.order_by("call_id")] == ["C", "A", "C"]
    missing = deliver(SiteClient(other_site), message("queued"))
    assert (missing.status_code, missing.json()["detail"][-16:]) == (404, "It has: genesys.")


def test_the_key_may_be_in_the_address_and_the_body_of_any_type(api, site, mapping):
    def post(token):
        address = f"{api.base}/webhooks/acme?key={token}"
        return Client().post(address, json.dumps(message("queued")), "text/plain").status_code

    assert [post(""), post(SiteClient(site, scopes=["announce"]).token)] == [401, 403]
    assert post(api.token) == 200


def test_a_body_is_stored_whole_or_not_at_all(api, site, mapping):
    rules = rule("ready", agent="'kim'") + rule(call_id="call.id", at="timestamp")
    change(mapping, rules=rules)
    refused = deliver(api, [message("queued"), message("queued", 9999, id=18)]).json()
    assert refused["detail"].startswith("Message 2, rule 2 (queued), `at`: This time is over five")
    assert (CallEvent.objects.count(), site.agent_events.count()) == (0, 0)


@pytest.mark.parametrize(
    "field",
    [
        {"call_id": "call.caller"},
        {"call_id": "call.nothing"},
        {"call_id": "abs(call.caller.name)"},
        {"call_id": "to_string([@, @])"},
        {"at": "call.caller.name"},
        {"at": "call.caller.number"},
        {"priority": "call.caller.name"},
        {"class": "call.caller"},
        {"class": "call.caller.number"},
    ],
    ids=str,
)
def test_no_refusal_or_log_holds_anything_of_the_caller_s(api, mapping, caplog, field):
    caplog.set_level(logging.DEBUG)
    change(mapping, rules=rule(**{"call_id": "call.id"} | field))
    assert deliver(api, message("queued")).status_code == 400
    cause = Refusal.objects.get().cause
    assert f"rule 1 (queued), `{next(iter(field))}`" in cause
    assert not any(secret in cause + caplog.text for secret in ("7946", "Quill"))


def test_a_mapping_whose_queue_was_renamed_says_so_and_stops_no_other(centre_site):
    WebhookMapping.objects.create(
        site=centre_site, name="acme", rules=EXAMPLE, queue_names="q-1 = sales"
    )
    centre_site.queues.filter(name="sales").update(name="orders")
    api = SiteClient(centre_site)
    assert "names are out of date. Line 1" in deliver(api, message("queued")).json()["detail"]
    assert deliver(api, {}, "genesys").status_code == 200


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("rules", "", "There is no rule"),
        ("rules", rule(call_id="a["), "Rule 1, `call_id`: it ends too soon"),
        ("rules", rule(call_id="|".join(["[@, @]"] * 40) + "| to_string(@)"), "too many steps"),
        ("queue_names", "q-1 = A\nq-2 = Z", "Line 2: this site has no “Z”. It has: *, A, B, C."),
        ("queue_names", "q-1", "Line 1: write it as ID = QUEUE"),
        ("class_priorities", "high = A", "a priority is a whole number"),
    ],
)
def test_a_bad_mapping_is_refused_when_it_is_saved(administrator, site, field, value, cause):
    fields = {"name": "acme", "rules": EXAMPLE} | {field: value}
    assert cause in text(administrator.post(ADD, fields | {"site": site.pk}))
    with pytest.raises(ValidationError):
        WebhookMapping.objects.create(site=site, **fields)
    assert not WebhookMapping.objects.exists()


def test_only_an_administrator_writes_a_mapping(administrator, supervisor, site):
    fields = {"site": site.pk, "name": "acme", "rules": EXAMPLE.replace("\n", "\r\n")}
    assert supervisor.post(ADD, fields).status_code == 403
    assert administrator.post(ADD, fields).status_code == 302
    assert "has a mapping of this name" in text(administrator.post(ADD, fields))


@pytest.mark.parametrize(
    ("sample", "shown"),
    [
        (message("queued"), "It would be accepted"),
        (message("queued"), "queue <code>q-1</code>, class <code>C</code>"),
        (message("ringing"), "<code>event == &#x27;call.queued&#x27;</code> is not true"),
        (message("queued", 9999), "<code>at</code>: This time is over five minutes in the future"),
        (message("queued", id=CALLER["number"]), "looks like a phone number"),
        (message("queued", id="<b>"), "call <code>&lt;b&gt;</code>"),
        ("{", "The body is not JSON"),
    ],
)
def test_the_connect_page_shows_what_a_sample_would_become(
    administrator, site, mapping, sample, shown
):
    address = reverse("admin:connect", args=[site.slug], query={"system": "webhooks"})
    sample = sample if isinstance(sample, str) else json.dumps(sample)
    assert shown in text(administrator.post(address, {"mapping": "acme", "sample": sample}))
    assert (CallEvent.objects.count(), Refusal.objects.count()) == (0, 0)
