import json

import psutil
import requests

from tests.support.api_client import eventually


def test_a_config_module_in_the_users_folder_is_not_taken_for_ours(start_web, tmp_path):
    (tmp_path / "config.py").write_text("raise SystemExit('not ours')")
    address, log = start_web()
    assert requests.get(f"{address}/admin/login/").ok
    assert "not ours" not in log.read_text()


def test_a_server_that_dies_is_started_again_and_that_is_logged_as_json(start_web):
    address, log = start_web()
    (launcher,) = (p for p in psutil.Process().children() if "serve" in p.cmdline())
    (web,) = launcher.children()
    web.kill()
    eventually(lambda: "starting it again" in log.read_text())
    (line,) = (line for line in log.read_text().splitlines() if "starting it again" in line)
    assert json.loads(line)["message"] == "The web server stopped; starting it again."
    eventually(lambda: answers(address))


def test_a_frozen_web_process_is_replaced(start_web):
    address, log = start_web(HOLDCAST_WEB_WORKERS="1", HOLDCAST_WEB_FROZEN_SECONDS="2")
    (launcher,) = (p for p in psutil.Process().children() if "serve" in p.cmdline())
    web, worker = launcher.children(recursive=True)
    web.suspend()
    worker.suspend()
    eventually(lambda: not worker.is_running())
    assert f"The web process {worker.pid} is frozen; replacing it." in log.read_text()
    eventually(lambda: answers(address))


def answers(address):
    try:
        return requests.get(f"{address}/readyz").ok
    except requests.ConnectionError:
        return False
