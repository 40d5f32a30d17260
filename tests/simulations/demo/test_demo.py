from datetime import UTC, datetime

import numpy as np
import pytest
from django.contrib.auth.models import User

from announcements.callbacks.totals import report_rows
from announcements.health.verdicts import feed_problems
from announcements.models import Announcement
from config.paths import SetupError
from simulations.demo import seed_data, traffic
from simulations.demo.access import demo_key, demo_password
from simulations.demo.centres import CENTRES, calls_between
from simulations.demo.experiment import add_experiment
from simulations.demo.seed_data import seed
from sites.api.access import find_key_holder
from sites.records.calls import Calls
from sites.store.call_columns import load_calls
from sites.store.provisioning import create_site

CENTRE = CENTRES[1]
MIDNIGHT = datetime(2024, 3, 5, tzinfo=UTC).timestamp()


@pytest.fixture
def demo_site(db):
    return create_site(CENTRE.slug, CENTRE.classes, is_simulated=True)


def simulated_arrivals(since, until):
    return [at for day in calls_between(CENTRE, since, until) for at in day.queued_at]


def test_playing_in_pieces_stores_each_call_once_and_nothing_ahead_of_time(demo_site):
    start, now = MIDNIGHT - 1800, MIDNIGHT + 1800
    for since, until in [(start, start + 700), (start + 100, MIDNIGHT + 1), (MIDNIGHT, now)]:
        traffic.play(demo_site, CENTRE, since, until)
    calls = load_calls(demo_site, start)
    calls = calls[calls.wait_seconds > 0]
    true = [day[day.wait_seconds > 0] for day in calls_between(CENTRE, start, now)]
    exits = [at if at < now else float("inf") for day in true for at in day.exited_at]
    assert calls.exited_at == pytest.approx(exits, abs=1e-5, rel=0)
    assert Announcement.objects.count() == len(exits) > 30


def test_playing_the_past_is_no_backlog(demo_site, time_machine):
    time_machine.move_to(MIDNIGHT + 12 * 3600)
    traffic.play(demo_site, CENTRE, MIDNIGHT + 10 * 3600, MIDNIGHT + 12 * 3600)
    assert feed_problems(demo_site) == []
    assert not demo_site.feed_problems.exists()
    assert set(demo_site.announcements.values_list("status", flat=True)) == {"estimate"}


def test_a_later_run_fills_the_gap_and_ends_the_calls_left_waiting(demo_site, monkeypatch):
    start = MIDNIGHT - 6 * 3600
    traffic.play(demo_site, CENTRE, start, start + 900)
    monkeypatch.setattr(traffic, "play", lambda *_: None)  # today, tested above
    traffic.catch_up(demo_site, CENTRE, MIDNIGHT + 60)
    calls = load_calls(demo_site, start + 900)
    expected = simulated_arrivals(start + 900, MIDNIGHT)
    assert calls.queued_at == pytest.approx(expected, abs=1e-5, rel=0)
    assert np.isfinite(load_calls(demo_site, until=MIDNIGHT - 3600).exited_at).all()
    assert calls.exited_at[np.isfinite(calls.exited_at)].max() < MIDNIGHT


def test_the_centre_s_agents_follow_their_calls_from_history_into_a_new_day(db):
    centre, now = CENTRES[2]._replace(history_days=1), MIDNIGHT + 1800
    site = create_site(centre.slug, centre.classes, centre.queues, is_simulated=True)
    traffic.catch_up(site, centre, now)
    stored = load_calls(site, MIDNIGHT - 7200, ids=True)
    true = Calls.joined(calls_between(centre, MIDNIGHT - 7200, now))
    assert [e._replace(at=0) for e in stored.events()] == [
        e._replace(at=0) for e in true.events() if e.at < now
    ]
    states = {event.agent: event.state for event in stored.agent_events}
    at_work = {agent for agent, state in states.items() if state != "offline"}
    answering = {stored.agent_id(row) for row in np.flatnonzero(stored.queued_at > now - 900)}
    assert len({agent[-1] for agent in at_work}) == 1  # yesterday's crew has gone
    assert {agent[-1] for agent in answering - {""}} == {agent[-1] for agent in at_work}
    heard = site.announcements.values_list("call_class__queue__name", flat=True)
    assert (len(heard), set(heard)) == ((true.queued_at >= MIDNIGHT).sum(), set(centre.queues))


def test_the_centre_s_callbacks_have_promises_and_results(db):
    centre, start = CENTRES[2], datetime(2025, 3, 10, 8, tzinfo=UTC).timestamp()
    site = seed_data._site(centre)
    traffic.play(site, centre, start, start + 3 * 3600)
    since, until = (datetime.fromtimestamp(start + 3600 * n, UTC) for n in (1, 3))
    total = report_rows(site, since, until, until)[0]
    assert total["offered"] > total["taken"] > total["reached"] > total["not_reached"] > 0
    assert total["kept_share"] > 0.6


def test_the_demo_never_adds_calls_to_a_real_site(db):
    real = create_site("demo", ["A", "B", "C"])
    with pytest.raises(SetupError, match="not simulated"):
        seed()
    assert not real.calls.exists()


def test_the_login_and_key_last_from_run_to_run_until_changed(demo_site):
    password, key = demo_password(), demo_key(demo_site)
    assert (demo_password(), demo_key(demo_site)) == (password, key)
    user = User.objects.get()
    assert user.check_password(password)
    user.set_password("another")
    user.save()
    demo_site.keys.get().revoke()
    assert demo_password() is None
    assert find_key_holder(demo_key(demo_site)).slug == CENTRE.slug


def test_the_site_on_trial_logs_the_phone_systems_figure_beside_its_own(db):
    site = seed_data._site(CENTRE)
    traffic.play(site, CENTRE, MIDNIGHT + 3600, MIDNIGHT + 5400)
    log = list(site.announcements.all())
    assert {each.is_silent for each in log} == {True}
    assert len({each.incumbent_seconds for each in log}) > 10


def test_the_finished_experiment_says_that_its_reactions_are_assumed(demo_site):
    for _ in range(2):
        add_experiment(demo_site)
    experiment = demo_site.experiments.get()
    assert (experiment.status, experiment.summary["winner"]) == ("finished", "Offer a callback")
    assert "assumed, not measured" in experiment.summary["warnings"][0]
