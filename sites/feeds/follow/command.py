"""The command line of `holdcast follow`."""

import hashlib
import logging
import os
import re
import signal
import sqlite3
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sites.feeds.asterisk.manager import ManagerSession
from sites.feeds.errors import FeedError
from sites.feeds.follow.feeds import Bookmark, Listener, LogFeed, SocketFeed
from sites.feeds.follow.follower import Follower
from sites.feeds.follow.routes import Routes
from sites.feeds.follow.sender import AgentSender, Sender
from sites.feeds.follow.spool import Spool
from sites.feeds.freeswitch.event_socket import EventSocketSession
from sites.feeds.session import Session
from sites.feeds.staff import agent_secret
from sites.feeds.waits import REJOIN_SECONDS, CallTracker, whole_number

logger = logging.getLogger(__name__)

DESCRIPTION = "Sends a phone system's queue events to Holdcast as they happen."
_KEYS = "The key comes from HOLDCAST_KEY, or for the site north-2 from HOLDCAST_KEY_NORTH_2."


def add_arguments(parser: ArgumentParser) -> None:
    feeds = parser.add_subparsers(dest="feed", required=True)
    log = _add_feed(feeds, "queue_log", "Asterisk's queue log")
    log.add_argument("path", type=Path, help="such as /var/log/asterisk/queue_log")
    log.add_argument("--once", action="store_true", help="send what is there, and stop")
    ami = _add_feed(feeds, "ami", "Asterisk's manager; its secret is in HOLDCAST_PBX_SECRET")
    ami.add_argument("--username", default="holdcast", help="default: %(default)s")
    _add_socket_arguments(ami, 5038)
    about = "FreeSWITCH's event socket; its password is in HOLDCAST_PBX_SECRET"
    _add_socket_arguments(_add_feed(feeds, "freeswitch", about), 8021)


def follow(options: Namespace) -> None:
    """Runs until SIGTERM or SIGINT. Raises `FeedError`."""
    logging.basicConfig(level="INFO", format="%(asctime)s %(levelname)s %(message)s", force=True)
    routes, waits = _routes(options), CallTracker(options.rejoin_seconds)
    keys = {site: _key(site) for site in routes.all_sites}
    secret = agent_secret() if getattr(options, "hash_agents", False) else ""
    open_feed = _feed_opener(options, waits)
    path = options.state or _default_state(options)
    with closing(Spool(path)) as spool:
        senders = [
            kind(spool, options.url, site, key, options.default_class, secret)
            for site, key in keys.items()
            for kind in ((Sender, AgentSender) if routes.with_agents else (Sender,))
        ]
        for site in spool.sites() - keys.keys():
            logger.warning("Events for %s stay unsent: no option names that site.", site)
        follower = Follower(spool, waits, open_feed, routes)
        logger.info("Following %s, with state in %s.", _source(options), path)
        try:
            _run(follower, senders, spool, once=getattr(options, "once", False))
        except sqlite3.Error as error:
            raise FeedError(f"Cannot keep state in {path}: {error}.") from None


def _run(follower: Follower, senders: Sequence[Sender], spool: Spool, once: bool) -> None:
    with closing(follower.feed):
        if once:
            follower.run_once(senders)
        else:
            follower.run(senders, _stop_on_signal())
    for sender in senders:
        what = "agent events" if isinstance(sender, AgentSender) else "events"
        counts = sender.site, sender.accepted, what, sender.duplicates
        logger.info("Sent to %s: %d new %s, %d duplicates.", *counts)
    for kind, count in follower.feed.skipped.most_common(20):
        logger.info("Skipped: %s (%d).", kind, count)
    if unsent := spool.count():
        message = f"Events kept for the next start: {unsent}."
        if once:
            raise FeedError(message)
        logger.warning(message)


def _stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # In a thread, as the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def _add_feed(feeds: Any, name: str, about: str) -> ArgumentParser:
    parser = feeds.add_parser(name, help=about, description=f"Follows {about}.", epilog=_KEYS)
    add = parser.add_argument
    add("--url", required=True, type=_url, help="of Holdcast, such as https://holdcast.example.com")
    add_pairs = partial(add, action="append", type=_pair, default=[])
    add("--site", default="", help="the site of every queue that no --queue names")
    add_pairs("--queue", metavar="QUEUE=SITE", help="one queue's site; SITE/NAME also renames it")
    add_pairs("--class-map", metavar="VALUE=CLASS", help="for a queue, or the dialplan's class")
    add(
        "--default-class",
        default="",
        metavar="CLASS",
        help="of calls that have none; needed unless the site has one class",
    )
    add(
        "--rejoin-seconds",
        type=_number(0, 600),
        default=REJOIN_SECONDS,
        metavar="N",
        help="a caller back in the same place this soon makes one wait (default: %(default).0f)",
    )
    agents = parser.add_mutually_exclusive_group().add_argument
    agents(
        "--hash-agents",
        action="store_true",
        help="send a hash, keyed by HOLDCAST_AGENT_SECRET, in place of each agent's name",
    )
    agents("--no-agents", action="store_true", help="send nothing about agents or conversations")
    add("--state", type=Path, metavar="FILE", help="default: under ~/.local/state/holdcast")
    return parser


def _add_socket_arguments(parser: ArgumentParser, port: int) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="default: %(default)s")
    add("--port", type=_number(1, 65535), default=port, help="default: %(default)s")
    add(
        "--priority",
        action="append",
        type=_priority,
        default=[],
        metavar="N=CLASS",
        help="the class of calls of this priority or more",
    )


def _number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if (number := whole_number(text)) is None or not low <= number <= high:
            raise ArgumentTypeError(f"needs a whole number from {low} to {high}, not {text!r}")
        return number

    return parse


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and value):
        raise ArgumentTypeError(f"needs two names joined by =, not {text!r}")
    return name, value


def _priority(text: str) -> tuple[int, str]:
    number, call_class = _pair(text)
    return _number(-(10**9), 10**9)(number), call_class


def _url(text: str) -> str:
    parts = urlsplit(text)
    is_plain = re.fullmatch(r"https?://[!-~]+", text) and not re.search("[@?#]", text)
    if not (is_plain and parts.hostname and parts.port != 0):
        raise ArgumentTypeError("needs an address such as https://holdcast.example.com")
    return text


def _routes(options: Namespace) -> Routes:
    sites = dict(options.queue)
    site = getattr(options, "site", "")
    if not (sites or site):
        raise FeedError("Give --site SITE to follow every queue, or --queue QUEUE=SITE for each.")
    pairs = {(queue.casefold(), target) for queue, target in options.queue}
    if len(dict(pairs)) < len(pairs):
        raise FeedError("--queue gives one queue two sites.")
    if any(target.startswith("/") for target in sites.values()):
        raise FeedError("--queue needs a site before the /, as in billing=main/accounts.")
    priorities = dict(getattr(options, "priority", ()))
    with_agents = not getattr(options, "no_agents", False)
    return Routes(sites, dict(options.class_map), priorities, site, with_agents)


def _key(site: str) -> str:
    name = "HOLDCAST_KEY_" + re.sub("[^A-Z0-9]", "_", site.upper())
    key = (os.environ.get(name) or os.environ.get("HOLDCAST_KEY", "")).strip()
    if not re.fullmatch("[!-~]+", key):
        raise FeedError(f"Set HOLDCAST_KEY or {name} to a key from `holdcast create_key {site}`.")
    return key


def _feed_opener(options: Namespace, waits: CallTracker) -> Callable[[Bookmark], Listener]:
    if options.feed == "queue_log":
        _check_readable(options.path)
        return partial(LogFeed, options.path, waits)
    if not (secret := os.environ.get("HOLDCAST_PBX_SECRET")):
        raise FeedError("Set HOLDCAST_PBX_SECRET to the phone system's secret or password.")
    new_session: Callable[[], Session] = (
        partial(ManagerSession, waits, options.username, secret)
        if options.feed == "ami"
        else partial(EventSocketSession, waits, secret)
    )
    return partial(SocketFeed, (options.host, options.port), waits, new_session)


def _check_readable(path: Path) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        if not (isinstance(error, FileNotFoundError) and path.parent.is_dir()):
            raise FeedError(f"Cannot read {path}: {error.strerror}.") from None
        logger.warning("%s is not there yet. Waiting for Asterisk to write it.", path)


def _source(options: Namespace) -> str:
    if options.feed == "queue_log":
        return str(options.path.absolute())
    return f"{options.host}:{options.port}"


def _default_state(options: Namespace) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    digest = hashlib.sha256(os.fsencode(_source(options))).hexdigest()[:12]
    return home / "holdcast" / f"{options.feed}-{digest}.sqlite3"
