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
    Backlog,
    CallerFeatures,
    LineFeatures,
    read_backlog,
    read_caller,
    read_line,
)
from sites.records.calls import Floats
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


FEATURES = tuple(
    Feature(f"{group}.{name}", *hint.__metadata__[0])
    for group, kind in get_type_hints(_Groups).items()
    for name, hint in get_type_hints(kind, include_extras=True).items()
)
_COLUMNS = {feature.name: number for number, feature in enumerate(FEATURES)}
_ADDED = np.array([feature.added for feature in FEATURES])


def inputs(moment: Moment) -> Floats:
    """A column for each of `FEATURES`, and in a replay a row for each caller."""
    return observe(moment)[0]


def observe(moment: Moment) -> tuple[Floats, Backlog]:
    """Its `inputs`, and what stands before the caller."""
    groups, backlog = _read(moment)
    values = np.array([*chain.from_iterable(groups)], np.float64).T
    values += _ADDED
    return np.log(values, out=values), backlog


def column(name: str) -> int:
    return _COLUMNS[name]


def reading(inputs: Floats, name: str) -> Value:
    """One feature, back in its own unit."""
    return np.exp(inputs[..., _COLUMNS[name]], dtype=np.float64) - _ADDED[_COLUMNS[name]]


def of_new_callers(inputs: Floats) -> Value:
    """Which rows are of callers who might still be answered at once."""
    return reading(inputs, "caller.has_held") < 0.5


def _read(moment: Moment) -> tuple[_Groups, Backlog]:
    in_turn = moment.in_turn()
    scopes = moment.level, moment.queue, moment.centre
    # At most sites two of the three are the same classes.
    seen = {ranks: read_exits(moment, ranks) for ranks in set(scopes)}
    ahead = in_turn.ahead()
    elsewhere = in_turn.earlier(moment.centre) - in_turn.earlier(moment.queue)
    before = in_turn.earlier(moment.level), ahead, ahead + elsewhere
    lines = {
        ranks: read_line(in_turn, ranks, count, *seen[ranks])
        for ranks, count in dict(zip(scopes, before, strict=True)).items()
    }
    level, queue, centre = (lines[ranks] for ranks in scopes)
    by_scope = [seen[ranks] for ranks in scopes]
    exits = [each for each, _ in by_scope]
    caller, agents = read_caller(in_turn, queue, exits[0], elsewhere), read_agents(moment)
    conversations = read_conversations(moment, queue, centre, exits[-1], agents.working)
    backlog = read_backlog(
        in_turn, (level, queue, centre), by_scope, agents.staffing_over_4_minutes
    )
    return _Groups._make((caller, level, queue, centre, *exits, agents, conversations)), backlog
