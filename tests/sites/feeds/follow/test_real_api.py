"""The captures of a real Asterisk, through the commands and the real API."""

import io
import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from django.core.management import call_command

from config.paths import ROOT
from sites.models import AgentEvent, ApiKey, CallEvent
from sites.records.events import Outcome
from sites.state.replay import Timeline
from sites.store.call_columns import load_calls
from sites.store.provisioning import create_site
from tests.support.traffic import CAPTURES, needs_captures

pytestmark = needs_captures


@pytest.fixture
def logs(tmp_path):
    """Moved back a year or so, as the API refuses the future."""
    for name in ("queue_log.0", "queue_log"):
        lines = (CAPTURES / name).read_text().splitlines(keepends=True)
        (tmp_path / name).write_text("".join(f"175{line[3:]}" for line in lines))
    return tmp_path / "queue_log.0", tmp_path / "queue_log"


def test_following_and_importing_one_log_count_each_call_once(
    live_server, site, api, logs, tmp_path
):
    def follow(*program):
        command = [sys.executable, *program, "queue_log", live, "--once"]
        command += ["--url", live_server.url, "--queue=sales=main", "--state", tmp_path / "state"]
        environment = os.environ | {"HOLDCAST_KEY": api.token}
        root = ROOT
        return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)

    live = tmp_path / "live"
    live.write_text(logs[0].read_text() + "1757823258|odd|sales|NONE|ENTERQUEUE||1|1\n")
    assert "refused the queued event of call 'odd'" in follow("manage.py", "follow").stderr
    live.rename(tmp_path / "live.0")
    live.write_text(logs[1].read_text() + "1757829999|NONE|sales|x|PAUSE|\n")
    assert "0 duplicates" in follow("-m", "sites.feeds.follow").stderr
    calls = load_calls(site)
    assert Counter(calls.outcome.tolist()) == {
        Outcome.ANSWERED: 44,
        Outcome.ABANDONED: 7,
        Outcome.LEFT: 13 + 5 + 11,
    }
    assert calls.wait_seconds[calls.outcome == Outcome.ANSWERED].sum() == 493
    before = CallEvent.objects.count()
    call_command("import_calls", "main", *logs, queue=["sales"], stdout=io.StringIO())
    assert CallEvent.objects.count() == before


def test_a_centre_s_log_gives_the_site_its_agents_and_an_import_adds_nothing(live_server, tmp_path):
    site, log = create_site("centre", queues=["sales", "Support"]), tmp_path / "queue_log"
    lines = (CAPTURES / "shared-agents/queue_log").read_text().splitlines(keepends=True)
    log.write_text("".join(f"175{line[3:]}" for line in lines))
    command = [sys.executable, "-S", "-m", "sites.feeds.follow", "queue_log", log, "--once"]
    command += ["--url", live_server.url, "--site=centre", "--state", tmp_path / "state"]
    environment = os.environ | {"HOLDCAST_KEY": ApiKey.issue(site)[1]}
    subprocess.run(command, cwd=ROOT, env=environment, check=True)
    timeline = Timeline(load_calls(site), site.rules)
    # The capture's lull: agent1 is free, agent3 talks, and agent2 and agent4 are paused.
    sales = timeline.at(0, np.array([1757849984.682])).agents()
    assert [int(count[0]) for count in (sales.ready, sales.busy, sales.paused)] == [1, 1, 2]
    before = CallEvent.objects.count(), AgentEvent.objects.count()
    call_command("import_calls", "centre", log, all_queues=True, stdout=io.StringIO())
    assert (CallEvent.objects.count(), AgentEvent.objects.count()) == before
