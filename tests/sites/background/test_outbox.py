from datetime import timedelta

import pytest
from django.utils import timezone

from announcements.models.alerts import AlertMessage
from sites.background.attempts import JobError
from sites.background.outbox import Outbox, SendError

MINUTE = timedelta(minutes=1)


@pytest.fixture
def message(site, time_machine):
    time_machine.move_to("2025-03-10T12:00Z", tick=False)
    return site.alert_destinations.create(name="Ops").messages.create(title="Hello")


def failing(error):
    def send(_):
        raise error

    return send


def test_of_two_workers_that_read_a_message_one_sends_it(message):
    copy, sent = AlertMessage.objects.get(), []
    outbox = Outbox(sent.append, MINUTE)
    assert (outbox.attempt(message), outbox.attempt(copy), sent) == (True, False, [message])
    stored = AlertMessage.objects.get()
    assert (stored.due_at, stored.sent_at, stored.error) == (None, timezone.now(), "")


@pytest.mark.parametrize("error", [SendError("Busy."), KeyError("a fault of ours")])
def test_pauses_double_until_the_tries_run_out(message, error):
    pauses = []
    while message.due_at:
        Outbox(failing(error), MINUTE, max_attempts=4).attempt(message)
        message.refresh_from_db()
        pauses.append(message.due_at and (message.due_at - timezone.now()) / MINUTE)
    assert pauses == [1, 2, 4, None]
    assert str(error) in message.error


def test_a_message_that_no_try_can_help_is_given_up_at_once(message):
    Outbox(failing(JobError("No address.")), MINUTE).attempt(message)
    assert AlertMessage.objects.values_list("due_at", "error").get() == (None, "No address.")


def test_a_try_counts_though_the_worker_dies_in_it(message):
    with pytest.raises(SystemExit):
        Outbox(failing(SystemExit()), MINUTE).attempt(message)
    stored = AlertMessage.objects.get()
    assert (stored.attempts, stored.due_at, stored.sent_at) == (1, timezone.now() + MINUTE, None)


def test_a_message_asked_for_again_while_it_is_sent_stays_due(message):
    def send(_):
        AlertMessage.objects.update(due_at=timezone.now(), attempts=0)

    Outbox(send, MINUTE).attempt(message)
    assert AlertMessage.objects.get().due_at == timezone.now()
