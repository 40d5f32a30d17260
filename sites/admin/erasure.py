"""The page that erases a call or an agent's id. The id is posted, so that no address holds it."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import path

from sites.admin.permissions import require
from sites.erasure import PERMISSION, WHAT_STAYS, Erasure, ErasureError, in_words
from sites.models import Site


class ErasureForm(forms.Form):
    site = forms.ModelChoiceField(Site.objects.none(), to_field_name="slug", empty_label=None)
    kind = forms.ChoiceField(label="What", choices=[("call", "A call"), ("agent", "An agent's id")])
    identifier = forms.CharField(
        label="Id",
        max_length=500,
        help_text="The whole id, as the phone system sent it. Upper and lower case differ.",
        widget=forms.TextInput({"autocomplete": "off"}),
    )

    def __init__(self, user: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["site"].queryset = Site.objects.visible_to(user)  # type: ignore[attr-defined]


def erase(request: HttpRequest) -> HttpResponse:
    require(request.user.has_perm(PERMISSION))
    form = ErasureForm(
        request.user, request.POST or None, initial={"site": request.session.get("site")}
    )
    context = {"title": "Erase a call or an agent", "form": form}
    if form.is_valid():
        try:
            erasure = Erasure(**form.cleaned_data)
            if "erase" in request.POST:
                messages.success(request, f"Erased from: {in_words(erasure.run())}.")
                return redirect("admin:erase")
            found = list(erasure.find().items())
            context |= {"erasure": erasure, "found": found, "what_stays": WHAT_STAYS[erasure.kind]}
        except ErasureError as error:
            form.add_error(None, str(error))
    request.current_app = admin.site.name
    context |= admin.site.each_context(request)
    return TemplateResponse(request, "admin/holdcast/erase.html", context)


urlpatterns = [path("erase/", admin.site.admin_view(erase), name="erase")]
