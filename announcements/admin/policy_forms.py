"""The form that edits a policy."""

import json
from typing import Any

from django import forms

from announcements.models.inheritance import subject_name
from announcements.models.policies import (
    DefaultPolicy,
    Estimator,
    Policy,
    PolicyChange,
    Terms,
    validate_penalty,
)
from announcements.policies.changes import Edit

_NOT_A_PENALTY = "Give a positive number, such as 4 or 0.5."


class SeenField(forms.CharField):
    """Carries the terms that the page was opened with."""

    widget = forms.HiddenInput

    def prepare_value(self, value: Any) -> Any:
        return json.dumps(value) if isinstance(value, Terms) else value

    def clean(self, value: Any) -> Terms | None:
        """None, which matches no policy, if it was damaged."""
        try:
            return Terms(*json.loads(value))
        except (TypeError, ValueError):
            return None


class _PenaltyField(forms.FloatField):
    def __init__(self, label: str, help_text: str) -> None:
        super().__init__(
            label=label,
            help_text=help_text,
            validators=[validate_penalty],
            error_messages={"required": _NOT_A_PENALTY, "invalid": _NOT_A_PENALTY},
            # A browser would drop what is typed into a number field if it is not a number.
            widget=forms.TextInput({"inputmode": "decimal", "autocomplete": "off"}),
        )

    def prepare_value(self, value: Any) -> Any:
        return repr(value).removesuffix(".0") if isinstance(value, float) else value


class PolicyForm(forms.Form):
    seen = SeenField()
    seen_source = forms.CharField(widget=forms.HiddenInput, required=False)
    source = forms.ChoiceField(
        label="This class",
        required=False,
        choices={"default": "Follows the site's default", "own": "Has its own policy"},
    )
    alpha = _PenaltyField("α, cost of too little", "For each second waited and not said.")
    beta = _PenaltyField("β, cost of too much", "For each second said and not waited.")
    estimator = forms.ChoiceField(
        choices=dict(Estimator.choices) | {Estimator.AUTO.value: "Automatic (recommended)"},
        help_text="Automatic uses whichever has cost least on your calls.",
    )
    enabled = forms.BooleanField(label="Announce waits", required=False)

    def __init__(self, policy: Any, data: Any = None, follows: bool = False) -> None:
        """`policy` is a class's or a site's default."""
        source = "default" if follows else "own"
        initial = {"seen": policy.terms, "seen_source": source, "source": source, **policy.values}
        super().__init__(data, prefix=prefix_of(policy), initial=initial)
        self.policy, self.is_default = policy, isinstance(policy, DefaultPolicy)
        self.target = None if self.is_default else policy.call_class_id

    @property
    def subject(self) -> str:
        return subject_name(None if self.is_default else self.policy.call_class)

    @property
    def terms(self) -> Terms:
        return Terms(*(self.cleaned_data[name] for name in Terms._fields))

    def edit(self, default: Terms) -> Edit | None:
        """None if the class goes on following. `default` is the site's, as on the page."""
        seen, was, source = (self.cleaned_data[name] for name in ("seen", "seen_source", "source"))
        if source != was and source:
            return Edit(seen, self.terms, follows=source == "default")
        if source == "default" and self.terms in (seen, default):
            return None
        return Edit(seen, self.terms)

    def report_conflict(self, current: Policy | DefaultPolicy) -> None:
        """Keeps what was typed, and lets the next save go through."""
        self.policy, self.data = current, self.data.copy()  # type: ignore[attr-defined]
        self.data[self.add_prefix("seen")] = json.dumps(current.terms)
        self.add_error(None, f"{conflict_text(current)} Save again to replace that with yours.")


def prefix_of(policy: Policy | DefaultPolicy) -> str:
    return "default" if isinstance(policy, DefaultPolicy) else str(policy.pk)


def conflict_text(current: Policy | DefaultPolicy) -> str:
    if isinstance(current, DefaultPolicy):
        last = PolicyChange.objects.filter(site=current.site, policy=None).first()
    else:
        last = current.changes.first()
    who = last.username if last and last.new_terms == current.terms else "Somebody"
    now = current.terms.in_words
    return f"{who} changed this policy after you opened the page. It is now {now}."
