"""What a header means, by its words, in any order, case or joining.

A header with a word that is not known here means nothing: "Average wait" is not the wait.
"""

import re
from functools import lru_cache

_SECONDS_IN = {
    **dict.fromkeys(("milliseconds", "millisecond", "millis", "msecs", "msec", "ms"), 0.001),
    **dict.fromkeys(("microseconds", "micros"), 1e-6),
    **dict.fromkeys(("minutes", "mins", "min"), 60.0),
    **dict.fromkeys(("hours", "hrs"), 3600.0),
    **dict.fromkeys(("seconds", "secs", "sec", "s"), 1.0),
}
# Units only in brackets: the Start hour is no duration.
_REMARKED = {"m": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "us": 1e-6}
_SYNONYMS = {
    "": "the of at on in into is was has when up spent when utc gmt local",
    "call": "call contact interaction conversation session",
    "caller": "caller customer client",
    "queue": "queue q csq acd",
    "queued": "queued enqueue enqueued",
    "enter": "enter entered entry join joined arrival arrived arrive offered reached",
    "start": "start started begin began received created initiation initiated origination",
    "answer": "answer answered connect connected pick picked accepted",
    "end": "end ended hang hung disconnect disconnected finish finished released stop terminated",
    "abandon": "abandon abandoned abandonment",
    "missed": "missed lost unanswered",
    "handled": "handled served",
    "time": "time timestamp ts epoch dt dttm dtm",
    "date": "date day",
    "length": "duration length " + " ".join(_SECONDS_IN),
    "wait": "wait waited waiting",
    "queueing": "queueing queuing",
    "talk": "talk talked talking",
    "service": "service ser",
    "handle": "handle handling",
    "agent": "agent operator",
    "id": "id identifier uuid sid ref reference",
    "number": "number login",
    "priority": "priority prio segment tier",
    "skill": "skill split",
    "result": "result outcome",
    "status": "status disposition",
    "flag": "flag yn",
    "announced": "announced quoted incumbent",
    "menu": "ivr menu vru",
    "to": "to until till before",
    "reason": "reason cause",
    "direction": "direction dir",
    "completion": "completion completed",
    "stage": "stage phase point location",
    "media": "media channel medium",
    "first": "first initial",
    "count": "calls callers contacts agents count position",  # in no phrase
    "inbound": "inbound incoming",
    "outbound": "outbound outgoing",
    **{
        word: word
        for word in (
            *("total", "name", "by", "class", "group", "unique", "speed", "delay", "callback"),
            *("type", "only", "and"),
        )
    },
}
_CONCEPTS = {word: concept for concept, words in _SYNONYMS.items() for word in words.split()}
_LONGEST_HEADER = 80
_REMARK = re.compile(r"(?<=\S)\s*[(\[].*")
# Words that make a column about some calls, or about all of them at once.
_QUALIFIERS = {
    *("avg", "average", "mean", "max", "maximum", "longest", "within", "under", "over"),
    *("sla", "target", "threshold", "goal", "standard", "short", "quick"),
}

_WHEN = "time? date? and? length? caller?"
_HOW_LONG = "time? length? total? caller?"
# Each field's phrases, from the surest to the least sure. "?" marks a word that may be missing,
# as "call" always may. The tiers of `queued_at` are those of `headers.NAMES`.
_PHRASES = {
    "call_id": ["id unique?"],
    "class": ["class name? caller? priority?", "priority name? caller?"],
    "queue": ["queue name?", "queue id, skill group? name?"],
    "queued_at": [
        f"queued {_WHEN}, queue enter {_WHEN}, queue start {_WHEN}",
        f"enter {_WHEN}",
        f"start {_WHEN}",
        "time date? and?, queue time date?",
    ],
    "answered_at": [
        f"answer first? agent? by? {_WHEN}, answer to agent {_WHEN}",
        f"talk start {_WHEN}, service start {_WHEN}",
    ],
    "ended_at": [f"end talk? service? {_WHEN}", f"abandon {_WHEN}", f"completion {_WHEN}"],
    "queued_date": ["date queued, date queue enter? start?", "date enter? start?"],
    "answered_date": ["date answer"],
    "ended_date": ["date end"],
    "wait": [
        f"wait queue? {_HOW_LONG}",
        f"queueing {_HOW_LONG}, queue delay? {_HOW_LONG}, queued {_HOW_LONG}",
        f"to answer wait? {_HOW_LONG}, speed answer {_HOW_LONG}, delay answer? {_HOW_LONG}",
        "answer time length?, answer length",
    ],
    "abandon_wait": [
        f"abandon to wait? {_HOW_LONG}, abandon wait {_HOW_LONG}",
        "abandon time length?",
    ],
    "talk": [f"talk agent? {_HOW_LONG}", f"service {_HOW_LONG}, handle {_HOW_LONG}"],
    "agent": ["agent id? number?", "agent name, answer by agent?, handled by agent?"],
    "callback_at": [],
    "incumbent_seconds": [f"announced wait {_HOW_LONG}"],
    "outcome": ["result", "status"],
    "direction": ["direction type? first?", "inbound flag?, outbound flag?, inbound outbound"],
    "menu_time": [f"menu {_HOW_LONG}"],
    # These are not fields.
    "answered": ["answer flag? agent? by?, handled flag? agent? by?"],
    "abandoned": ["abandon flag? queue? caller?, missed flag?"],
    "ended_in_menu": ["menu abandon flag?, menu end flag?, menu missed flag?, menu only flag?"],
    "queued": ["queued flag?, queue enter flag?"],
    "media": ["media type? name?"],
    "reason": [
        "reason missed? end? abandon?, status completion? end?, result, type end? abandon?, "
        "direction type?, end stage?, abandon stage?"
    ],
}


def tier_of(meaning: str, header: str) -> int | None:
    """How surely the header says so, 0 being the surest. None if it does not."""
    if found := concepts(header) - {"call"}:
        for tier, phrases in enumerate(_PHRASES[meaning]):
            for words in map(str.split, phrases.split(",")):
                needed = {word for word in words if not word.endswith("?")}
                if needed <= found <= {word.rstrip("?") for word in words}:
                    return tier
    return None


def means(meaning: str, header: str) -> bool:
    return tier_of(meaning, header) is not None


def concepts(header: str) -> set[str]:
    """Empty unless every word is known. A remark in brackets need not be."""
    words = _known_words(header) or _known_words(without_remark(header))
    is_least = words[:1] == ("min",)
    return set() if is_least or is_qualified(header) else {_CONCEPTS[word] for word in words} - {""}


def without_remark(header: str) -> str:
    """One that changes the meaning stays, as in "Answered (within 20 s)"."""
    return header if is_qualified(header) else _REMARK.sub("", header)


def is_qualified(header: str) -> bool:
    words = set(split_words(header))
    is_count = "".join(sorted(words - {"of", "the"})) in ("lengthqueue", "queuelength")
    return bool(is_count or words & _QUALIFIERS or re.search(r"[<>≤≥]=? ?\d", header))


def mentioned(header: str) -> set[str]:
    """The concepts of those words that are known."""
    return {_CONCEPTS[part] for word in split_words(header) for part in _known_words(word)} - {""}


def stated_unit_seconds(header: str) -> float | None:
    # In a joined header, a last "s" is more often a plural.
    words = (*split_words(header), *(word for word in _known_words(header) if word != "s"))
    remarked = _REMARKED.get("".join(split_words(remark(header))).removeprefix("in"))
    return next((_SECONDS_IN[word] for word in words if word in _SECONDS_IN), remarked)


def remark(header: str) -> str:
    return "".join(_REMARK.findall(header))


def split_words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


@lru_cache(maxsize=1024)
def _known_words(text: str) -> tuple[str, ...]:
    """The fewest known words that spell the text. Empty if none do."""
    letters = "".join(split_words(text))
    if len(letters) > _LONGEST_HEADER:
        return ()
    spelt: dict[int, tuple[str, ...]] = {0: ()}
    for end in range(1, len(letters) + 1):
        ways = [(*spelt[at], letters[at:end]) for at in spelt if letters[at:end] in _CONCEPTS]
        if ways:
            spelt[end] = min(ways, key=len)
    return spelt.get(len(letters), ())
