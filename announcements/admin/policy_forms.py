"""The forms that edit and revert a policy."""

import json
from typing import Any

from django import forms

from announcements.models.policies import Estimator, Policy, Terms, validate_penalty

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
    alpha = _PenaltyField("α, cost of too little", "For each second waited and not said.")
    beta = _PenaltyField("β, cost of too much", "For each second said and not waited.")
    estimator = forms.ChoiceField(
        choices=dict(Estimator.choices) | {Estimator.AUTO.value: "Automatic (recommended)"},
        help_text="Automatic uses whichever has cost least on your calls.",
    )
    enabled = forms.BooleanField(label="Announce waits to this class", required=False)

    def __init__(self, policy: Policy, data: Any = None) -> None:
        initial = {"seen": policy.terms, **policy.terms._asdict()}
        super().__init__(data, prefix=str(policy.pk), initial=initial)
        self.policy = policy

    @property
    def terms(self) -> Terms:
        return Terms(*(self.cleaned_data[name] for name in Terms._fields))

    def report_conflict(self, current: Policy) -> None:
        """Keeps what was typed, and lets the next save go through."""
        self.policy, self.data = current, self.data.copy()  # type: ignore[attr-defined]
        self.data[self.add_prefix("seen")] = json.dumps(current.terms)
        self.add_error(None, f"{conflict_text(current)} Save again to replace that with yours.")


def conflict_text(current: Policy) -> str:
    last = current.changes.first()
    who = last.username if last and last.new_terms == current.terms else "Somebody"
    return f"{who} changed this policy after you opened the page. It is now {current.terms}."
