"""Ranks the sites that could take a call, and remembers where it was sent."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import transaction
from django.utils import timezone

from announcements.answering.announcement import class_setups, hearing
from announcements.answering.decision import Answer, Heard
from announcements.health.silence import MISSED_HEARTBEATS_SECONDS
from announcements.health.verdicts import is_withheld
from announcements.models.phones import RoutingTarget, Transfer
from announcements.routing.expected_wait import TRANSFER_SECONDS, expected_wait
from sites.background.locks import Lock, lock_until_commit
from sites.models import Site
from sites.store.cache import LiveSite
from sites.store.directory import ChoiceError

SILENT_SECONDS = 300.0


class Candidate(NamedTuple):
    site_id: int
    handicap_seconds: float


class Place(NamedTuple):
    site: str
    expected_wait_seconds: float
    handicap_seconds: float
    ahead: int
    on_the_way: int


class Skip(NamedTuple):
    site: str
    reason: str  # closed, silent, feed_problem, not_answering, no_such_queue or no_such_class


class Ranking(NamedTuple):
    places: list[Place]  # best first
    skipped: list[Skip]


def permitted_candidates(site: Site) -> dict[str, Candidate]:
    """By slug: the site itself, and those that an administrator has opened to it."""
    targets = RoutingTarget.objects.filter(site=site)
    rows = targets.values_list("target__slug", "target_id", "handicap_seconds")
    return {site.slug: Candidate(site.pk, 0)} | {slug: Candidate(*rest) for slug, *rest in rows}


@transaction.atomic
def rank_sites(
    site: Site,
    candidates: Mapping[str, Candidate],
    class_name: str,
    call_id: str = "",
    reserve: bool = True,
    queue: str = "",
) -> Ranking:
    """With `reserve`, the caller counts at the best site in the rankings that follow."""
    site_ids = [candidate.site_id for candidate in candidates.values()]
    lives = LiveSite.find(*candidates)
    for live in lives.values():  # a site's first load must not keep the lock from other sites
        live.latest_visit(call_id, timezone.now().timestamp())
    # One ranking of a site at a time in all web processes, so that each sees the choice before it.
    lock_until_commit(Lock.ROUTING_TARGET, *site_ids)
    now = timezone.now()
    transfers = _recent_transfers(site_ids, now)
    earlier_tries = [
        t for t in transfers if call_id and (t.site_id, t.call_id) == (site.pk, call_id)
    ]
    others = [transfer for transfer in transfers if transfer not in earlier_tries]
    results = [
        _assess(
            lives[slug], candidate, (queue, class_name), call_id * (slug == site.slug), others, now
        )
        for slug, candidate in candidates.items()
        if slug in lives
    ]
    places = [result for result in results if isinstance(result, Place)]
    places.sort(key=lambda place: place.expected_wait_seconds + place.handicap_seconds)
    if reserve and places:
        best = lives[places[0].site]
        Transfer.objects.filter(pk__in=[transfer.pk for transfer in earlier_tries]).delete()
        call_class = best.classes[best.resolve(queue, class_name)]
        Transfer.objects.create(site=site, call_class=call_class, call_id=call_id, sent_at=now)
    return Ranking(places, [result for result in results if isinstance(result, Skip)])


def _recent_transfers(site_ids: Sequence[int], now: datetime) -> list[Transfer]:
    transfers = Transfer.objects.filter(call_class__site__in=site_ids)
    transfers.filter(sent_at__lte=now - timedelta(seconds=TRANSFER_SECONDS)).delete()
    return list(transfers)


def _assess(
    live: LiveSite,
    candidate: Candidate,
    names: tuple[str, str],
    waiting_call_id: str,
    transfers: Sequence[Transfer],
    now: datetime,
) -> Place | Skip:
    slug = live.site.slug
    try:
        setup = class_setups(live)[live.directory.labels[live.resolve(*names)]]
    except ChoiceError as error:
        return Skip(slug, f"no_such_{error.field}")
    coming = [t.call_class_id for t in transfers if not _arrived(live, t, now)]
    is_untrusted = is_withheld(live, setup.rank, now)
    with hearing(live, setup, now, waiting_call_id) as heard:
        moment = heard.outlook.moment
        if heard.answer == Answer.CLOSED:
            return Skip(slug, "closed")
        silence = (now - live.heard_at).total_seconds() if live.heard_at else None
        if silence is None or min(silence, moment.seconds_since_opening) > SILENT_SECONDS:
            return Skip(slug, "silent")
        if is_untrusted:
            return Skip(slug, "silent" if silence > MISSED_HEARTBEATS_SECONDS else "feed_problem")
        # A caller who already waits here is passed only by higher classes.
        passing = moment.higher if moment.is_holding else moment.own_and_higher
        on_the_way = sum(coming.count(live.classes[rank].pk) for rank in passing)
        seconds, ahead = _mean_wait(heard, on_the_way), int(moment.ahead())
    if math.isinf(seconds):
        return Skip(slug, "not_answering")
    return Place(slug, seconds, candidate.handicap_seconds, ahead, on_the_way)


def _mean_wait(heard: Heard, on_the_way: int) -> float:
    """In seconds. Infinite where nobody answers.

    A forecast that has learned the site gives the mean, and the formula adds the callers on their
    way. Any other forecast would rank a quiet site as slow, so there the formula gives it all.
    """
    outlook = heard.outlook
    if outlook.agents.nobody_logged_in:
        return math.inf
    if outlook.agent_is_free and outlook.agents.ready > on_the_way:
        return 0.0
    seconds = expected_wait(outlook.moment, on_the_way)
    if math.isinf(seconds) or not outlook.forecaster.version:
        return seconds
    if not outlook.forecast.available:
        return math.inf
    return float(heard.mean_seconds) + seconds - expected_wait(outlook.moment, 0)


def _arrived(live: LiveSite, transfer: Transfer, now: datetime) -> bool:
    visit = live.latest_visit(transfer.call_id, now.timestamp())
    # A feed that counts whole seconds may date the exit just before the choice.
    return visit is not None and visit.exited_at > transfer.sent_at.timestamp() - 1.0
