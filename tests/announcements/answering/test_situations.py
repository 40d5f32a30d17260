"""The reference situations, on a new site with the default policy."""

import json
import runpy

from sites.store.provisioning import create_site
from tests.support.api_client import SiteClient


def test_every_situation_gets_a_sane_reply(shared, db, time_machine):
    player, faults = runpy.run_path(str(shared / "situations" / "run_case.py")), {}
    paths = sorted((shared / "situations").glob("*.json"))
    assert len(paths) > 10
    for path in paths:
        time_machine.move_to(1_772_442_000, tick=False)
        case = json.loads(path.read_text())
        api = SiteClient(create_site(path.stem, case["classes"]))
        for number, step in enumerate([case, *case.get("then", [])]):
            time_machine.shift(step.get("sleep_seconds", 0.1))
            if "agent_events" in step:
                api.send_agents(player["dated"](step["agent_events"]))
            api.send(player["dated"](player["expand"](step.get("events", []), number)))
            question = {"request_id": str(number), **step["ask"]}
            reply = api.post(f"{api.base}/announcements", question).json()
            if found := list(player["faults"](reply, step["expect"])):
                faults[path.stem] = player["describe"](reply), found
    assert not faults
