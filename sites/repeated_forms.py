"""A form that is sent twice, by a second click or a reload, is carried out once.

Django masks the CSRF token anew for each page that it draws. So the token and the values together
tell a repeat from a like form on a page opened afresh, and no page needs a token of its own.
"""

import json
import time
import zlib
from base64 import urlsafe_b64encode
from collections.abc import Callable
from datetime import timedelta
from hashlib import file_digest
from typing import Any

from cryptography.fernet import Fernet
from django.conf import settings
from django.contrib import messages
from django.contrib.messages.storage.cookie import MessageDecoder, MessageEncoder
from django.core.cache import cache
from django.db import connection
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import render
from django.template.response import SimpleTemplateResponse
from django.utils.crypto import salted_hmac

from sites.connections import release_connection
from sites.figures import duration

PATIENCE_SECONDS = 20  # how long a repeat waits for the first to finish
_POLL_SECONDS = 0.1
_UNDER_WAY = "under way"
_LONGEST_ACTION = timedelta(minutes=10)  # after this, its process is taken to have died
_RECENT = timedelta(hours=1)  # a later repeat is told that it is one, and is shown no key


def carry_out_once(request: HttpRequest, action: Callable[[], HttpResponse]) -> HttpResponse:
    """What htmx posts is a preview, and a post with no token has come from no page."""
    is_from_page = request.method == "POST" and "csrfmiddlewaretoken" in request.POST
    if not is_from_page or "HX-Request" in request.headers:
        return action()
    receipt, deadline = _Receipt(request), time.monotonic() + PATIENCE_SECONDS
    while not receipt.claim():
        if outcome := receipt.read():
            return _repeat(request, outcome)
        if time.monotonic() > deadline:
            return render(request, "admin/holdcast/under_way.html", status=409)
        release_connection()
        time.sleep(_POLL_SECONDS)
    try:
        outcome, response = _carry_out(request, action)
    except Exception:
        receipt.discard()
        raise
    if outcome:
        receipt.write(outcome)
    else:  # it only showed errors or a preview, which may differ next time
        receipt.discard()
    return response


class _Receipt:
    """A form's outcome, in the cache that all processes share.

    It may hold a new API key. So it is encrypted with a key made from the form as it was sent,
    token and all, which only the sender's browser has.
    """

    def __init__(self, request: HttpRequest) -> None:
        posted = sorted(request.POST.lists())
        sent = json.dumps([request.user.pk, request.get_full_path(), posted, _files(request)])
        secret = salted_hmac(__name__, sent, algorithm="sha512").digest()
        self._name = f"form:{secret[:32].hex()}"
        self._cipher = Fernet(urlsafe_b64encode(secret[32:]))

    def claim(self) -> bool:
        """True for only one of any number that ask at once."""
        return cache.add(self._name, _UNDER_WAY, _LONGEST_ACTION.total_seconds())

    def read(self) -> dict[str, Any] | None:
        if (sealed := cache.get(self._name, _UNDER_WAY)) == _UNDER_WAY:
            return None
        return json.loads(zlib.decompress(self._cipher.decrypt(sealed)), cls=MessageDecoder)

    def write(self, outcome: dict[str, Any]) -> None:
        plain = zlib.compress(json.dumps(outcome, cls=MessageEncoder).encode())
        # The next login changes the token, after which the form cannot be sent again.
        cache.set(self._name, self._cipher.encrypt(plain), settings.SESSION_COOKIE_AGE)

    def discard(self) -> None:
        cache.delete(self._name)


def _files(request: HttpRequest) -> list[tuple[str, str]]:
    digests = []
    files: Any
    for _, files in request.FILES.lists():
        for file in files:
            digests.append((file.name, file_digest(file.file, "sha256").hexdigest()))
            file.seek(0)
    return digests


def _carry_out(
    request: HttpRequest, action: Callable[[], HttpResponse]
) -> tuple[dict[str, Any] | None, HttpResponse]:
    """There is an outcome to keep if the view redirects, or if it has stored something."""
    verbs = set()

    def note(execute: Callable[..., Any], sql: Any, *others: Any) -> Any:
        verbs.add(str(sql)[:6])
        return execute(sql, *others)

    with connection.execute_wrapper(note):
        response = action()
    if isinstance(response, HttpResponseRedirect):
        pending: Any = messages.get_messages(request)
        said, pending.used = list(pending), False
        return {"at": time.time(), "location": response.url, "messages": said}, response
    if not verbs & {"INSERT", "UPDATE", "DELETE"} or response.status_code != 200:
        return None, response
    if isinstance(response, SimpleTemplateResponse):
        response.render()
    is_page = not response.streaming and response["Content-Type"].startswith("text/html")
    return {"at": time.time(), "page": response.text} if is_page else None, response


def _repeat(request: HttpRequest, outcome: dict[str, Any]) -> HttpResponse:
    age_seconds = time.time() - outcome["at"]
    if age_seconds > _RECENT.total_seconds():
        when = f"You sent this form {duration(age_seconds)} ago."
        messages.info(request, f"{when} It was not carried out again.")
    elif "page" in outcome:
        return HttpResponse(outcome["page"], headers={"Cache-Control": "no-store"})
    else:
        pending: Any = messages.get_messages(request)
        for message in outcome["messages"]:
            if message not in pending:  # the browser may have kept the first reply's cookie
                pending.add(message.level, message.message, message.extra_tags)
        pending.added_new = True  # and may have spent it since, on a page that was never shown
    return HttpResponseRedirect(outcome.get("location", request.get_full_path()))
