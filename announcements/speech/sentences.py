"""The sentences that a supervisor may replace, in each language's own words."""

from functools import cache

from announcements.speech.catalogue import translations


@cache
def stock_sentences(language: str) -> dict[str, str]:
    gettext = translations(language).gettext
    return {
        "wait": gettext("Your estimated wait is {wait}."),
        "repeat": gettext("Your remaining wait is {wait}."),
        "overdue": gettext("We are sorry, this is taking longer than we expected."),
        "no_wait": gettext("Your call will be answered shortly."),
        "unavailable": gettext("Please hold. We will answer your call as soon as we can."),
        "position": gettext("You are number {position} in line."),
        "next": gettext("Your call is next in line."),
        "callback": gettext("To be called back instead, press {key}."),
        "window": gettext("We can call you back in {wait}."),
        "promise": gettext("We will call you back in {wait}."),
        "untimed": gettext("We will call you back as soon as we can."),
        "closed": gettext("We are closed at the moment."),
        "opens": gettext("We open {when}."),
    }
