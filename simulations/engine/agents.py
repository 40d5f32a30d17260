"""Runs a scenario whose agents are told apart, and reports it as a phone system would."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np
from numpy.random import Generator

from simulations.agent_groups import AgentGroup
from simulations.engine.agent_loop import AGENT, GROUP, LINE, STATES, Records, Tables, run_agents
from simulations.engine.callers import Callers
from simulations.scenario import Scenario
from sites.records.agents import AgentEvent
from sites.records.calls import NO_AGENT, Calls, Floats, Ints, Mask
from sites.records.events import Outcome


def serve(
    scenario: Scenario, staff: Ints, callers: Callers, random: Generator
) -> tuple[Calls, Floats]:
    """The calls, and when each would have been answered had the caller held on.

    `staff` is the agents on shift, by period and group.
    """
    groups = scenario.groups or [AgentGroup(agents=0, reports="nothing")]
    tables = _tables(scenario, groups, staff, callers.calls)
    if callers.moved is not None:
        tables = _with_callback_lines(tables, len(callers.moved))
    changes = run_agents(tables, callers.first_tries, random)
    queued_at = callers.calls["queued_at"][: len(callers.callback_seconds)]
    if callers.moved is not None:
        stand_ins = callers.calls[len(queued_at) :]
        came = np.isfinite(stand_ins["queued_at"])
        for name in ("picked_at", "exited_at", "outcome", "agent"):
            callers.calls[name][callers.moved[came]] = stand_ins[name][came]
    rows, callback_seconds = callers.calls[: len(queued_at)], callers.callback_seconds
    if len(rows) > callers.first_tries:
        made = np.argsort(queued_at, kind="stable")[: np.isfinite(queued_at).sum()]
        rows, callback_seconds = rows.take(made), callback_seconds[made]
    calls = _calls(scenario, rows, callback_seconds)
    its_group = [groups[number] for number in tables.agents["group"].tolist()]
    reported = _with_reports(calls, rows, _agent_ids(tables.groups), its_group, changes)
    return reported, rows["picked_at"] + rows["ring_seconds"]


def _tables(
    scenario: Scenario, groups: Sequence[AgentGroup], staff: Ints, calls: Records
) -> Tables:
    layout = scenario.layout
    level_starts = [layout.level_of(rank).start for rank in range(len(layout))]
    first_ranks, line_of_rank = np.unique(level_starts, return_inverse=True)
    calls["line"] = line_of_rank.astype(np.int16).take(calls["rank"])
    lines = np.full(len(first_ranks), -1, LINE)
    lines["priority"], lines["queue"] = np.array([layout.priorities, layout.queue_index])[
        :, first_ranks
    ]
    lines["handicap_seconds"] = lines["priority"] * (scenario.head_start_seconds or 0.0)
    lines["priority"] *= scenario.head_start_seconds is None
    preferences = np.array([[g.preference(q) for q in layout.queue_names] for g in groups], float)
    overflow = np.array([[group.overflow_after_seconds] for group in groups], float)
    delays = np.where(preferences > preferences.min(axis=1, keepdims=True), overflow, 0.0)
    staff = np.vstack((staff, _closing_staff(staff[-1], preferences < inf)))
    sizes = staff.max(axis=0)
    agents = np.zeros(sizes.sum(), AGENT)
    agents["free_since"], agents["group"] = inf, np.repeat(np.arange(len(groups)), sizes)
    starts = (
        np.arange(len(staff), dtype=np.float64) - scenario.warm_up_periods
    ) * scenario.period_seconds
    delays[preferences == inf] = inf
    return Tables(calls, lines, _groups(groups, sizes), agents, preferences, delays, starts, staff)


def _with_callback_lines(tables: Tables, stand_ins: int) -> Tables:
    """The last calls join a line of their queue that goes before all its others."""
    lines, calls = tables.lines, tables.calls[len(tables.calls) - stand_ins :]
    first = np.full(lines["queue"].max() + 1, -1, LINE)
    first["queue"] = np.arange(len(first))
    calls["line"] = len(lines) + lines["queue"][calls["line"]]
    return tables._replace(lines=np.concatenate([lines, first]))


def _closing_staff(last: Ints, skilled: Mask) -> Ints:
    """Those who answer the callers left at the end: the last shift, and someone for each queue."""
    staff = last.copy()
    for its_groups in skilled.T:
        if not staff[its_groups].any():
            staff[its_groups.argmax()] = 1
    return staff


def _groups(groups: Sequence[AgentGroup], sizes: Ints) -> Records:
    table = np.zeros(len(groups), GROUP)
    table["wrap_up_seconds"] = [group.mean_wrap_up_seconds for group in groups]
    table["pauses_for_wrap_up"] = [group.pauses_for_wrap_up for group in groups]
    table["seconds_between_breaks"] = [g.mean_seconds_between_breaks or inf for g in groups]
    table["break_seconds"] = [group.mean_break_seconds for group in groups]
    table["first_agent"], table["size"] = sizes.cumsum() - sizes, sizes
    return table


def _agent_ids(groups: Records) -> tuple[str, ...]:
    sizes = enumerate(groups["size"].tolist(), 1)
    return tuple(f"agent-{group}-{seat + 1}" for group, size in sizes for seat in range(size))


def _calls(scenario: Scenario, rows: Records, callback_seconds: Floats) -> Calls:
    columns = (rows[name].copy() for name in ("rank", "queued_at", "exited_at", "outcome"))
    calls = scenario.calls(*columns)
    if np.isinf(callback_seconds).all():
        return calls
    callback_at = calls.queued_at + callback_seconds
    called_back = (calls.outcome != Outcome.ABANDONED) & (callback_at < rows["picked_at"])
    return replace(
        calls, callback_at=np.where(called_back, callback_at, inf) if called_back.any() else None
    )


def _with_reports(
    calls: Calls, rows: Records, ids: tuple[str, ...], groups: list[AgentGroup], changes: Floats
) -> Calls:
    """`groups` has the group of each agent."""
    # The last entry is what `NO_AGENT` picks.
    answers, ends, states = (
        np.array([*(group.does_report(what) for group in groups), False])
        for what in ("answers", "ends", "states")
    )
    if not answers.any():
        return calls
    agent, ended_at = rows["agent"].copy(), calls.exited_at + rows["talk_seconds"]
    changes = changes[states[changes[:, 1].astype(int)]]
    times, whose, new_states = changes[changes[:, 0].argsort(kind="stable")].T
    skills = [tuple(group.skills or filter(None, calls.layout.queue_names)) for group in groups]
    return replace(
        calls,
        agents=ids,
        agent=np.where(answers.take(agent), agent, NO_AGENT),
        ended_at=np.where(ends.take(agent), ended_at, inf) if ends.any() else None,
        agent_events=tuple(
            AgentEvent(ids[who], STATES[state], at, skills[who])
            for at, who, state in zip(
                times.tolist(), map(int, whose), map(int, new_states), strict=True
            )
        ),
    )
