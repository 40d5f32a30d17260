"""CPU time of the queue's state at a centre of 20 queues, 300 agents and 50,000 calls a day.

Live, every event is followed by a question, so no question profits from the one before.
"""

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.records.agents import AgentEvent
from sites.records.calls import Calls
from sites.state.live import LiveTimeline, LiveVisit
from sites.state.moment import Mark, Moment, QueueRules, Value
from sites.state.replay import Timeline

START = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
QUEUES = [f"q{number}" for number in range(20)]
DAYS = 8


def centre() -> Calls:
    shares = 1 / np.arange(1, 21)
    groups = [
        AgentGroup(
            agents=30,
            skills=sorted({QUEUES[0], *QUEUES[1 + group % 5 :: 5], *QUEUES[1 + group % 3 : 7 : 3]}),
            mean_seconds_between_breaks=5400,
        )
        for group in range(10)
    ]
    scenario = Scenario(
        classes=["A"] * 20,
        queues=QUEUES,
        rates_per_minute=(shares / shares.sum() * 50_000 / 1440).tolist(),
        groups=groups,
        mean_service_seconds=470,
        mean_patience_seconds=400,
        days=DAYS,
    )
    return simulate(scenario, 1, start=START)


def read(moment: Moment) -> list[Value]:
    in_turn = moment.in_turn()
    found = [*moment.state(), in_turn.earlier(moment.centre), in_turn.longest_wait(moment.centre)]
    for ranks in (moment.queue, moment.centre):
        found += [moment.count(mark, ranks, 600) for mark in (Mark.UNANSWERED, Mark.ENDED)]
    return [*found, *moment.agents(), moment.staffing_ratio(600)]


def changes(calls: Calls) -> Iterator[tuple[float, LiveVisit | AgentEvent]]:
    for row in range(len(calls)):
        visit = LiveVisit(float(calls.queued_at[row]), row, int(calls.rank[row]), math.inf, 0)
        yield visit.queued_at, visit
        exited_at, outcome = float(calls.exited_at[row]), int(calls.outcome[row])
        visit = visit._replace(exited_at=exited_at, outcome=outcome, agent=calls.agent_id(row))
        yield exited_at, visit
        if calls.ended_at is not None:
            ended_at = float(calls.ended_at[row])
            yield ended_at, visit._replace(ended_at=ended_at)
    yield from ((event.at, event) for event in calls.agent_events)


def live(name: str, calls: Calls) -> None:
    start = START + 5 * 3600
    feed = sorted(changes(calls[calls.queued_at < start + 600]), key=lambda change: change[0])
    timeline = LiveTimeline(len(calls.classes), QueueRules(), {}, calls.layout)

    def play(since: float, until: float, asks: int) -> float:
        part = [change for change in feed if since <= change[0] < until]
        began = time.process_time()
        for number, (at, change) in enumerate(part):
            if isinstance(change, AgentEvent):
                timeline.put_agent_event(change)
            else:
                timeline.put(("", change.order), change)
            for _ in range(asks):
                with timeline.moment(number % len(calls.classes), at) as moment:
                    read(moment)
        return (time.process_time() - began) / len(part) * 1e6

    play(0, start - 60, asks=0)
    play(start - 60, start, asks=1)
    timeline.forget(start - timeline.rules.memory_seconds)
    once, often = play(start, start + 500, asks=1), play(start + 500, start + 600, asks=11)
    question = (often - once) / 10
    print(f"{name}: {question:.0f} µs a question, {once - question:.0f} µs an event")


def replay(calls: Calls) -> None:
    began, timeline, count = time.process_time(), Timeline(calls, QueueRules()), 0
    for rank in range(len(calls.classes)):
        repeats = (timeline.while_holding(rank, held) for held in range(60, 601, 60))
        for moment in timeline.on_arrival(rank), *repeats:
            count += len(read(moment)[0])
    seconds = time.process_time() - began
    print(f"Replay of {len(calls):,} calls, {count:,} questions with repeats: {seconds:.1f} s")


def main() -> None:
    calls = centre()
    one_queue = Calls(("A",), calls.rank * 0, calls.queued_at, calls.exited_at, calls.outcome)
    live("One queue, no agents", one_queue)
    live("20 queues, 300 agents", calls)
    replay(calls)


if __name__ == "__main__":
    main()
