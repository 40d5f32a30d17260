"""The command itself, as a process with no site packages, against a stand-in for the API."""

import hmac
import json
import os
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from config.paths import ROOT
from sites.feeds.follow.feeds import LogFeed
from sites.feeds.follow.follower import Follower
from sites.feeds.follow.routes import Routes
from sites.feeds.follow.spool import Spool
from sites.feeds.waits import CallTracker
from sites.records.agents import AgentEvent
from sites.records.events import Event
from tests.support.api_client import eventually
from tests.support.traffic import (
    NUMBER,
    START,
    Step,
    ami_message,
    as_ami,
    as_event_socket,
    as_queue_log,
    traffic,
    visits_of,
)

LATER = f"{START + 9000}|NONE|NONE|NONE|CONFIGRELOAD|\n"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        api = self.server
        items = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["events"]
        site = self.path.split("/")[-2]
        api.sizes.append(len(items))
        if api.outage:
            return self.reply(*api.outage)
        if self.headers["Authorization"] != f"Bearer key-{site}":
            return self.reply(403, {"title": "Forbidden", "detail": "Another site's key."})
        if len(items) > api.limit:
            return self.reply(413, "<html>")
        for index, item in enumerate(items):
            if "lost" in item.get("queues", ()):
                error = {"field": f"events[{index}].queues", "detail": "No such queue."}
                return self.reply(400, {"title": "Bad Request", "errors": [error]})
            if item.get("type") in api.unknown_types:
                error = {"field": f"events[{index}].type", "detail": "Not a valid choice."}
                return self.reply(400, {"title": "Bad Request", "errors": [error]})
            if item.get("class", "A") not in api.classes:
                error = {"field": f"events[{index}].class", "detail": "No such class."}
                return self.reply(400, {"title": "Bad Request", "errors": [error]})
        api.items += items
        for item in filter(lambda item: "call_id" in item, items):
            at = datetime.fromisoformat(item["at"]).timestamp()
            event = Event(item["call_id"], item["type"], at, item.get("class", ""))
            api.events.setdefault(site, []).append(event)
        return self.reply(200, {"accepted": len(items), "duplicates": 0})

    def reply(self, status, body):
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def api():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.events, server.sizes, server.outage, server.classes = {}, [], None, set("ABC")
        server.limit, server.items, server.unknown_types = 1000, [], ()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(api, tmp_path):
    started = []

    def start(*arguments, queues=("sales=main", "support=main"), **environment):
        command = [sys.executable, "-S", "-m", "sites.feeds.follow", *map(str, arguments)]
        command += [f"--url=http://127.0.0.1:{api.server_port}", *(f"--queue={q}" for q in queues)]
        secrets = {"HOLDCAST_KEY": "key-main", "HOLDCAST_PBX_SECRET": "hush"}
        process = subprocess.Popen(
            command,
            cwd=ROOT,
            env=os.environ | secrets | {"XDG_STATE_HOME": str(tmp_path / "state")} | environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


@pytest.fixture
def log(tmp_path):
    return tmp_path / "queue_log"


def finish(process):
    said = process.communicate(timeout=60)[1]
    assert "Traceback" not in said
    return process.returncode, said


def received(api, site="main"):
    return api.events.get(site, [])


def test_nothing_is_lost_through_an_outage_a_kill_and_a_rotation(api, start, log, tmp_path):
    steps, visits = traffic(1)
    lines = as_queue_log(steps)
    log.write_text("".join(lines[:60]))
    follower = start("queue_log", log)
    eventually(lambda: received(api))
    api.outage, api.sizes = (503, {}), []
    with log.open("a") as file:
        file.writelines(lines[60:120])
    eventually(lambda: any(api.sizes))
    follower.kill()
    follower.wait()
    with log.open("a") as file:
        file.writelines(lines[120:150])
    log.rename(log.with_name("queue_log.0"))
    log.write_text("".join(lines[150:]) + LATER)
    api.outage = None
    follower = start("queue_log", log)
    eventually(lambda: len(received(api)) >= 2 * len(visits))
    follower.terminate()
    assert finish(follower)[0] == 0
    assert visits_of(received(api)) == visits
    assert len(received(api)) == 2 * len(visits)
    assert NUMBER.encode() not in b"".join(f.read_bytes() for f in tmp_path.glob("state/*/*"))


@pytest.mark.parametrize("limit", [1000, 300])
def test_a_backlog_goes_in_batches_of_a_thousand_or_what_a_proxy_takes(api, start, log, limit):
    api.limit = limit
    steps, visits = traffic(2, calls=700)
    log.write_text("".join(as_queue_log(steps)) + LATER)
    assert finish(start("queue_log", log, "--once"))[0] == 0
    assert max(api.sizes) == 1000
    assert visits_of(received(api)) == visits


def test_a_refused_event_blocks_no_other_and_is_offered_again_at_the_next_start(api, start, log):
    steps, visits = traffic(3)
    odd = [Step(START, "odd", "sales", "join", label="Z"), Step(START, "odd", "sales", "answer")]
    log.write_text("".join(as_queue_log(odd + steps)) + LATER)
    code, said = finish(start("queue_log", log, "--once"))
    assert (code, len(received(api))) == (1, 2 * len(visits) + 1)
    assert "refused the queued event of call 'odd'" in said
    assert "No such class." in said
    api.classes.add("Z")
    assert finish(start("queue_log", log, "--once"))[0] == 0
    assert visits_of(received(api)) == [*visits, ("odd", "Z", START, START, "ANSWERED")]


def test_what_an_older_holdcast_refuses_is_kept_until_it_is_upgraded(api, start, log):
    log.write_text((ROOT / "tests/sites/feeds/asterisk/callbacks.queue_log").read_text())
    api.unknown_types = "dialled", "unreached", "reached"
    said = finish(start("queue_log", log, "--once"))[1]
    assert said.count("refused the dialled event") == 1
    assert [event.type for event in received(api)].count("answered") == 3
    api.unknown_types, before = (), len(received(api))
    assert finish(start("queue_log", log, "--once"))[0] == 0
    late = sorted(event.type for event in received(api)[before:])
    assert late == ["dialled"] * 7 + ["reached"] * 3 + ["unreached"] * 4


def test_a_running_follower_tries_refused_events_again(tmp_path, log, monkeypatch):
    log.write_text("".join(as_queue_log([Step(START, "a", "sales", "join", label="A")])))
    with closing(Spool(tmp_path / "spool")) as spool:
        waits, routes = CallTracker(), Routes({"sales": "main"})
        running = Follower(spool, waits, lambda mark: LogFeed(log, waits, mark), routes)
        running.step()
        spool.set_aside(list(spool.next_batch("main", 9)))
        running.step()
        assert not spool.next_batch("main", 9)
        monkeypatch.setattr("sites.feeds.follow.follower.RETRY_REFUSED_SECONDS", 0)
        running.step()
        running.feed.close()
        assert len(spool.next_batch("main", 9)) == 1


@pytest.mark.parametrize(
    "outage",
    [
        (200, "<html>"),
        (302, {}),
        (400, {"title": "Bad Request", "detail": "Host name."}),
        (429, {}),
    ],
)
def test_only_a_receipt_lets_events_go(api, start, log, outage):
    log.write_text("".join(as_queue_log([Step(START, "a", "sales", "join", label="A")])))
    api.outage = outage
    code, said = finish(start("queue_log", log, "--once"))
    assert (code, api.sizes) == (1, [1])
    assert "Events kept for the next start: 1." in said
    assert "refused" not in said


def test_each_site_has_its_own_key_and_classes_and_a_bad_key_holds_up_no_other(api, start, log):
    steps = [Step(START, queue, queue, "join") for queue in ("bad", "vip", "plain", "unnamed")]
    log.write_text("".join(as_queue_log(steps)))
    queues = "bad=south", "vip=north-2", "plain=main"
    options = "--once", "--class-map=vip=A", "--default-class=C"
    follower = start("queue_log", log, *options, queues=queues, HOLDCAST_KEY_NORTH_2="key-north-2")
    said = finish(follower)[1]
    assert api.events == {
        "north-2": [Event("vip", "queued", START, "A")],
        "main": [Event("plain", "queued", START, "C")],
    }
    assert "Sending to south failed: HTTP 403" in said
    assert "Not following the queue 'unnamed'" in said


def test_a_quiet_feed_shows_that_it_is_alive_and_keeps_its_state_to_itself(api, start, log):
    log.touch()
    start("queue_log", log)
    eventually(lambda: api.sizes == [0])
    assert "Another follower is using" in finish(start("queue_log", log))[1]


def test_a_missing_key_or_folder_is_named(start, log):
    log.touch()
    assert "Set HOLDCAST_KEY or" in finish(start("queue_log", log, HOLDCAST_KEY=""))[1]
    assert "Cannot read" in finish(start("queue_log", log.parent / "no" / "queue_log"))[1]


SHIFT = f"""\
{START}|CLI|Sales|Kim Lee|ADDMEMBER|
{START}|CLI|billing|Kim Lee|ADDMEMBER|
{START + 5}|a|SALES|NONE|ENTERQUEUE||{NUMBER}|1
{START + 9}|a|Sales|Kim Lee|CONNECT|4
{START + 60}|a|Sales|Kim Lee|COMPLETEAGENT|4|51|1
"""


def sent(api, *fields):
    return [tuple(item[field] for field in fields) for item in api.items if fields[0] in item]


def test_one_site_takes_every_queue_with_its_agents(api, start, log):
    log.write_text(SHIFT)
    options = "--once", "--site=main"
    assert finish(start("queue_log", log, *options, queues=["Billing=main/accounts"]))[0] == 0
    assert sent(api, "type", "queue") == [
        (kind, "Sales") for kind in ("queued", "answered", "ended")
    ]
    assert sent(api, "state", "queues") == [("ready", ["Sales"]), ("ready", ["accounts"])]
    assert sent(api, "agent") == [("Kim Lee",)] * 4


def test_a_hash_can_stand_for_each_name(api, start, log):
    log.write_text(SHIFT)
    options, secret = ("queue_log", log, "--once", "--hash-agents"), "sixteen letters!"
    assert "HOLDCAST_AGENT_SECRET" in finish(start(*options, HOLDCAST_AGENT_SECRET="short"))[1]
    assert finish(start(*options, HOLDCAST_AGENT_SECRET=secret))[0] == 0
    expected = hmac.digest(secret.encode(), b"Kim Lee", "sha256").hex()[:16]
    assert sent(api, "agent") == [(expected,)] * 3


def test_agents_can_be_left_out(api, start, log):
    log.write_text(SHIFT)
    assert finish(start("queue_log", log, "--once", "--no-agents"))[0] == 0
    assert (sent(api, "type"), sent(api, "agent")) == ([("queued",), ("answered",)], [])


def test_a_queue_that_the_site_lacks_costs_an_agent_no_other(api, start, log, tmp_path):
    with closing(Spool(tmp_path / "spool")) as spool:
        spool.save({}, [], [("main", AgentEvent("kim", "ready", START, ("lost", "sales")))])
    log.touch()
    code, said = finish(start("queue_log", log, "--once", "--state", tmp_path / "spool"))
    assert (code, sent(api, "state", "queues")) == (1, [("ready", ["sales"])])
    assert "No such queue." in said


def test_a_spool_of_the_first_release_goes_on(api, start, log, tmp_path):
    """That release wrote the spool on reading the first two lines, with no API to send to."""
    with closing(sqlite3.connect(tmp_path / "spool")) as spool:
        spool.executescript((Path(__file__).parent / "first_release_spool.sql").read_text())
    log.write_text(
        f"{START}|a|Sales|NONE|ENTERQUEUE||1|1\n"
        f"{START + 1}|b|Sales|NONE|CLASS|B\n"
        f"{START + 2}|b|sales|NONE|ENTERQUEUE||1|2\n"
        f"{START + 9}|a|sales|kim|CONNECT|9\n"
    )
    assert finish(start("queue_log", log, "--once", "--state", tmp_path / "spool"))[0] == 0
    assert received(api) == [
        Event("a", "queued", START),
        Event("b", "queued", START + 2, "B"),
        Event("a", "answered", START + 9),
    ]


@pytest.mark.parametrize(
    ("queues", "cause"),
    [((), "Give --site"), (("a=one", "A=two"), "two sites"), (("a=/b",), "a site before the /")],
)
def test_queues_that_lead_nowhere_are_refused(start, log, queues, cause):
    assert cause in finish(start("queue_log", log, queues=queues))[1]


AMI_LOGIN = [
    (b"Asterisk Call Manager/11.0.0\r\n", b"Secret: hush\r\n"),
    (ami_message(Response="Success", ActionID="login"), b"Action: QueueStatus"),
]
EVENT_SOCKET_LOGIN = [
    (b"Content-Type: auth/request\n\n", b"auth hush\n\n"),
    (b"Content-Type: command/reply\nReply-Text: +OK accepted\n\n", b"callcenter::info"),
    (b"Content-Type: command/reply\nReply-Text: +OK\n\n", b"member list"),
]


@pytest.mark.parametrize(
    ("feed", "login", "report"),
    [("ami", AMI_LOGIN, as_ami), ("freeswitch", EVENT_SOCKET_LOGIN, as_event_socket)],
)
def test_a_wait_outlasts_a_lost_connection_and_a_restart(api, start, feed, login, report):
    def serve(step):
        with listener.accept()[0] as connection:
            for ours, expected in login:
                connection.sendall(ours)
                assert expected in connection.recv(1000)
            connection.sendall(report([step]))
            eventually(lambda: any(event.at == step.at for event in received(api)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        arguments = feed, "--port", listener.getsockname()[1]
        follower = start(*arguments)
        serve(Step(START, "a", "sales", "join", label="B"))
        serve(Step(START + 5, "b", "sales", "join", label="A"))
        follower.terminate()
        assert finish(follower)[0] == 0
    with socket.create_server(("127.0.0.1", arguments[2])) as listener:
        listener.settimeout(60)
        start(*arguments)
        serve(Step(START + 40, "a", "sales", "answer", 40))
    assert received(api)[:3] == [
        Event("a", "queued", START, "B"),
        Event("b", "queued", START + 5, "A"),
        Event("a", "answered", START + 40),
    ]
