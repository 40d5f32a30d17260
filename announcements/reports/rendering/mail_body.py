"""A narration as the two bodies of a mail."""

from collections.abc import Sequence

from announcements.reports.rendering.narration import Narration
from announcements.reports.rendering.page import render

_TONE_COLOURS = {"bad": "#dc2626", "warn": "#d97706", "good": "#16a34a", "none": "#848c99"}


def as_mail_html(opening: Narration, title: str, closing: Sequence[str]) -> str:
    passages = [
        (one, _TONE_COLOURS.get(one.tone), [(line, _TONE_COLOURS[line.tone]) for line in one.lines])
        for one in opening.passages
    ]
    return render("mail.html", passages=passages, title=title, closing=closing)


def paragraphs(opening: Narration) -> list[str]:
    """As plain text, for a program that shows no HTML. It has no columns to keep aligned."""
    return ["\n".join(filter(None, (one["title"], *one["text"]))) for one in opening.as_data()]
