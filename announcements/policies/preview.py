"""What a site's recent callers would have heard under a policy."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from announcements.answering.decision import Answer, Ask, Outlook, hear
from announcements.answering.forecasters import estimator_in_use, load_forecasters
from announcements.health.verdicts import untrusted_spans
from announcements.measures.groups import spread
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Outcomes
from announcements.measures.scoring import ratio
from announcements.models.policies import Policy, Terms
from announcements.models.wording import load_wording
from announcements.speech import Wording, speak
from sites.models import Site
from sites.records.calls import Calls
from sites.state.duty import ANSWER_MEMORY_SECONDS
from sites.state.replay import Timeline
from sites.store.call_columns import load_calls
from sites.store.directory import Directory

RECENT = timedelta(days=7)
MOST_CALLS = 50_000  # of all classes
MOST_CALLERS = 3_000  # of the class in question
_CURVE_GAMMAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)


class Effect(NamedTuple):
    """Before rounding to words. Callers who held on stand for those who gave up."""

    gamma: float
    typical_seconds: float  # the median figure; zero if nobody hears one
    late_share: float  # of callers who hear a figure, those who wait longer
    cost: float  # of a call, at the new α and β
    late_seconds: float = 0.0  # beyond what was told, for a caller who waits longer
    vain_seconds: float = 0.0  # told and not waited, for the average caller
    no_wait_share: float = 0.0  # of callers, those told that they will be answered shortly


class Preview(NamedTuple):
    saved: Effect
    new: Effect
    curve: list[Effect]  # of the new estimator
    sentence: str  # what the typical caller who gets a figure would hear
    estimator: str
    reason: str
    callers: int  # behind the figures
    held: int  # whom they were drawn from
    gave_up: int  # of those
    since: datetime
    until: datetime


def preview(policy: Policy, terms: Terms) -> Preview | None:
    """`terms` against those saved. None if no recent caller of the class was answered."""
    call_class, site = policy.call_class, policy.call_class.site
    directory, (calls, since) = Directory.of(site), _recent_calls(site)
    rank = directory.rank_by_id[call_class.pk]
    own = np.flatnonzero((calls.rank == rank) & (calls.queued_at >= since))
    visits = Outcomes.of(calls[own], site.rules, untrusted_spans(site, since))
    own, visits = own[visits.counts], visits[visits.counts]
    sample = spread(np.arange(len(own)), MOST_CALLERS)
    callers = visits.having(asked_at=visits.queued_at)[sample]
    if not callers.answered.any():
        return None
    moment = Timeline(calls, site.rules).on_arrival(rank, own[sample])
    draft = Policy(call_class=call_class, **terms._asdict())
    forecasters = load_forecasters(site, directory, [policy, draft])
    saved = Outlook(moment, forecasters[0])
    new = saved if forecasters[0] is forecasters[1] else Outlook(moment, forecasters[1])
    return Preview(
        _effect(saved, policy.gamma, callers, terms),
        _effect(new, terms.gamma, callers, terms),
        [_effect(new, gamma, callers, terms) for gamma in sorted({*_CURVE_GAMMAS, terms.gamma})],
        _typical_sentence(new, load_wording(call_class), terms.gamma),
        *estimator_in_use(draft),
        callers=len(sample),
        held=len(own),
        gave_up=int(visits.hung_up.sum()),
        since=datetime.fromtimestamp(calls.queued_at[own[0]], UTC),
        until=datetime.fromtimestamp(calls.queued_at[own[-1]], UTC),
    )


def _recent_calls(site: Site) -> tuple[Calls, float]:
    """With the time from which they count. Those before it only make up the queue."""
    arrivals = site.calls.order_by("-queued_at").values_list("queued_at", flat=True)
    latest = arrivals.first()
    if latest is None:
        return load_calls(site), math.inf
    recent = arrivals.filter(queued_at__gte=latest - RECENT)
    since = next(iter(recent[MOST_CALLS - 1 : MOST_CALLS]), latest - RECENT).timestamp()
    return load_calls(site, since - ANSWER_MEMORY_SECONDS - site.rules.max_wait_seconds), since


def _effect(outlook: Outlook, gamma: float, callers: Outcomes, terms: Terms) -> Effect:
    heard = hear(outlook, Ask(gamma))
    told = np.nan_to_num(heard.estimate_seconds)
    sums = Measure.of(callers.telling(told)).total
    beyond, vain = sums.mean_beyond_seconds or 0.0, sums.mean_vain_seconds or 0.0
    return Effect(
        gamma,
        typical_seconds=float(np.median(told[told > 0])) if told.any() else 0.0,
        late_share=ratio(sums.late_weight, sums.judged_weight) or 0.0,
        cost=terms.alpha * beyond + terms.beta * vain,
        late_seconds=ratio(sums.beyond_seconds, sums.beyond_weight) or 0.0,
        vain_seconds=vain,
        no_wait_share=float(np.mean(heard.answer == Answer.NO_WAIT)),
    )


def _typical_sentence(outlook: Outlook, wording: Wording, gamma: float) -> str:
    heard = hear(outlook, Ask(gamma, wording))
    rows = np.flatnonzero(heard.answer == Answer.ESTIMATE)
    if not len(rows):
        commonest = Answer(int(np.bincount(heard.answer).argmax()))
        return speak(wording, commonest.status, gamma).text
    row = rows[np.argsort(heard.estimate_seconds[rows])[len(rows) // 2]]
    return speak(wording, "estimate", gamma, lambda at: float(heard.fractile(at)[row])).text
