import re
import shlex
from argparse import ArgumentParser
from xml.etree import ElementTree

import pytest

from announcements.integrations.asterisk import recipe as asterisk
from announcements.integrations.freeswitch import recipe as freeswitch
from announcements.integrations.genesys import recipe as genesys
from announcements.integrations.recipes import Wiring
from announcements.integrations.twilio import recipe as twilio
from config.paths import ROOT
from sites.feeds.follow.command import add_arguments
from sites.records.layout import Layout
from sites.store.provisioning import create_site

URL = "https://holdcast.example.com"
DOCS = ROOT / "docs/integrator"
ODD = "a'; $(x) ${y},\n<z>&--"


def wiring(classes, queues=(), priorities=(), **more):
    return Wiring(URL, "main", Layout.of(classes, queues, priorities), **more)


def followed(steps):
    """The follower's options, as a shell and its own parser read the recipe."""
    command = next(step.code for step in steps if "holdcast follow" in step.code)
    words = shlex.split(command.replace("\\\n", ""))
    add_arguments(parser := ArgumentParser())
    return parser.parse_args(words[words.index("follow") + 1 :])


@pytest.mark.parametrize(
    ("page", "steps", "example"),
    [
        ("asterisk.md", asterisk.steps, wiring(["all", "all"], ["sales", "support"])),
        ("asterisk.md", asterisk.manager_steps, wiring(["all", "all"], ["sales", "support"])),
        ("freeswitch.md", freeswitch.steps, wiring(["A", "B"], ["support@default"] * 2)),
        ("genesys.md", genesys.steps, wiring(["A", "B"], ["sales"] * 2)),
    ],
)
def test_the_docs_show_each_step(page, steps, example):
    text = (DOCS / page).read_text()
    for step in steps(example):
        path = f"{page.removesuffix('.md')}/{step.filename}"
        if not step.filename:
            assert step.code in text
        elif (DOCS / path).exists():
            assert (DOCS / path).read_text() == step.code
        else:
            assert f"(../../announcements/integrations/{path})" in text


def test_the_docs_show_twilio_s_markup():
    text, example = (DOCS / "twilio.md").read_text(), wiring(["A"])
    for step in (*twilio.steps(example), *twilio.taskrouter_steps(wiring(["A", "B"]))[:3]):
        assert step.code.strip() in text


def test_a_site_fills_in_its_address_queues_and_classes(db):
    site = create_site("north", ["gold", "plain"], queues=["sales", "help desk"])
    steps = asterisk.steps(Wiring.of(site, URL + "/"))
    options = followed(steps)
    assert (options.url, options.default_class) == (URL, "plain")
    assert sorted(options.queue) == [("help desk", "north"), ("sales", "north")]
    assert f"HOLDCAST_URL={URL}\nHOLDCAST_SITE=north\n" in steps[-1].code
    assert (
        "Set(QUEUE_PRIO=1)\n same => n,Gosub(holdcast-queue,s,1(help desk,gold))" in steps[-1].code
    )
    assert "Answer()\n same => n,Gosub(holdcast-queue,s,1(help desk,plain))" in steps[-1].code


def test_the_follower_gets_what_each_kind_of_site_needs():
    assert followed(asterisk.steps(wiring([], adds_queues=True))).site == "main"
    assert followed(asterisk.steps(wiring(["A"]))).queue == [("YOUR_QUEUE", "main")]
    mixed = followed(asterisk.steps(wiring(["A", "B", "all"], ["", "", "-vip"])))
    assert mixed.queue == [("YOUR_QUEUE", "main/"), ("-vip", "main")]
    assert (mixed.class_map, mixed.default_class) == ([("YOUR_QUEUE", "B")], "")


def test_classes_that_tie_get_the_same_priority():
    lines = wiring(["A", "B", "C", "D"], priorities=[1, 5, 5, 9]).lines
    assert [line.level for line in lines] == [2, 1, 1, 0]


def test_an_odd_name_stays_text():
    odd = wiring(["all", "all"], ["sales", ODD])
    assert followed(asterisk.steps(odd)).queue[1] == (ODD, "main")
    dialplan = asterisk.steps(odd)[-1].code
    assert (dialplan.count("Gosub"), dialplan.count("Rename them"), "$" in dialplan) == (
        1,
        1,
        False,
    )
    context = ElementTree.fromstring(f"<context>{freeswitch.steps(odd)[-1].code}</context>")
    assert [each.get("name") for each in context][:2] == ["holdcast-7001", "holdcast-announce"]


@pytest.mark.parametrize(
    ("version", "has_macro_argument"),
    [
        ("13.38.3", True),
        ("16.28.0~dfsg-0+deb11u4", True),
        ("certified/16.8-cert14", True),
        ("certified-18.9-cert18", True),
        ("certified-20.7-cert11", True),
        ("20.0.0", True),
        ("GIT-20-1a2b3c4", True),
        ("21.0.0", False),
        ("22.10.1", False),
        ("certified-22.8-cert4", False),
    ],
)
def test_the_dialplan_knows_which_versions_take_a_macro(version, has_macro_argument):
    """Asterisk's `:` matches a regular expression from the start."""
    dialplan = (DOCS / "asterisk/holdcast.conf").read_text()
    (pattern,) = re.findall(r'"\$\{VERSION\(\)\}" : "([^"]+)"', dialplan)
    assert bool(re.match(pattern, version)) == has_macro_argument
