from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import stats

from announcements.answering.announcement import compose
from announcements.models.policies import Terms
from announcements.policies import preview as policy_preview
from announcements.policies.preview import preview
from sites.records.events import Event
from sites.store.cache import LiveSite
from sites.store.call_events import record_events
from tests.support.users import POLICIES, policy_of, text

START = 1_700_000_000


def steady_calls(site, *, waits=(10, 20, 50, 55), count=400):
    """Class B is answered at once each 15 s; a class A caller comes each minute from minute 10."""
    events = []
    for n in range(4 * count + 80):
        events += [Event(f"b{n}", kind, START + 15 * n + 1, "B") for kind in ("queued", "answered")]
    for n in range(count):
        at = START + 600 + 60 * n
        events += [Event(f"a{n}", "queued", at, "A")]
        events += [Event(f"a{n}", "answered", at + waits[n % len(waits)], "A")]
    record_events(site, events, live=False)


def address(policy, **fields):
    query = "&".join(f"{policy.pk}-{name}={value}" for name, value in fields.items())
    return f"{POLICIES}{policy.pk}/preview/?{query}"


def test_the_preview_gives_the_figures_of_a_queue_worked_out_by_hand(site, erlang):
    steady_calls(site)
    found = preview(policy_of(site), Terms(99, 1, "erlang", True))
    # Nobody is ahead and five calls are answered a minute: an exponential wait of mean 12 s.
    old, new = stats.expon(scale=12).ppf([0.8, 0.99])
    assert (found.saved.typical_seconds, found.new.typical_seconds) == pytest.approx((old, new))
    # Those who wait 20 and 50 s come just after an answer at once, so they are told no wait.
    assert found.saved.no_wait_share == pytest.approx(0.5, abs=0.01)
    assert found.saved.late_share == pytest.approx(0.5, abs=0.01)
    assert found.new.late_share == 0
    late = 20 + 50 + 55 - old
    assert found.saved.cost == pytest.approx((old - 10 + 99 * late) / 4, rel=0.01)
    assert found.saved.late_seconds == pytest.approx(late / 3, rel=0.01)
    assert found.new.vain_seconds == pytest.approx((2 * new - 10 - 55) / 4, rel=0.02)
    assert np.all(np.diff([point.typical_seconds for point in found.curve]) > 0)


@pytest.mark.parametrize("estimator", ["auto", "calibrated", "robust"])
def test_the_preview_says_what_the_live_path_would_have_said(site, estimator):
    steady_calls(site, count=0)
    record_events(site, [Event("waiting", "queued", START + 890, "A")])
    at, policy = START + 900, policy_of(site)
    policy.alpha, policy.estimator = 7, estimator
    policy.save()
    live = compose(LiveSite.of(site), "A", datetime.fromtimestamp(at, UTC))
    record_events(site, [Event("a", "queued", at, "A"), Event("a", "answered", at + 30, "A")])
    found = preview(policy, policy.terms)
    assert found.new.typical_seconds == pytest.approx(live.estimate_seconds, rel=1e-4)
    assert (found.sentence, found.estimator) == (live.text, live.estimator)


def test_a_busy_site_is_previewed_on_a_sample_of_its_latest_calls(site, monkeypatch):
    steady_calls(site, count=100)
    monkeypatch.setattr(policy_preview, "MOST_CALLS", 240)
    monkeypatch.setattr(policy_preview, "MOST_CALLERS", 10)
    found = preview(policy_of(site), Terms(4, 1, "erlang", True))
    assert (found.callers, found.held) == (10, 40)


def test_a_preview_saves_nothing_and_explains_itself(site, other_site, analyst):
    policy, terms = policy_of(site), {"alpha": 9, "beta": 1, "estimator": "erlang"}
    assert "No preview yet" in text(analyst.get(address(policy, **terms)))
    steady_calls(site, count=8)
    page = text(analyst.get(address(policy, **terms)))
    assert "With your change" in page
    assert "mostly chance" in page
    assert "Give a positive number" in text(analyst.get(address(policy, **terms | {"beta": "nan"})))
    assert analyst.get(address(policy_of(other_site), **terms)).status_code == 404
    assert policy_of(site).alpha == 4
