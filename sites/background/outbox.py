"""The one way that a message leaves Holdcast: as a row, tried until it is taken or given up.

A kind of message subclasses `OutboxMessage`, and has an `Outbox` that knows how to send one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.core.mail import EmailMessage
from django.db import models
from django.utils import timezone

from sites.background.attempts import MAX_ATTEMPTS, JobError, failure_cause


class SendError(Exception):
    """The message was not taken, and may be later. The text is for the user."""


class OutboxMessage(models.Model):
    due_at = models.DateTimeField(null=True, default=timezone.now, db_index=True)  # None: over
    attempts = models.PositiveSmallIntegerField(default=0)
    sent_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True)

    class Meta:
        abstract = True


@dataclass(frozen=True)
class Outbox:
    send: Callable[[Any], None]  # raises `SendError`, or `JobError` if no later try can help
    first_pause: timedelta  # doubles with each try
    max_attempts: int = MAX_ATTEMPTS

    def attempt(self, message: OutboxMessage) -> bool:
        """Tries a stored message once. False if another worker has got to it first."""
        rows = type(message)._default_manager.filter(pk=message.pk)
        as_read = rows.filter(due_at=message.due_at, attempts=message.attempts)
        is_last = message.attempts + 1 >= self.max_attempts
        pause = self.first_pause * 2**message.attempts
        message.attempts += 1
        message.due_at = None if is_last else timezone.now() + pause
        # The try is written off before it is made. So of two workers one sends, no lock is held
        # while a server is slow, and a message that kills its worker runs out of tries.
        claim = {"due_at": message.due_at, "attempts": message.attempts}
        if not as_read.update(**claim, error="It is being sent, or the sending was cut short."):
            return False
        try:
            self.send(message)
        except Exception as error:
            message.error = failure_cause(error, f"Sending {message}", SendError)
            message.due_at = None if isinstance(error, JobError) else message.due_at
        else:
            message.due_at, message.sent_at, message.error = None, timezone.now(), ""
        # One that was asked for again meanwhile stays due.
        rows.filter(**claim).update(
            due_at=message.due_at, sent_at=message.sent_at, error=message.error
        )
        return True


def send_mail(mail: EmailMessage, to: object) -> None:
    """Through the operator's server."""
    try:
        mail.send()
    except (OSError, ValueError) as error:  # SMTP's errors, and a malformed address
        raise SendError(f"The mail to {to} was not sent: {error}") from None
