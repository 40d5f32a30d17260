"""Every error of the API is an RFC 9457 problem."""

import errno
import logging
import sys
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Any
from uuid import uuid4

from django.conf import settings
from django.core.exceptions import (
    BadRequest,
    DisallowedHost,
    RequestDataTooBig,
    SuspiciousOperation,
)
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views import defaults
from psycopg.errors import DiskFull, LockNotAvailable
from psycopg_pool import TooManyRequests
from rest_framework import exceptions
from rest_framework.response import Response

from sites.api.fields import MAX_ERRORS
from sites.api.refusals import note_refusal
from sites.store.call_events import EventError
from sites.store.directory import ChoiceError

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_LONGEST_MESSAGE = 600
_LONGEST_DETAIL = 2000
_MOST_NOTED_IDS = 100


class TooLarge(exceptions.APIException):
    status_code = 413


class DatabaseAway(exceptions.APIException):
    status_code = 503
    default_detail = "The database is not answering. Try again."
    wait = 1  # becomes Retry-After


def problem(status: int, detail: str, **more: Any) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    detail = _sendable(detail, _LONGEST_DETAIL)
    return {"type": "about:blank", "title": title, "status": status, "detail": detail, **more}


def _sendable(text: str, longest: int = _LONGEST_MESSAGE) -> str:
    """A message may quote the client: at any length, and with half a character that UTF-8 lacks."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    return text.encode(errors="backslashreplace").decode()


def handle_exception(error: Exception, context: Mapping[str, Any]) -> Response | None:
    """The view's renderer gets the problem, so an error comes in the format that was asked for."""
    from rest_framework.views import exception_handler  # it imports this module's settings

    raised, error = error, _translate(error)
    response = exception_handler(error, dict(context))
    if response is None:
        return None
    if isinstance(error, exceptions.ValidationError):
        response.data = _invalid(error.detail)
    else:
        response.data = problem(response.status_code, str(response.data["detail"]))
    if response.status_code < 500:
        is_signed = getattr(context.get("view"), "signed", False)
        _note(context["request"], raised, response.data, is_signed)
    renderer = getattr(context["request"], "accepted_renderer", None)
    if renderer is None or renderer.format == "json":
        response.content_type = MEDIA_TYPE
    return response


def cause_of(error: Exception) -> str:
    """The first thing that is wrong with a request."""
    first = next(_flatten(getattr(_translate(error), "detail", "")), ())
    return ": ".join(map(_sendable, filter(None, first)))


def _note(request: Any, error: Exception, reply: Mapping[str, Any], is_own: bool) -> None:
    cause = cause_of(error) or reply["detail"]
    batch, skew_seconds = [], None
    if reply["status"] == 400 and (
        request.path.endswith("/events") or "/webhooks/" in request.path
    ):
        batch = _batch(request)
        skew_seconds = getattr(error.__cause__ or error, "skew_seconds", None)
    note_refusal(
        request._request,
        reply["status"],
        cause,
        is_own=is_own,
        call_events=len(batch),
        skew_seconds=skew_seconds,
        call_ids=list(map(_call_id, batch[:_MOST_NOTED_IDS])),
    )


def _batch(request: Any) -> list[Any]:
    body = getattr(request, "_full_data", None) or None
    batch = body.get("events", body) if isinstance(body, dict) else body
    return batch if isinstance(batch, list) else [batch]


def _call_id(event: Any) -> str:
    """The event stands in for an id that it lacks. An unreadable one is new."""
    return str((isinstance(event, dict) and event.get("call_id")) or event or uuid4())


def _outage(error: BaseException | None) -> DatabaseAway | None:
    """A failure that is no fault of the request's, and will pass."""
    is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    if is_full or isinstance(getattr(error, "__cause__", None), DiskFull):
        logger.error("A disk is full: %s", error)
        return DatabaseAway("The disk is full. Try again when there is room.")
    if isinstance(getattr(error, "__cause__", None), LockNotAvailable | TooManyRequests):
        logger.warning("A request was held up for too long: %s", error)
        return DatabaseAway("Other work has held this request up for too long. Try again.")
    if isinstance(error, OperationalError | InterfaceError):
        logger.warning("The database is not answering: %s", error)
        return DatabaseAway()
    return None


def _translate(error: Exception) -> Exception:
    if outage := _outage(error):
        return outage
    if isinstance(error, EventError | ChoiceError):
        return exceptions.ValidationError({error.field: str(error)})
    if isinstance(error, RequestDataTooBig):
        return TooLarge(f"A body may have at most {settings.DATA_UPLOAD_MAX_MEMORY_SIZE:,} bytes.")
    if isinstance(error, SuspiciousOperation | BadRequest):
        return exceptions.ParseError(str(error))
    return error


def _invalid(detail: Any) -> dict[str, Any]:
    found = islice(_flatten(detail), MAX_ERRORS)
    errors = [{"field": _sendable(field), "detail": _sendable(text)} for field, text in found]
    sentences = (f"{e['field']}: {e['detail']}" if e["field"] else e["detail"] for e in errors)
    return problem(400, " ".join(sentences), errors=errors)


def _flatten(detail: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Paths such as events[3].class, each with a message."""
    if isinstance(detail, Mapping):
        for key, value in detail.items():
            step = f"[{key}]" if isinstance(key, int) else f".{key}"
            yield from _flatten(value, path if key == "non_field_errors" else path + step)
    elif isinstance(detail, list):
        for index, value in enumerate(detail):
            yield from _flatten(value, path if isinstance(value, str) else f"{path}[{index}]")
    else:
        yield path.removeprefix("."), str(detail)


def problem_response(
    status: int, detail: str, headers: dict[str, str] | None = None
) -> HttpResponse:
    """For a refusal outside the API's views."""
    body = problem(status, detail)
    return JsonResponse(body, status=status, content_type=MEDIA_TYPE, headers=headers)


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    if isinstance(exception, DisallowedHost):
        return problem_response(400, "Add this host name to HOLDCAST_ALLOWED_HOSTS.")
    if request.path.startswith("/api/"):
        return problem_response(400, "The request is malformed.")
    return defaults.bad_request(request, exception)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path.startswith("/api/"):
        cause = "No such route; none ends in a slash. See /api/v1/docs."
        note_refusal(request, 404, cause)
        return problem_response(404, cause)
    return defaults.page_not_found(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    if outage := _outage(sys.exception()):
        return HttpResponse(outage.detail, status=503, content_type="text/plain")
    if request.path.startswith("/api/"):
        return problem_response(500, "Holdcast failed. Its log has the cause.")
    return defaults.server_error(request)
