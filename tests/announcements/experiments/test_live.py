"""An experiment on a site: what callers hear, the pages, the result and adoption."""

import io
import json
import time
from datetime import timedelta

import numpy as np
import pytest
from django.core.management import call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from announcements.alerts.monitor import watch
from announcements.answering.service import Question, announce
from announcements.answering.tracker_store import current_correction
from announcements.board.quarter_hours import with_counts
from announcements.experiments import lifecycle
from announcements.experiments.analysis import analyse
from announcements.measures.schedule import Rotation
from announcements.models import Announcement, Policy
from announcements.models.calibrations import CoverageCorrection
from announcements.models.experiments import Arm, Experiment
from announcements.models.inheritance import SettingChoice
from announcements.policies.inheritance import DEFAULT, POLICY, Author, SiteSettings, set_trial
from sites.background.jobs import run_job
from sites.models import Job, Site
from sites.records.calls import Calls
from sites.records.events import Event, Outcome
from sites.roles import Role
from sites.store import cache, retention
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.imports import import_calls
from tests.support.api_client import SiteClient, answered_calls, event, waiting_calls
from tests.support.users import client_of, make_user, policy_of, text

PAGES, BLOCK = "/admin/announcements/experiment/", 1800
PLAN = {"name": "More", "main_measure": "hold_seconds", "weeks": 4, "block_minutes": 30}
PLAN |= {"arm2-name": "Ninety", "arm2-gamma": 90}
# Under it, the other arm has the first block and the control the second.
SEED = next(seed for seed in range(9) if Rotation(0, 1, 2, seed).arm_at(0))


def begin(site, ago=60, queues=None, weeks=1, **arm):
    started_at = (timezone.now() - timedelta(seconds=ago)).replace(microsecond=0)
    plan = {"name": "Test", "main_measure": "hold_seconds", "weeks": weeks, "seed": SEED}
    experiment = Experiment(site=site, started_at=started_at, **plan)
    arms = [Arm(name="As now"), Arm(**{"name": "Other"} | (arm or {"gamma": 0.95}))]
    lifecycle.start(experiment, queues or list(site.queues.all()), arms)
    return Experiment.objects.get(pk=experiment.pk)


def logged(call_id):
    return Announcement.objects.filter(call_id=call_id).latest("number")


@pytest.fixture
def busy(api):
    api.send(answered_calls(30) + waiting_calls(5))
    return api


@pytest.fixture
def boss(site):
    return make_user("boss", Role.SUPERVISOR, site)


def test_an_arm_changes_what_is_heard_and_a_stop_ends_that(site, busy):
    before = busy.ask("before")
    wording = {"wait_sentence": "Roughly {wait}.", "callback_after_seconds": 5}
    experiment = begin(site, gamma=0.95, wording=wording)
    during = busy.ask("during")
    assert during["estimate_seconds"] > 1.05 * before["estimate_seconds"]
    assert during["text"].startswith("Roughly")
    assert "press 1" in during["text"]
    assert (logged("during").arm, logged("during").gamma) == ("Other", pytest.approx(0.95))
    assert policy_of(site).gamma == 0.8
    lifecycle.stop(experiment, "boss")
    assert not busy.ask("after")["text"].startswith("Roughly")
    assert logged("after").arm == logged("before").arm == ""


def test_a_silent_arm_logs_its_figure_and_speaks_nothing(site, busy):
    begin(site, is_silent=True)
    reply = busy.ask("new")
    assert (reply["status"], reply["text"]) == ("disabled", "")
    assert reply["trial"]["estimate_seconds"] > 0


def test_the_board_does_not_take_a_silent_arm_for_a_trial(site, busy, boss, supervisor):
    begin(site, is_silent=True)
    assert "on trial" not in text(supervisor.get("/admin/?site=main"))
    set_trial(site, True, Author.of(boss))
    assert "on trial" in text(supervisor.get("/admin/?site=main"))


def test_a_trial_silences_every_arm(site, busy, boss):
    begin(site)
    set_trial(site, True, Author.of(boss))
    assert busy.ask("new")["status"] == "disabled"


def test_a_caller_keeps_the_arm_of_their_arrival_over_a_change_a_restart_and_a_stop(site, busy):
    experiment = begin(site, ago=BLOCK + 30)  # the control's block began 30 s ago
    busy.send([event("early", "queued", 60), event("late", "queued", 20)])
    for call_id in ("early", "late", "new"):
        busy.ask(call_id)
    assert [logged(each).arm for each in ("early", "late", "new")] == ["Other", "As now", "As now"]
    cache.forget()
    lifecycle.stop(experiment, "boss")
    begin(site, ago=0, is_silent=True)
    busy.ask("early", request_id="again")
    again = logged("early")
    assert (again.repeat, again.gamma, again.is_silent) == (1, pytest.approx(0.95), False)


def test_a_caller_who_came_before_the_start_or_to_another_queue_is_in_no_arm(centre_site):
    inside, outside = centre_site.queues.all()[:2]
    begin(centre_site, ago=10, queues=[inside])
    api = SiteClient(centre_site)
    api.send([event("old", "queued", 60) | {"queue": inside.name}])
    for call_id, queue in (("old", inside), ("in", inside), ("out", outside)):
        api.ask(call_id, queue=queue.name)
    assert [logged(each).arm for each in ("old", "in", "out")] == ["", "Other", ""]


def test_choosing_the_arm_takes_no_query(site, busy):
    def queries(call_id):
        busy.ask(f"{call_id}-warm")
        with CaptureQueriesContext(connection) as made:
            busy.ask(call_id)
        return len(made)

    outside = min(queries("a"), queries("b"))  # a tick may fall in one
    begin(site)
    assert min(queries("c"), queries("d")) == outside


def test_each_arm_corrects_only_its_own_figures(site, busy):
    """Every caller of the other arm outlasts the figure."""
    Policy.objects.update(estimator="calibrated")
    now = timezone.now()
    current_correction(LiveSite.of(site), now - timedelta(minutes=20))
    arm = begin(site, ago=BLOCK - 120).arms.last()
    busy.ask("model")
    row = logged("model")
    assert row.correction == 1
    for n in range(40):
        # As history: sent live, events this late could be taken for a backlog, and teach nothing.
        steps = ("queued", 1000 + n), ("answered", 940 - 12 * n)
        events = [Event(f"c{n}", kind, now.timestamp() - ago, "A") for kind, ago in steps]
        record_events(site, events, live=False)
        row.pk, row.call_id, row.asked_at = None, f"c{n}", now - timedelta(seconds=1000 + n)
        row.estimate_seconds = row.announced_seconds = 30
        row.save()
    CoverageCorrection.objects.update(as_of=now - timedelta(minutes=20))
    cache.forget()
    other = announce(LiveSite.of(site), Question("x", "A", all_agents_busy=True), now)
    later = now + timedelta(seconds=130)
    control = announce(LiveSite.of(site), Question("y", "A", all_agents_busy=True), later)
    assert (other.arm_id, control.arm) == (arm.pk, "As now")
    assert other.correction > 1.1
    assert control.correction == 1


def store_calls(experiment, groups=40, other_seconds=30):
    """Four callers count in each block. They hold 60 s under the control, give or take."""
    schedule = experiment.rotation.schedule("ab", experiment.rotation.start + groups * 2 * BLOCK)
    queued = (schedule.starts[:, None] + [1000, 1100, 1200, 1300]).ravel()
    waits = np.where(schedule.arm, other_seconds, 60).repeat(4) + np.resize(
        [-5, 0, 0, 5], len(queued)
    )
    ids = np.array([f"call{n}" for n in range(len(queued))], object)
    outcome = np.full(len(queued), Outcome.ANSWERED, np.int8)
    rank = np.zeros(len(queued), np.int16)
    import_calls(experiment.site, Calls(("A",), rank, queued, queued + waits, outcome, ids))


def result(experiment):
    analyse(Experiment.objects.get(pk=experiment.pk), timezone.now())
    return Experiment.objects.get(pk=experiment.pk).summary


def hold_effect(summary):
    return next(row["effect"] for row in summary["effects"] if row["measure"] == "hold_seconds")


def calls_counted(summary):
    return sum({row["arm"]: row["calls"] for row in summary["arms"]}.values())


@pytest.fixture
def finished(site):
    experiment = begin(site, ago=7.5 * 86400, name="=<b>Other", gamma=0.9)
    store_calls(experiment)
    return experiment


def test_the_result_is_the_same_on_the_page_in_the_api_and_from_files(
    finished, api, analyst, tmp_path
):
    Job.objects.all().delete()
    for _ in range(2):
        lifecycle.order_analyses(timezone.now())
        run_job(Job.objects.get().pk)
    (listed,) = api.get(f"{api.base}/experiments").json()["results"]
    summary = api.get(f"{api.base}/experiments/{listed['id']}").json()["result"]
    assert (listed["status"], summary["winner"]) == ("finished", "=<b>Other")
    assert hold_effect(summary) == pytest.approx(-30)
    page = text(analyst.get(f"{PAGES}{finished.pk}/change/"))
    assert "mean hold down by 30.0 s" in page
    assert "<b>Other" not in page
    assert "Adopt" not in page
    (tmp_path / "schedule.csv").write_bytes(api.get(listed["files"]["schedule.csv"]).content)
    days = {
        "first_day": finished.started_at.date(),
        "last_day": finished.started_at.date() + timedelta(4),
    }
    (tmp_path / "calls.csv").write_bytes(api.get(f"{api.base}/calls.csv", days).getvalue())
    options = {"schedule": tmp_path / "schedule.csv", "control": "As now", "out": tmp_path / "out"}
    call_command("compare", tmp_path / "calls.csv", **options, stdout=io.StringIO())
    from_files = json.loads((tmp_path / "out" / "effects.json").read_text())
    assert hold_effect(from_files) == pytest.approx(hold_effect(summary))


def test_another_sites_key_or_user_finds_nothing(finished, other_site):
    api, user = SiteClient(other_site), make_user("other", Role.SUPERVISOR, other_site)
    assert api.get(f"{api.base}/experiments/{finished.pk}").status_code == 404
    assert client_of(user).post(f"{PAGES}{finished.pk}/stop/").status_code == 404


def test_the_result_outlives_the_calls(finished, site):
    before = result(finished)
    retention.mark_pruned(site, timezone.now())
    site.calls.all().delete()
    assert result(finished) == before


def test_what_happened_meanwhile_is_shown_and_spoilt_calls_are_left_out(finished, site, boss, api):
    def at(hours):
        return finished.started_at + timedelta(hours=hours)

    site.notices.create(text="Floods", starts_at=at(0), ends_at=at(2))
    site.feed_problems.create(code="missing_exits", withholds=True, since=at(5), until=at(6))
    edit = {DEFAULT: SettingChoice({"alpha": 2})}
    SiteSettings(POLICY, site).change(edit, Author.of(boss))
    POLICY.change.objects.update(changed_at=at(9))
    for call_id, hours, fields in (
        ("on-trial", 10.1, {"is_silent": True, "arm_id": finished.arms.first().pk}),
        ("unfed", 5.4, {}),
        ("closed", 20.4, {"status": "closed"}),
        ("put-off", 21.4, {}),
    ):
        api.ask(call_id)
        Announcement.objects.filter(call_id=call_id).update(asked_at=at(hours), **fields)
    summary = result(finished)
    events = " ".join(summary["events"])
    for words in ("“Floods”", "could not be trusted", "boss changed the policy", "on trial"):
        assert words in events
    # Of 8 calls an hour, four hours' are left out. The caller who was put off counts.
    assert calls_counted(summary) == 320 - 4 * 8 + 1


def test_clear_harm_sends_one_alert_and_names_no_winner_while_it_runs(site, supervisor, api):
    api.send(answered_calls(1))
    experiment = begin(site, ago=3 * 86400)
    store_calls(experiment, other_seconds=120)
    destination = site.alert_destinations.create(name="Ops", address="ops@example.com")
    assert result(experiment)["winner"] is None
    for _ in range(2):
        watch(with_counts(Site.objects.all()).get(), timezone.now())
    (message,) = destination.messages.filter(title__contains="Test")
    assert "«Other» is clearly worse than «As now»: mean hold up by 60.0 s" in message.body
    assert "clearly worse" in text(supervisor.get("/admin/"))


def test_adopting_changes_the_default_once_and_can_be_reverted(finished, site, supervisor):
    address = f"{PAGES}{finished.pk}/adopt/{finished.arms.last().pk}/"
    assert "is adopted" in text(supervisor.post(address, follow=True))
    assert "Nothing was changed" in text(supervisor.post(address, follow=True))
    assert {policy.gamma for policy in Policy.objects.all()} == {0.9}
    change = POLICY.change.objects.get()
    assert (change.policy, change.before["alpha"], change.after["alpha"]) == (None, 4, 9)


def test_adopting_silence_puts_only_its_queues_on_trial(centre_site):
    inside, outside = centre_site.queues.all()[:2]
    experiment = begin(centre_site, ago=8 * 86400, queues=[inside], is_silent=True)
    lifecycle.adopt(experiment.arms.last(), make_user("boss", Role.SUPERVISOR, centre_site))
    api = SiteClient(centre_site)
    statuses = [api.ask(each.name, queue=each.name)["status"] for each in (inside, outside)]
    assert statuses == ["disabled", "unavailable"]


def plan(client, site, **changes):
    data = PLAN | {"queues": [queue.pk for queue in site.queues.all()]} | changes
    return client.post(f"{PAGES}add/?site={site.slug}", data)


def test_only_a_plan_that_was_checked_starts_and_only_once(site, supervisor, analyst):
    checked = plan(supervisor, site)
    assert "too little history" in text(checked)
    seen = checked.context["seen"]
    assert plan(supervisor, site, start=seen, weeks=2).status_code == 200
    assert plan(analyst, site, start=seen).status_code == 403
    assert not site.experiments.exists()
    assert plan(supervisor, site, start=seen).status_code == 302
    assert "is running at this site" in text(plan(supervisor, site, start=seen))
    experiment = site.experiments.get()
    assert experiment.ends_at - experiment.started_at == timedelta(weeks=4)
    assert [arm.gamma for arm in experiment.arms.all()] == [None, 0.9]
    stop = f"{PAGES}{experiment.pk}/stop/"
    assert analyst.post(stop).status_code == 403
    assert "It is stopped" in text(supervisor.post(stop, follow=True))
    assert "already ended" in text(supervisor.post(stop, follow=True))
    assert "Too few to judge" in result(experiment)["conclusion"][0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"arm2-gamma": 80}, "would hear the same in “Ninety” and “As now”"),
        ({"arm3-name": "Twin", "arm3-gamma": 90}, "the same in “Twin” and “Ninety”"),
        ({"arm3-name": "ninety", "arm3-gamma": 70}, "its own name"),
        ({"arm3-gamma": 70}, "This field is required"),
        ({"arm2-is_silent": "on"}, "A silent arm says nothing"),
        ({"arm2-wait_sentence": "Soon."}, "Put {wait} somewhere"),
        ({"arm2-callback_after_seconds": "soon"}, "needs a number and a unit"),
        ({"arm2-callback_after_seconds": "99h"}, "less than or equal to 21600"),
        ({"queues": []}, "Choose at least one queue"),
        ({"weeks": 6}, "Calls are kept for 40 days"),
    ],
)
def test_a_bad_plan_is_refused_with_its_cause(site, supervisor, settings, changes, cause):
    settings.RETENTION_DAYS = 40
    assert cause in text(plan(supervisor, site, **changes))


def test_a_site_on_trial_is_told_to_go_live_first(site, supervisor, boss):
    set_trial(site, True, Author.of(boss))
    assert "on trial hear nothing in any arm" in text(plan(supervisor, site))


def test_the_plan_says_what_can_show_and_warns_of_shared_agents(centre_site):
    inside, sharing, *_ = centre_site.queues.all()
    random, layout = np.random.default_rng(1), LiveSite.of(centre_site).directory.layout
    queued = np.sort(time.time() - random.uniform(3600, 5 * 86400, 600))
    rank = random.choice([layout.queues.index(q.name) for q in (inside, sharing)], 600)
    ends = queued + random.exponential(60, 600) * random.exponential(1, 600)
    columns = rank.astype(np.int16), queued, ends, np.full(600, Outcome.ANSWERED, np.int8)
    ids = np.array([str(n) for n in range(600)], object)
    agents = {"agents": ("ann",), "agent": np.zeros(600, np.int32)}
    import_calls(centre_site, Calls(layout.classes, *columns, ids, layout.queues, **agents))
    client = client_of(make_user("boss", Role.SUPERVISOR, centre_site))
    page = text(plan(client, centre_site, queues=[inside.pk], weeks=1))
    assert f"are left out, and share agents with the chosen ones: {sharing.name}." in page
    assert "too small" in page
    assert "left out" not in text(plan(client, centre_site))
