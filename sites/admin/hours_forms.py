"""The forms for a week's hours and for a one-off closure."""

from datetime import date, time
from typing import Any, NamedTuple

from django import forms
from django.utils import timezone

from sites.admin.hours_calendar import regional_warning, slip_in
from sites.admin.stale_edits import stale_checked
from sites.models import Closure, OpeningHours, Site
from sites.models.hours import WEEKDAYS
from sites.records.public_holidays import PublicHolidays, countries, regions, steady_name
from sites.records.spans import (
    UnclearHoursError,
    day_in_words,
    format_day,
    names_whole_week,
    overlaps,
    read_day,
)

DAY_FIELDS = (*WEEKDAYS, "on_holidays")
LONGEST_TEXT = 200  # as the model's fields


class DayReading(NamedTuple):
    """What is said back under a day's box."""

    words: str
    is_refused: bool = False
    choices: tuple[tuple[str, str], ...] = ()  # what to write, and its words

    @classmethod
    def of(cls, text: str) -> "DayReading":
        try:
            day = read_day(text)
        except UnclearHoursError as error:
            choices = tuple((format_day(day), day_in_words(day)) for day in error.readings)
            return cls(str(error), True, choices)
        except ValueError as error:
            return cls(str(error), True)
        if overlaps(day):
            advice = "Give only the times when you are open, as in 09:00-12:00, 13:00-17:00."
            return cls(f"These spans overlap: {day_in_words(day)}. {advice}", True)
        remark = "This box is for one day only." if names_whole_week(text) else slip_in(day)
        return cls(f"{day_in_words(day)}. {remark}" if remark else day_in_words(day))


class DayField(forms.CharField):
    def clean(self, value: Any) -> str:
        text = super().clean(value)
        if (reading := DayReading.of(text)).is_refused:
            raise forms.ValidationError(reading.words)
        return format_day(read_day(text))


@stale_checked
class HoursForm(forms.ModelForm):
    country = forms.ChoiceField(label="Public holidays of", required=False)
    region = forms.ChoiceField(required=False, help_text="For its own holidays too.")
    worked_holidays = forms.MultipleChoiceField(
        label="Tick the holidays on which you keep your usual hours",
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="A tick holds in every year, also on a day that is observed in its place.",
    )

    class Meta:
        model = OpeningHours
        fields = [*WEEKDAYS, "country", "region", "on_holidays", "worked_holidays"]
        field_classes = dict.fromkeys(DAY_FIELDS, DayField)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in DAY_FIELDS:
            self.fields[name].widget.attrs |= {"placeholder": "Closed", "autocomplete": "off"}
            self.fields[name].widget.attrs["aria-describedby"] = f"id_{name}_reading"
        fields: Any = self.fields
        fields["country"].choices = [("", "No country"), *countries().items()]
        country, region = self["country"].value(), self["region"].value()
        self.has_country = country in countries()
        self.regions = regions(country) if self.has_country else {}
        fields["region"].choices = [("", "The whole country"), *self.regions.items()]
        if self.has_country:
            holidays = PublicHolidays(country, region if region in self.regions else "")
            today = timezone.localdate(timezone=self.instance.site.zone)
            self.warning = regional_warning(country, holidays.region, today)
            choices = _coming(holidays, today)
            # Not every holiday comes in every year.
            if country == self.initial.get("country"):
                ticked = [*map(steady_name, self.initial["worked_holidays"])]
                self.initial["worked_holidays"] = ticked
                choices |= {name: name for name in ticked if name not in choices}
            fields["worked_holidays"].choices = choices.items()

    @property
    def days(self) -> list[forms.BoundField]:
        return [self[name] for name in WEEKDAYS]

    @property
    def readings(self) -> list[tuple[forms.BoundField, DayReading]]:
        """Of each weekday, and last of public holidays."""
        return [(self[name], self._reading(self[name])) for name in DAY_FIELDS]

    def _reading(self, field: forms.BoundField) -> DayReading:
        reading = DayReading.of((field.value() or "")[:LONGEST_TEXT])
        if field.errors:
            return reading._replace(words=str(field.errors[0]), is_refused=True)
        return reading

    def clean(self) -> None:
        super().clean()
        if not self.errors and not any(self.cleaned_data[day] for day in WEEKDAYS):
            raise forms.ValidationError(
                "Give hours for at least one day. To close for a while, add a closure instead."
            )


def _coming(holidays: PublicHolidays, today: date) -> dict[str, str]:
    """Labels by name, for the next year."""
    labels: dict[str, str] = {}
    coming = [(day, steady_name(name)) for day, name in holidays.coming(today)]
    names = {name for _, name in coming}
    for day, name in coming:
        # Where a holiday moves, only its stand-in may be left in the year.
        moved = [each for each in holidays.origins(day, name) if each not in names]
        for each in moved or [name]:
            labels.setdefault(each, f"{each}, {day:%a} {day.day} {day:%b %Y}")
    return labels


class ClosureForm(forms.ModelForm):
    is_past = forms.BooleanField(
        label="Record it all the same",
        required=False,
        help_text="Holdcast then learns nothing from that time's calls, and does not score them.",
    )

    class Meta:
        model = Closure
        fields = ["first_day", "from_time", "last_day", "until_time", "queue", "reason"]
        labels = {"from_time": "From", "until_time": "Until"}
        help_texts = {
            "from_time": "Empty: the start of the day.",
            "last_day": "Empty: the same day.",
            "until_time": "Empty: the end of the day.",
            "reason": "For your colleagues. Callers do not hear it.",
        }
        widgets = {
            **dict.fromkeys(["first_day", "last_day"], forms.DateInput({"type": "date"})),
            **dict.fromkeys(["from_time", "until_time"], forms.TimeInput({"type": "time"})),
        }

    def __init__(self, site: Site, data: Any = None) -> None:
        super().__init__(data, instance=Closure(site=site))
        self.fields["last_day"].required = False
        queue: Any = self.fields["queue"]
        queue.queryset, queue.empty_label = site.queues.all(), "All queues"

    def clean_last_day(self) -> date | None:
        return self.cleaned_data["last_day"] or self.cleaned_data.get("first_day")

    def clean_until_time(self) -> time | None:
        """Within one day, midnight can only be its end."""
        typed = self.cleaned_data
        is_one_day = typed.get("first_day") == typed.get("last_day")
        return None if is_one_day and typed["until_time"] == time() else typed["until_time"]

    def full_clean(self) -> None:
        super().full_clean()
        if not self.is_valid() or self.cleaned_data["is_past"]:
            return
        closure, today = self.instance, timezone.localdate(timezone=self.instance.site.zone)
        if closure.is_over or (today - closure.first_day).days > 7:
            what = "is already over" if closure.is_over else "began over a week ago"
            fault = f"{closure} {what}. Check the date and its year."
            self.add_error("first_day", forms.ValidationError(fault, "past"))

    @property
    def asks_about_past(self) -> bool:
        return self.has_error("first_day", "past") or bool(self["is_past"].value())
