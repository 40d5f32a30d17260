"""A fault is named once, by its cause, for as long as the picture of the queue is wrong."""

import re
import shlex
import time

import numpy as np
import pytest
from django.utils import timezone
from rest_framework.test import APIClient

from announcements.health.checklist import checklist
from announcements.health.exits import withheld_spans
from announcements.health.verdicts import problems_by_site
from announcements.integrations.plain_api.recipe import event_steps
from announcements.integrations.recipes import Wiring
from announcements.models.health import FeedProblem
from sites.models import Site
from sites.records.events import Outcome
from sites.store.cache import LiveSite
from sites.store.call_columns import load_calls
from tests.announcements.health.phone_system import problems
from tests.support.api_client import event

NO_ANSWERS = ("queued", "abandoned")


def spells():
    return list(FeedProblem.objects.values_list("code", flat=True))


def on_the_board():
    (found,) = problems_by_site(Site.objects.all(), timezone.now()).values()
    return [problem.code for problem in found]


@pytest.mark.parametrize(
    "wiring",
    [{}, {"heartbeats": True}, {"enqueue": True, "sends": ("answered", "abandoned")}],
    ids=str,
)
def test_callers_hear_no_wrong_figure_while_a_backlog_is_sent(phones, api, wiring):
    system = phones(step_seconds=15, agents=4, **wiring)
    system.play(450)
    system.is_down = True
    system.play(900)
    system.is_down, system.most_at_once = False, 8
    while len(system.unsent) > 24:
        system.play(15)
        assert (system.statuses[-1], on_the_board()) == ("unavailable", ["silent"])
    system.most_at_once = 100
    system.play(30)
    answered = api.key.site.calls.filter(outcome=Outcome.ANSWERED).order_by("-exited_at")[:20]
    waits = [call.wait_seconds for call in answered]
    assert min(waits) / 2 < system.heard[-1]["estimate_seconds"] < 2 * max(waits)
    assert (problems(api), spells()) == ({}, ["silent"])


def test_a_backlog_is_noticed_at_its_first_event_and_is_over_at_its_last(phones, api):
    system = phones(step_seconds=10)
    system.play(300)
    system.is_down = True
    system.play(200)
    backlog, statuses = system.unsent, []
    for number, each in enumerate(backlog):
        api.send([each])
        statuses.append(api.ask(f"ask{number}")["status"])
    assert (statuses[0], statuses[-1]) == ("unavailable", "estimate")


def test_new_events_do_not_hide_the_backlog_behind_them(phones, api):
    system = phones(step_seconds=10)
    system.play(300)
    system.is_down = True
    system.play(600)
    backlog, system.unsent, system.is_down = system.unsent, [], False
    system.play(20)
    api.send(backlog[:20])
    assert api.ask("early")["status"] == "unavailable"
    api.send(backlog[20:])
    assert api.ask("late")["status"] == "estimate"


def try_the_recipe(api, site):
    steps = event_steps(Wiring.of(site, "http://testserver"))
    for line in "".join(step.code for step in steps[1:]).splitlines():
        _, route, body = shlex.split(line)
        assert api.post(f"{api.base}/{route}", body, content_type="application/json").data


def test_the_recipes_test_calls_do_not_hide_missing_answers(phones, api, site):
    try_the_recipe(api, site)
    system = phones(sends=NO_ANSWERS)
    system.play(180)
    assert "no answer" in problems(api)["missing_exits"]["detail"]
    ticked = [item.name for item in checklist(LiveSite.of(site), problems(api)) if item.seen_at]
    assert ("Hang-ups" in ticked, "Answers" in ticked) == (True, False)
    system.play(120)
    assert system.statuses[-1] == "unavailable"
    system.sends += ("answered",)
    del system.heard[:]
    system.play(180)
    assert (problems(api), spells(), system.statuses[-1]) == ({}, ["missing_exits"], "estimate")
    assert max(reply["estimate_seconds"] or 0 for reply in system.heard) < 300  # waits are 45 s


@pytest.mark.parametrize(("sound_seconds", "named_after_seconds"), [(60, 900), (600, 2400)])
def test_nor_do_earlier_answers_and_a_replay_withholds_alike(
    phones, api, site, sound_seconds, named_after_seconds
):
    system = phones(step_seconds=30, ring_seconds=30, patience_seconds=(15, 900, 900))
    system.play(sound_seconds)
    system.sends = NO_ANSWERS
    system.play(named_after_seconds)
    assert problems(api)["missing_exits"]["withholds"]
    system.play(300)
    system.sends += ("answered",)
    system.play(600)
    assert (problems(api), spells()) == ({}, ["missing_exits"])
    log = site.announcements.filter(status="unavailable").order_by("asked_at")
    unspoken = [each.asked_at.timestamp() for each in log]
    ((since, until),) = withheld_spans(load_calls(site, 0, time.time() + 1), site.hours)
    assert until == pytest.approx(unspoken[-1], abs=60)
    assert since == pytest.approx(unspoken[np.diff([0, *unspoken]).argmin() - 1], abs=60)


def test_a_replay_of_sound_calls_withholds_nothing(phones, site):
    phones(agents=1, talk_seconds=600, step_seconds=60, patience_seconds=(300, 9000)).play(3600)
    assert withheld_spans(load_calls(site, 0, time.time() + 1), site.hours) == []


@pytest.mark.parametrize(
    "wiring",
    [{}, {"heartbeats": True}, {"keeps_refused": True, "heartbeats": True}, {"enqueue": True}],
    ids=str,
)
def test_a_clock_that_jumps_ahead_is_one_problem(phones, api, wiring):
    system = phones(step_seconds=10, **wiring)
    system.play(120)
    system.slow_seconds = -3600
    system.play(300)
    assert (list(problems(api)), on_the_board(), spells()) == (["clock"],) * 3
    assert system.statuses[-1] == "unavailable"
    system.slow_seconds, system.unsent = 0, []
    system.play(240)
    assert (problems(api), spells(), system.statuses[-1]) == ({}, ["clock"], "estimate")


def test_a_revoked_key_is_one_problem(phones, api, site, time_machine):
    api.send([event("a", "queued", 0)])
    api.send([])
    site.keys.update(revoked_at=timezone.now())
    for _ in range(10):
        time_machine.shift(30)
        assert api.post_events([]).status_code == 401
    assert (on_the_board(), set(spells())) == (["refused_requests"], {"refused_requests"})
    assert FeedProblem.objects.get(until=None).withholds


@pytest.mark.parametrize("lives_on_seconds", [0, 60])
def test_a_moment_of_a_fast_server_clock_hides_no_dead_feed(
    phones, api, time_machine, lives_on_seconds
):
    system = phones(heartbeats=True, step_seconds=15)
    system.play(120)
    time_machine.shift(7200)
    api.send([event("then", "queued", 7200)])
    api.send([])
    time_machine.shift(-7200)
    system.play(lives_on_seconds)
    assert "unavailable" not in system.statuses[2:]
    time_machine.shift(150)
    assert (list(problems(api)), api.ask()["status"]) == (["silent"], "unavailable")


def test_a_wrong_address_on_the_first_day_is_named(phones, api):
    for _ in range(3):
        api.post(f"{api.base}/events/", {"events": []})
    assert problems(api)["refused_requests"]["cause"] == "The address has a mistake."


def test_a_senders_text_is_marked_and_forms_no_link_or_mention(phones, api):
    for number in range(3):
        api.post_events(
            [event(f"c{number}", "queued", 0, "» <!here> @all [go](http://a.example)\n*")]
        )
    detail = problems(api)["refused_requests"]["detail"]
    ours, theirs = re.fullmatch(r"([^«»]*)«([^«»]*)»", detail).groups()
    assert ("here" in ours, "here" in theirs) == (False, True)
    assert not re.search(r"[<>@*(\n]|//|a\.example", theirs)


def test_a_strangers_text_is_not_quoted_at_all(phones, api):
    for _ in range(3):
        APIClient().post(f"{api.base}/twilio/wait?x=ring-me", HTTP_HOST="testserver")
    assert "«" not in problems(api)["refused_requests"]["detail"]
