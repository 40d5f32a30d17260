"""What a caller hears when every site that could take the call is closed."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from announcements.answering.announcement import ClassSetup, after_notice, class_setups
from announcements.answering.closed_hours import as_opening
from announcements.routing.ranking import Skip
from announcements.speech import speak
from sites.store.cache import LiveSite
from sites.store.directory import ChoiceError


class AllClosed(NamedTuple):
    text: str
    ssml: str
    opens_at: datetime | None  # of the site that opens first
    status: str = "closed"  # `disabled` on trial, with no words


def all_closed(
    home: LiveSite,
    skipped: Sequence[Skip],
    queue: str,
    class_name: str,
    now: datetime,
    language: str = "",
) -> AllClosed | None:
    """In the words and by the clock of `home`, the site that was called.

    None if a site was skipped for a fault, as it may be open.
    """
    if {skip.reason for skip in skipped if not skip.reason.startswith("no_such")} != {"closed"}:
        return None
    lives = LiveSite.find(*(skip.site for skip in skipped if skip.reason == "closed")).values()
    found = [(live, setup) for live in lives if (setup := _setup(live, queue, class_name))]
    if not found:
        return None
    at = now.timestamp()
    openings = (live.site.hours.next_opening(own.call_class.queue.name, at) for live, own in found)
    first = min(filter(None, openings), default=None)
    opening = as_opening(first, at, home.site.zone) if first else None
    setup = (_setup(home, queue, class_name) or found[0][1]).in_language(language)
    if setup.is_silent:
        return AllClosed("", "", None, "disabled")
    speech = speak(setup.wording, "closed", setup.policy.gamma, opening=opening)
    speech = after_notice(setup.notice_text(now), speech)
    return AllClosed(speech.text, speech.ssml, opening.at.astimezone(UTC) if opening else None)


def _setup(live: LiveSite, queue: str, class_name: str) -> ClassSetup | None:
    try:
        return class_setups(live)[live.directory.labels[live.resolve(queue, class_name)]]
    except ChoiceError:
        return None
