"""Mail as an operator sets it up, to a server on loopback with TLS and a login."""

import runpy
import socket
import ssl
from types import SimpleNamespace
from urllib.parse import quote

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from django.core.mail import EmailMessage

from config.paths import ROOT
from sites.background.outbox import SendError, send_mail

USER, PASSWORD = "holdcast@example.org", "p@ss/w+rd:%#1"


@pytest.fixture
def server(tmp_path, monkeypatch, request):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        found = SimpleNamespace(port=free.getsockname()[1], mails=[], logins=[])

    def log_in(server, session, envelope, mechanism, given):
        found.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=found.logins[-1] == (USER, PASSWORD), handled=False)

    async def take(server, session, envelope):
        found.mails.append((session.authenticated, envelope.mail_from, envelope.rcpt_tos))
        return "250 OK"

    options = {
        "starttls": {"tls_context": context, "require_starttls": True},
        "tls": {"ssl_context": context, "auth_require_tls": False},
        "plain": {"auth_require_tls": False},
    }[getattr(request, "param", "starttls")]
    controller = Controller(
        SimpleNamespace(handle_DATA=take),
        "127.0.0.1",
        found.port,
        ready_timeout=60,
        server_hostname="localhost",
        authenticator=log_in,
        **options,
    )
    controller.start()
    yield found
    controller.stop()


@pytest.fixture
def send(server, settings, monkeypatch):
    def send(scheme="smtp+tls", password=PASSWORD):
        login = f"{quote(USER, safe='')}:{quote(password, safe='')}"
        monkeypatch.setenv("HOLDCAST_EMAIL_URL", f"{scheme}://{login}@127.0.0.1:{server.port}")
        monkeypatch.setenv("HOLDCAST_EMAIL_FROM", "waits@example.org")
        for name, value in runpy.run_path(ROOT / "config/settings.py").items():
            if "EMAIL" in name:
                setattr(settings, name, value)
        send_mail(EmailMessage("Report", "Text", to=["ana@example.org"]), to="ana")

    return send


@pytest.mark.parametrize(
    ("server", "scheme"), [("starttls", "smtp+tls"), ("tls", "smtp+ssl")], indirect=["server"]
)
def test_mail_goes_out_encrypted_after_a_login(server, send, scheme):
    send(scheme)
    assert server.mails == [(True, "waits@example.org", ["ana@example.org"])]


def test_a_wrong_password_is_told_and_not_shown(server, send):
    with pytest.raises(SendError, match="535") as refusal:
        send(password="not-this-one")
    assert ("not-this-one" in str(refusal.value), server.mails) == (False, [])


def test_a_server_that_nobody_vouches_for_gets_no_password(server, send, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    with pytest.raises(SendError, match="certificate verify failed"):
        send()
    assert server.logins == []


@pytest.mark.parametrize("server", ["plain"], indirect=True)
def test_nor_does_one_that_offers_no_tls(server, send):
    with pytest.raises(SendError, match="STARTTLS"):
        send()
    assert server.logins == []
