"""The correction, on callers whose true fractiles are known."""

import math
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from django.db import connection
from django.utils import timezone

from announcements.answering import tracker_store
from announcements.answering.quantile_tracker import Correction, Observations, track_of
from announcements.evaluation.replayed_correction import ReplayedCorrection
from announcements.models import Announcement, Policy
from sites.state.moment import QueueRules
from sites.store import cache
from tests.support.api_client import answered_calls, event, waiting_calls

HOUR, DAY = 3600, 86400
RIGHT_SECONDS = -60 * math.log(0.2)  # the 0.8 fractile of an exponential wait of mean 60 s


def play(mean_wait, per_hour=60, days=3, patience=math.inf, untrusted=(), callback_at=math.inf):
    """All are forecast `RIGHT_SECONDS`. Gives times, factors, and the waits had all held on."""
    random = np.random.default_rng(0)
    at = DAY + np.arange(0, days * DAY, HOUR / per_hour)
    waits = random.exponential(mean_wait(at - DAY), len(at))
    held = np.minimum(waits, random.exponential(size=len(at)) * patience)
    held = np.where(random.random(len(at)) < 0.6, np.minimum(held, callback_at), held)
    same = np.ones(len(at))
    lessons = Observations(
        0 * at.astype(int), 0.8 * same, RIGHT_SECONDS * same, at, at + held, held == waits
    )
    spans = [(DAY + start, DAY + end) for start, end in untrusted]
    return at - DAY, ReplayedCorrection(1, QueueRules(), spans).factors(lessons, same > 0), waits


@pytest.mark.parametrize("mean_wait", [40, 60, 90])
@pytest.mark.parametrize("patience", [math.inf, 150])
def test_coverage_comes_to_gamma_also_for_those_who_gave_up(mean_wait, patience):
    at, factors, waits = play(lambda at: mean_wait, per_hour=200, patience=patience)
    late = at > 1.5 * DAY
    assert np.mean((waits <= RIGHT_SECONDS * factors)[late]) == pytest.approx(0.8, abs=0.012)
    assert factors[late].mean() == pytest.approx(mean_wait / 60, rel=0.05)


@pytest.mark.parametrize("callback_at", [5, 60, 123])
def test_coverage_comes_to_gamma_when_most_take_a_callback_at_one_moment(callback_at):
    at, factors, waits = play(lambda at: 100, per_hour=200, days=4, callback_at=callback_at)
    assert np.mean((waits <= RIGHT_SECONDS * factors)[at > 2 * DAY]) == pytest.approx(
        0.8, abs=0.012
    )


def test_coverage_comes_to_gamma_when_few_hold_as_long_as_the_figure():
    """One in 28 does. Weights that were each capped at ten would give 72%."""
    at, factors, waits = play(lambda at: 60, per_hour=600, patience=40, callback_at=10)
    assert np.mean((waits <= RIGHT_SECONDS * factors)[at > DAY]) == pytest.approx(0.8, abs=0.015)


def test_the_factor_is_steadier_with_more_callers():
    small, large = (play(lambda at: 60, per_hour, 1)[1] for per_hour in (10, 1000))
    assert np.std(large[len(large) // 2 :]) < 0.6 * np.std(small[len(small) // 2 :])


def test_the_factor_is_bounded_however_wrong_the_forecast():
    assert play(lambda at: 600, days=2)[1].max() == pytest.approx(2)
    assert play(lambda at: 1, days=2)[1].min() == pytest.approx(0.5)


def bad_hour(at):
    return np.where(at // HOUR == 24, 600, 60)


def test_a_bad_hour_moves_it_little_and_not_for_long():
    at, factors, _ = play(bad_hour, per_hour=500, days=1.5)
    assert 1.1 < factors[at > DAY].max() < 1.3
    assert factors[-1] == pytest.approx(1, abs=0.06)


def test_an_untrusted_hour_teaches_nothing():
    at, factors, _ = play(bad_hour, per_hour=500, days=1.1, untrusted=[(DAY, DAY + HOUR)])
    assert len(set(factors[(at > DAY + 600) & (at < DAY + HOUR)])) == 1
    assert factors[at > DAY].max() < 1.06


def test_each_class_and_time_held_has_a_track():
    tracks = [track_of(rank, held) for rank in (0, 1) for held in (0, 60, 120, 240, 600)]
    assert len(set(tracks)) == 10
    assert track_of(1, 5) == track_of(1, 0)


@pytest.fixture
def told(api, time_machine):
    """Ten callers have heard a figure, and then held for longer."""
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    api.send(answered_calls(60, every=3) + waiting_calls(1))
    replies = [api.ask(f"c{number}", enqueue=True) for number in range(10)]
    time_machine.shift(max(reply["estimate_seconds"] for reply in replies) + 1)
    return [event(f"c{number}", "answered", 0) for number in range(10)]


def factor_later(api, time_machine, call_class="A"):
    time_machine.shift(400)
    api.send(answered_calls(9, prefix=str(timezone.now())))
    reply = api.ask(str(timezone.now()), call_class, all_agents_busy=True)
    return Announcement.objects.get(pk=reply["id"]).correction


def test_callers_who_outlast_their_figures_raise_the_next_of_their_class(api, told, time_machine):
    api.send(told)
    raised = factor_later(api, time_machine)
    assert raised > 1.1
    cache.forget()
    assert factor_later(api, time_machine) == raised
    assert factor_later(api, time_machine, "B") == 1
    Policy.objects.update(estimator="erlang")
    assert factor_later(api, time_machine) is None


def test_figures_that_were_not_spoken_teach_as_much(api, told, time_machine):
    Announcement.objects.update(is_silent=True)
    api.send(told)
    assert factor_later(api, time_machine) == pytest.approx(math.exp(0.15))


def test_an_outage_and_the_backlog_after_it_teach_nothing(api, site, told, time_machine):
    time_machine.shift(400)
    assert tracker_store.current_correction(cache.LiveSite.of(site), timezone.now()).factor(0) == 1
    time_machine.shift(400)
    api.send(told)
    assert factor_later(api, time_machine) == 1


def test_the_live_path_leaves_out_untrusted_hours(api, site, told, time_machine):
    now = timezone.now()
    site.feed_problems.create(
        code="silent", since=now - timedelta(seconds=2), until=now, withholds=True
    )
    api.send(told)
    assert factor_later(api, time_machine) == 1


def test_the_live_path_leaves_out_closed_hours(api, site, told, time_machine):
    api.send(told)
    site.closures.create(first_day=date(2026, 3, 2), last_day=date(2026, 3, 2))
    time_machine.shift(400)
    site.refresh_from_db()
    assert tracker_store.current_correction(cache.LiveSite.of(site), timezone.now()).factor(0) == 1


@pytest.mark.parametrize(("seconds_ago", "factor"), [(0, math.exp(0.15)), (5, 1)])
def test_a_callback_is_a_miss_once_the_figure_has_passed(
    api, told, time_machine, seconds_ago, factor
):
    first = Announcement.objects.order_by("estimate_seconds").first()
    early = (timezone.now() - first.asked_at).total_seconds() - first.estimate_seconds
    ago = seconds_ago and early + seconds_ago
    api.send([event(f"c{number}", "callback", ago) for number in range(10)])
    assert factor_later(api, time_machine) == pytest.approx(factor)
    api.send([event(f"c{number}", "answered", 0) for number in range(10)])
    assert factor_later(api, time_machine) == pytest.approx(factor)


def test_processes_that_race_learn_each_call_once(transactional_db, api, site, told, time_machine):
    api.send(told[:3])
    time_machine.shift(400)
    tick = timezone.now().replace(minute=timezone.now().minute // 5 * 5, second=0, microsecond=0)

    def catch_up(_):
        try:
            return tracker_store._as_of(cache.LiveSite.of(site), tick).factor(0)
        finally:
            connection.close()

    with ThreadPoolExecutor(4) as pool:
        (factor,) = set(pool.map(catch_up, range(4)))
    assert factor == pytest.approx(math.exp(3 * 0.02 * 0.8))


def test_factors_that_release_d1044ff_stored_are_kept():
    patience = {name: [[1.0] * 13] * 6 for name in ("held_seconds", "gave_up")}
    stored = {"7": {"log_factor": [math.log(1.25)] * 6, "callers": [90.0] * 6} | patience}
    assert Correction.from_numbers(stored, ["3", "7"]).factor(track_of(1, 0)) == pytest.approx(1.25)
