import io

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from rich.console import Console

from announcements.evaluation.log_scores import as_log
from announcements.reports.overview.one_site import Circumstances
from announcements.reports.overview.rules import ServiceGoal
from announcements.reports.rendering.first_screen import FirstScreen
from announcements.reports.rendering.report_page import as_html
from announcements.reports.rendering.terminal import print_summary
from sites.records.events import Outcome
from tests.announcements.reports.conftest import NOON
from tests.announcements.reports.test_analysis import heard

LINKS = {name: f"/{name}" for name in ("Policies", "Wording", "Connect", "Board")}
EVERY = np.arange(600)
# Of each five callers, four wait 40 s and one 100 s.
WAITS = np.where(EVERY % 5, 40.0, 100.0)
SILENCE = {
    "class": None,
    "code": "silent",
    "problem": "No events",
    "detail": "Nothing came.",
    "remedy": "Start the follower.",
    "since": "2025-03-10T09:00:00+00:00",
    "until": None,
    "minutes": 10,
    "withheld": True,
}


@pytest.fixture
def day(summary_of):
    """600 callers, 10 s apart, who take turns at two classes and are told a minute at γ = 0.8."""

    def build(told=60.0, hung_up=False, waits=WAITS, known=None, entry=None, **options):
        rank, at = EVERY % 2, NOON + 10.0 * EVERY
        outcome = np.where(np.broadcast_to(hung_up, 600), Outcome.ABANDONED, Outcome.ANSWERED)
        log = as_log(
            heard(spoken, wait, outcome=end)._replace(
                **{"rank": own, "at": t, "queued_at": t, "exited_at": t + wait, "alpha": 8}
                | {"estimate_seconds": spoken}
                | (entry or {})
            )
            for spoken, wait, end, own, t in np.broadcast(told, waits, outcome, rank, at)
        )
        known = Circumstances(**{"links": LINKS} | (known or {}))
        return summary_of(waits, outcome=outcome, rank=rank, at=at, log=log, known=known, **options)

    return build


def codes(summary):
    return [action["code"] for action in summary["actions"]]


def test_a_day_on_target_is_good_and_asks_for_nothing(day):
    summary = day()
    assert (summary["verdict"]["word"], summary["actions"]) == ("Good", [])
    (total,) = summary["overview"]
    assert (total["spoken_coverage"], total["mean_wait_seconds"]) == (0.8, 52)
    assert (total["mean_told_seconds"], total["under_seconds"]) == (60, 40)
    assert [(p["hour"], p["calls"]) for p in summary["told_and_waited"]] == [(12, 360), (13, 240)]


def test_a_third_of_one_class_hanging_up_is_the_news(day):
    summary = day(hung_up=EVERY % 6 == 1)
    assert summary["verdict"] == {
        "tone": "bad",
        "word": "Not good",
        "reason": "33% of callers in class B hung up.",
    }
    assert [row["mark"] for row in summary["overview_by_class"]] == ["Fine", "Many hung up"]
    assert "12:00 to 13:00" in summary["actions"][0]["remedy"]
    page = as_html(summary)
    assert page.index("33% of callers") < page.index("<svg") < page.index('href="/Wording"')
    assert page.index('href="/Wording"') < page.index("Estimators on the same calls")
    assert 'class="card" open' not in page


@pytest.mark.parametrize(
    ("told", "code", "reason", "link"),
    [
        (30, "told_too_little", "100% of callers waited longer than told (aim 20%).", "/Policies"),
        (300, "told_too_much", "100% of callers were answered within it (aim 80%).", "/Policies"),
        (0, "false_no_wait", "100% of callers who were told of no wait held", "/Connect"),
    ],
)
def test_each_wrong_announcement_has_its_rule_and_its_page(day, told, code, reason, link):
    (action,) = (summary := day(told))["actions"]
    assert (action["code"], action["link"]) == (code, link)
    assert reason in summary["verdict"]["reason"]


def test_the_least_figure_that_can_be_spoken_is_no_fault_but_its_cost_shows(day):
    summary = day(20, waits=WAITS / 10, entry={"estimate_seconds": 6})
    (total,) = summary["overview"]
    assert (summary["actions"], total["spoken_coverage"], total["coverage"]) == ([], 1, 0.8)
    assert total["rounding_adds"] == approx((4 * 16 + 10) / (4 * 2 + 4 * 4) - 1)


def test_a_missed_service_goal_counts_only_where_one_is_set(day):
    assert codes(day(known={"goal": ServiceGoal(30, 0.8)})) == ["slow_answers"]
    assert codes(day(known={"goal": ServiceGoal(40, 0.8)})) == []


def test_one_bad_spell_is_not_a_finding_nor_called_good(day):
    summary = day(hung_up=EVERY < 100)
    assert (summary["verdict"]["word"], summary["actions"]) == ("No clear fault", [])


def test_a_lasting_feed_problem_comes_first_of_at_most_three_things(day):
    assert codes(day(known={"problems": [SILENCE]})) == []
    assert day(known={"problems": [SILENCE] * 2})["verdict"]["word"] == "In doubt"
    known = {"problems": [SILENCE] * 2, "goal": ServiceGoal(20, 0.8)}
    summary = day(30, hung_up=EVERY % 3 == 0, known=known)
    assert codes(summary) == ["feed", "hang_ups", "told_too_little"]
    assert "No events, for 10 min from 10 Mar 09:00" in as_html(summary)


def test_a_callback_is_counted_and_not_scored_as_a_wait(day):
    long = EVERY % 5 == 0
    summary = day(waits=np.where(long, 3000, 40), callback_at=np.where(long, NOON, np.inf))
    (total,) = summary["overview"]
    assert (total["callbacks"], total["ended_calls"], total["mean_wait_seconds"]) == (120, 480, 40)
    assert day(entry={"took_callback": True})["overview"][0]["told_calls"] == 0


def test_changes_are_in_seconds_and_points(day):
    before = day(90, waits=WAITS + 60, hung_up=EVERY % 50 == 0)
    known = {"lines_before": before["overview"], "compared_with": "the week before"}
    tiles = FirstScreen(day(known=known)).tiles
    assert [tile.change for tile in tiles] == ["+80 pt", "−59 s", "−2 pt", "±0"]


def test_each_of_twenty_queues_has_a_line_and_a_tiny_one_is_not_judged(summary_of):
    queues = tuple(f"[q{number}]" for number in range(20))
    rank = np.append(np.arange(1700) % 17, [17, 17, 17, 18])
    hung_up = (rank >= 17) | ((rank == 5) & (np.arange(1704) % 2 == 0))
    outcome = np.where(hung_up, Outcome.ABANDONED, Outcome.ANSWERED)
    summary = summary_of([30] * 1704, outcome=outcome, rank=rank, classes="A" * 20, queues=queues)
    assert summary["verdict"]["word"] == "Mixed"
    assert summary["verdict"]["reason"] == "50% of callers in queue [q5] hung up."
    lines = FirstScreen(summary).lines
    assert [(line.name, line.mark) for line in (*lines[:2], *lines[-2:])] == [
        ("[q5]", "Many hung up"),
        ("[q0]", "Fine"),
        ("[q17]", "Too few to judge"),
        ("[q18]", "Too few to judge"),
    ]
    print_summary(summary, Console(file=(out := io.StringIO())))
    assert all(name in out.getvalue() for name in queues)
    assert "No calls: [q19]." in out.getvalue()
