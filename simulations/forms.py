"""The admin's form for starting a study."""

from typing import Any

from django import forms
from django.db.models import QuerySet

from simulations.centres.fitted import SERVICE_SECONDS
from simulations.runner.orders import check_order
from simulations.scenario import Scenario, ScenarioError
from simulations.studies.design import JACKKNIFE_GROUPS
from simulations.studies.options import (
    CUSTOM,
    FACTORS,
    FITTED,
    MAX_REPLICATIONS,
    MAX_SEED,
    OWN_SUBJECTS,
    SUBJECTS,
    StudyOptions,
)
from sites.models import Site

_EXAMPLE = Scenario(
    rates_per_minute=[5, 4, 3],
    amplitude_per_minute=1,
    frequency=0.2,
    agents=36,
    mean_service_seconds=180,
    mean_patience_seconds=300,
    warm_up_minutes=40,
)
_OWN_CENTRE = ("volume", "staffing", "replications")
# The page hides the other options, so whatever they hold must not count.
_OPTIONS = {CUSTOM: ("scenario", *_OWN_CENTRE), FITTED: ("service_seconds", *_OWN_CENTRE)}
_SUBJECT_GROUPS = {
    "Your own centre": {name: SUBJECTS[name] for name in OWN_SUBJECTS},
    "The paper's studies": {n: title for n, title in SUBJECTS.items() if n not in OWN_SUBJECTS},
}


def _factor(label: str, help_text: str) -> forms.FloatField:
    least, greatest = FACTORS
    return forms.FloatField(
        label=label, help_text=help_text, initial=1, min_value=least, max_value=greatest
    )


class StudyForm(forms.Form):
    site = forms.ModelChoiceField(Site.objects.none(), empty_label=None)
    name = forms.ChoiceField(label="Study", choices=_SUBJECT_GROUPS)
    scenario = forms.CharField(
        initial=_EXAMPLE.as_json(),
        widget=forms.Textarea({"rows": 16, "spellcheck": "false"}),
        help_text="In JSON, with classes in falling priority. rates_per_minute may also be a table "
        "with a row per period, and agents a list. service_cv makes handling times lognormal. "
        "For several queues, give queues (one for each class) and groups of agents with skills.",
    )
    service_seconds = forms.FloatField(
        label="Mean handling time, seconds",
        required=False,
        min_value=1,
        max_value=86400,
        help_text=f"If empty, the mean length of the site's conversations; or {SERVICE_SECONDS:g} "
        "if their ends are not reported.",
    )
    volume = _factor("What if calls were multiplied by", "1.2 is 20% more calls.")
    staffing = _factor("What if agents were multiplied by", "0.9 is 10% fewer agents.")
    replications = forms.IntegerField(
        required=False,
        min_value=JACKKNIFE_GROUPS,
        max_value=MAX_REPLICATIONS,
        help_text=f"Runs of the scenario. If empty, 100, or {JACKKNIFE_GROUPS} for a quick look.",
    )
    seed = forms.IntegerField(
        initial=1, min_value=0, max_value=MAX_SEED, help_text="The same seed gives the same result."
    )
    quick = forms.BooleanField(label="A quick look, on small samples", required=False)

    def __init__(self, *args: Any, sites: QuerySet[Site], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["site"].queryset = sites  # type: ignore[attr-defined]
        for field in self.fields.values():
            if isinstance(field.widget, forms.NumberInput | forms.Textarea):
                field.widget.attrs["class"] = "hc-input"

    def clean_scenario(self) -> Scenario:
        try:
            return Scenario.from_json(self.cleaned_data["scenario"])
        except ScenarioError as error:
            raise forms.ValidationError(str(error)) from None

    def clean(self) -> None:
        data = self.cleaned_data
        used = ("name", "seed", "quick", *_OPTIONS.get(data.get("name", ""), ()))
        for unused in self.fields.keys() - {"site", *used}:
            self.errors.pop(unused, None)
        if self.errors:
            return
        try:
            self.options = StudyOptions(**{name: data[name] for name in used})
            check_order(data["site"], self.options)
        except ScenarioError as error:
            self.add_error("scenario" if "scenario" in used else "name", str(error))
