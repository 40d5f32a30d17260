import numpy as np
import pytest

from sites.records.calls import Calls
from sites.records.events import Event
from sites.state.live import LiveTimeline
from sites.state.moment import QueueRules
from sites.state.replay import Timeline
from tests.sites.state.stories import HOUR, NOW, holds, read, says, takes


def summary(agents):
    counts = {name: getattr(agents, name) for name in ("busy", "ready", "paused")}
    counts["away"] = agents.working - agents.busy - agents.ready
    counts["absent"] = agents.logged_in - agents.working - agents.paused
    assert min(counts.values()) >= 0
    flags = [name for name in ("someone_ready", "nobody_logged_in") if getattr(agents, name)]
    return ", ".join([*(f"{n} {name}" for name, n in counts.items() if n), *flags])


IN = says("ann", "ready", 2 * HOUR, "sales", "help")
BOB = says("bob", "ready", 2 * HOUR, "sales")


def with_wrap_up(gap, last_end):
    """Ann's calls of 100 s. The next caller is waiting when each ends."""
    ends = [last_end + n * (100 + gap) for n in range(5)]
    return [event for end in ends for event in takes("ann", end + 100, end, waited=gap + 20)]


def with_chats(in_hand):
    """Ann takes a chat of 250 s every 100 s, so she has up to three."""
    done = [takes("ann", ago, ago - 250) for ago in range(1900, 500, -100)]
    return [
        event for part in [*done, *(takes("ann", 9 + n) for n in range(in_hand))] for event in part
    ]


def every_minute(until_ago):
    agos = range(until_ago, until_ago + 1800, 60)
    return [event for ago in agos for event in takes("ann", ago, ago - 30)]


LEFT_TO_ANN = takes("ann", 5000, 4900, waited=90) + takes("ann", 4800, 4700, waited=90)
READY, NOBODY, UNKNOWN = "1 ready, someone_ready", "nobody_logged_in", ""

CASES = {
    "nothing is reported": ([takes("", 5)], UNKNOWN),
    "a login": ([IN], READY),
    "a login at this instant": ([says("ann", "ready", 0, "sales")], READY),
    "a login to another queue": ([says("ann", "ready", 9, "help")], UNKNOWN),
    "a login to no queue of the site": ([says("ann", "ready", 9, "other")], UNKNOWN),
    "a pause": ([IN, says("ann", "paused", 9)], "1 paused"),
    "a pause in another queue": ([IN, says("ann", "paused", 9, "help")], READY),
    "a logout": ([IN, says("ann", "offline", 9)], NOBODY),
    "a logout before the weekend": ([says("ann", "offline", 70 * HOUR, "sales")], NOBODY),
    "a logout long ago": ([says("ann", "offline", 97 * HOUR, "sales")], UNKNOWN),
    "ready and gone at once": ([says("ann", "offline", 9), says("ann", "ready", 9)], NOBODY),
    "a call": ([IN, takes("ann", 60)], "1 busy"),
    "a call of another queue": ([IN, takes("ann", 60, queue="help")], "1 busy"),
    "a call that ends now": ([IN, takes("ann", 60, ends=0)], READY),
    "ready again in mid-call": ([IN, takes("ann", 60), says("ann", "ready", 9)], "1 busy"),
    "a pause in mid-call": ([IN, takes("ann", 60), says("ann", "paused", 9)], "1 paused"),
    "leaving another queue in mid-call": (
        [IN, takes("ann", 60), says("ann", "offline", 9, "help")],
        "1 busy",
    ),
    # Which queues an event without queues is about
    "all, while none is known": ([says("ann", "ready", 9)], READY),
    "those answered": ([says("ann", "ready", 99), takes("ann", 60, 9, "help")], UNKNOWN),
    "not one that was left": (
        [IN, says("ann", "offline", 60, "sales"), says("ann", "ready", 9)],
        NOBODY,
    ),
    "all that were left": (
        [IN, says("ann", "offline", 60, "sales", "help"), says("ann", "ready", 9)],
        READY,
    ),
    "a logout from unknown queues, while others work": (
        [says("bob", "offline", 9), says("ann", "ready", 9, "help")],
        UNKNOWN,
    ),
    "shown by calls alone": (
        [takes("ann", 99, 60), takes("bob", 99, 60, "help"), says("ann", "offline", 9)],
        NOBODY,
    ),
    # Without logins
    "an answer": ([takes("ann", 60)], "1 busy"),
    "an ended call may be followed by a break": ([takes("ann", 1799, 9)], "1 ready"),
    "an answer half an hour ago": ([takes("ann", 1800)], UNKNOWN),
    "an end half an hour ago": ([takes("ann", 1900, 1800)], UNKNOWN),
    "a long call that has just ended": ([takes("ann", 2400, 60)], "1 ready"),
    "a long call that goes on": ([takes("ann", 2500, 2450), takes("ann", 2400)], "1 busy"),
    "a quiet agent who never logs in": (
        [takes("bob", 2 * HOUR), says("ann", "offline", 9, "sales")],
        UNKNOWN,
    ),
    # Lost events
    "a lost end, within the hour": ([IN, takes("ann", HOUR - 1)], "1 busy"),
    "a lost end, after an hour": ([IN, takes("ann", HOUR)], READY),
    "a lost end, then another call": ([IN, takes("ann", 600), takes("ann", 99, 9)], READY),
    "a lost end, then a new login": (
        [IN, takes("ann", 600), says("ann", "offline", 99), says("ann", "ready", 9)],
        READY,
    ),
    "an end of an unknown call": ([IN, [Event("?", "ended", NOW - 9, agent="bob")]], READY),
    "a lost login": ([says("ann", "offline", 600, "sales"), takes("ann", 99, 9)], READY),
    "a lost end of a pause": ([IN, says("ann", "paused", 600), takes("ann", 99, 9, "help")], READY),
    "an answer elsewhere does not undo leaving": (
        [IN, says("ann", "offline", 600, "sales"), takes("ann", 99, 9, "help")],
        NOBODY,
    ),
    "a pause while ringing": ([IN, says("ann", "paused", 99), takes("ann", 95, 9)], "1 paused"),
    "a lost logout, within a shift": ([says("ann", "ready", 12 * HOUR - 1, "sales")], READY),
    "a lost logout, after a shift": ([says("ann", "ready", 12 * HOUR, "sales")], UNKNOWN),
    "a pause for ever": ([says("ann", "paused", 12 * HOUR, "sales")], UNKNOWN),
    "answers keep a login alive": (
        [says("ann", "ready", 30 * HOUR, "sales"), takes("ann", 11 * HOUR)],
        READY,
    ),
    "a line that has just formed": ([IN, holds(59)], READY),
    "a line that stands": ([IN, holds(60)], "1 away"),
    "another queue's line": ([IN, holds(600, queue="help")], READY),
    "a line that stood": ([IN, holds(660, gives_up=600)], "1 away"),
    "a short wait": ([IN, holds(659, gives_up=600)], READY),
    "just free, beside a line": ([IN, takes("ann", 600, 59), holds(300)], READY),
    "back after a line stood": (
        [IN, holds(700, 600), says("ann", "paused", 550), says("ann", "ready", 500)],
        READY,
    ),
    "ready repeated after a line stood": ([IN, holds(700, 600), says("ann", "ready", 5)], "1 away"),
    "a lost exit is no line": (
        [IN, holds(900), *(takes("ann", 800 - 60 * n, 790 - 60 * n) for n in range(5))],
        READY,
    ),
    # What agents have done outweighs what is reported
    "wrap-up": ([IN, with_wrap_up(90, last_end=30)], "1 away"),
    "wrap-up is over": ([IN, with_wrap_up(90, last_end=90)], READY),
    "ready repeated in wrap-up": ([IN, with_wrap_up(90, 30), says("ann", "ready", 5)], "1 away"),
    "a pause that ends ends wrap-up": (
        [IN, with_wrap_up(90, 30), says("ann", "paused", 29), says("ann", "ready", 5)],
        READY,
    ),
    "a gap that is only ringing": ([IN, with_wrap_up(4, last_end=0)], READY),
    "room for another chat": ([IN, with_chats(2)], READY),
    "no room for another chat": ([IN, with_chats(3)], "1 busy"),
    "calls that overlap, but callers wait for empty hands": (
        [IN, with_wrap_up(45, last_end=2500), with_chats(1)],
        "1 busy",
    ),
    "one overlong call shows no chats": (
        [
            IN,
            takes("ann", 2000, 99),
            *(takes("ann", n, n - 60) for n in range(1900, 200, -200)),
            takes("ann", 9),
        ],
        "1 busy",
    ),
    "a dead phone": ([IN, BOB, LEFT_TO_ANN, takes("ann", 9)], "1 busy, 1 absent"),
    "a dead phone that repeats ready": (
        [IN, BOB, LEFT_TO_ANN, takes("ann", 9), says("bob", "ready", 5, "sales")],
        "1 busy, 1 absent",
    ),
    "a dead phone that answers": (
        [IN, BOB, LEFT_TO_ANN, takes("ann", 9), takes("bob", 99, 9)],
        "1 busy, 1 ready, someone_ready",
    ),
    "a dead phone that logs in again": (
        [
            IN,
            BOB,
            LEFT_TO_ANN,
            takes("ann", 9),
            says("bob", "offline", 60),
            says("bob", "ready", 5),
        ],
        "1 busy, 1 ready, someone_ready",
    ),
    "a spare agent whom nobody needed": (
        [IN, BOB, every_minute(100), takes("ann", 9)],
        "1 busy, 1 ready, someone_ready",
    ),
    "a short silence": ([IN, every_minute(590)], READY),
    "a silence where calls were due": ([IN, every_minute(1200)], "1 away"),
    "ready repeated in such a silence": (
        [IN, every_minute(1200), says("ann", "ready", 5)],
        "1 away",
    ),
    "a login in such a silence": (
        [IN, every_minute(1200), says("bob", "ready", 5, "sales")],
        "1 ready, 1 away, someone_ready",
    ),
    # Logins, but not who answered
    "somebody took a call": ([IN, takes("", 60)], "1 busy"),
    "somebody took a call that ended": ([IN, takes("", 60, 9)], READY),
    "somebody took a call long ago": ([IN, takes("", 900)], READY),
    "two agents and one call": (
        [IN, says("bob", "ready", 99), takes("", 60)],
        "1 busy, 1 ready, someone_ready",
    ),
    "ready since the last call": ([takes("", 60), takes("", 30), says("ann", "ready", 9)], READY),
    "an answer while all are out": ([IN, says("ann", "offline", 99), takes("", 60)], UNKNOWN),
    "an answer before the logout": ([IN, takes("", 60), says("ann", "offline", 60)], NOBODY),
}


@pytest.mark.parametrize(("story", "expected"), CASES.values(), ids=CASES)
def test_agents_of_a_queue(story, expected):
    assert summary(read(story, lambda moment: moment.agents())) == expected


def test_a_queue_without_a_name_takes_events_that_name_any():
    story = [says("ann", "ready", 9, "sales")]
    assert summary(read(story, lambda moment: moment.agents(), "", [""])) == READY


def test_the_centre_counts_each_agent_once():
    story = [IN, says("bob", "paused", 9, "help"), takes("cy", 9, queue="help"), holds(600)]
    agents = read(story, lambda moment: moment.agents(whole_centre=True))
    assert summary(agents) == "1 busy, 1 ready, 1 paused, someone_ready"


def test_the_centre_has_no_free_agent_whom_its_queues_lack():
    story = [IN, BOB, says("cy", "ready", HOUR, "help"), holds(600), holds(600, queue="help")]
    assert summary(read(story, lambda moment: moment.agents(whole_centre=True))) == "3 away"


def test_the_gap_after_a_call_is_the_median_of_those_seen():
    def gaps(moment):
        return moment.per_agent(lambda r: [*r.habits, r.wrap_up_left_seconds.sum(0)])

    # The first gap is a break of 1,000 s, and four of 90 s follow.
    story = [takes("ann", 1990, 1890), with_wrap_up(90, last_end=30)]
    assert read(story, gaps) == [90, 90, 1, 90, 60]


@pytest.mark.parametrize(
    ("story", "parts"),
    [
        ([takes("", 60, 9)], ""),
        ([takes("ann", 60)], "answers"),
        ([takes("ann", 60, 9)], "answers ends"),
        ([takes("ann", 99, 60), takes("ann", 9)], "answers ends"),
        ([takes("ann", 60, 9, "help"), says("bob", "ready", 9, "sales")], "logins"),
        ([IN, takes("ann", 60, 9)], "answers ends logins"),
    ],
)
def test_which_parts_a_site_reports(story, parts):
    agents = read(story, lambda moment: moment.agents())
    names = "answers", "ends", "logins"
    assert " ".join(name for name in names if getattr(agents, f"reports_{name}")) == parts


def team(state, ago, agents=range(10), queues=("sales",)):
    return [event for agent in agents for event in says(str(agent), state, ago, *queues)]


TEN, SEVEN = team("ready", 5 * HOUR), range(3, 10)
RATIOS = {
    "steady": ([TEN], 1),
    "ten become three": ([TEN, team("offline", 0, SEVEN)], 0.3),
    "seven pause": ([TEN, team("paused", 0, SEVEN, ())], 0.3),
    "half a span later": ([TEN, team("offline", 300, SEVEN)], 3 / 6.5),
    "a span later": ([TEN, team("offline", 600, SEVEN)], 1),
    "they return": ([TEN, team("offline", 900, SEVEN), team("ready", 0, SEVEN)], 10 / 3),
    "all leave": ([TEN, team("offline", 0)], 1),
    "reports begin": ([team("ready", 1)], 1),
    "reports begin with the drop": ([team("ready", 0, range(3)), team("offline", 0, SEVEN)], 0.3),
    "seven come over from another queue": (
        [
            team("ready", HOUR, range(3)),
            team("ready", HOUR, SEVEN, ["help"]),
            team("ready", 0, SEVEN),
        ],
        10 / 3,
    ),
    "an agent turns out to serve the queue": (
        [
            team("ready", HOUR, [0, 1], ()),
            takes("0", 900),
            takes("1", 900, queue="help"),
            takes("1", 9),
        ],
        1,
    ),
    "an agent turns out not to": (
        [team("ready", HOUR, [0, 1], ()), takes("0", 900), takes("1", 9, queue="help")],
        1,
    ),
    "a dead phone never counted": ([IN, BOB, LEFT_TO_ANN], 1),
    "no logins": ([takes("ann", 900), takes("bob", 9)], 1),
    "no agents": ([takes("", 9)], 1),
}


@pytest.mark.parametrize(("story", "expected"), RATIOS.values(), ids=RATIOS)
def test_staffing_now_against_that_of_the_last_ten_minutes(story, expected):
    assert read(story, lambda moment: moment.staffing_ratio(600)) == pytest.approx(expected)


def test_a_roster_tells_of_each_agent():
    def reading(roster):
        return [
            roster.answers(600).sum(0),
            roster.answers(600, in_any_queue=True).sum(0),
            roster.seconds_since_answer.sum(0),
            roster.idle_seconds.sum(0),
        ]

    story = [takes("ann", 600, 500), takes("ann", 400, 300), takes("ann", 200, 70, "help")]
    assert read(story, lambda moment: moment.per_agent(reading)) == [1, 2, 200, 70]


def test_a_caller_who_is_answered_at_once_found_the_agent_ready():
    events = takes("ann", 0, waited=0)
    calls = Calls.from_events("A", events, ["sales"], agent_events=IN)
    assert Timeline(calls, QueueRules()).on_arrival(0).agents().ready.tolist() == [1]


def test_the_caller_who_asks_is_part_of_the_line_that_stands():
    calls = Calls.from_events("A", holds(60), ["sales"], agent_events=IN)
    moment = Timeline(calls, QueueRules()).while_holding(0, np.array([59, 60]), np.array([0, 0]))
    assert moment.agents().ready.tolist() == [1, 0]


def test_of_two_events_at_one_time_the_one_that_names_the_queue_holds():
    story = [IN, says("ann", "offline", 9), says("ann", "ready", 9, "sales")]
    assert summary(read(story, lambda moment: moment.agents())) == READY


def test_an_old_event_for_one_queue_outlasts_a_later_one_for_another():
    story = [says("ann", "ready", 3 * HOUR, "sales"), says("ann", "paused", 2 * HOUR, "help")]
    assert summary(read(story, lambda moment: moment.agents())) == READY


def test_agents_who_never_come_back_are_forgotten():
    live = LiveTimeline(1, QueueRules(), {}, agent_events=team("offline", 100 * HOUR, range(101)))
    live.put_agent_event(*IN)
    assert len(live.staff.current()) == 102
    live.forget(NOW - HOUR)
    with live.moment(0, NOW) as moment:
        assert (len(moment.staff), summary(moment.agents())) == (1, READY)
