import gc
import weakref

from announcements.estimators.calibrated.features import inputs
from announcements.evaluation.replay import replay
from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.state.marks import QueueRules
from sites.state.replay import Timeline


def test_a_timeline_is_freed_without_waiting_for_a_collection():
    scenario = Scenario(rates_per_minute=[2, 1, 1], groups=[AgentGroup(agents=4)], days=0.05)
    timeline = Timeline(simulate(scenario, 1), QueueRules())
    gc.disable()
    try:
        inputs(timeline.on_arrival(0))
        inputs(timeline.while_holding(1, 10.0))
        calls = weakref.ref(timeline.calls)
        del timeline
        assert calls() is None
    finally:
        gc.enable()


def test_a_replay_leaves_nothing_that_only_a_collection_would_free():
    calls = simulate(Scenario(rates_per_minute=[0.2, 0.1, 0.1], agents=1, days=1.2), 1)
    replay(calls[:50], QueueRules(), [0.8])  # compiles and caches what it needs
    gc.disable()
    try:
        replay(calls, QueueRules(), [0.8], as_heard=True)
        kept = weakref.ref(calls)
        del calls
        assert kept() is None
    finally:
        gc.enable()
