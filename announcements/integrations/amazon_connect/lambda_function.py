"""An AWS Lambda function that fetches an announcement for an Amazon Connect flow.

Deploy this file alone: it needs only the standard library. Set HOLDCAST_URL, HOLDCAST_SITE and
HOLDCAST_KEY in the function's environment, and give the flow's block the parameter `class`,
`queue`, or both. It may also have `language` and `incumbent_seconds`.
With `take_callback` set to `true`, the text is the promise of a callback.
"""

import json
import logging
import os
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

# The flow's block gives up after 3 seconds unless told otherwise.
TIMEOUT_SECONDS = 2.0

OPTIONS = ("language", "incumbent_seconds")
FIELDS = ("status", "text", "ssml", "announced_seconds", "overdue", "callback_offered")

logger = logging.getLogger(__name__)


def lambda_handler(event: dict[str, Any], context: object) -> dict[str, str]:
    """A flat map of strings. `speak` is "true" when there is something to say."""
    details = event["Details"]
    contact, parameters = details["ContactData"], details.get("Parameters") or {}
    place = {name: parameters[name] for name in ("class", "queue") if parameters.get(name)}
    place = place or {"class": (contact.get("Queue") or {}).get("Name")}
    if parameters.get("take_callback") == "true":
        place |= {"take_callback": True, "enqueue": True}
    site = parameters.get("site") or os.environ["HOLDCAST_SITE"]
    is_call = (contact.get("Channel") or "VOICE") == "VOICE"  # chats may share the flow
    more = {name: parameters[name] for name in OPTIONS if parameters.get(name)}
    question = {"call_id": contact["ContactId"], **place, **more}
    reply = _announcement(site, question) if is_call else {}
    flags = {"ok": bool(reply), "speak": bool(reply.get("text"))}
    values = flags | {name: reply.get(name) for name in FIELDS}
    return {name: _as_string(value) for name, value in values.items()}


def _announcement(site: str, question: dict[str, Any]) -> dict[str, Any]:
    """Empty on any failure: an error would make the flow retry while the caller hears nothing."""
    request = Request(
        f"{os.environ['HOLDCAST_URL'].rstrip('/')}/api/v1/sites/{quote(site, '')}/announcements",
        json.dumps(question).encode(),
        {"Content-Type": "application/json"},
    )
    request.add_unredirected_header("Authorization", f"Bearer {os.environ['HOLDCAST_KEY'].strip()}")
    try:
        with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
            return dict(json.load(response))
    except HTTPError as error:
        logger.error("Holdcast answered %s: %r", error.code, error.read(500))
    except (OSError, HTTPException, TypeError, ValueError) as error:
        logger.error("Holdcast gave no usable answer: %s", error)
    return {}


def _as_string(value: object) -> str:
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)
