"""A supervisor's choices about what a class's callers hear."""

import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from announcements.models.inheritance import Change, ClassSetting, Setting, SiteDefault
from announcements.speech import Wording
from announcements.speech.markup import PLACEHOLDER
from announcements.speech.wording import LANGUAGE_TAGS, Style
from sites.models import CallClass, Site
from sites.models.sites import restamp_site

LANGUAGE_NAMES = ("English", "French", "German", "Spanish", "Turkish", "Polish")
STYLES = {
    Style.ABOUT.value: "About 5 minutes",
    Style.LESS_THAN.value: "Less than 5 minutes",
    Style.RANGE.value: "Between 2 and 5 minutes",
}
# The placeholder that each sentence needs, and the only one that it may have.
PLACEHOLDERS = {
    "wait_sentence": "wait",
    "repeat_sentence": "wait",
    "overdue_sentence": None,
    "no_wait_sentence": None,
    "unavailable_sentence": None,
    "position_sentence": "position",
    "window_sentence": "wait",
    "callback_sentence": "key",
    "promise_sentence": "wait",
    "closed_sentence": None,
    "opens_sentence": "when",
}
_FRACTILE = [MinValueValidator(0.05), MaxValueValidator(0.99)]


def validate_speakable(seconds: int) -> None:
    if not 0 < seconds <= 6 * 3600 or seconds % (5 if seconds < 120 else 60):
        raise ValidationError(
            "Give a multiple of 5 seconds under 2 minutes, or whole minutes up to 6 hours."
        )


def default_steps() -> list[int]:
    return list(Wording.steps_seconds)


def _sentence(label: str, help_text: str) -> "models.CharField[str, str]":
    return models.CharField(label, max_length=300, blank=True, help_text=help_text)


class WordingFields(Setting):
    VALUE_FIELDS = (*(field.name for field in fields(Wording)), "foreign_sentences")

    language = models.CharField(
        max_length=8,
        choices=list(zip(LANGUAGE_TAGS, LANGUAGE_NAMES, strict=True)),
        default=Wording.language,
    )
    style = models.CharField(max_length=12, choices=STYLES, default=Style.ABOUT.value)
    range_low_fractile = models.FloatField(default=Wording.range_low_fractile, validators=_FRACTILE)
    range_high_fractile = models.FloatField(null=True, blank=True, validators=_FRACTILE)
    steps_seconds = ArrayField(
        models.PositiveIntegerField(validators=[validate_speakable]), default=default_steps
    )
    floor_seconds = models.PositiveIntegerField(
        default=Wording.floor_seconds, validators=[validate_speakable]
    )
    ceiling_seconds = models.PositiveIntegerField(
        default=Wording.ceiling_seconds, validators=[validate_speakable]
    )
    say_position = models.BooleanField("say the position in line", default=False)
    may_climb = models.BooleanField(
        "let a repeated figure climb",
        default=Wording.may_climb,
        help_text="On: when the wait has really grown, or the caller is overdue, they hear an "
        "apology and the new figure. Off: the apology and their place in line, with no figure.",
    )
    callback_after_seconds = models.PositiveIntegerField(
        null=True, blank=True, validators=[MaxValueValidator(6 * 3600)]
    )
    callback_key = models.CharField(
        "key to press",
        max_length=1,
        choices=[(digit, digit) for digit in "1234567890"],
        default=Wording.callback_key,
    )
    callback_says_time = models.BooleanField(
        "say the time in the offer", default=Wording.callback_says_time
    )
    callback_fractile = models.FloatField(default=Wording.callback_fractile, validators=_FRACTILE)
    callback_limit = models.PositiveIntegerField(
        "most callbacks pending",
        null=True,
        blank=True,
        validators=[MinValueValidator(1)],
        help_text="No offer is made while the queue has this many. If empty, there is no limit.",
    )
    callback_dial_fractile = models.FloatField(
        default=Wording.callback_dial_fractile, validators=_FRACTILE
    )
    callback_lead_seconds = models.PositiveIntegerField(
        default=Wording.callback_lead_seconds, validators=[MaxValueValidator(120)]
    )
    callback_retry_seconds = models.PositiveIntegerField(
        default=Wording.callback_retry_seconds, validators=[MaxValueValidator(6 * 3600)]
    )
    wait_sentence = _sentence("first announcement", "{wait} stands for “about 2 minutes”.")
    repeat_sentence = _sentence("repeat", "If empty, your own first announcement is used.")
    overdue_sentence = _sentence("apology", "When the wait has grown, or is longer than told.")
    no_wait_sentence = _sentence("no wait", "When calls are being answered at once.")
    unavailable_sentence = _sentence("no estimate", "When no answer is in sight.")
    position_sentence = _sentence("position", "{position} stands for the place in line.")
    callback_sentence = _sentence("callback offer", "{key} stands for the key to press.")
    window_sentence = _sentence("time in the offer", "{wait} stands for “10 to 15 minutes”.")
    promise_sentence = _sentence("callback promise", "To a caller who has taken a callback.")
    closed_sentence = _sentence("closed", "Outside the opening hours.")
    opens_sentence = _sentence("next opening", "{when} stands for “tomorrow at 8 AM”.")
    # Own sentences that were written for another language than the present one, with that language.
    foreign_sentences = models.JSONField(default=dict, blank=True, editable=False)

    class Meta:
        abstract = True

    def clean(self) -> None:
        errors = {name: _sentence_fault(getattr(self, name), name) for name in PLACEHOLDERS}
        if self.floor_seconds >= self.ceiling_seconds:
            errors["ceiling_seconds"] = "The ceiling must be above the floor."
        if (self.range_high_fractile or 1.0) <= self.range_low_fractile:
            errors["range_high_fractile"] = "The high end must be above the low end."
        if any(errors.values()):
            raise ValidationError({name: error for name, error in errors.items() if error})

    def as_wording(self) -> Wording:
        values: dict[str, Any] = {
            field.name: getattr(self, field.name) for field in fields(Wording)
        }
        values["steps_seconds"] = tuple(self.steps_seconds)
        return Wording(**values)


class DefaultWording(WordingFields, SiteDefault):
    site = models.OneToOneField(Site, models.CASCADE, related_name="default_wording")

    class Meta:
        verbose_name = verbose_name_plural = "default wording"
        default_permissions = ()  # those for wording cover it


class ClassWording(WordingFields, ClassSetting):
    call_class = models.OneToOneField(
        CallClass, models.CASCADE, verbose_name="class", related_name="wording"
    )

    class Meta:
        verbose_name = verbose_name_plural = "wording"
        ordering = ["call_class__site__slug", "call_class__queue_id", "call_class__priority"]
        triggers = [restamp_site("call_class")]


class WordingChange(Change):
    ROW_FIELD = "wording"

    wording = models.ForeignKey(ClassWording, models.CASCADE, null=True, related_name="changes")


def _sentence_fault(sentence: str, name: str) -> str:
    needed = PLACEHOLDERS[name]
    unknown = set(PLACEHOLDER.findall(sentence)) - {needed}
    if unknown or re.search("[{}]", PLACEHOLDER.sub("", sentence)):
        if needed is None:
            return "This sentence takes nothing in braces."
        return f"Only {{{needed}}} can stand in braces here."
    if sentence and needed and f"{{{needed}}}" not in sentence:
        return f"Put {{{needed}}} somewhere in this sentence."
    return ""


def load_wording(call_class: CallClass) -> Wording:
    return load_wordings([call_class])[0]


def load_wordings(classes: Sequence[CallClass]) -> list[Wording]:
    rows = {row.call_class_id: row for row in ClassWording.objects.filter(call_class__in=classes)}
    return [rows[each.pk].as_wording() if each.pk in rows else Wording() for each in classes]
