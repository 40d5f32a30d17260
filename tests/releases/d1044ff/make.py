"""Makes the files beside it: release d1044ff upgrades a3d8aa7's backup, and is then used.

All calls are simulated. From a checkout of the release: `PYTHONPATH=. python PATH/TO/make.py`.
"""

# ruff: noqa: E402, I001

import hashlib
import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import django
import time_machine

HERE = Path(__file__).resolve().parent
EARLIER = HERE.with_name("a3d8aa7")
WORK = Path(tempfile.mkdtemp())
os.environ |= {"HOLDCAST_DATA_DIR": str(WORK), "DJANGO_SETTINGS_MODULE": "config.settings"}
for name in ("DATABASE_URL", "BROKER_URL"):
    os.environ.pop(name, None)
django.setup()

from django.contrib.auth.models import User
from django.core.files.base import ContentFile
from django.core.management import call_command
from rest_framework.test import APIClient

from announcements.alerts.watching import watch
from announcements.models.alerts import AlertDestination, AlertMessage
from announcements.models.following import Choice
from announcements.models.reports import Subscription
from announcements.policies.following import DEFAULT, POLICY, WORDING, Author, SiteSettings
from announcements.tasks.board import count_calls
from announcements.tasks.health import judge_feeds
from announcements.tasks.nightly import plan_nights
from config.runtime.database import database
from simulations.calls_file import write_calls
from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.background.jobs import run_job
from sites.models import ApiKey, Job, Upload
from sites.store.provisioning import create_site
from sites.store.uploads import start_import

FACTS = json.loads((EARLIER / "facts.json").read_text())
NOW = datetime.fromisoformat(FACTS["now"])
BASE = "/api/v1/sites/centre"
QUEUES = ["sales", "après-vente"]
CENTRE = {"classes": ["A", "B", "A", "B"], "queues": [QUEUES[0]] * 2 + [QUEUES[1]] * 2}
CENTRE |= {"rates_per_minute": [0.5, 0.4, 0.5, 0.4], "groups": [{"agents": 5}]}
CENTRE |= {"mean_service_seconds": 180, "mean_patience_seconds": 400}
CENTRE |= {"callback_probability": 0.3, "callback_after_seconds": 60}


def upload(site, days_ago, hours):
    start = (NOW - timedelta(days=days_ago, hours=hours)).timestamp()
    scenario = Scenario.from_dict(CENTRE | {"days": hours / 24})
    write_calls(simulate(scenario, seed=days_ago, start=start), path := WORK / "calls.csv")
    header, *rows = path.read_text().splitlines(keepends=True)
    text = header + "".join(f"d{days_ago}-{row}" for row in rows)
    row = Upload(site=site, names=["calls.csv"], options={}, username="administrator")
    start_import(row, [ContentFile(text.encode())])
    return len(rows)


def run_jobs(site):
    """Those of the other sites stay under way."""
    while job := site.jobs.filter(status="queued").order_by("pk").first():
        run_job(job.pk)


def set_up():
    site = create_site("centre", ["A", "B"], QUEUES, timezone="Europe/Paris")
    user = User.objects.get(username="supervisor")
    user.sites.add(site)
    Subscription.objects.create(site=None, user=user)
    week = dict.fromkeys(["monday", "tuesday", "wednesday", "thursday", "friday"], "06:00-20:00")
    site.opening_hours.create(country="FR", **week)
    site.closures.create(first_day=date(2025, 3, 14), last_day=date(2025, 3, 14), reason="Move")
    author = Author.of(user)
    SiteSettings(POLICY, site).change({DEFAULT: Choice({"alpha": 9.0})}, author)
    SiteSettings(WORDING, site).change({DEFAULT: Choice({"callback_after_seconds": 60})}, author)
    address = "supervisor@example.com"
    AlertDestination.objects.create(
        site=site, name="Desk", address=address, service="Mail", wait_over_seconds=30
    )
    return site


def live_calls(api, prefix, start):
    def post(route, body):
        response = api.post(f"{BASE}/{route}", body, format="json")
        assert response.status_code < 300, response.content
        return response.json()

    asked = []
    for number in range(18):
        with time_machine.travel(start + timedelta(seconds=30 * number), tick=False):
            agent = f"agent-{number % 3}"
            if number < 3:
                post("agent-events", {"events": [{"agent": agent, "state": "ready"}]})
            question = {"call_id": f"{prefix}-{number}", "class": "A", "queue": QUEUES[number % 2]}
            question |= {"enqueue": True, "request_id": "first"}
            asked.append({"question": question, "reply": post("announcements", question)})
            events = [
                {"call_id": f"{prefix}-{number - 7}", "type": "ended"},
                {"call_id": f"{prefix}-{number - 4}", "type": "answered", "agent": agent},
            ][(number < 7) + (number < 4) :]
            if number in (6, 17):
                events.append({"call_id": f"{prefix}-{number - 2}", "type": "callback"})
            post("events", {"events": events})
    return asked[-4:]


def downloads(api):
    reports = api.get(f"{BASE}/reports").json()["results"]
    paths = [path for row in reports for path in row["files"].values()]
    return {path: hashlib.sha256(api.get(path).content).hexdigest() for path in paths}


def spool():
    """With agents. The follower is given a port that refuses it."""
    start, log = int(NOW.timestamp()) - 600, WORK / "queue_log"
    lines = (EARLIER / "queue_log").read_text()
    log.write_text(f"{start - 5}|NONE|sales|SIP/1|ADDMEMBER|\n{lines}")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        command = [sys.executable, "-m", "sites.feeds.follow", "queue_log", "queue_log", "--once"]
        command += ["--url", f"http://127.0.0.1:{closed.getsockname()[1]}", "--state", "spool"]
        command += ["--queue", "sales=main", "--default-class", "B"]
        environment = os.environ | {"HOLDCAST_KEY": "none", "PYTHONPATH": str(Path.cwd())}
        subprocess.run(command, cwd=WORK, env=environment, timeout=120)
    shutil.copy(WORK / "spool", HERE / "spool.sqlite")
    shutil.copy(log, HERE / "queue_log")


def main():
    call_command("restore", EARLIER / "backup.dump")
    call_command("migrate", verbosity=0)
    site = set_up()
    token = ApiKey.issue(site, "Phones")[1]
    api = APIClient(HTTP_AUTHORIZATION=f"Bearer {token}", HTTP_HOST="localhost")
    live_calls(api, "told", start := NOW - timedelta(hours=22))
    at = (start + timedelta(minutes=10)).isoformat()
    rest = [{"call_id": f"told-{n}", "type": "answered", "at": at} for n in range(14, 18)]
    api.post(f"{BASE}/events", {"events": rest}, format="json")
    upload(site, 1, 4)
    run_jobs(site)
    stays = set(Job.objects.exclude(site=site).values_list("pk", flat=True))
    plan_nights()
    run_jobs(site)
    assert stays <= set(Job.objects.values_list("pk", flat=True))
    asked = live_calls(api, "live", NOW - timedelta(minutes=9))
    api.post(f"{BASE}/events", {"call_id": "odd", "type": "ringing"}, format="json")
    judge_feeds()
    count_calls()
    watch(site, NOW)
    assert AlertMessage.objects.filter(sent_at=None).exists()
    assert site.fits.exists()
    facts = FACTS | {
        "centre": {
            "key": token,
            "asked": asked,
            "downloads": downloads(api),
            "report_findings": api.get(f"{BASE}/reports/2025-03-11.json").json()["findings"],
            "calls": site.calls.count(),
        }
    }
    (HERE / "facts.json").write_text(json.dumps(facts, indent=1, ensure_ascii=False) + "\n")
    call_command("backup", HERE / "backup.dump", stdout=io.StringIO())


spool()
with database(migrate=False), time_machine.travel(NOW, tick=False):
    main()
shutil.rmtree(WORK)
