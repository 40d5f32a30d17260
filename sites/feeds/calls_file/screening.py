"""Tells which rows are no queue calls: those that went out, and those that ended in the menu."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import compress

import numpy as np

from sites.feeds.calls_file.headers import plain
from sites.feeds.calls_file.outcomes import IGNORED, NO, YES, flag_of, stated_outcome, word_of
from sites.feeds.calls_file.vocabulary import concepts, means, mentioned, split_words
from sites.feeds.files.labels import Labels, is_null
from sites.feeds.history.reading import Reading, quoted
from sites.records.calls import Mask
from sites.records.events import Outcome

INBOUND, OUTBOUND, INTERNAL = "inbound", "outbound", "internal"
NEVER_QUEUED, NOT_VOICE = "that never reached a queue", "of chat, mail or messages"
REASON = "reason"  # the start of the field's name for each column that may say where a call ended
MEDIA, MENU_FLAG = f"{REASON}_media", f"{REASON}_menu"  # like those, they only screen rows

_DIRECTIONS = {
    word: direction
    for direction, words in {
        INBOUND: "inbound incoming in i ib inb entrant entrante entrada eingehend inkomend"
        " входящий skill queue acd received terminating",
        OUTBOUND: "outbound outgoing out o ob outb outdial sortant saliente salida saída uscita"
        " ausgehend uitgaand исходящий manual preview predictive progressive dialer dialler"
        " autodial dialed dialled placed made originating",
        INTERNAL: "internal intercom interne intern interna interno внутренний consult"
        " consultation conference monitor 3rd",
    }.items()
    for word in words.split()
}
# ContactCallDetail.contactType in Cisco Unified CCX's schema guide. 4 and 5 are passed-on calls.
_CISCO_CODES = dict.fromkeys("145", INBOUND) | dict.fromkeys("26789", OUTBOUND) | {"3": INTERNAL}
_CISCO_HEADERS = {"contactdisposition", "sessionseqnum", "csqname"}
# Words that may stand beside a direction, and do not make it a team's name.
_OF_A_CALL = {"call", "calls", "voice", "phone", "appel", "anruf", "llamada", "chamada", "звонок"}
_OF_DIRECTION = {"method", "kind", "origin"}  # in a header
_GOING_OUT = {"outbound", "outgoing"}
VOICE = {"voice", "phone", "call", "telephony"}
_WRITTEN = {"chat", "webchat", "email", "mail", "sms", "message", "messaging", "whatsapp", "social"}
_IN_MENU = re.compile(r"(^|abandon(ed)?|in| )(ivr|menu|vru|(auto ?)?attendant)|self ?service")
_BEFORE_QUEUE = re.compile(r"(pre|before|not|never)(the)?queue")
_DIGIT = re.compile("[1-9]")
_END = re.compile(r"abandon|hang|hung|hours", re.IGNORECASE)
_CLOSED = re.compile(r"(outof|outside|after)(opening|business|office)?hours")


def direction_of(text: str, header: str = "") -> str:
    """Empty if unknown. Under a header such as Outbound, a yes says so."""
    words, flagged = split_words(text), concepts(header) & {INBOUND, OUTBOUND}
    if len(flagged) == 1 and plain(text) in YES | NO:
        return OUTBOUND if (plain(text) in YES) == (OUTBOUND in flagged) else INBOUND
    # In "Missed in menu" and "Timed out", the short words are no directions.
    telling = (word for word in words if len(word) > 3 or word == "3rd")
    return next((_DIRECTIONS[w] for w in ("".join(words), *telling) if w in _DIRECTIONS), "")


def are_directions(cells: Sequence[str], header: str) -> bool:
    """Whether cells show a column such as Call type to be the direction."""
    words = {word for cell in cells for word in split_words(cell)}
    is_plain = words & {"inbound", "incoming", "outbound", "outgoing"}
    known = [found for cell in cells if (found := direction_of(cell))]
    if 2 * sum(_code(cell).isdigit() for cell in cells) > len(cells):  # the user is warned of these
        return mentioned(header) >= {"call", "type"} and "id" not in mentioned(header)
    if mentioned(header) & {"type", "direction"} or _OF_DIRECTION & {*split_words(header)}:
        return INBOUND in known and bool(is_plain or OUTBOUND in known)
    # Under any other header, "Outbound" could be a team's name.
    is_bare = all(len({*split_words(cell)} - _OF_A_CALL) == 1 for cell in cells)
    is_clear = max(map(len, words), default=0) > 3 or words in ({"in", "out"}, {"i", "o"})
    return len(known) == len(cells) and is_bare and is_clear and {INBOUND, OUTBOUND} <= set(known)


def _direction_codes(header: str, headers: Sequence[str]) -> Mapping[str, str]:
    """Other systems have a Contact type too, so the other headers must show whose it is."""
    is_cisco = plain(header) == "contacttype" and _CISCO_HEADERS & {*map(plain, headers)}
    return _CISCO_CODES if is_cisco else {}


def names_both_ways(cells: Sequence[str]) -> bool:
    words = {word for cell in set(cells) for word in split_words(cell)}
    return bool(words & _GOING_OUT and words & {"inbound", "incoming"})


class Screen:
    """Judges some rows, given as each field's cells, before any can count as a bad row."""

    def __init__(
        self,
        texts: Mapping[str, list[str]],
        header: Callable[[str], str],
        reading: Reading,
        headers: Sequence[str] = (),
    ) -> None:
        if "direction" in texts and (codes := _direction_codes(header("direction"), headers)):
            texts = {**texts, "direction": [codes.get(_code(t), t) for t in texts["direction"]]}
        self.texts, self.header, self.reading = texts, header, reading
        self.count = len(texts["queued_at"])

    def queue_calls(self) -> Mask:
        keep = np.ones(self.count, bool)
        for rows, why in self._others():
            self.reading.leave_out(int((rows & keep).sum()), why)
            keep &= ~rows
        return keep

    def _others(self) -> Iterator[tuple[Mask, str]]:
        if "direction" in self.texts:
            yield from self._not_inbound()
        yield self._where("outcome", self._says_outbound), OUTBOUND
        yield self._where(MEDIA, lambda text: plain(text) in _WRITTEN), NOT_VOICE
        said = self._where("outcome", lambda text: self._outcome(text) == IGNORED)
        for text, rows in Counter(compress(self.texts.get("outcome", ()), said)).items():
            self.reading.survey.count("outcome", [(text.strip(), rows)])
            self.reading.survey.outcomes[text.strip()] = "ignored"
        yield said, "with an outcome that is to be ignored"
        yield from ((rows, NEVER_QUEUED) for rows in self._unqueued())

    def _says_outbound(self, text: str) -> bool:
        is_mapped = text.strip() in self.reading.options.outcome_map
        return bool(_GOING_OUT.intersection(split_words(text)[:1])) and not is_mapped

    def _unqueued(self) -> Iterator[Mask]:
        if MENU_FLAG in self.texts:
            words = NO if means("queued", self.header(MENU_FLAG)) else YES
            yield self._where(MENU_FLAG, lambda text: word_of(text) in words) & ~self._answered
        for field in self.texts:
            if field.startswith(REASON) or field in ("outcome", "direction"):
                yield self._said_unqueued(field)
        if {"", "NULL", "\\N", "-"}.intersection(self.texts["queued_at"]):
            has_end = self._where("ended_at", lambda text: not is_null(text))
            is_open = ~self._lasted("wait") & ~self._answered
            yield self._where("queued_at", is_null) & has_end & is_open
        blank = self._where("queue", is_null)
        if "wait" in self.texts and blank.any() and not blank.all():
            is_direct = blank & self._answered & self._where("wait", is_null)
            yield is_direct
            if not (blank & self._answered & ~is_direct).any():
                yield blank & ~self._lasted("wait")

    def _not_inbound(self) -> Iterator[tuple[Mask, str]]:
        header = self.header("direction")
        # The call back to a caller who kept their place goes out, but it ends a wait.
        is_plain = ~self._where("callback_at", lambda text: not is_null(text))
        for direction in (OUTBOUND, INTERNAL):
            is_so = partial(_has_direction, direction, header)
            yield self._where("direction", is_so) & is_plain, direction
        for text, rows in sorted(Counter(self.texts["direction"]).items())[:20]:
            is_outcome = stated_outcome(text, "", {}) > 0  # "Missed" can only have come in
            if is_null(text) or direction_of(text, header) or is_outcome:
                continue
            code = f"{header} {text.strip()}"  # a bare 2 may be an outcome too
            self.reading.survey.count("direction", [(code, rows)])
            if (meaning := self.reading.options.outcome_map.get(code)) == "ignored":
                yield self._where("direction", text.__eq__), f"with {header} {quoted(text)}"
            elif not meaning:
                self.reading.doubts.append(
                    f"{header} {quoted(text)} is no direction that we know. Those calls were read "
                    f'as inbound. If they are not, give --outcome-map "{code}=ignored".'
                )

    def _said_unqueued(self, field: str) -> Mask:
        if not (rows := self._where(field, self._says_unqueued)).any():
            return rows
        # A word that answered calls have too tells how a call came, and not where it ended.
        passed = set(compress(self.texts[field], rows & self._answered))
        rows &= ~self._where(field, passed.__contains__)
        is_end = self._where(field, lambda text: field == "outcome" or bool(_END.search(text)))
        return rows & (is_end | ~self._lasted("wait"))

    def _says_unqueued(self, text: str) -> bool:
        words = " ".join(split_words(text))
        is_said = _IN_MENU.search(words) or _CLOSED.search(plain(text))
        is_mapped = text.strip() in self.reading.options.outcome_map
        is_before = _BEFORE_QUEUE.search(plain(text))
        return bool(is_before or (is_said and "queue" not in words)) and not is_mapped

    @cached_property
    def _answered(self) -> Mask:
        rows = self._where("answered_at", _is_above_zero)
        # "Not abandoned" is also true of a call that ended in the menu.
        if "outcome" in self.texts and flag_of(self.header("outcome")) != Outcome.ABANDONED:
            rows |= self._where("outcome", lambda text: self._outcome(text) == Outcome.ANSWERED)
        return rows | self._lasted("talk")

    def _outcome(self, text: str) -> int:
        return stated_outcome(text, self.header("outcome"), self.reading.options.outcome_map)

    def _lasted(self, field: str) -> Mask:
        return self._where(field, _is_above_zero)

    def _where(self, field: str, holds: Callable[[str], bool]) -> Mask:
        if field not in self.texts:
            return np.zeros(self.count, bool)
        codes = (labels := Labels()).encode(self.texts[field])
        return np.array(list(map(holds, labels.texts)), bool)[codes]


def _code(text: str) -> str:
    """A spreadsheet may have saved 2 as 2.0."""
    try:
        return f"{float(text):g}"
    except ValueError:
        return text


def _is_above_zero(text: str) -> bool:
    return bool(_DIGIT.search(text))


def _has_direction(direction: str, header: str, text: str) -> bool:
    return direction_of(text, header) == direction
