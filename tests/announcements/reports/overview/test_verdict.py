import io
import json
import re

import numpy as np
import openpyxl
import pytest
from pytest import approx  # noqa: PT013
from rich.console import Console

from announcements.compat.log_entries import as_log
from announcements.measures.findings import ServiceGoal
from announcements.reports.messages import as_mail_html, paragraphs
from announcements.reports.overview.one_site import Circumstances
from announcements.reports.rendering.exports import as_xlsx
from announcements.reports.rendering.narration import Narration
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
        known = Circumstances(**{"links": LINKS, "goal": ServiceGoal(40, 0.8)} | (known or {}))
        return summary_of(waits, outcome=outcome, rank=rank, at=at, log=log, known=known, **options)

    return build


def codes(summary):
    return [action["code"] for action in summary["actions"]]


def words(summary):
    return [row["word"] for row in summary["verdicts"]]


def test_a_day_on_target_is_good_and_asks_for_nothing(day):
    summary = day()
    assert (words(summary), summary["actions"]) == (["Good", "Good"], [])
    (total,) = summary["overview"]
    assert (total["spoken_coverage"], total["mean_wait_seconds"]) == (0.8, 52)
    assert (total["mean_told_seconds"], total["under_seconds"]) == (60, 40)
    assert [(p["hour"], p["calls"]) for p in summary["told_and_waited"]] == [(12, 360), (13, 240)]


def test_a_third_of_one_class_hanging_up_is_the_news(day):
    summary = day(hung_up=EVERY % 6 == 1, waits=np.where(EVERY % 6 == 1, 30, WAITS))
    assert summary["verdict"] == {
        "tone": "bad",
        "word": "Not good",
        "reason": "33% of callers in class B hung up.",
    }
    assert [row["mark"] for row in summary["overview_by_class"]] == ["Fine", "Many hung up"]
    assert "12:00 to 13:00" in summary["actions"][0]["remedy"]
    assert words(summary) == ["Good", "Not good"]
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
    summary = day(known={"goal": ServiceGoal(30)})
    assert (codes(summary), summary["overview"][0]["mark"]) == ([], "No service goal is set")


def test_a_figure_that_may_be_chance_is_not_a_finding_nor_called_good(day):
    summary = day(hung_up=EVERY < 70, waits=np.where(EVERY < 70, 30, WAITS))
    assert (summary["verdict"]["word"], summary["actions"]) == ("No clear fault", [])
    assert summary["overview"][0]["mark"] == "May be chance"


def test_a_lasting_feed_problem_comes_first_of_at_most_three_things(day):
    assert codes(day(known={"problems": [SILENCE]})) == []
    assert day(known={"problems": [SILENCE] * 2})["verdict"]["word"] == "In doubt"
    known = {"problems": [SILENCE] * 2, "goal": ServiceGoal(20, 0.8)}
    summary = day(30, hung_up=EVERY % 3 == 0, known=known)
    assert codes(summary) == ["feed", "hang_ups", "told_too_little"]
    assert "No events, for 10 min from 10 Mar 09:00" in as_html(summary)


def test_a_few_callers_told_far_too_little_are_not_lost_among_those_answered_at_once(day):
    few = EVERY % 24 == 0
    summary = day(np.where(few, 30, 0), waits=np.where(few, 140, 1))
    assert words(summary) == ["Not good", "Good"]
    assert "Nothing." not in as_html(summary)


def test_nothing_to_do_is_said_only_of_a_period_that_was_good(day, summary_of):
    assert "Nothing." in as_html(day())
    assert words(summary := summary_of([30] * 5)) == ["Too few to judge"] * 2
    assert "Nothing." not in as_html(summary)


@pytest.mark.parametrize(("told", "hours"), [(60, 2), (30, 0), (np.where(EVERY < 360, 60, 30), 1)])
def test_the_caption_of_the_picture_follows_its_figures(day, told, hours):
    assert f"Told was above waited in {hours} of 2 hours." in as_html(day(told))


def test_every_medium_leads_with_the_three_counts_and_the_same_estimate(day):
    # 200 hang up at 30 s. Of the other 400, four in five are in time.
    left = EVERY % 3 == 0
    summary = day(hung_up=left, waits=np.where(left, 30, WAITS))
    print_summary(summary, Console(file=(terminal := io.StringIO()), width=400))
    sheet = openpyxl.load_workbook(io.BytesIO(as_xlsx(summary))).worksheets[0]
    narration = Narration(summary)
    for text in (
        as_html(summary),
        as_mail_html(narration, "", []),
        " ".join(paragraphs(narration)),
        terminal.getvalue(),
        json.dumps(summary["narration"]),
        json.dumps(summary["findings"]),
        str(list(sheet.values)),
    ):
        assert "320 got an answer within it, 80 waited longer, and 200 left before" in text
        assert set(re.findall(r"estimated (\d+)%", text)) == {"80"}


def test_changes_are_in_seconds_and_points(day):
    before = day(90, waits=WAITS + 60, hung_up=EVERY % 50 == 0)
    known = {"lines_before": before["overview"], "compared_with": "the week before"}
    tiles = Narration(day(known=known)).tiles
    assert [tile.change for tile in tiles] == ["+80 pt", "−59 s", "−2 pt", "±0"]


def test_each_of_twenty_queues_has_a_line_and_a_tiny_one_is_not_judged(summary_of):
    queues = tuple(f"[q{number}]" for number in range(20))
    rank = np.append(np.arange(1700) % 17, [17, 17, 17, 18])
    hung_up = (rank == 18) | ((rank == 5) & (np.arange(1704) % 2 == 0))
    outcome = np.where(hung_up, Outcome.ABANDONED, Outcome.ANSWERED)
    summary = summary_of([15] * 1704, outcome=outcome, rank=rank, classes="A" * 20, queues=queues)
    assert summary["verdict"]["word"] == "Mixed"
    assert summary["verdict"]["reason"] == "50% of callers in queue [q5] hung up."
    assert summary["overview"][0]["mark"] == "Many hung up in queue [q5]"  # of all, 3% did
    lines = Narration(summary).lines
    assert [(line.name, line.mark) for line in (*lines[:2], *lines[-2:])] == [
        ("[q5]", "Many hung up"),
        ("[q0]", "Fine"),
        ("[q17]", "Too few to judge"),
        ("[q18]", "Too few to judge"),
    ]
    print_summary(summary, Console(file=(out := io.StringIO())))
    assert all(name in out.getvalue() for name in queues)
    assert "No calls: [q19]." in out.getvalue()
