"""Callbacks: promises kept, holders' coverage, when to dial, and listing 500 that are pending."""

import argparse
import itertools
import time
from collections.abc import Iterator

import numpy as np

from announcements.answering.callback_times import seconds_until_dialling, time_until_turn
from announcements.answering.decision import Answer, Ask, Forecaster, Outlook, hear
from announcements.answering.quantile_tracker import (
    Correction,
    Observations,
    promise_track,
    tick_at,
    track_of,
)
from announcements.estimators.table import PREFERRED
from announcements.evaluation.replayed_correction import ReplayedCorrection
from announcements.measures.callbacks import Promise
from announcements.measures.groups import split
from announcements.speech import Wording
from announcements.speech.windows import window_of
from benchmarks.harness.stack import cpu_seconds, database_processes, scratch_database
from simulations.agent_groups import AgentGroup
from simulations.scenario import Scenario
from simulations.simulator import Run, replicate
from sites.state.moment import QueueRules
from sites.state.replay import HoldingMoment, Timeline

GAMMA, OFFERED_AFTER_SECONDS, POLL_SECONDS = 0.8, 15.0, 3.0
WORDING, RULES, FORECASTER = Wording(), QueueRules(), Forecaster(PREFERRED)
AGENTS, TAKING = (5, 20, 200), (0.1, 0.35, 0.67)


def centre(agents: int, taking: float, go_first: bool, calls: int, seed: int, steady: bool) -> Run:
    """A fifth more calls than the agents can take, so that waits last minutes.

    Both swing by 40% around their mean in a day, unless the centre is `steady`.
    """
    swing = 0.4 * (not steady) * np.sin(np.arange(48) / 48 * 2 * np.pi)
    staff = np.rint(agents * (1 + swing)).astype(int)
    rates = 1.2 * staff * 60 / 300
    scenario = Scenario(
        classes=["A"],
        rates_per_minute=rates[:, None].tolist(),
        period_minutes=30,
        groups=[AgentGroup(agents=staff.tolist(), reports="states" if seed % 2 else "nothing")],
        mean_service_seconds=300,
        service_cv=0.9,
        mean_patience_seconds=1200,
        callback_probability=taking,
        callback_after_seconds=OFFERED_AFTER_SECONDS,
        callbacks_go_first=go_first,
        days=int(np.ceil(calls / rates.mean() / 1440)),
    )
    return replicate(scenario, seed)


def promises(timeline: Timeline, judged_from: float) -> tuple[float, float, float, float]:
    """The shares kept as heard, rung early, under the floor, and kept with the floor taken away."""
    calls = timeline.calls
    moment = timeline.while_holding(0, OFFERED_AFTER_SECONDS - 0.001, calls.took_callback)
    turn, rung_at = time_until_turn(Outlook(moment, FORECASTER)), calls.exited_at[moment.rows]
    timing, end = np.empty(len(rung_at), object), np.zeros(len(rung_at))
    track, share = np.full(len(end), promise_track(0)), np.full(len(end), WORDING.callback_fractile)
    seen = Observations(track, share, end, moment.now, rung_at, np.ones(len(end), bool))
    correction, learned = Correction(1), dict(seen.by_tick())
    asked = dict(split(tick_at(moment.now).astype(np.int64)))
    for tick in sorted({*asked, *learned}):
        if tick in learned:
            correction.learn(seen.take(learned[tick]), tick)
        if (rows := asked.get(tick)) is not None:
            window = window_of(WORDING, lambda f, r=rows: turn(f)[r], correction.factor(track[0]))  # type: ignore[misc, index]
            for row, low, high, estimate in zip(rows, *window, strict=True):
                promise = Promise(moment.now[row], low, high, share[row], estimate)
                timing[row] = promise.timing(rung_at[row])
                end[row] = promise.corrected_seconds(WORDING.floor_seconds, rung_at[row])
    is_under = (end > 0) & (end < WORDING.floor_seconds)
    shares = timing == "on_time", timing == "early", is_under, rung_at - moment.now <= end
    return tuple(each[moment.now >= judged_from].mean() for each in shares)


def coverage(run: Run, timeline: Timeline, judged_from: float) -> float:
    """Of first figures to callers who take no callback, against the wait had they held on."""
    calls, moment = timeline.calls, timeline.on_arrival(0)
    heard = hear(Outlook(moment, FORECASTER), Ask(GAMMA))
    answered = (calls.outcome == 1) & ~calls.took_callback
    track, gamma = np.full(len(calls), track_of(0, 0.0)), np.full(len(calls), GAMMA)
    told, has_figure = heard.estimate_seconds, heard.answer == Answer.ESTIMATE
    seen = Observations(track, gamma, told, calls.queued_at, calls.held_until, answered)
    told = told * ReplayedCorrection(1, RULES).factors(seen, has_figure)
    assert run.would_answer_at is not None
    waits = run.would_answer_at[: len(calls)] - calls.queued_at
    # Leaving out those who took one leaves out only waits that outlasted the offer, so weigh them.
    taking = run.scenario.per_class("callback_probability")[0]
    weights = np.where(waits > OFFERED_AFTER_SECONDS, 1 / (1 - taking), 1.0)
    judged = has_figure & ~calls.took_callback & (calls.queued_at >= judged_from)
    return float(np.average((waits <= told)[judged], weights=weights[judged]))


def dialling(timeline: Timeline, most: int) -> str:
    """Each callback's turn is known from the run, in which a stand-in keeps its place."""
    calls, lead = timeline.calls, WORDING.callback_lead_seconds
    assert calls.callback_at is not None
    rows = np.flatnonzero(calls.took_callback)
    rows = rows[np.linspace(len(rows) // 5, len(rows) - 1, most).astype(int)]
    polls = np.ceil((calls.exited_at - calls.callback_at)[rows] / POLL_SECONDS).astype(int)
    owner, starts = np.repeat(rows, polls), polls.cumsum() - polls
    now = calls.callback_at[owner] + POLL_SECONDS * (np.arange(len(owner)) - starts.repeat(polls))
    moment = HoldingMoment(timeline, 0, now, owner)
    heard = hear(Outlook(moment.as_callback(0.0), FORECASTER), Ask(GAMMA, WORDING, True))
    turn_at, ahead = calls.exited_at[rows], moment.ahead()

    def cost(is_due: np.ndarray) -> tuple[float, float]:
        dialled_at = np.minimum(np.minimum.reduceat(np.where(is_due, now, np.inf), starts), turn_at)
        early = turn_at - dialled_at - lead
        return np.maximum(-early, 0).mean(), np.maximum(early, 0).mean()

    idle, hold = cost(seconds_until_dialling(heard) <= 0)
    fixed = [cost(ahead <= place) for place in range(-1, 80)]
    # A mix of two neighbouring places can match any idleness between theirs.
    mixed = np.interp(-idle, [-each[0] for each in fixed], [each[1] for each in fixed])
    place = next((n for n, each in enumerate(fixed) if each[0] <= idle + 1e-9), len(fixed) - 1)
    return (
        f"dial_at: hold {hold:.1f} s, idle {idle:.2f} s. With {place - 1} ahead: hold "
        f"{fixed[place][1]:.1f} s, idle {fixed[place][0]:.2f} s. A mix of places: {mixed:.1f} s."
    )


def centres(arguments: argparse.Namespace) -> Iterator[str]:
    cases = itertools.product(arguments.agents, (False, True), arguments.taking)
    for seed, (agents, go_first, taking) in enumerate(cases, arguments.seed):
        calls = max(arguments.calls, 700 * agents)  # two days, as the correction takes hours
        run = centre(agents, taking, go_first, calls, seed, arguments.steady)
        timeline = Timeline(run.calls[:calls], RULES)
        since = timeline.calls.queued_at[len(timeline.calls) // 3]
        kept, early, under, unfloored = promises(timeline, since)
        yield (
            f"{agents} agents{', reported' * (seed % 2)}, {taking:.0%} take one and "
            f"{'go first' if go_first else 'keep their place'}: kept {kept:.1%} (early "
            f"{early:.1%}; {under:.0%} are under the floor, without it {unfloored:.1%}), "
            f"holders {coverage(run, timeline, since):.1%}"
        )
        if not go_first and arguments.dialled:
            yield "    " + dialling(timeline, arguments.dialled)


def listing(pending: int) -> str:
    """Through Django, with a new event before each request, and three classes in line."""
    from django.test import Client

    from announcements.models import Announcement
    from benchmarks.harness.estate import plain_day, working_site
    from sites.models import ApiKey
    from sites.records.events import Event
    from sites.store.call_events import record_events

    site, now = working_site("centre", plain_day(20_000, 1.0), 0, 3), time.time()
    classes = list(site.classes.all())
    logged = site.announcements.exclude(announced_seconds=None).latest("asked_at")
    for n in range(pending):
        at, own = now - 900 + n, classes[n % len(classes)]
        events = [Event(f"back-{n}", "queued", at, own.name), Event(f"back-{n}", "callback", at)]
        record_events(site, events)
        logged.pk, logged.call_id, logged.call_class = None, f"back-{n}", own
        logged.callback_low_seconds, logged.callback_high_seconds = 600, 900
        logged.callback_share = 0.9
        Announcement.objects.bulk_create([logged])
    client = Client(
        headers={"Authorization": f"Bearer {ApiKey.issue(site)[1]}", "Host": "localhost"}
    )
    taken, servers = [], database_processes()
    for n in range(21):
        record_events(site, [Event(f"new-{n}", "queued", time.time(), classes[0].name)])
        start, cpu = time.perf_counter(), time.process_time() + cpu_seconds(servers)
        found = client.get("/api/v1/sites/centre/callbacks").json()["results"]
        wall = time.perf_counter() - start
        taken.append((wall, time.process_time() + cpu_seconds(servers) - cpu))
        assert sum(row["promised_by"] is not None for row in found) == pending
    walls, cpus = 1000 * np.transpose(taken[1:])
    return f"GET /callbacks: median {np.median(walls):.0f} ms; {cpus.mean():.0f} ms of CPU in all"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="*", default=AGENTS)
    parser.add_argument("--taking", type=float, nargs="+", default=TAKING)
    parser.add_argument("--calls", type=int, default=40_000, help="the first third is not judged")
    parser.add_argument("--dialled", type=int, default=400, help="callbacks of a centre")
    parser.add_argument("--pending", type=int, default=500)
    parser.add_argument("--steady", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for line in centres(arguments):
        print(line, flush=True)
    if arguments.pending:
        with scratch_database():
            print(listing(arguments.pending))


if __name__ == "__main__":
    main()
