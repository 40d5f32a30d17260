"""A replay leaves unspoken what the API did."""

import time

import numpy as np

from announcements.answering.decision import Answer
from announcements.evaluation.replay import replay
from announcements.health.exits import withheld_spans
from announcements.health.verdicts import untrusted_spans
from sites.records.calls import Calls
from sites.records.events import Outcome
from sites.records.hours import SiteHours
from sites.store.call_columns import load_calls

DAY = 86400.0


def unspoken(site, **options):
    """For each first question, by the API and by a replay."""
    calls = load_calls(site, 0, time.time() + 1)
    heard = replay(calls, site.rules, [0.8], as_heard=True, **options).heard
    replies, is_first = heard.replies[0.8], heard.asks.held_seconds == 0
    assert np.isnan(replies.announced_seconds[replies.answer == Answer.UNAVAILABLE]).all()
    statuses = site.announcements.order_by("asked_at").values_list("status", flat=True)
    return np.array(statuses) == "unavailable", replies.answer[is_first] == Answer.UNAVAILABLE


def test_calls_alone_show_that_answers_were_missing(phones, site):
    system = phones(sends=("queued", "abandoned"), step_seconds=10)
    system.play(400)
    system.sends += ("answered",)
    system.play(300)
    live, replayed = unspoken(site)
    assert (live.sum() > 15, live[-10:].any()) == (True, False)
    assert (live != replayed).sum() <= 4  # each looks only twice a minute


def test_a_stored_site_is_replayed_with_its_outages(phones, site):
    system = phones(heartbeats=True, step_seconds=15)
    system.play(300)
    system.is_down = True
    system.play(300)
    system.is_down = False
    system.play(150)
    live, replayed = unspoken(site, untrusted=untrusted_spans(site))
    assert (live[20:].sum() > 10, replayed[live].all()) == (True, True)
    assert not replayed[10:18].any()
    assert not replayed[-8:].any()


def test_fridays_answers_vouch_for_the_line_that_stands_before_mondays_opening():
    friday = [(f"f{n}", 0, n * 60.0, n * 60.0 + 20, Outcome.ANSWERED) for n in range(9)]
    early = [(f"m{n}", 0, 3 * DAY + n * 30, 3 * DAY + 900 + n, Outcome.ANSWERED) for n in range(20)]
    friday, monday = Calls.from_rows("A", friday), Calls.from_rows("A", early)
    assert withheld_spans(monday, SiteHours())
    assert withheld_spans(monday, SiteHours(), lambda since, until: friday) == []
