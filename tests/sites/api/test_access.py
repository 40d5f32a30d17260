"""Every route of the API, against every kind of caller."""

import base64
from datetime import date, timedelta

import pytest
from django.db import connection, connections
from django.urls import get_resolver
from django.utils import timezone
from rest_framework.test import APIClient

from announcements.experiments import lifecycle
from announcements.experiments.analysis import analyse
from announcements.models.experiments import Arm, Experiment
from announcements.models.reports import Report
from simulations.models import Study
from sites.api.limits import KeyThrottle
from sites.models import ApiKey
from sites.roles import Role, give_role
from tests.support.api_client import SiteClient, event

SCOPES = ("events", "announce", "reports", "status", "control")
ANY_KEY, OWN_KEY, SIGNATURE, PUBLIC = "any key", "any of the site's", "signature", "public"
SITE = "sites/{site}"
QUESTION = {"call_id": "x", "class": "A"}
STATE = {"ahead": 0, "service_rate_per_minute": 1, "alpha": 1, "beta": 1}

# The route's name, the method, the path, a good body, what it takes, and its status then.
ROUTES = [
    ("schema", "get", "schema", None, PUBLIC, 200),
    ("docs", "get", "docs", None, PUBLIC, 200),
    ("estimates", "post", "estimates", STATE, ANY_KEY, 200),
    ("events", "post", f"{SITE}/events", {"events": []}, "events", 200),
    ("agent-events", "post", f"{SITE}/agent-events", {"events": []}, "events", 200),
    ("health", "get", f"{SITE}/health", None, OWN_KEY, 200),
    ("call_rows", "get", f"{SITE}/calls.csv?first_day=2024-05-01", None, "reports", 200),
    ("amazon-connect-events", "post", f"{SITE}/amazon-connect/events", [], "events", 200),
    ("announcements", "post", f"{SITE}/announcements", QUESTION, "announce", 200),
    ("voicexml", "get", f"{SITE}/voicexml?call_id=x&class=A", None, "announce", 200),
    ("status", "get", f"{SITE}/status", None, "status", 200),
    ("routing", "post", f"{SITE}/routing", QUESTION, "announce", 200),
    ("callbacks", "get", f"{SITE}/callbacks", None, "announce", 200),
    ("claim_callbacks", "post", f"{SITE}/callbacks/claim", {"dialler": "a"}, "announce", 200),
    ("notice", "get", f"{SITE}/notice", None, "control", 200),
    ("notice", "post", f"{SITE}/notice", {"text": "Cards are down."}, "control", 200),
    ("notice", "delete", f"{SITE}/notice", None, "control", 200),
    ("webhook", "post", f"{SITE}/webhooks/genesys", {"detail": {}}, "events", 200),
    ("experiments", "get", f"{SITE}/experiments", None, "reports", 200),
    ("experiment", "get", f"{SITE}/experiments/7", None, "reports", 200),
    ("experiment_file", "get", f"{SITE}/experiments/7/files/effects.csv", None, "reports", 200),
    ("reports", "get", f"{SITE}/reports", None, "reports", 200),
    ("reports", "post", f"{SITE}/reports", {"first_day": "2024-05-02"}, "reports", 202),
    ("report", "get", f"{SITE}/reports/2024-05-01.html", None, "reports", 200),
    ("studies", "get", f"{SITE}/studies", None, "reports", 200),
    ("studies", "post", f"{SITE}/studies", {"name": "table3", "quick": True}, "reports", 202),
    ("study", "get", f"{SITE}/studies/7", None, "reports", 200),
    ("study-cancel", "post", f"{SITE}/studies/7/cancel", {}, "reports", 200),
    ("study-file", "get", f"{SITE}/studies/7/files/results.csv", None, "reports", 200),
    *(
        (f"twilio-{hook}", "get", f"{SITE}/twilio/{hook}?CallSid=x", None, SIGNATURE, 403)
        for hook in ("wait", "dequeue", "action", "serve")
    ),
    ("twilio-callback", "post", f"{SITE}/twilio/callback", {}, SIGNATURE, 403),
    ("twilio-taskrouter", "post", f"{SITE}/twilio/taskrouter", {}, SIGNATURE, 403),
]


@pytest.fixture
def content(site):
    day, now = date(2024, 5, 1), "2024-05-02T01:00Z"
    Report.objects.create(
        site=site, first_day=day, last_day=day, requested_at=now, evaluated_at=now, html="<p>"
    )
    order = {"name": "table3", "scenario": None}
    study = Study.objects.create(pk=7, site=site, name="table3", order=order, status="done")
    study.files.create(name="results.csv", content=b"value")
    plan = Experiment(pk=7, site=site, name="Test", main_measure="hold_seconds", weeks=1)
    plan.started_at = timezone.now() - timedelta(weeks=2)
    lifecycle.start(plan, site.queues.all(), [Arm(name="As now"), Arm(name="90", gamma=0.9)])
    analyse(plan, timezone.now())


@pytest.fixture
def callers(site, other_site, django_user_model):
    clients = {scope: SiteClient(site, scopes=[scope]) for scope in SCOPES}
    clients |= {"foreign": SiteClient(other_site), "revoked": SiteClient(site)}
    clients["revoked"].key.revoke()
    forged = clients["events"].token[:-8] + "0" * 8
    clients |= {"nobody": APIClient(), "forged": APIClient(HTTP_AUTHORIZATION=f"Bearer {forged}")}
    for role in Role:
        give_role(user := django_user_model.objects.create(username=role), role, [site])
        clients[role] = APIClient()
        clients[role].force_login(user, "django.contrib.auth.backends.ModelBackend")
    return clients


def expected_status(caller, needs, success):
    if needs in (PUBLIC, SIGNATURE):
        return success
    if caller not in (*SCOPES, "foreign"):
        return 401  # a login to the admin is no key
    if needs == caller or (needs == ANY_KEY and caller != "status"):
        return success
    if needs == OWN_KEY and caller not in ("status", "foreign"):
        return success
    return 404 if caller == "foreign" else 403


def test_the_table_has_every_route():
    routes = get_resolver().reverse_dict
    named = {n for n in routes if isinstance(n, str) and routes[n][1].startswith("api/")}
    assert named == {name for name, *_ in ROUTES}


@pytest.mark.parametrize(("name", "method", "path", "body", "needs", "success"), ROUTES)
def test_a_route_admits_only_whom_it_should(
    content, callers, name, method, path, body, needs, success
):
    def request(caller, site="main"):
        url, send = f"/api/v1/{path.format(site=site)}", getattr(callers[caller], method)
        return send(url) if body is None else send(url, body, format="json")

    tried = ["nobody"] if needs == PUBLIC else callers
    statuses = {caller: request(caller).status_code for caller in tried}
    assert statuses == {caller: expected_status(caller, needs, success) for caller in tried}
    if needs in SCOPES:
        assert request("foreign").content == request("foreign", "nonesuch").content


def test_a_study_is_not_found_through_another_site(content, other_site):
    assert SiteClient(other_site).get("/api/v1/sites/other/studies/7").status_code == 404


def test_queueing_a_call_takes_the_events_scope(site):
    api = SiteClient(site, scopes=["announce"])
    assert api.post(f"{api.base}/announcements", QUESTION | {"enqueue": True}).status_code == 403
    assert not site.events.exists()


def test_a_key_may_be_the_password_of_http_basic(site, client):
    login = base64.b64encode(f"any:{ApiKey.issue(site)[1]}".encode()).decode()
    response = client.get("/api/v1/sites/main/reports", headers={"Authorization": f"Basic {login}"})
    assert response.status_code == 200


@pytest.mark.parametrize("path", ["/api/v1/nonesuch", "/api/v1/sites/main/events/"])
def test_an_unknown_route_is_a_problem_and_never_a_redirect(db, client, path):
    response = client.post(path)
    assert (response.status_code, response["Content-Type"]) == (404, "application/problem+json")


@pytest.mark.parametrize("kind", ["application/json", "application/x-www-form-urlencoded"])
def test_a_body_past_the_limit_is_refused(api, settings, kind):
    body = b"x" * (settings.DATA_UPLOAD_MAX_MEMORY_SIZE + 1)
    response = api.post(f"{api.base}/announcements", body, content_type=kind)
    assert response.status_code == 413
    assert "2,097,152 bytes" in response.json()["detail"]


def test_a_batch_may_be_as_long_as_the_limit_and_no_longer(api):
    events = [event(f"call-{number}", "queued", 5) for number in range(5001)]
    assert "5000" in api.post_events(events).json()["detail"]
    assert api.send(events[:5000])["accepted"] == 5000


def test_a_key_past_its_rate_is_told_when_to_return(api, other_site, settings, monkeypatch):
    monkeypatch.setattr(KeyThrottle, "_drained_at", {})
    settings.RATE_LIMIT_PER_SECOND = 1 / 19.9  # a burst of three
    replies = [api.post_events([]) for _ in range(4)]
    assert [reply.status_code for reply in replies] == [200, 200, 200, 429]
    assert 0 < int(replies[-1]["Retry-After"]) <= 20
    assert SiteClient(other_site).post_events([]).status_code == 200


@pytest.mark.parametrize(("query", "ending"), [("", b'Try again."}'), ("?format=flat", b"ok=0")])
def test_without_the_database_a_request_gets_a_503_in_its_format(
    transactional_db, api, query, ending
):
    with connections.create_connection("default").temporary_connection() as cursor:
        cursor.execute(
            "SELECT pg_terminate_backend(%s, 5000)", [connection.connection.info.backend_pid]
        )
    response = api.post(f"{api.base}/announcements{query}", QUESTION)
    connection.close()
    assert (response.status_code, response["Retry-After"]) == (503, "1")
    assert response.content.endswith(ending)


@pytest.mark.parametrize("route", ["events", "announcements", "reports"])
def test_an_unknown_host_is_refused_with_the_remedy(api, route):
    response = api.post(f"{api.base}/{route}", {}, HTTP_HOST="elsewhere.example")
    assert response.status_code == 400
    assert "HOLDCAST_ALLOWED_HOSTS" in response.json()["detail"]
