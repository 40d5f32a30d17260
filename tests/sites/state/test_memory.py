import gc
import weakref

from announcements.estimators.calibrated.features import inputs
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
