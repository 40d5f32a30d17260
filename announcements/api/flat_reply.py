"""A reply as `name=value&...&ok=1`, for dialplans, which cannot read JSON."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote

from rest_framework.parsers import FormParser
from rest_framework.renderers import BaseRenderer, JSONRenderer

from sites.api.limits import JSONParser
from sites.api.views import KeyView
from sites.models.keys import Scope

# No number, time or status has more letters, so only sentences are ever cut short.
_LONGEST_FIGURE = 32


class FlatRenderer(BaseRenderer):
    media_type = "application/x-www-form-urlencoded"
    format = "flat"
    charset = None

    def render(
        self,
        data: Any,
        accepted_media_type: str | None = None,
        renderer_context: Mapping[str, Any] | None = None,
    ) -> bytes:
        response, request = map((renderer_context or {}).get, ("response", "request"))
        limit = request.query_params.get("max_bytes", "") if request else ""
        return flat_reply(
            data or {},
            ok=response is None or response.status_code < 400,
            max_bytes=int(limit) if re.fullmatch("[0-9]{1,9}", limit) else None,
        )


class DialplanView(KeyView):
    """A route that a dialplan can use: with a form, the key in the address, and a flat reply."""

    scope = Scope.ANNOUNCE
    key_parameter = True
    parser_classes = [JSONParser, FormParser]
    renderer_classes = [JSONRenderer, FlatRenderer]


def flat_reply(data: Mapping[str, Any], *, ok: bool, max_bytes: int | None = None) -> bytes:
    """`CURL()` returns an error's body, or half a body, like any other. So `ok` comes last."""
    pairs = [pair for name, value in data.items() if name != "ok" for pair in _pairs(name, value)]
    pairs.append(("ok", _text(ok)))
    reply = _joined(pairs)
    letters = max(len(value) for _, value in pairs)
    while max_bytes and len(reply) > max_bytes and letters > _LONGEST_FIGURE:
        letters = max(letters * 3 // 4, _LONGEST_FIGURE)
        reply = _joined([(name, value[:letters]) for name, value in pairs])
    return reply


def _joined(pairs: list[tuple[str, str]]) -> bytes:
    return "&".join(f"{_escaped(name)}={_escaped(value)}" for name, value in pairs).encode()


def _pairs(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _pairs(f"{name}_{key}", item)
    else:
        yield name, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        # A dialplan's expressions read no exponents.
        return f"{value:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, datetime):
        return value.isoformat()
    return "" if value is None else str(value)


def _escaped(text: str) -> str:
    # Asterisk does not take + for a space, and would cut a value short at a NUL.
    return quote(text.replace("\x00", ""), safe="", errors="replace")
