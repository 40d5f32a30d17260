"""A change of policy or wording, in words."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from django.utils.html import format_html_join
from django.utils.safestring import mark_safe
from django.utils.text import capfirst

from announcements.admin.wording_form import WordingForm, short_duration
from announcements.models.inheritance import SettingChoice
from announcements.models.policies import Terms
from announcements.models.wording import PLACEHOLDERS, ClassWording
from announcements.policies.inheritance import POLICY, TRIAL, SettingKind
from announcements.policies.plans import Review
from sites.models import Site


class ReviewInWords(NamedTuple):
    site: Site
    kind: SettingKind
    lines: list[tuple[str, str, str]]  # whose, now, and afterwards


def sides(kind: SettingKind, before: SettingChoice, after: SettingChoice) -> tuple[str, str]:
    """As HTML. Of a wording, only what differs."""
    return _side(kind, before, after), _side(kind, after, before)


def in_words(reviews: Iterable[Review]) -> list[ReviewInWords]:
    return [
        ReviewInWords(
            settings.site,
            settings.kind,
            [(step.subject, *sides(settings.kind, step.before, step.after)) for step in steps],
        )
        for settings, steps in reviews
    ]


def author_of(change: Any) -> str:
    if change.is_revert:
        return f"{change.username} (revert)"
    return change.username + f" (copied from {change.copied_from})" * bool(change.copied_from)


def _side(kind: SettingKind, own: SettingChoice, other: SettingChoice) -> str:
    lines = ["Follows the default" if own.follows else "Its own"] * (own.follows != other.follows)
    if kind is POLICY:
        lines.append(Terms(**own.values).in_words)
    elif kind is TRIAL:
        lines.append("On trial" if own.values["on_trial"] else "Live")
    else:
        names = [name for name in ClassWording.VALUE_FIELDS if name in own.values]
        differing = [name for name in names if own.values[name] != other.values.get(name)]
        lines += [_setting(name, own.values[name]) for name in differing]
    return format_html_join(mark_safe("<br>"), "{}", ([line] for line in lines))


def _setting(name: str, value: Any) -> str:
    if name == "foreign_sentences":
        return f"Sentences left in another language: {len(value) or 'none'}"
    field: Any = ClassWording._meta.get_field(name)
    label = getattr(WordingForm.declared_fields.get(name), "label", capfirst(field.verbose_name))
    if name in PLACEHOLDERS:
        return f"{label}: " + (f"“{value}”" if value else "the standard sentence")
    return f"{label}: {dict(field.choices)[value] if field.choices else _value(name, value)}"


def _value(name: str, value: Any) -> str:
    if value is None:
        return "not set"
    if isinstance(value, bool):
        return "on" if value else "off"
    if name.endswith("_fractile"):
        return f"{100 * value:g}"
    if not name.endswith("_seconds"):
        return str(value)
    return ", ".join(map(short_duration, value if isinstance(value, list) else [value]))
