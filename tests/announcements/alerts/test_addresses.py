import socketserver
import threading
from email import message_from_bytes, policy
from urllib.parse import parse_qs, urlsplit

import pytest

from announcements.alerts.addresses import send, service_name
from sites.background.outbox import SendError


def test_a_webhook_gets_json_at_its_own_path_and_query(webhook):
    send(webhook.address, "Two\nlines", "R&D <b>")
    (taken,) = webhook.taken
    assert (taken["title"], taken["message"], taken["type"]) == ("Two lines", "R&D <b>", "warning")
    assert urlsplit(taken["path"]).path == "/hook/s3cret"
    assert parse_qs(urlsplit(taken["path"]).query) == {"team": ["a b"], "format": ["x"]}


def test_a_refusal_gives_its_cause_and_not_the_address(webhook):
    webhook.status = 403
    with pytest.raises(SendError, match="403") as raised:
        send(webhook.address, "Title", "Body")
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize("status", [301, 302, 303, 307])
def test_a_redirect_to_a_login_page_is_not_a_delivery(webhook, status):
    webhook.status = status
    with pytest.raises(SendError, match="redirects, perhaps to a login page"):
        send(webhook.address, "Title", "Body")
    assert webhook.requests == 1


def test_no_log_line_holds_the_address(webhook, caplog):
    send(webhook.address, "Title", "Body")
    with pytest.raises(SendError):
        service_name("nothing://host/s3cret")
    assert caplog.text == ""


def test_a_server_may_take_longer_than_the_librarys_four_seconds(webhook):
    webhook.delay_seconds = 4.3
    send(webhook.address, "Title", "Body")
    assert webhook.requests == 1


@pytest.mark.parametrize(
    ("address", "service"),
    [
        ("https://hooks.slack.com/services/T0000/B0000/abcdEFGH", "Slack"),
        (
            "https://x.logic.azure.com:443/workflows/ab12/triggers/manual/paths/invoke?sig=cd34",
            "Workflows",
        ),
        ("https://alerts.example.com/in", "Webhook"),
    ],
)
def test_an_address_is_pasted_as_its_service_gives_it(address, service):
    assert service in service_name(address)


@pytest.mark.parametrize(
    "address", ["slack", "nothing://x", "https://", "http://[", "a@b.c, d@e.f"]
)
def test_what_is_no_address_is_refused(address):
    with pytest.raises(SendError, match="not an email address"):
        service_name(address)


def test_a_mailbox_needs_the_operators_mail_server(settings, mailoutbox):
    settings.MAIL_ENABLED = False
    with pytest.raises(SendError, match="HOLDCAST_EMAIL_URL"):
        service_name("ops@example.com")
    settings.MAIL_ENABLED = True
    send("ops@example.com", "Site\r\nBcc: x@example.com", "Body")
    (mail,) = mailoutbox
    assert (mail.subject, mail.recipients()) == ("Site Bcc: x@example.com", ["ops@example.com"])


def test_mail_goes_through_a_server_that_the_address_names():
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 here\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    mails.append(message_from_bytes(text, policy=policy.default))
                self.wfile.write(b"250 fine\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        port = server.server_address[1]
        send(f"mailto://127.0.0.1:{port}?from=a@example.com&to=b@example.com", "Hi", "<b>x</b>")
    assert (mails[0]["Subject"], mails[0]["To"]) == ("Hi", "b@example.com")
    body = mails[0].get_body(("html", "plain"))
    assert body.get_content_type() == "text/plain" or "&lt;b&gt;" in body.get_content()
