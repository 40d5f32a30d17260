"""The `callcenter::info` events of FreeSWITCH's event socket."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from sites.feeds.changes import Caller, Cause
from sites.feeds.errors import FeedError
from sites.feeds.freeswitch.agents import IN_A_CALL, AgentReader
from sites.feeds.session import LIST_LAG_SECONDS, Session
from sites.feeds.staff import agent_id
from sites.feeds.talks import Talk
from sites.feeds.waits import CallTracker, whole_number

Headers = dict[str, str]

_MAX_MESSAGE_BYTES = 16 << 20
_SUBSCRIBE = b"event plain CUSTOM callcenter::info\n\n"
_TIERS, _AGENTS, _MEMBERS = "tier list", "agent list", "member list"
_CANCEL_CAUSES = {
    "NONE": Cause.ABANDONED,
    "TIMEOUT": Cause.TIMED_OUT,
    "NO_AGENT_TIMEOUT": Cause.SENT_AWAY,
    "EXIT_WITH_KEY": Cause.KEY,
}
_JOINS = ("member-queue-start", "member-queue-resume")
_CALL_ACTIONS = (*_JOINS, "bridge-agent-start", "bridge-agent-end", "member-queue-end")
_AGENT_FIELDS = {"agent-status-change": "status", "agent-state-change": "state"}
_HARMLESS = re.compile(r"agent-[a-z-]+|bridge-agent-fail|members-count")
# Events give no position. A caller who resumes has the old one back, and any other has not.
_OWN_PLACE = 0


def _command(name: str, **data: str) -> bytes:
    """As JSON, whose reply repeats the command. A plain list leaves a | in a name unescaped."""
    return f"api json {json.dumps({'command': name, 'data': data})}\n\n".encode()


def _lists(*names: str) -> bytes:
    return b"".join(_command("callcenter_config", arguments=name) for name in names)


class EventSocketSession(Session):
    roll_call = _lists(_TIERS, _AGENTS, _MEMBERS)

    def __init__(self, waits: CallTracker, password: str) -> None:
        super().__init__(waits)
        if re.search("[\r\n]", password):
            raise FeedError("The event socket's password cannot hold a line break.")
        self._password = password
        self._after_reply = [_SUBSCRIBE, self.roll_call]
        self._agents = AgentReader()
        self._has_tiers = self._wants_tiers = self._has_members = False
        self._found_talking: set[str] = set()  # calls whose answer waits only for their class

    def receive(self, data: bytes, now: float) -> bytes:
        self._buffer += data
        replies = [self._handle(headers, body, now) for headers, body in self._messages()]
        if self._wants_tiers and self._has_tiers:
            replies.append(_lists(_TIERS, _AGENTS))
        self._wants_tiers = False
        return b"".join(replies) + self.questions()

    def class_question(self, call_id: str) -> bytes:
        """A list of members has no channel variables, and a bridge's are those of the agent."""
        return _command("fsapi", cmd="uuid_getvar", arg=f"{call_id} holdcast_class")

    def _messages(self) -> Iterator[tuple[Headers, str]]:
        while True:
            head, complete, rest = self._buffer.partition(b"\n\n")
            headers = _headers(head.decode(errors="replace")) if complete else {}
            length = whole_number(headers.get("Content-Length", "0"))
            if length is None or length < 0 or max(len(head), length) > _MAX_MESSAGE_BYTES:
                raise FeedError("What answers there is not FreeSWITCH's event socket.")
            if not complete or len(rest) < length:
                return
            self._buffer = rest[length:]
            yield headers, rest[:length].decode(errors="replace")

    def _handle(self, headers: Headers, body: str, now: float) -> bytes:
        match headers.get("Content-Type"):
            case "auth/request":
                return f"auth {self._password}\n\n".encode()
            case "command/reply":
                return self._reply(headers.get("Reply-Text", ""))
            case "text/rude-rejection":
                raise FeedError("FreeSWITCH turns this address away: see apply-inbound-acl.")
            case "api/response":
                self._response(body, self.their_time(now))
            case "text/event-plain":
                self._event(_headers(body.partition("\n\n")[0]), now)
        return b""

    def _reply(self, text: str) -> bytes:
        if not text.startswith("+OK"):
            raise FeedError(f"FreeSWITCH refused the password or the subscription: {text}.")
        command = self._after_reply.pop(0) if self._after_reply else b""
        self.is_ready = not self._after_reply
        return command

    def _event(self, event: Headers, now: float) -> None:
        if re.fullmatch("[0-9]{15,16}", event.get("Event-Date-Timestamp", "")):
            self.skew_seconds = int(event["Event-Date-Timestamp"]) / 1e6 - now
        action, caller = event.get("CC-Action", ""), _caller(event)
        at, agent = self.their_time(now), agent_id(event.get("CC-Agent"))
        if action in _AGENT_FIELDS and agent:
            self._agent_event(agent, _AGENT_FIELDS[action], event, at)
        elif action not in _CALL_ACTIONS:
            if not _HARMLESS.fullmatch(action):
                self.skipped[action if re.fullmatch("[a-z-]+", action) else "other"] += 1
        elif not (caller.call_id and caller.queue):
            self.skipped[f"incomplete {action}"] += 1
        else:
            self._member_event(action, caller, agent, event, at)

    def _agent_event(self, agent: str, field: str, event: Headers, at: float) -> None:
        value = event.get(f"CC-Agent-{field.title()}", "")
        self.waits.advance(at)
        if value.casefold() == IN_A_CALL:  # set only once the bridge holds
            for call_id in self.waits.unconfirmed(agent):
                self.waits.confirm(call_id, at)
        self._agents.update(agent, **{field: value})
        if seats := self._agents.seats(agent):
            self.waits.staff.reseat(agent, seats, at)
            self.waits.staff.use_phone(agent, self._agents.is_in_use(agent), at)
        # A login often comes with new tiers, which fire no event.
        self._wants_tiers |= field == "status" and not seats

    def _member_event(
        self, action: str, caller: Caller, agent: str, event: Headers, at: float
    ) -> None:
        waits = self.waits
        waits.hear(at)
        joined_at = whole_number(event.get("CC-Member-Joined-Time"))
        waited = max(at - joined_at, 0.0) if joined_at else None
        if action in _JOINS:
            waits.join(caller, at, _OWN_PLACE if action.endswith("resume") else None)
        elif action == "bridge-agent-start":
            waits.undo(caller.call_id)
            waits.leave(
                caller, at, Cause.ANSWERED, waited_seconds=waited, agent=agent, may_fail=True
            )
        elif event.get("CC-Agent-Bridged") == "false":
            waits.undo(caller.call_id)
        elif event.get("CC-Cause") == "Cancel":
            cause = _cancel_cause(event)
            place = None if cause is Cause.ABANDONED else _OWN_PLACE
            waits.undo(caller.call_id)
            waits.leave(caller, at, cause, waited_seconds=waited, position=place)
        else:
            self._conversation_over(caller, agent, at)

    def _conversation_over(self, caller: Caller, agent: str, at: float) -> None:
        """The bridge's end and the member's both say so. The second changes nothing."""
        if caller.call_id in self.waits.unconfirmed(agent):
            self.waits.confirm(caller.call_id)
        self.waits.talks.end(caller, at, agent)

    def _response(self, body: str, at: float) -> None:
        asked, response = _asked_and_response(body)
        what, rows = asked.get("arguments", _MEMBERS), _rows(response)
        if "arg" in asked:
            self._identify(str(asked["arg"]).partition(" ")[0], _variable(response))
        elif rows is None:
            kind = {_TIERS: "tiers", _AGENTS: "agents"}.get(str(what), "members")
            self.skipped[f"unreadable lists of {kind}"] += 1
        elif what == _TIERS:
            self._agents.list_tiers(rows)
            self._has_tiers = True
        elif what == _AGENTS:
            self._reconcile_agents(rows, at)
        else:
            self._reconcile_members(rows, at)

    def _identify(self, call_id: str, label: str) -> None:
        self.waits.identify(call_id, label)
        if call_id in self._found_talking:
            self._found_talking.remove(call_id)
            self.waits.confirm(call_id)

    def _reconcile_agents(self, rows: list[Headers], at: float) -> None:
        self._agents.list_agents(rows)
        if self._has_tiers:
            seats = self._agents.all_seats()
            in_use = {seat.agent for seat in seats if self._agents.is_in_use(seat.agent)}
            self.reconcile_staff(seats, in_use, at)

    def _reconcile_members(self, members: list[Headers], at: float) -> None:
        listed = {(member.get("session_uuid"), member.get("state")) for member in members}

        def missed_end(talk: Talk) -> float | None:
            if (talk.system_id, "Answered") in listed or at - talk.answered_at < LIST_LAG_SECONDS:
                return None
            last_end = self._agents.last_end(talk.agent)
            return min(last_end if last_end > talk.answered_at else self.waits.heard_at, at)

        self.waits.talks.end_each(missed_end)
        entries = [entry for member in members if (entry := self._catch_up(member, at))]
        self.waits.reconcile(entries, at)
        for member in members if not self._has_members else ():
            self._recover_talk(member)
        self._has_members = True

    def _catch_up(self, member: Headers, at: float) -> tuple[Caller, float] | None:
        """For a member who still waits, the caller and the time of entry."""
        caller, entered_at = _listed_caller(member), _entered_at(member)
        if member.get("state") == "Answered":
            agent = agent_id(member.get("serving_agent"))
            self.waits.leave(caller, _epoch(member, "bridge") or at, Cause.ANSWERED, agent=agent)
        elif member.get("state") in ("Waiting", "Trying") and caller.call_id and entered_at:
            if member["state"] == "Waiting":
                self.waits.undo(caller.call_id)
            return caller, entered_at
        return None

    def _recover_talk(self, member: Headers) -> None:
        """Of a call that both joined and was answered in the gap. Its agent is busy."""
        caller, agent = _listed_caller(member), agent_id(member.get("serving_agent"))
        entered_at, at = _entered_at(member), _epoch(member, "bridge")
        is_whole = caller.call_id and agent and 0 < entered_at <= at
        if member.get("state") == "Answered" and is_whole and not self.waits.talks.has(agent):
            self._found_talking.add(caller.call_id)
            waited = at - entered_at
            self.waits.leave(
                caller, at, Cause.ANSWERED, waited_seconds=waited, agent=agent, may_fail=True
            )


def _listed_caller(member: Headers) -> Caller:
    priority = whole_number(member.get("base_score"))
    return Caller(member.get("session_uuid", ""), member.get("queue", ""), priority=priority)


def _entered_at(member: Headers) -> float:
    return max(_epoch(member, "joined"), _epoch(member, "rejoined"))


def _headers(text: str) -> Headers:
    pairs = (line.partition(": ") for line in text.split("\n"))
    return {name: unquote(value) for name, _, value in pairs}


def _caller(event: Headers) -> Caller:
    # The session's id is the dialplan's ${uuid}, with which it asks for an announcement.
    call_id = event.get("CC-Member-Session-UUID") or event.get("CC-Member-UUID", "")
    # A bridge's event has the variables of the agent's channel, where no score means nothing.
    no_score = None if event.get("CC-Action", "").startswith("bridge-") else "0"
    return Caller(
        call_id,
        event.get("CC-Queue", ""),
        event.get("variable_holdcast_class", ""),
        whole_number(event.get("variable_cc_base_score", no_score)),
    )


def _cancel_cause(event: Headers) -> Cause:
    # mod_callcenter gives BREAK_OUT for a hang-up and for a transfer alike.
    unexplained = Cause.ABANDONED if event.get("Answer-State") == "hangup" else Cause.SENT_AWAY
    return _CANCEL_CAUSES.get(event.get("CC-Cancel-Reason", ""), unexplained)


def _asked_and_response(body: str) -> tuple[dict[str, Any], Any]:
    try:
        reply = json.loads(body)
        return dict(reply.get("data", {})), reply["response"]
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}, None


def _rows(response: Any) -> list[Headers] | None:
    if not (isinstance(response, list) and all(isinstance(row, dict) for row in response)):
        return None
    return [{name: str(value or "") for name, value in row.items()} for row in response]


def _variable(response: Any) -> str:
    value = str(response.get("message") or "").strip() if isinstance(response, dict) else ""
    return "" if value in ("_undef_", "INVALID CALL") or value.startswith("-ERR") else value


def _epoch(member: Headers, name: str) -> float:
    return float(whole_number(member.get(f"{name}_epoch")) or 0)
