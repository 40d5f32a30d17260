"""Notes a phone system's refused request at its site."""

import logging
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from django.db import Error
from django.dispatch import Signal
from django.http import HttpRequest
from django.utils import timezone
from rest_framework.exceptions import AuthenticationFailed

from sites.api.access import KeyHolder, find_key_holder, header_token, is_revoked_key_of
from sites.models import Site
from sites.store import refusals

logger = logging.getLogger(__name__)

# Sent with `site_id` once a refusal is stored.
request_refused = Signal()

_PATH = re.compile(r"/api/v1/sites/([-\w]{1,50})/.*", re.ASCII | re.DOTALL)
_PARAMETER = re.compile(r"<(?:\w+:)?(\w+)>")
NO_SUCH_ROUTE = "(another route)"


def note_refusal(
    request: HttpRequest,
    status: int,
    cause: str,
    *,
    is_own: bool = False,
    call_events: int = 0,
    skew_seconds: float | None = None,
    call_ids: Collection[str] = (),
) -> None:
    """`is_own` says that the sender has proved itself without a key. This never fails."""
    match, route = _PATH.fullmatch(request.path_info), _phone_system_route(request)
    if not (match and route):
        return
    refused = refusals.Refused(route, status, cause, is_own, call_events, skew_seconds, call_ids)
    try:
        _note(request, match[1], refused)
    except Error as error:
        logger.warning("A refused request could not be noted: %s", error)


def _phone_system_route(request: HttpRequest) -> str | None:
    """As the URLs spell it, so it holds none of the sender's text."""
    if not (found := request.resolver_match):
        return NO_SUCH_ROUTE
    view = getattr(found.func, "view_class", object)()
    if not getattr(view, "serves_phone_system", True):
        return None
    return _PARAMETER.sub(r"{\1}", found.route.partition("site>")[2])


def _note(request: Any, slug: str, refused: refusals.Refused) -> None:
    now, holder = timezone.now(), vars(request).get("user")
    # DRF puts the holder there. A key's mistakes count at its own site, whichever it names.
    site_id = holder.site_id if type(holder) is KeyHolder else None
    if not refusals.may_note(site_id, now):
        return
    is_own = refused.is_own or site_id is not None
    site_id = site_id or Site.objects.filter(slug=slug).values_list("pk", flat=True).first()
    if site_id:
        token = header_token(request.META) or request.GET.get("key", "")
        is_own = is_own or is_revoked_key_of(site_id, token)
        if token and not is_own:  # as at a wrong address, where no view has checked it
            with suppress(AuthenticationFailed):
                is_own = find_key_holder(token).site_id == site_id
        refusals.note(site_id, refused._replace(is_own=is_own), now)
        request_refused.send(None, site_id=site_id)
