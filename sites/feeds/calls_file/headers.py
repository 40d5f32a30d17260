"""The usual names of columns. Case, spaces and punctuation do not count.

Other headers are known by their words, in `vocabulary`. A usual name wins over those, so that a
file is read from the same columns by every release.
"""

from sites.feeds.calls_file.vocabulary import split_words, stated_unit_seconds, without_remark

_STEMS = {
    # Joining the queue comes first: a call's start includes its time in the voice menu.
    "queued": (
        "queued enqueue enqueued queueentry queueenter enterqueue enteredqueue queuestart qstart"
        " joinedqueue joined startqueue queuejoin",
        "arrival arrived arrive entered entry offered callarrival calloffered",
        "start started callstart begin received created initiation callstarted callreceived"
        " callbegin contactstart interactionstart conversationstart origination",
    ),
    "answered": (
        "answered answer agentanswer connected connect connectedtoagent servicestart serstart"
        " talkstart pickup pickedup accepted",
    ),
    "ended": (
        "ended end callend hangup hungup disconnect disconnected finished finish released stop",
        "abandoned abandon",
    ),
}
_WHEN = ("at", "", "time", "timestamp", "datetime", "ts", "on", "epoch")
_LENGTH = ("", "time", "duration")


def _forms(stems: str, endings: tuple[str, ...] = ("",)) -> set[str]:
    return {stem + ending for stem in stems.split() for ending in endings}


def _times(field: str) -> list[set[str]]:
    return [
        _forms(stems, _WHEN) | {f"time{of}{stem}" for stem in stems.split() for of in ("", "of")}
        for stems in _STEMS[field]
    ]


# Each field's names, from the surest to the least sure.
NAMES: dict[str, list[set[str]]] = {
    "call_id": [
        {"callid"},
        _forms("contact interaction conversation session unique callunique", ("id",))
        | _forms("callsid callref callreference calluuid uuid"),
        _forms("id call callno"),
    ],
    "class": [
        {"class"},
        _forms("callclass customerclass callerclass priorityclass"),
        _forms("priority prio segment tier customertype customersegment"),
    ],
    "queue": [{"queue"}, _forms("queuename csqname csq"), _forms("queueid split skillgroup skill")],
    "queued_at": [
        *_times("queued"),
        _forms("timestamp datetime calldatetime dateandtime calltime timeofcall time"),
    ],
    "answered_at": _times("answered"),
    "ended_at": _times("ended"),
    "queued_date": [
        *(_forms(stems, ("date",)) for stems in _STEMS["queued"]),
        _forms("queuedate calldate date day"),
    ],
    "answered_date": [_forms(stems, ("date",)) for stems in _STEMS["answered"]],
    "ended_date": [_forms(stems, ("date",)) for stems in _STEMS["ended"]],
    "wait": [
        _forms("wait waited waiting queuewait", _LENGTH) | _forms("timeinqueue timewaited"),
        _forms("queueduration queuetime qtime timetoanswer speedofanswer delay"),
    ],
    "talk": [_forms("talk talking", _LENGTH), _forms("servicetime sertime handletime billsec")],
    "agent": [
        {"agent"},
        _forms("agentid agentlogin agentnumber agentno"),
        _forms("agentname answeredby handledby answeringagent operator server"),
    ],
    "callback_at": [{"callbackat"}],
    "incumbent_seconds": [
        _forms("incumbent incumbentwait", _LENGTH),
        _forms("announcedwait quotedwait", _LENGTH),
    ],
    "outcome": [
        {"outcome"},
        _forms("calloutcome result callresult"),
        _forms("disposition status callstatus"),
    ],
    "abandon_wait": [],
    "direction": [],
    "menu_time": [],
}
# Columns of yes or no, which bear the same names as columns of times.
FLAGS = {
    outcome: {
        before + word + after
        for word in words.split()
        for before in ("", "is", "was", "call")
        for after in ("", "flag", "yn", "call")
    }
    for outcome, words in {
        "answered": "answered answer handled connected served",
        "abandoned": "abandoned abandon missed lost unanswered",
    }.items()
}
# Never stored. They show only whether one call has several rows.
CALLERS = _forms(
    "caller callerid callernumber callingnumber callingparty ani cli clid from src phone"
    " phonenumber customernumber"
)
_REMARKS = _forms(
    "milliseconds millis msec ms minutes mins min hours hrs seconds secs sec s utc gmt local in"
)


def plain(header: str) -> str:
    return "".join(split_words(header))


def bare(header: str) -> str:
    """Without remarks such as (seconds) or _utc."""
    words = split_words(without_remark(header))
    while len(words) > 1 and words[-1] in _REMARKS:
        words.pop()
    return "".join(words)


def unit_seconds(header: str) -> float:
    return stated_unit_seconds(header) or 1.0


def says_utc(header: str) -> bool:
    return split_words(header)[-1:] in (["utc"], ["gmt"])
