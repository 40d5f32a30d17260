import json
import math
from datetime import UTC, date

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

from announcements.measures.measure import COVERAGE, Measure, Sums
from announcements.measures.shares import Share
from sites.records.events import Outcome
from tests.announcements.measures.conftest import MONDAY, told

ANSWERED, ABANDONED, NEVER = Outcome.ANSWERED, Outcome.ABANDONED, math.inf


def impatient(count, seed=0):
    """Over three days. Waits are exponential, and 80% are within the 161 s that all are told."""
    rng = np.random.default_rng(seed)
    waits, patience = rng.exponential(100, count), rng.exponential(150, count)
    ends = np.where(waits <= patience, ANSWERED, ABANDONED)
    arrivals = MONDAY + np.sort(rng.uniform(0, 3 * 86400, count))
    return told(100 * math.log(5), arrivals, np.minimum(waits, patience), ends)


def test_every_sum_by_hand():
    callers = [
        (0, 1, ANSWERED, NEVER),
        (0, 30, ANSWERED, NEVER),
        (60, 50, ANSWERED, NEVER),
        (20, 110, ANSWERED, NEVER),
        (math.nan, 20, ANSWERED, NEVER),
        (1800, 100, ANSWERED, NEVER),
        (300, 200, ABANDONED, NEVER),
        (120, 900, ANSWERED, 210),
        (60, NEVER, Outcome.WAITING, NEVER),
    ]
    figures, *ends = map(np.array, zip(*callers, strict=True))
    rows = told(figures, MONDAY, *ends).having(
        is_lower_bound=figures == 1800,
        estimate_seconds=figures * 0.75,
        is_fallback=figures == 20,
        is_learned=figures != 20,
    )
    expected = Sums(
        **{"calls": 8, "answered": 6, "answered_quickly": 2, "hung_up": 1, "callbacks": 1},
        **{"hold_seconds": 721, "wait_seconds": 311, "asked": 8, "no_figure": 1, "no_promise": 1},
        **{"no_wait": 2, "no_wait_but_held": 1, "no_wait_gamma": 1.6, "in_time": 1, "late": 2},
        **{"left_early": 1, "far_late": 1, "learned": 3, "fallbacks": 1, "gamma": 3.2},
        **{"told_seconds": 500, "late_seconds": 180, "in_time_weight": 1, "late_weight": 2},
        **{"rounded_weight": 1, "paired": 4, "paired_told_total": 80, "paired_wait_total": 190},
        **{"answer_weight": 6, "vain_seconds": 1710, "beyond_seconds": 140, "beyond_weight": 3},
        cost_total=1710 + 4 * 140,
    )
    total = Measure.of(rows).total
    assert total._asdict() == pytest.approx(expected._asdict())
    shares = total.coverage, total.target, total.abandonment, total.service_level
    assert shares == pytest.approx((1 / 3, 0.8, 1 / 8, 2 / 8))
    means = total.mean_wait_seconds, total.mean_told_seconds, total.mean_late_seconds, total.cost
    assert means == pytest.approx((311 / 6, 125, 90, 2270 / 6))


def test_no_callers_give_no_figures():
    nobody = Measure.of(impatient(10)[:0])
    assert (nobody.total.calls, nobody.total.coverage, nobody.by_day(UTC)) == (0, None, {})
    assert nobody.share(COVERAGE).interval() == (0, 1)


def test_the_estimate_is_that_of_lifelines_and_near_the_truth():
    from lifelines import KaplanMeierFitter

    rows = impatient(20_000)
    total = Measure.of(rows).total
    fitted = KaplanMeierFitter().fit(rows.held_seconds, rows.answered)
    assert total.coverage == pytest.approx(1 - fitted.predict(rows.told_seconds[0]), abs=1e-9)
    assert total.coverage == pytest.approx(0.8, abs=0.012)
    assert total.in_time / total.told < 0.6
    assert total.in_time / total.judged > 0.87


def test_a_caller_who_outlasts_the_figure_and_takes_a_callback_is_a_miss():
    rng = np.random.default_rng(1)
    waits = rng.exponential(100, 40_000)
    callbacks = np.where((waits > 120) & (rng.random(len(waits)) < 0.6), 120, NEVER)
    for figure in (90, 120, 143):
        rows = told(figure, MONDAY, waits, callback_after=callbacks)
        assert Measure.of(rows).total.coverage == pytest.approx(np.mean(waits <= figure), abs=0.004)
    # Told 143 s, the truth is 76%. Without those callers it would seem to be far more.
    assert np.mean(waits <= 143) == pytest.approx(0.76, abs=0.005)
    assert np.mean(waits[callbacks == NEVER] <= 143) > 0.88


def test_parts_add_up_to_the_whole_after_being_stored():
    rows = impatient(3000)
    whole, parts = Measure.of(rows), Measure.split(rows, np.arange(3000) % 7)
    stored = json.dumps([(part.starts.tolist(), part.table.tolist()) for part in parts.values()])
    added = Measure.sum(Measure(*each) for each in json.loads(stored))
    assert added.total == pytest.approx(whole.total)
    assert added.share(COVERAGE) == pytest.approx(whole.share(COVERAGE))
    days = whole.by_day(UTC)
    assert list(days) == [date(2026, 1, day) for day in (5, 6, 7)]
    assert days[date(2026, 1, 5)].total.calls == (rows.queued_at < MONDAY + 86400).sum()
    later = whole.between(MONDAY + 86400, math.inf)
    assert (days[date(2026, 1, 5)] + later).total == pytest.approx(whole.total)


def test_independent_callers_get_the_exact_binomial_test():
    share = Share(0.3, 40, 40)
    assert share.chance_of(0.2) == pytest.approx(binomtest(12, 40, 0.2, "greater").pvalue)
    assert share.interval() == pytest.approx(binomtest(12, 40).proportion_ci())


def test_the_interval_holds_when_callers_of_one_spell_fare_alike():
    rng, arrivals = np.random.default_rng(2), MONDAY + np.arange(2000) * 20
    ours = naive = 0
    for _ in range(200):
        luck = lfilter([(1 - 0.95**2) ** 0.5], [1, -0.95], rng.normal(size=2200))[200:]
        share = Measure.of(told(60, arrivals, np.where(luck < 0.8416, 30, 90))).share(COVERAGE)
        low, high = share.interval()
        ours += low <= 0.8 <= high
        naive += abs(share.value - 0.8) <= 1.96 * (0.16 / 2000) ** 0.5
    assert naive < 110
    assert 180 <= ours < 200
