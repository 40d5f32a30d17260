"""An announcement during an experiment, over one outside it: twin sites, asked in turn."""

import gc
import time

import numpy as np

from announcements.measures.schedule import Rotation
from benchmarks.harness.stack import scratch_database

TARGET, _REQUESTS = 1.05, 3000


def measure() -> None:
    from django.test import Client

    from announcements.experiments.lifecycle import start
    from announcements.models.experiments import Arm, Experiment
    from benchmarks.harness.traffic import BusySite
    from sites.records.events import Event
    from sites.store.call_events import record_events

    twins = [BusySite(slug, 20_000, 2000) for slug in ("outside", "during")]
    arms = [Arm(name="As now"), Arm(name="More", gamma=0.9)]
    experiment = Experiment(site=twins[1].site, name="Cost", main_measure="hold_seconds", weeks=1)
    while not Rotation(0, 1, 2, experiment.seed).arm_at(0):  # the control would cost less
        experiment.seed += 1
    start(experiment, list(twins[1].site.queues.all()), arms)
    now, client = time.time(), Client()
    events = [Event(f"c{n}", "queued", now - 600 + 4 * n, "ABC"[n % 3]) for n in range(150)]
    events += [Event(f"c{n}", "answered", now - 560 + 4 * n) for n in range(139)]
    seconds = np.zeros((_REQUESTS, 2))
    for twin in twins:
        record_events(twin.site, events)
    gc.freeze()  # as a web process does, or one full collection is charged to either twin
    for number in range(_REQUESTS):
        question = {"call_id": f"asks-{number}", "class": "ABC"[number % 3]}
        for place in (number % 2, 1 - number % 2):
            twin, began = twins[place], time.process_time()
            reply = client.post(
                f"/api/v1/sites/{twin.site.slug}/announcements",
                question | {"all_agents_busy": True},
                "application/json",
                headers={"Authorization": f"Bearer {twin.key}", "Host": "localhost"},
            )
            seconds[number, place] = time.process_time() - began
            if reply.json().get("estimator") != "calibrated":
                raise RuntimeError(f"Not the calibrated estimator: {reply.json()}")
    if twins[1].site.announcements.filter(arm="More").count() != _REQUESTS:
        raise RuntimeError("Not every caller was in the arm.")
    outside, during = 1000 * seconds[_REQUESTS // 10 :].mean(axis=0)
    print(f"CPU of an announcement: {outside:.3f} ms outside an experiment, {during:.3f} ms in one")
    print(f"ratio {during / outside:.3f}, target at most {TARGET}")


if __name__ == "__main__":
    with scratch_database():
        measure()
