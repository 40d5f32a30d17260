"""What the calibrated estimator sees of a moment: logarithms of named counts and times.

The prior and stored calibrations hold a weight for each feature. A change here needs a new
`calibration.FORMAT` and a new prior.
"""

from itertools import chain
from typing import NamedTuple, get_type_hints

import numpy as np

from announcements.estimators.calibrated.features.agents import (
    AgentFeatures,
    Conversations,
    read_agents,
    read_conversations,
)
from announcements.estimators.calibrated.features.exits import ExitFeatures, read_exits
from announcements.estimators.calibrated.features.line import (
    CallerFeatures,
    LineFeatures,
    read_caller,
    read_line,
)
from announcements.estimators.calibrated.features.model import (
    ModelFeatures,
    ModelWait,
    Scope,
    reckon,
)
from announcements.estimators.calibrated.features.stops import Stops, read_stops
from sites.records.calls import Floats
from sites.state.marks import any_of
from sites.state.moment import Moment, Value


class Feature(NamedTuple):
    name: str
    added: float  # see `units.Unit`
    direction: int


class _Groups(NamedTuple):
    """The level is the caller's class and those of equal priority. The centre is all queues."""

    caller: CallerFeatures
    level_line: LineFeatures
    queue_line: LineFeatures
    centre_line: LineFeatures
    level_exits: ExitFeatures
    queue_exits: ExitFeatures
    centre_exits: ExitFeatures
    agents: AgentFeatures
    conversations: Conversations
    model: ModelFeatures
    model_wait: ModelWait


FEATURES = tuple(
    Feature(f"{group}.{name}", *hint.__metadata__[0])
    for group, kind in get_type_hints(_Groups).items()
    for name, hint in get_type_hints(kind, include_extras=True).items()
)
_COLUMNS = {feature.name: number for number, feature in enumerate(FEATURES)}
_ADDED = np.array([feature.added for feature in FEATURES])
MODEL_WAIT = slice(len(FEATURES) - len(ModelWait._fields), len(FEATURES))  # its columns


def inputs(moment: Moment) -> Floats:
    """A column for each of `FEATURES`, and in a replay a row for each caller."""
    return observe(moment)[0]


def observe(moment: Moment) -> tuple[Floats, Stops]:
    """Its `inputs`, and how long the line has been stopped."""
    groups, stops = _read(moment)
    values = np.array([*chain.from_iterable(groups)], np.float64).T
    values += _ADDED
    return np.log(values, out=values), stops


def column(name: str) -> int:
    return _COLUMNS[name]


def reading(inputs: Floats, name: str) -> Value:
    """One feature, back in its own unit."""
    return np.exp(inputs[..., _COLUMNS[name]], dtype=np.float64) - _ADDED[_COLUMNS[name]]


def of_new_callers(inputs: Floats) -> Value:
    """Which rows are of callers who might still be answered at once."""
    return reading(inputs, "caller.has_held") < 0.5


def _read(moment: Moment) -> tuple[_Groups, Stops]:
    in_turn = moment.in_turn()
    ahead = in_turn.ahead()
    elsewhere = in_turn.earlier(moment.centre) - in_turn.earlier(moment.queue)
    every = moment.level, moment.queue, moment.centre
    before = in_turn.earlier(moment.level), ahead, ahead + elsewhere
    scopes = {}
    # At most sites two of the three are the same classes.
    for ranks, count in dict(zip(every, before, strict=True)).items():
        seen = moment.once(read_exits, ranks)
        scopes[ranks] = Scope(ranks, read_line(in_turn, ranks, count, *seen), *seen)
    level, queue, centre = (scopes[ranks] for ranks in every)
    caller = read_caller(in_turn, queue.line, level.exits, level.pace, elsewhere)
    agents, crew = read_agents(moment)
    conversations = read_conversations(moment, queue.line, centre.line, centre.pace, agents.working)
    if any_of(conversations.mean_length):
        crew = crew.with_unnamed_calls(moment)
    seconds, model = reckon(in_turn, (level, queue, centre), crew, elsewhere)
    stops = read_stops(moment, (level, queue, centre), model, crew)
    wait = ModelWait._make((seconds + stops.further_seconds() + 1.0).T)
    lines, exits = (level.line, queue.line, centre.line), (level.exits, queue.exits, centre.exits)
    return _Groups(caller, *lines, *exits, agents, conversations, model, wait), stops
