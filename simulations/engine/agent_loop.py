"""The event loop for agents who are told apart, compiled by Numba.

Everything about a caller is drawn beforehand, so the loop only decides who takes which call. A
line holds the callers of one queue and one priority, linked through `behind` in order of arrival.

A caller who leaves stays linked until an agent would have picked them. Until that instant the
centre runs just as if they had held on, so `picked_at` is exact for them too.
"""

from math import inf, log
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from sites.records.calls import Floats, Ints
from sites.records.events import Outcome

Records = np.ndarray[Any, Any]

CALL = np.dtype(
    [
        ("queued_at", "f8"),  # infinite for a retrial that has not been made
        ("limit_seconds", "f8"),  # the longest that the caller stays
        ("picked_at", "f8"),  # when an agent's phone began to ring, or would have
        ("exited_at", "f8"),
        ("ring_seconds", "f4"),
        ("talk_seconds", "f4"),
        ("wrap_up_factor", "f4"),  # times the mean of the group that answers
        ("retry_seconds", "f4"),
        ("unreachable_seconds", "f4"),  # by then a callback is taken, and never picked up
        ("retry_row", "i8"),  # the call that follows if this one is abandoned, or -1
        ("behind", "i4"),
        ("agent", "i4"),
        ("rank", "i2"),
        ("line", "i2"),
        ("balks", "?"),
        ("outcome_at_limit", "i1"),
        ("outcome", "i1"),
    ],
    align=True,
)
LINE = np.dtype(
    [
        ("priority", "f8"),
        ("handicap_seconds", "f8"),  # its calls are picked as if they had come this much later
        ("queue", "i8"),
        ("waiting", "i8"),  # this and the next two are rows of `CALL`, or -1: the first who waits,
        ("unpicked", "i8"),  # the first not yet picked,
        ("last", "i8"),  # and the last to join
    ]
)
GROUP = np.dtype(
    [
        ("wrap_up_seconds", "f8"),  # this and the next two are means
        ("seconds_between_breaks", "f8"),
        ("break_seconds", "f8"),
        ("first_agent", "i4"),
        ("size", "i4"),
        ("on_shift", "i4"),
        ("next_to_leave", "i4"),  # counted from `first_agent`
        ("first_free", "i4"),  # this and the next are agents, or -1
        ("last_free", "i4"),
        ("pauses_for_wrap_up", "?"),
    ],
    align=True,
)
AGENT = np.dtype(
    [
        ("free_since", "f8"),  # infinite unless free
        ("group", "i4"),
        ("state", "i4"),
        ("before", "i4"),  # this and the next are neighbours among the group's free agents
        ("after", "i4"),
        ("on_shift", "?"),
        ("break_is_due", "?"),
        ("on_break", "?"),
    ],
    align=True,
)
# The agenda is a binary heap from row 1 on. The code of row 0 is its size. Any other code holds
# what happens, and to which period, agent, group or call.
_ENTRY, _INDEX_BITS = np.dtype([("at", "f8"), ("code", "i8")]), 40
_INDEX = 2**_INDEX_BITS - 1
UNANSWERED_SECONDS = 30.0  # for which an agent lets a caller's phone ring
STATES = ("offline", "ready", "paused")
_OFFLINE, _READY, _PAUSED = range(3)
# NumPy's integers, since Numba would compile a step anew for each plain constant passed to it.
_SHIFTS_CHANGE, _AGENT_DONE, _BREAK_DUE, _OVERFLOWS, _LIMIT_REACHED, _CALL_ARRIVES = np.arange(6)
_WAITING, _ANSWERED, _ABANDONED, _LEFT = (outcome.value for outcome in Outcome)


class Tables(NamedTuple):
    """The loop fills in the records."""

    calls: Records  # first tries in order of arrival, then retrials
    lines: Records
    groups: Records
    agents: Records
    preferences: Floats  # by group and queue: lowest first, and infinite without the skill
    delays: Floats  # by group and queue: the seconds that a call waits before it is offered
    period_starts: Floats  # the last period has no arrivals, and lasts until nobody waits
    staff: Ints  # by period and group


_Changes = list[tuple[float, float, float]]  # when, which agent, and the index into `STATES`
_Claim = tuple[float, float, float]  # the agent's preference, the priority, and the arrival

_allocating_step = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)  # type: ignore[call-overload]
# Counting references to the arrays that it passes on would take most of a step's time.
_step = njit(
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    _nrt=False,
    forceinline=True,
)  # type: ignore[call-overload]


@njit(cache=True, nogil=True, error_model="numpy")
def run_agents(tables: Tables, first_tries: int, random: np.random.Generator) -> Floats:
    """Returns a row for each change of an agent's state: when, who, and the index into `STATES`."""
    start, spare = tables.period_starts[0], len(tables.agents) + len(tables.groups) + 4
    agenda, changes, first_try = np.zeros(4 * spare, _ENTRY), [(start, 0.0, 0.0)], np.int64(0)
    _plan(agenda, inf, _SHIFTS_CHANGE, np.int64(0))  # so that it is never empty
    _plan(agenda, start, _SHIFTS_CHANGE, np.int64(0))
    for group in tables.groups:
        group.first_free = group.last_free = -1
    for agent in range(len(tables.agents)):
        _plan_break(tables, agenda, random, start, agent)
    while True:
        first_try = _run(tables, agenda, changes, random, first_try, first_tries, spare)
        if first_try < 0:
            return np.array(changes)[1:]
        larger = np.zeros(2 * len(agenda), _ENTRY)
        for place in range(len(agenda)):
            larger[place] = agenda[place]
        agenda = larger


@_step
def _run(  # noqa: C901
    tables: Tables,
    agenda: Records,
    changes: _Changes,
    random: np.random.Generator,
    first_try: int,
    first_tries: int,
    spare: int,
) -> int:
    """Gives -1 at the end, or the next first try once the agenda may lack room for an event."""
    calls, starts = tables.calls, tables.period_starts
    while agenda[0].code + spare < len(agenda):
        now, what, index = agenda[1].at, agenda[1].code >> _INDEX_BITS, agenda[1].code & _INDEX
        # First tries are in order already, so they need no place on the agenda.
        arrives_at = calls[first_try].queued_at if first_try < first_tries else inf
        if arrives_at < now or (arrives_at == now and what == _CALL_ARRIVES):
            now, what, index, first_try = arrives_at, _CALL_ARRIVES, first_try, first_try + 1
        elif now < inf and (now < starts[-1] or _has_callers(tables.lines)):
            _drop_next(agenda)
        else:
            return -1
        if what == _CALL_ARRIVES and now < starts[-1]:
            _arrive(tables, agenda, changes, now, index)
        elif what == _LIMIT_REACHED and calls[index].outcome == _WAITING:
            _leave(calls, agenda, now, index, calls[index].outcome_at_limit)
        elif what == _AGENT_DONE:
            _move_on(tables, agenda, changes, random, now, index)
        elif what == _OVERFLOWS:
            if tables.groups[index].first_free >= 0:
                _take_call(tables, agenda, changes, now, tables.groups[index].first_free)
        elif what == _BREAK_DUE:
            _break_is_due(tables, agenda, random, now, index)
        elif what == _SHIFTS_CHANGE:
            _change_shifts(tables, agenda, now, index)
    return first_try


@_step
def _has_callers(lines: Records) -> bool:
    for line in lines:  # noqa: SIM110 (Numba has no generator expressions)
        if line.unpicked >= 0:
            return True
    return False


@_step
def _arrive(tables: Tables, agenda: Records, changes: _Changes, now: float, row: int) -> None:
    call = tables.calls[row]
    call.queued_at, line = now, tables.lines[call.line]
    agent = _free_agent(tables, line.queue)
    if agent >= 0:
        _ring(tables, agenda, changes, now, row, agent)
        return
    if line.last >= 0:
        tables.calls[line.last].behind = row
    line.last = row
    line.waiting = row if line.waiting < 0 else line.waiting
    line.unpicked = row if line.unpicked < 0 else line.unpicked
    if call.balks:
        call.limit_seconds, call.outcome_at_limit = 0.0, _ABANDONED
    if call.limit_seconds < inf and call.retry_row >= 0:  # `_pick` sees to the others
        _plan(agenda, now + call.limit_seconds, _LIMIT_REACHED, row)
    for group in range(len(tables.groups)):
        delay = tables.delays[group, line.queue]
        if 0 < delay < inf:
            _plan(agenda, now + delay, _OVERFLOWS, group)


@_step
def _free_agent(tables: Tables, queue: int) -> int:
    """Of those who most prefer this queue, the one who has been free longest. Or -1."""
    chosen, best = -1, (inf, inf)
    for group in range(len(tables.groups)):
        if tables.delays[group, queue] > 0:
            continue
        agent = tables.groups[group].first_free
        if agent >= 0:
            claim = (tables.preferences[group, queue], tables.agents[agent].free_since)
            if claim < best:
                chosen, best = agent, claim
    return chosen


@_step
def _set_free(tables: Tables, number: int, now: float) -> None:
    """A group's free agents are linked in order of `free_since`, and then of number."""
    agents, agent = tables.agents, tables.agents[number]
    group = tables.groups[agent.group]
    agent.free_since, agent.before, agent.after = now, group.last_free, -1
    while agent.before > number and agents[agent.before].free_since == now:
        agent.before, agent.after = agents[agent.before].before, agent.before
    _link(agents, group, agent.before, number)
    _link(agents, group, number, agent.after)


@_step
def _set_taken(tables: Tables, number: int) -> None:
    agent = tables.agents[number]
    if agent.free_since < inf:
        agent.free_since = inf
        _link(tables.agents, tables.groups[agent.group], agent.before, agent.after)


@_step
def _link(agents: Records, group: Any, one: int, other: int) -> None:
    if one < 0:
        group.first_free = other
    else:
        agents[one].after = other
    if other < 0:
        group.last_free = one
    else:
        agents[other].before = one


@_step
def _ring(
    tables: Tables, agenda: Records, changes: _Changes, now: float, row: int, number: int
) -> None:
    """Settles the call: the agent answers, unless the caller goes while the phone rings."""
    call, agent = tables.calls[row], tables.agents[number]
    call.picked_at = now
    _set_taken(tables, number)
    answered_at, done_at = now + call.ring_seconds, call.queued_at + call.limit_seconds
    if done_at < answered_at:
        _leave(tables.calls, agenda, done_at, row, call.outcome_at_limit)
    elif now - call.queued_at > call.unreachable_seconds:
        done_at = answered_at + UNANSWERED_SECONDS
        call.exited_at, call.outcome = done_at, _LEFT
    else:
        call.exited_at, call.outcome, call.agent = answered_at, _ANSWERED, number
        group, ended_at = tables.groups[agent.group], answered_at + call.talk_seconds
        done_at = ended_at + call.wrap_up_factor * group.wrap_up_seconds
        if group.pauses_for_wrap_up and done_at > ended_at:
            agent.state = _PAUSED
            _record(changes, ended_at, number, _PAUSED)
    _plan(agenda, done_at, _AGENT_DONE, number)


@_step
def _leave(calls: Records, agenda: Records, at: float, row: int, outcome: int) -> None:
    call = calls[row]
    call.exited_at, call.outcome = at, outcome
    if outcome == _ABANDONED and call.retry_row >= 0:
        _plan(agenda, at + call.retry_seconds, _CALL_ARRIVES, call.retry_row)


@_step
def _move_on(
    tables: Tables,
    agenda: Records,
    changes: _Changes,
    random: np.random.Generator,
    now: float,
    number: int,
) -> None:
    """An agent with nothing in hand goes home, takes a break, takes a call or waits for one."""
    agent = tables.agents[number]
    agent.on_break, agent.break_is_due = agent.on_shift and agent.break_is_due, False
    state = _PAUSED if agent.on_break else _READY if agent.on_shift else _OFFLINE
    if state != agent.state:
        agent.state = state
        _record(changes, now, number, state)
    if state == _PAUSED:
        seconds = _exponential(random, tables.groups[agent.group].break_seconds)
        _plan(agenda, now + seconds, _AGENT_DONE, number)
    elif state == _READY:
        _set_taken(tables, number)  # a change of shift may have woken the agent twice
        if not _take_call(tables, agenda, changes, now, number):
            _set_free(tables, number, now)


@_step
def _take_call(tables: Tables, agenda: Records, changes: _Changes, now: float, agent: int) -> bool:
    group = tables.agents[agent].group
    preferences, delays = tables.preferences[group], tables.delays[group]
    row = _pick(tables.calls, tables.lines, preferences, delays, now)
    if row >= 0:
        _ring(tables, agenda, changes, now, row, agent)
    return row >= 0


@_step
def _pick(calls: Records, lines: Records, preferences: Floats, delays: Floats, now: float) -> int:
    """The call of the most preferred queue, then of the highest priority, then the oldest."""
    chosen, best = -1, (inf, inf, inf)
    for line in lines:
        while line.waiting >= 0 and _has_gone(calls[line.waiting], now):
            line.waiting = calls[line.waiting].behind
        if line.waiting >= 0 and calls[line.waiting].queued_at + delays[line.queue] <= now:
            counts_from = calls[line.waiting].queued_at + line.handicap_seconds
            claim = (preferences[line.queue], line.priority, counts_from)
            if claim < best:
                chosen, best = line.waiting, claim
    for line in lines:
        _pick_gone(calls, line, preferences[line.queue], delays[line.queue], best, now)
    return chosen


@_step
def _has_gone(call: Any, now: float) -> bool:
    """A caller's leaving needs no event unless a retrial follows. It is enough to notice it."""
    leaves_at = call.queued_at + call.limit_seconds
    if call.outcome == _WAITING and (leaves_at < now or not call.limit_seconds):
        call.exited_at, call.outcome = leaves_at, call.outcome_at_limit
    return call.outcome != _WAITING


@_step
def _pick_gone(
    calls: Records, line: Any, preference: float, delay: float, best: _Claim, now: float
) -> None:
    """Marks those who have gone, and whose claim would have beaten the best."""
    while line.unpicked >= 0 and calls[line.unpicked].outcome != _WAITING:
        call = calls[line.unpicked]
        if call.picked_at == inf:
            claim = (preference, line.priority, call.queued_at + line.handicap_seconds)
            if call.queued_at + delay > now or best < claim:
                return
            call.picked_at = now
        line.unpicked = call.behind


@_step
def _plan(agenda: Records, at: float, what: np.int64, index: int) -> None:
    agenda[0].code += 1
    _lift(agenda, agenda[0].code, at, what << _INDEX_BITS | index)


@_step
def _drop_next(agenda: Records) -> None:
    """The gap sinks with no branch to mispredict, and the last entry fills it."""
    last, gap = agenda[0].code, 1
    agenda[0].code -= 1
    at, code, agenda[last].at = agenda[last].at, agenda[last].code, np.nan  # never goes before
    while 2 * gap < last:
        left, right = agenda[2 * gap], agenda[2 * gap + 1]
        child = 2 * gap + _is_before(right.at, right.code, left)
        agenda[gap].at, agenda[gap].code, gap = agenda[child].at, agenda[child].code, child
    _lift(agenda, gap, at, code)


@_step
def _lift(agenda: Records, gap: int, at: float, code: Any) -> None:
    while gap > 1 and _is_before(at, code, agenda[gap >> 1]):
        agenda[gap].at, agenda[gap].code, gap = agenda[gap >> 1].at, agenda[gap >> 1].code, gap >> 1
    agenda[gap].at, agenda[gap].code = at, code


@_step
def _is_before(at: float, code: Any, other: Any) -> bool:
    return (at < other.at) | ((at == other.at) & (code < other.code))


@_allocating_step
def _record(changes: _Changes, at: float, agent: int, state: int) -> None:
    changes.append((at, float(agent), float(state)))


@_step
def _change_shifts(tables: Tables, agenda: Records, now: float, period: int) -> None:
    """Those who have been on shift longest leave first, once their call or break is over."""
    for number in range(len(tables.groups)):
        group, wanted = tables.groups[number], tables.staff[period, number]
        while group.on_shift != wanted:
            joins = group.on_shift < wanted
            seat = group.first_agent + (group.next_to_leave + joins * group.on_shift) % group.size
            group.on_shift += 1 if joins else -1
            group.next_to_leave += not joins
            tables.agents[seat].on_shift = joins
            _wake(tables, agenda, now, seat)
    if period + 1 < len(tables.period_starts):
        _plan(agenda, tables.period_starts[period + 1], _SHIFTS_CHANGE, period + 1)


@_step
def _break_is_due(
    tables: Tables, agenda: Records, random: np.random.Generator, now: float, number: int
) -> None:
    agent = tables.agents[number]
    if agent.on_shift and not agent.on_break:
        agent.break_is_due = True
        _wake(tables, agenda, now, number)
    _plan_break(tables, agenda, random, now, number)


@_step
def _wake(tables: Tables, agenda: Records, now: float, number: int) -> None:
    """Has an agent move on at once, unless the end of a call or a break will see to that."""
    if tables.agents[number].free_since < inf or tables.agents[number].state == _OFFLINE:
        _set_taken(tables, number)
        _plan(agenda, now, _AGENT_DONE, number)


@_step
def _plan_break(
    tables: Tables, agenda: Records, random: np.random.Generator, now: float, number: int
) -> None:
    mean_seconds = tables.groups[tables.agents[number].group].seconds_between_breaks
    if mean_seconds < inf:
        _plan(agenda, now + _exponential(random, mean_seconds), _BREAK_DUE, number)


@_step
def _exponential(random: np.random.Generator, mean: float) -> float:
    return -mean * log(1.0 - random.random())  # compiles much sooner than NumPy's own
