from functools import cache
from typing import Any, cast

from django.dispatch import Signal
from drf_spectacular.utils import OpenApiExample
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.serializers import Serializer
from rest_framework.views import APIView

from sites.api.access import KeyHolder
from sites.api.quick_checks import Check, quickened
from sites.models.keys import Scope
from sites.store.cache import LiveSite

# Sent with `live`, the `LiveSite`, after a request of the feed has been accepted.
feed_reported = Signal()

_Format = tuple[BaseRenderer, str]  # and the media type

_allowed_methods: dict[type, list[str]] = {}
_formats: dict[object, _Format] = {}
# So that no client can fill the memory.
_MOST_FORMATS = 1000
_LONGEST_ASKED = 500


def validate(serializer_class: type[Serializer[Any]], data: Any) -> dict[str, Any]:
    """Building a serializer is slow, so one serves all requests. It must keep no state."""
    return _shared(serializer_class)(data)


@cache
def _shared(serializer_class: type[Serializer[Any]]) -> Check:
    return quickened(serializer_class())


def example(name: str, body: dict[str, Any]) -> list[OpenApiExample]:
    """Of a request, for the schema."""
    return [OpenApiExample(name, body, request_only=True)]


class KeyView(APIView):
    """A route for the holder of a key. `{site}` in its path must be the key's own."""

    scope: str | None = None  # what the key needs; None: any scope but `status`
    key_parameter = False

    @property
    def serves_phone_system(self) -> bool:
        """Only such a view's refusals bear on the feed's health. A view may set it outright."""
        return self.scope in (Scope.EVENTS, Scope.ANNOUNCE)

    @property
    def holder(self) -> KeyHolder:
        return cast(KeyHolder, self.request.user)

    @property
    def live(self) -> LiveSite:
        return self.holder.live

    @property
    def allowed_methods(self) -> list[str]:
        if type(self) not in _allowed_methods:
            _allowed_methods[type(self)] = super().allowed_methods
        return _allowed_methods[type(self)]

    def perform_content_negotiation(self, request: Request, force: bool = False) -> _Format:
        """Remembered: a phone system always asks alike, and DRF takes long to work it out."""
        meta = request._request.META
        named = request.query_params.get("format") if meta.get("QUERY_STRING") else None
        asked = type(self), self.format_kwarg, named, meta.get("HTTP_ACCEPT")
        if chosen := _formats.get(asked):
            return chosen
        chosen = super().perform_content_negotiation(request, force)
        if not force and len(_formats) < _MOST_FORMATS and len(str(asked)) < _LONGEST_ASKED:
            _formats[asked] = chosen
        return chosen

    def finalize_response(self, *args: Any, **kwargs: Any) -> Response:
        response = super().finalize_response(*args, **kwargs)
        response.headers.setdefault("Cache-Control", "no-store")
        if self.scope == Scope.EVENTS and response.status_code == 200:
            feed_reported.send(None, live=self.live)
        return response
