"""Runs the Connect page's recipe on a real Asterisk, and restarts Holdcast on the way.

Scripted callers fill a queue that has two classes, a `maxlen` and repeats. Some take a callback,
and are then busy, on voicemail or away. It runs in real time, and needs espeak-ng and sox.
"""

import argparse
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness.pbx import Pbx, Sighting, members
from benchmarks.harness.stack import Server, scratch_database
from benchmarks.harness.trial import Trial
from config import paths

AGENTS, MAXLEN, REPEAT_SECONDS, TALK_SECONDS = 4, 16, 40, (15, 35)
CALLS_PER_MINUTE, OUTAGE_SECONDS = 18, 20
# What a phone does at each attempt: see pbx.conf.
PHONES = ("111", "111", "111", "111", "211", "311", "411", "231", "342")


@dataclass
class ScriptedCaller:
    number: str
    at_seconds: float
    extension: int
    script: dict[str, int]
    seen: list[Sighting] = field(default_factory=list)
    heard: list[str] = field(default_factory=list)

    def times(self, what: str) -> list[float]:
        return [sighting.at for sighting in self.seen if sighting.what == what]

    @property
    def call_id(self) -> str:
        return self.seen[0].details[0]

    @property
    def took_callback(self) -> bool:
        """A key that is pressed in the conversation is no request."""
        pressed, talked = self.times("pressed"), self.times("talked")
        return bool(pressed) and not (talked and talked[0] < pressed[0])

    @property
    def was_refused(self) -> bool:
        return "all-circuits-busy-now" in self.heard

    @property
    def attempts_needed(self) -> int:
        return self.number[3:6].find("1") + 1 or 3

    @property
    def window_seconds(self) -> tuple[int, int] | None:
        """As they heard it confirmed."""
        words = " ".join(self.heard).partition("will-call-back")[2]
        if "goodbye" not in words or "expect-call-in" not in words:
            return None
        unit = 60 if "queue-minutes" in words else 1
        low, _, high = words.rpartition("holdcast/to")
        low_seconds, high_seconds = (
            unit * sum(100 if n == "hundred" else int(n) for n in re.findall(r"digits/(\w+)", part))
            - unit * part.count("hundred")
            for part in (low, high)
        )
        return low_seconds, high_seconds


def script_callers(minutes: float, seed: int) -> list[ScriptedCaller]:
    rng, callers, at = random.Random(seed), list[ScriptedCaller](), 0.0
    while (at := at + rng.expovariate(CALLS_PER_MINUTE / 60)) < minutes * 60:
        # During the offer, during it and hanging up at once, later from the queue, or never.
        takers = {"TAKES": 5}, {"TAKES": 2, "IS_HASTY": 1}, {"TAKES": 30}
        script = rng.choices([*takers, {}, {"PATIENCE": 60}], (4, 1, 2, 4, 1))[0]
        number = f"555{rng.choice(PHONES)}{len(callers):03}"
        callers.append(ScriptedCaller(number, at, rng.choice((7001, 7002, 7002, 7002)), script))
    return callers


def make_site(seed: int) -> Any:
    """With two hours of such calls behind it."""
    from announcements.models.wording import ClassWording
    from benchmarks.harness.traffic import store_history
    from simulations.scenario import Scenario
    from simulations.simulator import simulate
    from sites.store.provisioning import create_site

    site = create_site("centre", ["A", "B"], ["sales"])
    rate = 0.9 * AGENTS * 60 / statistics.mean(TALK_SECONDS)
    past = Scenario(
        classes=["A", "B"],
        queues=["sales", "sales"],
        rates_per_minute=[rate / 4, 3 * rate / 4],
        agents=AGENTS,
        service_cv=0.25,
        mean_service_seconds=statistics.mean(TALK_SECONDS),
        days=2 / 24,
    )
    calls = simulate(past, seed, start=time.time() - 7200)
    calls = replace(
        calls.without_agents(), call_ids=np.arange(len(calls)).astype(str).astype(object)
    )
    store_history(site, calls[calls.exited_at < time.time()])
    offer = {"callback_after_seconds": 30, "callback_lead_seconds": 8, "callback_retry_seconds": 10}
    for call_class in site.classes.all():
        ClassWording.objects.update_or_create(call_class=call_class, defaults=offer)
    return site


def install(pbx: Pbx, wiring: Any, uses_manager: bool) -> str:
    """Follow the recipe's steps. Returns the follower's command."""
    from announcements.integrations.asterisk import recipe

    steps = (recipe.manager_steps if uses_manager else recipe.steps)(wiring)
    source, follow, each_queue, *files, prompts, cli, dialplan = steps
    for step in files:
        pbx.write(step.filename, step.code)
    queue = f"[sales]\nmaxlen = {MAXLEN}\nringinuse = no\nretry = 1\nautofill = yes\n"
    queue += each_queue.code + members(range(1, AGENTS + 1))
    if uses_manager:
        pbx.write("manager.conf", source.code.replace("\n", f"\nport = {pbx.manager_port}\n", 1))
    pbx.write("queues.conf", queue if uses_manager else source.code + queue)
    pbx.write("cli.conf", cli.code)
    ours = "outbound\nHOLDCAST_RING_SECONDS=8\nHOLDCAST_RETRY_SECONDS=10\n"
    ours += "TALK_LOW={}\nTALK_HIGH={}".format(*TALK_SECONDS)
    text = dialplan.code.replace("YOUR_OUTBOUND_CONTEXT", ours)
    text = re.sub(r"\((sales,\w)\)", rf"(\1,{REPEAT_SECONDS})", text)
    pbx.write("extensions.conf", text + (paths.ROOT / "benchmarks/harness/pbx.conf").read_text())
    pbx.start()
    pbx.shell(prompts.code)
    for agent in range(1, AGENTS + 1):
        pbx.ask(f"devstate change Custom:agent{agent} NOT_INUSE")
    command = follow.code.replace("/var/log/asterisk/queue_log", str(pbx.queue_log)).strip()
    command = command.replace("holdcast follow", f"exec {sys.executable} -m sites.feeds.follow")
    port = f" --port {pbx.manager_port}" if uses_manager else ""
    return f"{command} --state {pbx.folder}/follower{port}"


def play(pbx: Pbx, server: Server, callers: list[ScriptedCaller]) -> int:
    """Returns how many callbacks were pending when Holdcast went down."""
    started_at, pending = time.monotonic(), 0
    stop_at = callers[-1].at_seconds * 0.6
    steps = [(caller.at_seconds, "call", caller) for caller in callers]
    steps += [(stop_at, "stop", callers[0]), (stop_at + OUTAGE_SECONDS, "start", callers[0])]
    with ThreadPoolExecutor(1) as operator:
        for at, what, caller in sorted(steps, key=lambda step: step[0]):
            time.sleep(max(started_at + at - time.monotonic(), 0))
            if what == "call":
                pbx.call(caller.number, caller.extension, **caller.script)
            elif what == "stop":
                pending = pbx.ask("database show holdcast").count("HOLDCAST_CALL_ID")
                operator.submit(server.__exit__)
            else:
                operator.submit(server.start)
    deadline = time.monotonic() + 600
    while time.monotonic() < deadline:
        time.sleep(5)
        if re.search(r"^0 active channels", pbx.ask("core show channels count"), re.MULTILINE):
            break
    time.sleep(25)  # the follower holds an exit back
    sightings, prompts = pbx.sightings(), pbx.prompts()
    for caller in callers:
        caller.seen = sightings[caller.number]
        caller.heard = prompts[caller.seen[0].details[1]]
    return pending


def report(callers: list[ScriptedCaller]) -> None:
    promised = [caller for caller in callers if caller.took_callback]
    rung = [caller for caller in promised if caller.times("rung")]
    timings = Counter[str]()
    for caller in rung:
        low, high = caller.window_seconds or (0, 0)
        seconds = caller.times("rung")[0] - caller.times("pressed")[0]
        verdict = "early" if seconds < low else "late" if seconds > high else "in the window"
        unheard = "hung up before the promise" if "IS_HASTY" in caller.script else "told no time"
        timings[verdict if high else unheard] += 1
        told = f"{low} to {high} s" if high else "no time"
        print(f"  {caller.number}: promised {told}, rung after {seconds:.0f} s")
    holds = [c.times("talked")[0] - c.times("picked-up")[0] for c in rung if c.times("talked")]
    counts = {
        "callers": len(callers),
        "refused as full": sum(caller.was_refused for caller in callers),
        "hung up while holding": sum(bool(caller.times("gave-up")) for caller in callers),
        "held until answered": sum(
            bool(c.times("talked")) and not c.took_callback for c in callers
        ),
        "heard a repeat": sum(caller.heard.count("queue-holdtime") > 1 for caller in callers),
        "took a callback": len(promised),
        "attempts": sum(len(caller.times("rung")) for caller in callers),
        "reached": len(holds),
        **{f"first rung: {verdict}": count for verdict, count in timings.items()},
        "median hold after picking up, in seconds": round(statistics.median(holds or [0])),
    }
    print("\n".join(f"{name}: {count}" for name, count in counts.items()))


def audit(trial: Trial, callers: list[ScriptedCaller]) -> None:
    """What the phones saw is the truth, against which the recipe and the record are checked."""
    from sites.records.callbacks import callback_result

    def check(claim: str, among: list[ScriptedCaller], holds: Any) -> None:
        failures = [caller.number for caller in among if not holds(caller)]
        tally = f"{len(among) - len(failures)} of {len(among)} {' '.join(failures)}"
        trial.check(f"{claim}: {tally}", among and not failures)

    def is_recorded(caller: ScriptedCaller) -> bool:
        (visit,) = trial.site.calls.filter(call_id=caller.call_id)
        result = "reached" if caller.times("picked-up") else "not_reached"
        recorded = visit.attempts, callback_result(visit.outcome, visit.latest_attempt)
        return bool(recorded == (len(caller.times("rung")), result))

    promised = [caller for caller in callers if caller.took_callback]
    refused = [caller for caller in callers if caller.was_refused]
    admitted = [caller for caller in callers if not caller.was_refused]
    visits = Counter(trial.site.calls.values_list("call_id", flat=True))
    check("refused before hearing a wait", refused, lambda c: "queue-holdtime" not in c.heard)
    check(
        "no other caller was dropped",
        admitted,
        lambda c: c.took_callback or c.times("talked") or c.times("gave-up"),
    )
    check(
        "rung just as often as needed",
        promised,
        lambda c: len(c.times("rung")) == c.attempts_needed,
    )
    check(
        "talked once if they picked up",
        promised,
        lambda c: len(c.times("talked")) == len(c.times("picked-up")),
    )
    check("recorded as one visit", admitted, lambda c: visits[c.call_id] == 1)
    check(
        "attempts and result recorded",
        promised,
        lambda c: visits[c.call_id] == 1 and is_recorded(c),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=7, help="for which callers arrive")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--manager", action="store_true", help="follow it in place of the log")
    parser.add_argument("--sounds", type=Path, default=Path("/usr/share/asterisk/sounds/en"))
    parser.add_argument("--keep", type=Path, help="a new folder for Asterisk's files and logs")
    options = parser.parse_args()
    callers = script_callers(options.minutes, options.seed)
    with tempfile.TemporaryDirectory() as folder, scratch_database():
        from announcements.integrations.recipes import Wiring
        from sites.models import ApiKey

        pbx, site = Pbx(options.keep or Path(folder), options.sounds), make_site(options.seed)
        with Server(HOLDCAST_WEB_WORKERS="1") as server, ExitStack() as running:
            trial = Trial(server, site, ApiKey.issue(site)[1])
            wiring = Wiring.of(site, f"http://127.0.0.1:{server.port}")._replace(key=trial.key)
            running.callback(pbx.kill)
            command = install(pbx, wiring, options.manager)
            running.callback(subprocess.Popen(command, shell=True, cwd=paths.ROOT).terminate)
            print(f"pending when Holdcast went down: {play(pbx, server, callers)}")
            report(callers)
            audit(trial, callers)
    print(f"checks passed/checks made {sum(trial.checks) / len(trial.checks):.2f}")
    sys.exit(not all(trial.checks))


if __name__ == "__main__":
    main()
