"""What the board and `GET /status` show of each class is what its next caller would be told."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from announcements.answering.announcement import compose
from announcements.board.present import agent_counts, queue_rows
from announcements.evaluation.refits import refit_site
from announcements.models import Policy
from announcements.models.trials import ClassTrial
from simulations.agent_groups import AgentGroup
from simulations.history_split import split_at
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.store import cache
from sites.store.agents import record_agent_events
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from sites.store.imports import import_calls
from sites.store.provisioning import create_site

NOW = datetime(2026, 3, 3, 1, 30, tzinfo=UTC)
QUEUES = ["a", "b", "c", "d", "quiet"]
SCENARIO = Scenario(
    classes=["A", "B"] * 5,
    queues=[queue for queue in QUEUES for _ in "AB"],
    rates_per_minute=[0.9] * 8 + [0.1] * 2,
    groups=[
        AgentGroup(agents=agents, skills=list(skills), mean_wrap_up_seconds=15)
        for agents, skills in ((7, "ab"), (6, "bc"), (8, "cd"), (5, ["quiet"]))
    ],
    mean_service_seconds=180,
    mean_patience_seconds=600,
    days=4 / 24,
)


@pytest.fixture
def centre(db, time_machine):
    time_machine.move_to(NOW, tick=False)
    site, now = create_site("centre", ["A", "B"], QUEUES), NOW.timestamp()
    calls = simulate(SCENARIO, 1, start=now - 4 * 3600)
    over, rest = split_at(
        replace(calls, call_ids=np.arange(len(calls)).astype(str).astype(object)), now
    )
    import_calls(site, over)
    record_events(site, [event for event in rest.events() if event.at < now])
    record_agent_events(site, [event for event in rest.agent_events if event.at < now])
    refit_site(site, NOW.date())
    return site


def columns(told):
    left_out = "_state", "unspoken", "no_wait_chance", "asked_at"
    return {name: value for name, value in vars(told).items() if name not in left_out}


def test_classes_that_are_forecast_together_are_told_what_each_alone_is(centre):
    classes = list(centre.classes.all())
    policies = Policy.objects.filter(call_class__site=centre)
    policies.update(estimator="calibrated")
    policies.filter(call_class=classes[1]).update(alpha=1, beta=1)
    policies.filter(call_class=classes[2]).update(estimator="erlang")
    policies.filter(call_class=classes[3]).update(enabled=False)
    ClassTrial.objects.update_or_create(call_class=classes[4], defaults={"on_trial": True})
    centre.notices.create(queue=classes[5].queue, text="Storm.", ends_at=NOW + timedelta(hours=1))

    live = LiveSite.of(centre)
    queues, in_all = queue_rows(live, NOW, language="fr"), agent_counts(live, NOW)
    cache.forget()
    live = LiveSite.of(centre)
    assert in_all == agent_counts(live, NOW)
    assert [q.agents for q in queues] == [agent_counts(live, NOW, r) for r in range(0, 10, 2)]
    told = {row.name: row.told for queue in queues for row in queue.classes}
    for name, each in told.items():
        alone = compose(live, name, NOW, language="fr").as_heard()
        assert columns(each) == pytest.approx(columns(alone)), name
    kinds = {(each.status, each.estimator, each.calibration_version) for each in told.values()}
    assert kinds >= {("estimate", "calibrated", 1), ("no_wait", "", None), ("disabled", "", None)}
