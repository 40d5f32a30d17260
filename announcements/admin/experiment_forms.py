"""The form that plans an experiment, and an arm in words."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from django import forms

from announcements.admin.wording_form import DurationField, PercentField
from announcements.answering.announcement import class_setups
from announcements.experiments.effects import HOLD, MAIN_METRICS, METRICS
from announcements.experiments.lifecycle import check_start
from announcements.models.experiments import MOST_ARMS, Arm, Experiment
from announcements.models.wording import STYLES, ClassWording
from sites.figures import duration
from sites.models import Queue, Site
from sites.store.cache import LiveSite

MOST_WEEKS = 26
_AS_NOW = {"": "As now"}
_OFFER, _NEVER = "callback_after_seconds", "never"
_IN_WORDS: dict[str, Callable[[Any], str]] = {
    "style": lambda style: f"Says the wait as “{STYLES[style]}”",
    "say_position": lambda says: f"{'Says' if says else 'Does not say'} the place in line",
    "wait_sentence": lambda sentence: f"Says first: “{sentence}”",
    _OFFER: lambda seconds: (
        "Offers no callback"
        if seconds is None
        else f"Offers a callback when the estimate is over {duration(seconds)}"
    ),
}


def arm_in_words(arm: Arm) -> str:
    if arm.is_silent:
        return "Holdcast says nothing"
    parts = [f"γ {arm.gamma:g}"] if arm.gamma else []
    parts += [_IN_WORDS[name](value) for name, value in arm.wording.items()]
    return ". ".join(parts) or "The control: each class's own policy and wording"


class _OfferField(DurationField):
    def to_python(self, value: Any) -> Any:
        return _NEVER if (value or "").strip().lower() == _NEVER else super().to_python(value)


class ArmForm(forms.Form):
    name = forms.CharField(max_length=50)
    gamma = PercentField(
        label="In time, % (γ)",
        required=False,
        help_text="The share to answer within the time told. More means longer figures.",
        widget=forms.TextInput({"inputmode": "numeric", "placeholder": "As now"}),
    )
    style = forms.ChoiceField(label="Say the wait as", choices=_AS_NOW | STYLES, required=False)
    say_position = forms.NullBooleanField(
        label="Place in line",
        widget=forms.Select(choices=[*_AS_NOW.items(), ("true", "Say it"), ("false", "Do not")]),
    )
    wait_sentence = forms.CharField(
        label="First announcement",
        max_length=300,
        required=False,
        help_text="{wait} stands for “about 2 minutes”.",
        widget=forms.TextInput({"placeholder": "As now"}),
    )
    callback_after_seconds = _OfferField(
        label="Offer a callback when the estimate is over",
        required=False,
        help_text="Such as 3m, or never. Your phone system must make the callback.",
        widget=forms.TextInput({"placeholder": "As now"}),
    )
    is_silent = forms.BooleanField(
        label="Silence",
        required=False,
        help_text="As on trial: callers hear only what the phone system says by itself.",
    )

    def clean(self) -> None:
        values = {name: v for name, v in self.cleaned_data.items() if v not in (None, "")}
        name, gamma, is_silent = (values.pop(key, None) for key in ("name", "gamma", "is_silent"))
        wording = values | {_OFFER: None} if values.get(_OFFER) == _NEVER else values
        self.arm = Arm(name=name, gamma=gamma, is_silent=bool(is_silent), wording=wording)
        if is_silent and (gamma or wording):
            raise forms.ValidationError("A silent arm says nothing, so leave the rest as now.")
        others = {field.name for field in ClassWording._meta.fields} - set(wording)
        ClassWording(**wording).full_clean(others, False, False)


class PlanForm(forms.ModelForm):
    queues = forms.ModelMultipleChoiceField(
        Queue.objects.none(),
        widget=forms.CheckboxSelectMultiple,
        help_text="They change arm together. Include all that share agents.",
        error_messages={"required": "Choose at least one queue."},
    )
    main_measure = forms.ChoiceField(
        choices={name: METRICS[name].label for name in MAIN_METRICS},
        help_text="Only this one can make a winner. The others are shown beside it.",
    )
    weeks = forms.IntegerField(
        label="Length, weeks",
        min_value=1,
        max_value=MOST_WEEKS,
        help_text="You can stop sooner, but you cannot extend it.",
        widget=forms.TextInput({"inputmode": "numeric"}),
    )
    block_minutes = forms.TypedChoiceField(
        label="Change arm every",
        coerce=int,
        choices={30: "30 minutes", 60: "hour", 120: "2 hours"},
        help_text="Short blocks show smaller effects. Long waits need long blocks.",
    )

    class Meta:
        model = Experiment
        fields = ["name", "queues", "main_measure", "weeks", "block_minutes"]

    def __init__(self, site: Site, data: Any = None) -> None:
        initial = {"queues": list(site.queues.all()), "main_measure": HOLD.name, "weeks": 4}
        super().__init__(data, instance=Experiment(site=site), initial=initial)
        self.fields["queues"].queryset = site.queues.all()  # type: ignore[attr-defined]
        # The first must be filled in. The others count if anything is typed in them.
        self.arm_forms = [
            ArmForm(data, prefix=f"arm{n}", empty_permitted=n > 2, use_required_attribute=False)
            for n in range(2, MOST_ARMS + 1)
        ]

    def clean(self) -> None:
        if not all([form.is_valid() for form in self.arm_forms]) or self.errors:  # noqa: C419
            raise forms.ValidationError("Please correct what is marked below.")
        self.chosen_queues = list(self.cleaned_data["queues"])
        check_start(self.instance.site, self.chosen_queues, self.cleaned_data["weeks"])
        self.arms = [Arm(name="As now")]
        self.arms += [form.arm for form in self.arm_forms if form.has_changed()]
        if len({arm.name.casefold() for arm in self.arms}) < len(self.arms):
            raise forms.ValidationError("Give each arm its own name. The control is “As now”.")
        self._check_arms_differ()

    def _check_arms_differ(self) -> None:
        setups = class_setups(LiveSite.of(self.instance.site)).values()
        speaking = [
            s for s in setups if s.call_class.queue in self.chosen_queues and s.policy.enabled
        ]
        if not speaking:
            raise forms.ValidationError("Announcements are switched off in all of these queues.")
        heard: list[Any] = []
        for arm in self.arms:
            if "wait_sentence" in arm.wording and len({s.wording.language for s in speaking}) > 1:
                raise forms.ValidationError(
                    f"“{arm}” has a sentence in one language, but these queues speak several."
                )
            own = arm.is_silent or [
                (round(arm.gamma or s.policy.gamma, 3), asdict(s.wording) | arm.wording)
                for s in speaking
            ]
            if own in heard:
                twin = self.arms[heard.index(own)]
                raise forms.ValidationError(f"Callers would hear the same in “{arm}” and “{twin}”.")
            heard.append(own)
