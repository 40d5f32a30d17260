"""The words that exports use for how a wait ended."""

import re
from collections.abc import Mapping

from sites.feeds.calls_file.headers import FLAGS, bare, plain
from sites.feeds.calls_file.vocabulary import means
from sites.feeds.errors import FeedError
from sites.feeds.files.labels import is_null
from sites.records.events import OUTCOMES, Outcome

UNSTATED, UNKNOWN, IGNORED = -1, -2, -3
YES = {"1", "true", "t", "yes", "y"}
NO = {"0", "false", "f", "no", "n"}

_WORDS = {
    word: outcome
    for outcome, words in {
        Outcome.ANSWERED: "answered answer agent handled connected connect served completed"
        " completeagent completecaller bridged abandonedonhold",
        Outcome.ABANDONED: "abandoned abandon aband hang hangup hungup missed unanswered noanswer"
        " notanswered lost cancel canceled cancelled",
        Outcome.LEFT: "left timeout timedout overflow overflowed callback voicemail dequeued"
        " exitwithtimeout exitwithkey exitempty abandonedinvoicemail",
    }.items()
    for word in words.split()
}
_PADDING = re.compile(r"^(inbound|incoming)?(call)?|(call|inqueue|byagent)$")


def stated_outcome(text: str, header: str, outcome_map: Mapping[str, str]) -> int:
    """An `Outcome`, UNSTATED, UNKNOWN or IGNORED. Under Abandoned, say, a yes says so."""
    if (text := text.strip()) in outcome_map:
        return _mapped(outcome_map[text])
    if is_null(text):
        return UNSTATED
    word = word_of(text)
    on_yes = flag_of(header)
    if on_yes and word in YES:
        return on_yes
    if on_yes and word in NO:
        return Outcome.ABANDONED if on_yes is Outcome.ANSWERED else Outcome.ANSWERED
    return _WORDS.get(word) or _WORDS.get(_PADDING.sub("", word), UNKNOWN)


def word_of(cell: str) -> str:
    """A table that has passed through pandas writes a flag as 1.0."""
    return plain(re.sub(r"^\s*([01])[.,]0+\s*$", r"\1", cell))


def flag_of(header: str) -> Outcome | None:
    """What a yes means under this header."""
    name = bare(header)
    flagged = (word for word, names in FLAGS.items() if name in names or means(word, header))
    return _WORDS.get(next(flagged, name.removeprefix("is").removeprefix("was")))


def _mapped(name: str) -> int:
    if name == "ignored":
        return IGNORED
    if name not in OUTCOMES:
        raise FeedError(f"--outcome-map takes answered, abandoned, left or ignored, not {name!r}.")
    return OUTCOMES[name]
