"""Sends one message to one address. Apprise is large, so it is imported only when needed."""

import logging
import re
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from django.conf import settings
from django.core.mail import EmailMessage

from sites.background.outbox import SendError, send_mail

_MAILBOX = re.compile(r"[^\s@:/,<>]+@[^\s@:/,<>]+")
_TIMEOUT_SECONDS = 10  # to connect, and again for the reply
_REDIRECTED = "The address redirects, perhaps to a login page. Give the one that takes the message."

# What Apprise logs of a failure may hold a secret. The cause still reaches `send`.
logging.getLogger("apprise").propagate = False


def service_name(address: str) -> str:
    """What may be shown of an address. Raises `SendError` if nothing can be sent to it."""
    if _MAILBOX.fullmatch(address):
        _require_mail()
        return f"Mail to {address}"[:100]
    name = str(_service(address).service_name)
    return "Webhook" if name == "JSON" else name


def send(address: str, title: str, body: str, is_good_news: bool = False, key: str = "") -> None:
    """Raises `SendError`, with the cause and not the address, if the message was not taken.

    `key` is the same for each try, so that a webhook whose reply was lost can tell a copy.
    """
    title = " ".join(title.split())  # it may become a header
    if _MAILBOX.fullmatch(address):
        _require_mail()
        headers = {"Auto-Submitted": "auto-generated"}
        send_mail(EmailMessage(title, body, to=[address], headers=headers), to=address)
        return
    from apprise import Apprise, NotifyFormat, NotifyType

    service = _service(address)
    if key and service.service_name == "JSON":
        service.headers["Idempotency-Key"] = key
    kind = NotifyType.SUCCESS if is_good_news else NotifyType.WARNING
    # Declared as text, a name is escaped for services that read HTML or Markdown.
    with Apprise(service).notify(
        body, title, kind, body_format=NotifyFormat.TEXT, timeout=sum(service.request_timeout)
    ) as result:
        if not result:
            cause = " ".join(dict.fromkeys(entry.message for entry in result.logs()))[:500]
            cause += f" {_REDIRECTED}" if re.search(r"error=30\d", cause) else ""
            raise SendError(cause or "The service did not take the message.")


def _service(address: str) -> Any:
    from apprise import Apprise, AppriseAsset
    from apprise.logger import quiet_logs

    # A redirect that is followed ends in some page's 200, which would count as sent.
    asset = AppriseAsset(
        app_id="Holdcast", app_desc="Holdcast", image_url_mask="", http_redirects=False
    )
    try:
        # Apprise knows the web addresses of Slack's and Teams' webhooks. Any other gets JSON.
        with quiet_logs():  # it would log the whole of an address that it does not know
            service = Apprise.instantiate(address, asset)
            if service is None and re.match("https?://", address):
                service = Apprise.instantiate(_json_webhook(address), asset)
    except ValueError:
        service = None
    if service is None:
        raise SendError(
            "This is not an email address, a webhook's https:// address or an Apprise URL."
        )
    # Apprise's own limits are 4 s, and each try that it gives up on may yet have arrived.
    for limit in ("socket_connect_timeout", "socket_read_timeout"):
        setattr(service, limit, max(getattr(service, limit), _TIMEOUT_SECONDS))
    return service


def _json_webhook(address: str) -> str:
    """Apprise passes on the parameters that begin with a dash, and takes the rest for itself."""
    parts = urlsplit(address)
    given = parse_qsl(parts.query, keep_blank_values=True)
    query = urlencode([(f"-{name}", value) for name, value in given], quote_via=quote)
    return parts._replace(scheme=parts.scheme.replace("http", "json"), query=query).geturl()


def _require_mail() -> None:
    if not settings.MAIL_ENABLED:
        raise SendError(
            "Mail is not set up. An operator must set HOLDCAST_EMAIL_URL, or you can give a "
            "mailtos:// address that names a mail server."
        )
