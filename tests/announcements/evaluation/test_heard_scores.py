import io
import json
import runpy
from datetime import UTC

import numpy as np
import pytest
from django.core.management import call_command

from announcements.evaluation.comparison import call_counts
from announcements.evaluation.heard_scores import heard_tables
from announcements.evaluation.replay import replay
from sites.records.calls import Calls
from sites.records.events import Event
from sites.records.hours import SiteHours, Span, Timetable
from sites.state.moment import QueueRules
from tests.announcements.measures.conftest import MONDAY, calls_of
from tests.support.centres import RULES


def test_the_wait_for_a_callback_is_not_asked_about_again_and_its_caller_counts():
    events = [Event(name, "queued", 0, "A") for name in ("held", "back")]
    events += [Event("back", "callback", 70), Event("held", "answered", 130)]
    calls = Calls.from_events("A", [*events, Event("back", "answered", 500)])
    replayed = replay(calls, RULES, [0.8], as_heard=True)
    assert replayed.heard.asks.held_seconds.tolist() == [0, 60, 120, 0, 60]
    assert heard_tables(replayed)["heard"][0]["calls"] == 2


def test_the_figures_are_those_of_an_independent_scorer(shared, tmp_path):
    lines = (shared / "data" / "bank-1999-02.csv").read_text().splitlines()[:3000]
    (tmp_path / "in.csv").write_text("\n".join(lines))
    call_command("backtest", tmp_path / "in.csv", "--out", tmp_path, stdout=io.StringIO())
    summary = json.loads((tmp_path / "summary.json").read_text())

    scorer = runpy.run_path(str(shared / "score_heard.py"))
    rows = list(scorer["csv"].DictReader(lines))
    calls = [
        (*map(r.get, ("call_id", "class", "queued_at", "answered_at", "ended_at")), "")
        for r in rows
    ]
    states, told = (
        scorer["replay"](calls, "1999-01-01")[""],
        scorer["read_heard"](tmp_path / "heard.csv"),
    )
    assert len(summary["heard"] + summary["heard_repeats"]) == 16
    for row in summary["heard"] + summary["heard_repeats"]:
        gamma, after = row["gamma"], row.get("asked_after_seconds", 0)
        theirs = scorer["repeat" if after else "first"](
            states, told[gamma, after], gamma, *[after] * bool(after)
        )
        ours = row["cost_over_best_tuned"], 100 * (row["coverage"] - gamma)
        assert ours == pytest.approx(theirs, abs=1e-3), row


def test_closed_and_untrusted_hours_are_in_no_table():
    """Open from 9:00 to 12:00 and from 12:10. Of these calls, only the first counts."""
    hours = SiteHours(Timetable(UTC, ((Span(540, 720), Span(730, 1020)),) * 7))
    arrivals = MONDAY + 60 * np.array([530, 600, 719, 850])
    calls, untrusted = calls_of(arrivals, [900, 50, 700, 90]), [(arrivals[3], arrivals[3] + 1)]
    replayed = replay(calls, QueueRules(hours=hours), [0.8], as_heard=True, untrusted=untrusted)
    assert heard_tables(replayed)["heard"][0]["calls"] == 1
    counts = next(call_counts(replayed))
    assert (counts["scored"], counts["closed_or_untrusted"], counts["mean_wait_seconds"]) == (
        1,
        3,
        50,
    )
