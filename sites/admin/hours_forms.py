"""The forms for a week's hours and for a one-off closure."""

from datetime import date, timedelta
from typing import Any

from django import forms
from django.utils import timezone

from sites.admin.stale_edits import stale_checked
from sites.models import Closure, OpeningHours, Site
from sites.models.hours import WEEKDAYS, validate_day
from sites.records.public_holidays import PublicHolidays, countries, regions
from sites.records.spans import parse_day


@stale_checked
class HoursForm(forms.ModelForm):
    country = forms.ChoiceField(label="Public holidays of", required=False)
    region = forms.ChoiceField(required=False, help_text="For its own holidays too.")
    worked_holidays = forms.MultipleChoiceField(
        label="Tick the holidays on which you keep your usual hours",
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )

    class Meta:
        model = OpeningHours
        fields = [*WEEKDAYS, "country", "region", "on_holidays", "worked_holidays"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in (*WEEKDAYS, "on_holidays"):
            self.fields[name].widget.attrs |= {"placeholder": "Closed", "autocomplete": "off"}
            self.fields[name].validators.append(validate_day)  # before `clean` reads them
        fields: Any = self.fields
        fields["country"].choices = [("", "No country"), *countries().items()]
        country, region = self["country"].value(), self["region"].value()
        self.has_country = country in countries()
        self.regions = regions(country) if self.has_country else {}
        fields["region"].choices = [("", "The whole country"), *self.regions.items()]
        if self.has_country:
            holidays = PublicHolidays(country, region if region in self.regions else "")
            today = timezone.localdate(timezone=self.instance.site.zone)
            choices = _coming(holidays, today)
            # A holiday that is observed on another day has that name only in some years.
            if country == self.initial.get("country"):
                choices |= {n: n for n in self.initial["worked_holidays"] if n not in choices}
            fields["worked_holidays"].choices = choices.items()

    @property
    def days(self) -> list[forms.BoundField]:
        return [self[name] for name in WEEKDAYS]

    def clean(self) -> None:
        super().clean()
        if not self.errors and not any(parse_day(self.cleaned_data[day]) for day in WEEKDAYS):
            raise forms.ValidationError(
                "Give hours for at least one day. To close for a while, add a closure instead."
            )


def _coming(holidays: PublicHolidays, today: date) -> dict[str, str]:
    """Labels by name, for the next year."""
    labels: dict[str, str] = {}
    for day in (today + timedelta(number) for number in range(366)):
        for name in holidays.names_on(day):
            labels.setdefault(name, f"{name}, {day:%a} {day.day} {day:%b %Y}")
    return labels


class ClosureForm(forms.ModelForm):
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
