"""Gives a user back what they typed in a form that can no longer be saved or drawn."""

import re

from django import template
from django.forms.utils import pretty_name
from django.http import HttpRequest

register = template.Library()

_UNTYPED = re.compile(r"^_|csrf|_FORMS$|__prefix__|\b(id|queue|site|loaded|seen|confirmed)$")
_SECRET = re.compile("password|secret|address")


@register.filter
def unsaved_values(request: HttpRequest) -> list[tuple[str, str]]:
    """Only in the admin, whose CSRF check shows that the text is the user's own."""
    match = getattr(request, "resolver_match", None)
    posted = request.POST.items() if match and match.app_name == "admin" else ()
    return [
        (pretty_name(name), str(value))
        for name, value in posted
        if value and not (_UNTYPED.search(name) or _SECRET.search(name))
    ]
