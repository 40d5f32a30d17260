"""Refuses an edit that was made on values which somebody else has changed since."""

import json
from typing import Any, TypeVar

from django import forms
from django.http import Http404
from django.utils.crypto import salted_hmac

from sites.models.audit import AuditEntry

F = TypeVar("F", bound=type[forms.BaseForm])

LOADED = "loaded"


def stale_checked(form_class: F) -> F:
    """The model form with a hidden field, `loaded`, which its page must send back.

    Read the row and save it under one lock. A post without that field is not checked.
    """
    return type(form_class)(form_class.__name__, (_StaleCheck, form_class), {})  # type: ignore[misc]


class _LoadedField(forms.Field):
    """A digest of each value that the page was drawn from. Some of them are secrets."""

    widget = forms.HiddenInput

    def bound_data(self, data: Any, initial: Any) -> Any:
        return initial  # a page that comes back has told of every change up to now

    def has_changed(self, initial: Any, data: Any) -> bool:
        return False


class _StaleCheck(forms.BaseForm):
    instance: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields[LOADED] = _LoadedField(required=False, initial=self._digests)

    def clean(self) -> Any:
        self.cleaned_data.pop(LOADED, None)
        return super().clean()

    def full_clean(self) -> None:
        super().full_clean()
        if self.has_error("id"):  # a deleted inline, with which the page cannot be drawn again
            raise Http404
        if self.is_bound and (stale := self.stale_fields()):
            self.add_error(None, self._explanation(stale))
            self._take_up(stale)

    def stale_fields(self) -> list[forms.BoundField]:
        """Those that have changed since the page was drawn, to other than what it now sends."""
        loaded = self._loaded()
        return [
            field
            for field in self._editable()
            if (now := _digest(_stored(field))) != loaded.get(field.name, now)
            and _as_posted(field.data) != _stored(field)
            and (field.data or not isinstance(field.field.widget, forms.PasswordInput))  # kept
        ]

    def _editable(self) -> list[forms.BoundField]:
        names = (name for name, field in self.fields.items() if not field.disabled)
        return [self[name] for name in names if not self[name].is_hidden]

    def _digests(self) -> str:
        return json.dumps({field.name: _digest(_stored(field)) for field in self._editable()})

    def _loaded(self) -> dict[str, str]:
        try:
            return dict(json.loads(self[LOADED].data))
        except (TypeError, ValueError):
            return {}

    def _is_untouched(self, field: forms.BoundField) -> bool:
        return _digest(_as_posted(field.data)) == self._loaded()[field.name]

    def _take_up(self, stale: list[forms.BoundField]) -> None:
        """So that saving again undoes nothing of a colleague's that this user did not retype."""
        data: Any = self.data.copy()  # type: ignore[attr-defined]
        for field in filter(self._is_untouched, stale):
            data.setlist(field.html_name, _stored(field))
        self.data = data

    def _explanation(self, stale: list[forms.BoundField]) -> str:
        row, clashes = self.instance, [field for field in stale if not self._is_untouched(field)]
        own = AuditEntry.objects.filter(model_label=row._meta.label_lower, object_id=row.pk)
        last = own.order_by("-pk").first() if row.pk else None
        is_known = last and any(field.name in last.after for field in stale)
        who = f" The last to save it was {last.username}." if last and is_known else ""
        now = "; ".join(f"{field.label}: {_in_words(field)}" for field in stale)
        replaced = ", ".join(str(field.label) for field in clashes)
        return (
            f"Somebody else changed this after you opened the page, so nothing was saved.{who} "
            f"It now has {now}. What you typed is still here. Save again to "
            + (f"replace theirs with yours for {replaced}." if clashes else "keep both changes.")
        )


def _as_posted(value: Any) -> list[str]:
    """The same for a stored value as for what a browser sends when it is left alone."""
    values = value if isinstance(value, list | tuple | set) else [value]
    texts = (str(each) for each in values if each is not None and each is not False)
    return sorted(filter(None, (text.replace("\r\n", "\n").strip() for text in texts)))


def _stored(field: forms.BoundField) -> list[str]:
    return _as_posted(field.field.prepare_value(field.initial))


def _digest(texts: list[str]) -> str:
    return salted_hmac(__name__, json.dumps(texts), algorithm="sha256").hexdigest()[:16]


def _in_words(field: forms.BoundField) -> str:
    widget = field.field.widget
    if isinstance(widget, forms.PasswordInput):
        return "a new one"
    if isinstance(widget, forms.CheckboxInput):
        return "on" if field.initial else "off"
    labels = {str(value): label for value, label in getattr(widget, "choices", ())}
    return ", ".join(f"“{labels.get(text, text)}”" for text in _stored(field)) or "empty"
