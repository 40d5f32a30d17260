"""Says at once all that a calls file's columns leave open, and which columns could settle it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from sites.feeds.calls_file.contents import could_hold
from sites.feeds.calls_file.outcomes import NO, YES, word_of
from sites.feeds.calls_file.vocabulary import is_qualified, mentioned, split_words
from sites.feeds.history.reading import listed, quoted

# Words that show a header to hold something else.
_CONTRARY = {
    "queued_at": {"answer", "end", "abandon", "callback", "completion"},
    "ended_at": {"answer", "start", "enter", "queued"},
    "wait": {"talk", "service", "handle", "menu", "id", "number", "agent", "priority", "announced"}
    | {"count"},
    "outcome": {"queue", "agent", "class", "priority", "skill", "direction", "name"}
    | {"menu", "media", "inbound", "outbound"},
}
_OUTSIDE_THE_QUEUE = {
    *("updated", "modified", "changed", "closed", "exported", "logged", "wrap", "wrapup"),
    *("pre", "post"),
}
_MOST_OUTCOME_WORDS = 8


class Lack(NamedTuple):
    what: str
    fields: tuple[str, ...]  # any of which would say it
    hint: str = ""


def lacks(has: Collection[str]) -> Iterator[Lack]:
    if "queued_at" not in has:
        yield Lack("when each call queued", ("queued_at",))
    if "answered_at" not in has and "wait" not in has:
        yield Lack("when each was answered", ("wait", "answered_at"))
    if "answered_at" in has and not {"ended_at", "wait", "abandon_wait"} & {*has}:
        yield Lack("when callers gave up", ("ended_at", "wait"))
    if not {"answered_at", "ended_at", "outcome", "talk"} & {*has}:
        hint = " If every call was answered, name the end of the wait as answered_at."
        yield Lack("which callers gave up", ("outcome",), hint)


def explain(
    found: Sequence[Lack], free: Mapping[str, Sequence[str]]
) -> tuple[list[str], list[tuple[str, str]]]:
    """A line for each, and the options to try. `free` are the first cells of the unused columns."""
    lines, options = [], []
    for lack in found:
        field = lack.fields[0]
        fitting = [header for header, cells in free.items() if _fits(field, header, cells)]
        could = f" It could be {listed(map(quoted, fitting), 5)}." if fitting else ""
        fix = " or ".join(f"{field}=HEADER" for field in lack.fields)
        lines.append(f"No column says {lack.what}. Name it with --column {fix}.{could}{lack.hint}")
        # Cells cannot tell a wait from another number, so only the user may pick one.
        is_sure = field == "queued_at" and len(fitting) == 1
        options.append(("--column", f"{field}={fitting[0] if is_sure else 'HEADER'}"))
    return lines, options


def _fits(field: str, header: str, cells: Sequence[str]) -> bool:
    said = mentioned(header)
    if said & _CONTRARY[field] or not could_hold(field, cells):
        return False
    if is_qualified(header) or _OUTSIDE_THE_QUEUE.intersection(split_words(header)):
        return False
    if field == "wait":  # a bare Duration is that of the whole call
        return not said or bool(said & {"wait", "queue", "queued", "queueing", "delay", "answer"})
    if field != "outcome":
        return True
    words = set(map(word_of, cells))
    if words <= YES | NO:  # which could answer any question
        return bool(said & {"answer", "abandon", "missed", "handled"})
    return 1 < len(words) <= _MOST_OUTCOME_WORDS and not any(word[:1].isdigit() for word in words)
