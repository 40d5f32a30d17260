"""A follower that is upgraded sends what the old one held, and reads on where it stopped."""

import os
import shutil
import subprocess
import sys

import pytest

from config.paths import ROOT
from sites.records.events import Outcome
from tests.support.released import FOLDER, RELEASES

START = 1741773000  # of the stored log


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_spool_loses_nothing(release, live_server, site, api, tmp_path):
    spool, log = (
        shutil.copy(FOLDER / release / name, tmp_path) for name in ("spool.sqlite", "queue_log")
    )
    lines = (tmp_path / "queue_log").read_text()
    # Were the log read again from its top, this call would appear.
    lines = lines.replace("spooled-1", "re-read-1")
    lines += f"{START + 102}|spooled-2|sales|SIP/1|CONNECT|100|1.2|2\n"
    lines += f"{START + 200}|NONE|sales|SIP/1|PAUSE|\n"
    (tmp_path / "queue_log").write_text(lines)
    command = [sys.executable, "-S", "-m", "sites.feeds.follow", "queue_log", log, "--once"]
    command += ["--url", live_server.url, "--state", spool, "--queue=sales=main"]
    environment = os.environ | {"HOLDCAST_KEY": api.token}
    subprocess.run([*command, "--default-class=B"], cwd=ROOT, env=environment, check=True)
    assert {
        call.call_id: (
            call.call_class.name,
            call.outcome,
            (call.exited_at - call.queued_at).seconds,
        )
        for call in site.calls.all()
    } == {
        "spooled-0": ("B", Outcome.ANSWERED, 20),
        "spooled-1": ("B", Outcome.ABANDONED, 30),
        "spooled-2": ("B", Outcome.ANSWERED, 100),
    }
    states = list(site.agent_events.order_by("at").values_list("state", flat=True))
    if release != "a3d8aa7":  # it kept nothing of agents
        assert states[:2] == ["ready", "paused"]
