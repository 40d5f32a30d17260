from functools import cache
from typing import Any, cast

from rest_framework.response import Response
from rest_framework.serializers import Serializer
from rest_framework.views import APIView

from sites.api.access import KeyHolder
from sites.live import LiveSite


def validate(serializer_class: type[Serializer[Any]], data: Any) -> dict[str, Any]:
    """For a caller on the line: one serializer serves all requests, so it must keep no state."""
    return _shared(serializer_class).run_validation(data)


@cache
def _shared(serializer_class: type[Serializer[Any]]) -> Serializer[Any]:
    return serializer_class()


class KeyView(APIView):
    """A route for the holder of a key. `{site}` in its path must be the key's own."""

    scope: str | None = None  # what the key needs; None: any key will do
    key_parameter = False

    @property
    def holder(self) -> KeyHolder:
        return cast(KeyHolder, self.request.user)

    @property
    def live(self) -> LiveSite:
        return self.holder.live

    def validated(self, serializer_class: type[Serializer[Any]]) -> dict[str, Any]:
        serializer = serializer_class(data=self.request.data)
        serializer.is_valid(raise_exception=True)
        return serializer.validated_data

    def finalize_response(self, *args: Any, **kwargs: Any) -> Response:
        response = super().finalize_response(*args, **kwargs)
        response.headers.setdefault("Cache-Control", "no-store")
        return response
