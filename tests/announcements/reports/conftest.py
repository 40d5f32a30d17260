from datetime import UTC, date, datetime

import numpy as np
import pytest
from django.contrib.auth.models import Permission

from announcements.evaluation.replay import Replay
from announcements.reports.overview.one_site import Circumstances
from announcements.reports.summary import ReportTopic, summarise
from announcements.tasks.nightly import plan_nights
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.state.moment import QueueRules, QueueState
from tests.announcements.reports.nights import record, run_jobs

ESTIMATORS = ("erlang", "calibrated", "asterisk", "last_wait", "head_of_line", "constant")
NOON = 1_741_608_000.0  # 2025-03-10 12:00 UTC


@pytest.fixture
def summary_of():
    """The summary of made-up waits and announcements. Unnamed estimators say 60 s."""

    def build(waits, *, outcome=Outcome.ANSWERED, rank=0, ahead=0, rate=3.0, **options):
        gammas, classes = options.pop("gammas", (0.8,)), options.pop("classes", ("A", "B"))
        zone, log, at = options.pop("zone", UTC), options.pop("log", None), options.pop("at", NOON)

        def each(value, kind=float):
            return np.broadcast_to(np.array(value, kind), len(waits)).copy()

        calls = Calls(
            classes,
            each(rank, int),
            each(at),
            each(at) + each(waits),
            each(outcome, int),
            queues=options.get("queues", ()),
            callback_at=each(options.get("callback_at", np.inf)),
        )
        state = QueueState(each(ahead, int), each(rate), each(0))
        told = {name: each(options.get(name, 60)) for name in ESTIMATORS}
        replay = Replay(calls, QueueRules(), state, dict.fromkeys(gammas, told))
        day = date(2025, 3, 10)
        known = options.get("known", Circumstances())
        return summarise(
            ReportTopic(classes[0], day, day, zone, gammas[-1], (), known), replay, log
        )

    return build


@pytest.fixture
def clock(time_machine):
    """Starts on Monday 10 March 2025, in the evening. Call it to move on."""

    def move_to(text):
        time_machine.move_to(datetime.fromisoformat(text))

    move_to("2025-03-10T20:00Z")
    return move_to


@pytest.fixture
def analyst(site, django_user_model):
    user = django_user_model.objects.create_user("ana", "ana@example.org", is_staff=True)
    user.user_permissions.add(Permission.objects.get(codename="view_report"))
    site.members.add(user)
    return user


@pytest.fixture(scope="session")
def first_nights_content():
    return {}


@pytest.fixture
def report(site, clock, first_nights_content):
    """Of 10 March, with one call. It is evaluated once, and later tests get a copy."""
    record(site, "2025-03-10T10:00Z")
    clock("2025-03-11T00:20Z")
    plan_nights()
    site.reports.update(**first_nights_content)
    run_jobs()
    fields = ("status", "evaluated_at", "calls", "findings", "summary", "html", "opening")
    first_nights_content.update(site.reports.values(*fields).get())
    return site.reports.get()
