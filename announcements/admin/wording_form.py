"""The wording settings in a supervisor's units: "90s", "5m" and percentages."""

import re
from typing import Any

from django import forms
from django.core.validators import MaxLengthValidator
from unfold.widgets import (
    UnfoldAdminIntegerFieldWidget,
    UnfoldAdminTextareaWidget,
    UnfoldAdminTextInputWidget,
    UnfoldBooleanWidget,
)

from announcements.models.wording import LANGUAGE_NAMES, PLACEHOLDERS, validate_speakable
from announcements.speech.sentences import stock_sentences
from announcements.speech.wording import LANGUAGE_TAGS, Wording

_DURATION = re.compile(r"(\d{1,5}) ?(?:(s)(?:ec(?:ond)?s?)?|(m)(?:in(?:ute)?s?)?|(h)(?:ours?)?)")
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600}
DIALLING_FIELDS = ("callback_dial_fractile", "callback_lead_seconds", "callback_retry_seconds")
_LONGEST_TEXT = 2000
_STANDARD_IF_EMPTY = ("callback_fractile", *DIALLING_FIELDS)


def short_duration(seconds: int) -> str:
    return f"{seconds}s" if seconds % 60 else f"{seconds // 60}m"


def _check_length(text: str | None) -> None:
    MaxLengthValidator(_LONGEST_TEXT)(text or "")


def _seconds(text: str) -> int:
    match = _DURATION.fullmatch(text.strip().lower())
    if match is None:
        raise forms.ValidationError(f"“{text.strip()}” needs a number and a unit: 45s or 5m.")
    return int(match[1]) * _UNIT_SECONDS[match[2] or match[3] or match[4]]


class DurationField(forms.Field):
    widget = UnfoldAdminTextInputWidget

    def prepare_value(self, value: Any) -> Any:
        return short_duration(value) if isinstance(value, int) else value

    def to_python(self, value: Any) -> int | None:
        _check_length(value)
        return _seconds(value) if value and value.strip() else None


class StepsField(forms.Field):
    widget = UnfoldAdminTextareaWidget({"rows": 3})

    def prepare_value(self, value: Any) -> Any:
        return ", ".join(map(short_duration, value)) if isinstance(value, list) else value

    def to_python(self, value: Any) -> list[int]:
        _check_length(value)
        parts = re.split(r"[,;]|(?<=[^\d\s])\s+", value or "")
        steps = sorted({_seconds(part) for part in parts if part.strip()})
        for step in steps:
            try:
                validate_speakable(step)
            except forms.ValidationError as error:
                raise forms.ValidationError(f"{short_duration(step)}: {error.message}") from None
        return steps


class PercentField(forms.IntegerField):
    """Holds a fractile."""

    widget = UnfoldAdminIntegerFieldWidget

    def __init__(self, **options: Any) -> None:
        super().__init__(min_value=5, max_value=99, **options)

    def prepare_value(self, value: Any) -> Any:
        return round(value * 100) if isinstance(value, float) else value

    def clean(self, value: Any) -> float | None:
        percent = super().clean(value)
        return None if percent is None else percent / 100

    def has_changed(self, initial: Any, data: Any) -> bool:
        return super().has_changed(self.prepare_value(initial), data)


class WordingForm(forms.ModelForm):
    range_low_fractile = PercentField(
        label="From, %", help_text="This share of callers wait less than the low end."
    )
    range_high_fractile = PercentField(
        label="To, %",
        required=False,
        help_text="And this share less than the high end. If empty, the policy's share.",
    )
    steps_seconds = StepsField(
        label="Steps", help_text="The only figures that are spoken, with the floor and the ceiling."
    )
    floor_seconds = DurationField(
        label="Floor", help_text="A shorter estimate is spoken as “less than” this."
    )
    ceiling_seconds = DurationField(
        label="Ceiling", help_text="A longer estimate is spoken as “more than” this."
    )
    callback_after_seconds = DurationField(
        label="Offer when the estimate is over",
        required=False,
        help_text="Such as 5m. If empty, never. Your phone system must make the callback.",
    )
    callback_fractile = PercentField(
        label="Promises to keep, %",
        required=False,
        help_text="This share of callers are rung by the end of the time that they are promised.",
    )
    callback_dial_fractile = PercentField(
        label="Back before their turn, %",
        required=False,
        help_text="Higher: callers hold longer after picking up. Lower: more miss their turn.",
    )
    callback_lead_seconds = DurationField(
        label="Time to reach a caller",
        required=False,
        help_text="From dialling until the caller is back in the queue.",
    )
    callback_retry_seconds = DurationField(
        label="Pause before another attempt", required=False, help_text="Such as 2m."
    )
    sentences_are_right = forms.BooleanField(
        label="My sentences are right as they are",
        required=False,
        widget=UnfoldBooleanWidget,
        help_text="Ends the warning that some are in another language.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, sentence in stock_placeholders(self.instance.language).items():
            if name in self.fields:
                self.fields[name].widget.attrs["placeholder"] = sentence

    def clean(self) -> None:
        super().clean()
        for name in _STANDARD_IF_EMPTY:
            if self.cleaned_data.get(name, 0) is None:
                self.cleaned_data[name] = getattr(Wording, name)
        self.instance.foreign_sentences = self._foreign_sentences()

    def _foreign_sentences(self) -> dict[str, str]:
        """A sentence that has not been rewritten is in the language that it was written for."""
        stored, typed = self.instance, self.cleaned_data
        if typed.get("sentences_are_right"):
            return {}
        kept = [name for name in PLACEHOLDERS if getattr(stored, name) == typed.get(name) != ""]
        written_for = {name: stored.foreign_sentences.get(name, stored.language) for name in kept}
        language = typed.get("language", stored.language)
        return {name: other for name, other in written_for.items() if other != language}


def language_warnings(row: Any) -> list[str]:
    names = dict(zip(LANGUAGE_TAGS, LANGUAGE_NAMES, strict=True))
    return [
        f"Your sentence “{getattr(row, name)}” was written for {names[language]}, but the language "
        f"is now {names[row.language]}. Translate it, or empty it to use the standard one."
        for name, language in row.foreign_sentences.items()
    ]


def stock_placeholders(language: str) -> dict[str, str]:
    """The language's own sentence for each field that may replace one."""
    sentences = stock_sentences(language)
    return {name: sentences[name.removesuffix("_sentence")] for name in PLACEHOLDERS}
