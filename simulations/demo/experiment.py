"""A finished experiment for the demo. Its callers react to what they hear, as we assume."""

import heapq
import math
from contextlib import suppress
from datetime import timedelta

import numpy as np
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone
from scipy.special import gammaincinv

from announcements.experiments.analysis import store_result
from announcements.experiments.effects import HANG_UPS
from announcements.experiments.lifecycle import start
from announcements.measures.outcomes import Outcomes
from announcements.models.experiments import Arm, Experiment
from sites.models import Site
from sites.records.calls import Calls
from sites.records.events import Outcome

_WEEKS, _AGENTS, _TALK_SECONDS, _PATIENCE_SECONDS, _GAMMA = 4, 10, 200, 600, 0.8
_OFFER_SECONDS, _CALLBACK_SHARE, _DECIDING_SECONDS = 120, 0.35, 12
_ASSUMED = (
    "These callers are simulated, and their reactions are assumed, not measured. Some leave on "
    "hearing a long wait. The rest are more patient until the time told, and less so after it. "
    f"{_CALLBACK_SHARE:.0%} take a callback that is offered. Yours will differ. The calls are "
    "older than the demo's history, so only the result is stored."
)


def add_experiment(site: Site) -> None:
    if site.experiments.exists():
        return
    now = timezone.now()
    experiment = Experiment(
        site=site,
        name="Silence, or a callback?",
        main_measure=HANG_UPS.name,
        weeks=_WEEKS,
        seed=1,
        started_at=(now - timedelta(weeks=_WEEKS + 2)).replace(minute=0, second=0, microsecond=0),
        started_by="demo",
        remarks=[_ASSUMED],
    )
    arms = [
        Arm(name="As now"),
        Arm(name="Silence", is_silent=True),
        Arm(name="Offer a callback", wording={"callback_after_seconds": _OFFER_SECONDS}),
    ]
    with suppress(ValidationError), transaction.atomic():  # the user may have put it on trial
        start(experiment, list(site.queues.all()), arms)
        store_result(experiment, _reacting_callers(experiment, arms), now)


def _reacting_callers(experiment: Experiment, arms: list[Arm]) -> Outcomes:
    """One line, first come first served, at a load that changes each hour."""
    random, hours = np.random.default_rng(1), _WEEKS * 7 * 24
    counts = random.poisson(random.uniform(0.75, 1.15, hours) * _AGENTS * 3600 / _TALK_SECONDS)
    in_hours = np.sort(np.arange(hours).repeat(counts) + random.random(counts.sum()))
    arrivals = experiment.rotation.start + 3600 * in_hours
    # The paper's rule, at the rate at which a full line moves.
    figures = gammaincinv(np.arange(1, 500), _GAMMA) * _TALK_SECONDS / (_AGENTS + 1)
    free_at, in_line, rows = [0.0] * _AGENTS, [math.inf], []
    draws = zip(
        arrivals.tolist(), random.exponential(size=(len(arrivals), 4)).tolist(), strict=True
    )
    for now, (talk, patience, nerve, taste) in draws:
        while in_line[0] <= now:
            heapq.heappop(in_line)
        arm, wait = arms[experiment.rotation.arm_at(now)], max(free_at[0] - now, 0.0)
        told, holds = figures[len(in_line) - 1] if wait else 0.0, patience * _PATIENCE_SECONDS
        callback_at = math.inf
        if not arm.is_silent:
            holds = 3 * holds if 3 * holds < told else told + (holds - told / 3) / 2
            holds = _DECIDING_SECONDS if nerve < told / 3600 else holds
            is_offered = arm.wording and told > _OFFER_SECONDS and wait > _DECIDING_SECONDS
            if is_offered and math.exp(-taste) < _CALLBACK_SHARE:
                holds, callback_at = math.inf, now + _DECIDING_SECONDS  # it keeps its place
        if wait <= holds:
            heapq.heapreplace(free_at, now + wait + talk * _TALK_SECONDS)
        heapq.heappush(in_line, left_at := now + min(wait, holds))
        outcome = Outcome.ANSWERED if wait <= holds else Outcome.ABANDONED
        rows.append((left_at, outcome, callback_at, told))
    exits, outcomes, callbacks, said = np.array(rows).T
    rank = np.zeros(len(arrivals), np.int16)
    calls = Calls(("all",), rank, arrivals, exits, outcomes.astype(np.int8), callback_at=callbacks)
    callers = Outcomes.of(calls, experiment.site.rules).having(asked_at=arrivals, gamma=_GAMMA)
    return callers.telling(said)
