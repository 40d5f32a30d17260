"""The files of an upload, and the reader's options that settle ambiguous ones."""

from functools import cache
from typing import Any
from zoneinfo import available_timezones

from django import forms
from django.utils.html import format_html
from django.utils.safestring import SafeString
from unfold import widgets

from sites.admin.upload_choices import UploadChoices
from sites.admin.upload_words import reworded
from sites.feeds.errors import FeedError
from sites.feeds.history.options import DATE_ORDERS, DURATION_UNITS, ReadOptions
from sites.feeds.history.survey import Survey
from sites.models.uploads import Upload
from sites.store.uploads import MAX_UPLOAD_MEGABYTES

_MOST_LINES, _LONGEST_LINE = 2000, 500
_TOO_LARGE = (
    f"Together the files may have at most {MAX_UPLOAD_MEGABYTES} MB. Zip them, send them in "
    "several uploads, or have them loaded with holdcast import_calls."
)


@cache
def zone_choices() -> list[tuple[str, str]]:
    return [(name, name) for name in sorted(available_timezones() - {"localtime"})]


class _FilesInput(forms.FileInput):
    allow_multiple_selected = True

    def render(self, *args: Any, **kwargs: Any) -> SafeString:
        # Unfold's script writes the chosen name into a text input, and fails if it finds none.
        return format_html('{}<input type="text" hidden>', super().render(*args, **kwargs))


class _FilesField(forms.FileField):
    def clean(self, data: Any, initial: Any = None) -> list[Any]:
        files = [super(_FilesField, self).clean(file) for file in data or [None]]
        if sum(file.size for file in files) > MAX_UPLOAD_MEGABYTES * 10**6:
            raise forms.ValidationError(_TOO_LARGE)
        return files


class _LinesField(forms.CharField):
    def __init__(self, label: str, help_text: str) -> None:
        widget = widgets.UnfoldAdminTextareaWidget({"rows": 2})
        super().__init__(label=label, help_text=help_text, widget=widget, required=False)

    def prepare_value(self, value: Any) -> Any:
        return "\n".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        lines = super().clean(value).splitlines()
        if len(lines) > _MOST_LINES or max(map(len, lines), default=0) > _LONGEST_LINE:
            raise forms.ValidationError(
                f"Give at most {_MOST_LINES:,} lines, of at most {_LONGEST_LINE} characters."
            )
        return [line.strip() for line in lines if line.strip()]


def _text(label: str, help_text: str) -> forms.Field:
    widget = widgets.UnfoldAdminTextInputWidget
    return forms.CharField(
        max_length=_LONGEST_LINE, label=label, help_text=help_text, widget=widget, required=False
    )


def _choice(label: str, help_text: str, choices: Any) -> forms.Field:
    widget = widgets.UnfoldAdminSelectWidget
    return forms.ChoiceField(
        label=label, help_text=help_text, choices=choices, widget=widget, required=False
    )


def _switch(label: str, help_text: str) -> forms.Field:
    widget = widgets.UnfoldBooleanSwitchWidget
    return forms.BooleanField(label=label, help_text=help_text, widget=widget, required=False)


class ReadingForm(forms.ModelForm):
    """Its fields have the names that `ReadOptions.from_arguments` takes."""

    timezone = _choice(
        "Time zone",
        "Of times that carry no offset.",
        lambda: [("", "The site's own"), *zone_choices()],
    )
    date_order = _choice(
        "Date order",
        "Settles dates such as 01/02/2024.",
        [("", "Work it out from the file"), *((order, order) for order in DATE_ORDERS)],
    )
    duration_unit = _choice(
        "Duration unit",
        "Of waits and talk times that are plain numbers, unless their header names one.",
        [("", "Seconds, if that fits"), *((unit, unit.capitalize()) for unit in DURATION_UNITS)],
    )
    column = _LinesField("Columns", "One a line, such as queued_at=Arrival time.")
    queue = _LinesField("Queues", "If the file holds several: those of this site, one a line.")
    queue_map = _LinesField("Queue names", "The file's word, then yours, such as 600=sales.")
    class_map = _LinesField("Class names", "The file's word, then yours, such as vip=A.")
    default_class = _text("Default class", "Of calls that have none.")
    outcome_map = _LinesField(
        "Outcomes",
        "The file's word, then answered, abandoned, left or ignored, such as HANG=abandoned.",
    )
    encoding = _text("Encoding", "Of text that is not Unicode, such as cp1252.")
    sheet = _text("Sheet", "Of a workbook that has several.")
    whole_minutes = _switch("Whole minutes", "Accept times that have no seconds.")
    skip_bad_rows = _switch("Skip bad rows", "List impossible rows and go on without them.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        upload = self.instance
        self.initial |= upload.options
        self.choices: UploadChoices | None = None
        # A page that was open during a later try offers choices that no longer fit.
        is_current = not self.is_bound or self.data.get("has_choices") == str(upload.job_id)
        if has_choices(upload) and is_current:
            self.choices = UploadChoices(self, upload.site, Survey(**upload.survey), upload.options)

    def clean(self) -> None:
        typed = self.cleaned_data | (self.choices.chosen() if self.choices else {})
        kept = {k: v for k, v in self.instance.options.items() if k not in self.fields}
        given = {k: v for k, v in (kept | typed).items() if k in OPTIONS and v}
        for name, value in given.items():
            try:
                ReadOptions.from_arguments({name: value})
            except FeedError as error:
                self.add_error(name if name in self.fields else None, in_form_words(str(error)))
        self.instance.options = given


OPTIONS = tuple(ReadingForm.declared_fields)


def has_choices(upload: Upload) -> bool:
    return bool(upload.survey.get("headers") or any(upload.survey.get("words", {}).values()))


class UploadForm(ReadingForm):
    history = _FilesField(
        label="Files",
        widget=_FilesInput(
            {"class": "hc-input", "data-max-bytes": MAX_UPLOAD_MEGABYTES * 10**6}
            | {"data-too-large": _TOO_LARGE}
        ),
        help_text=(
            "CSV or Excel with a row per call, an Asterisk queue_log, a 3CX call report, or Amazon "
            "Connect contact records. The preview lets you say what each column holds. "
            f"They may be zipped. At most {MAX_UPLOAD_MEGABYTES} MB in all. "
            "Uploading the same calls twice changes nothing."
        ),
    )

    class Meta:
        model = Upload
        fields = ["site"]


def in_form_words(message: str) -> str:
    fields = ReadingForm.declared_fields
    return reworded(message, {name: str(field.label) for name, field in fields.items()})
