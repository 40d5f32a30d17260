import base64
import time
from urllib.parse import urlsplit

import pytest
import requests
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP
from django.test import Client

from config.single_sign_on import read_provider
from sites.models import AuditEntry
from tests.support.users import PASSWORD

GROUPS = (
    "leads=supervisor:main; far-leads=supervisor:other; numbers=analyst:*; it=administrator;"
    "CN=Other,OU=Sites=sites:other"
)


def code_of(secret, steps_ahead=0):
    """By another library than the one that checks it."""
    return (
        TOTP(base64.b32decode(secret), 6, SHA1(), 30)
        .generate(time.time() + 30 * steps_ahead)
        .decode()
    )


def with_password(name, password=PASSWORD, client=None):
    client = client or Client()
    client.post("/admin/login/", {"username": name, "password": password})
    return client


def is_in(client):
    return client.get("/admin/").status_code == 200


def failures():
    entries = AuditEntry.objects.filter(topic="failed_login").order_by("pk")
    return [(entry.subject, entry.after["cause"]) for entry in entries]


class Provider:
    def __init__(self, address, settings):
        self.address, self._settings = address, settings
        self.configure()

    def configure(self, **changes):
        given = {"ISSUER": self.address, "CLIENT_ID": "id", "CLIENT_SECRET": "s", "GROUPS": GROUPS}
        environment = {f"HOLDCAST_OIDC_{name}": value for name, value in (given | changes).items()}
        self._settings.IDENTITY_PROVIDER = read_provider(environment)

    def knows(self, subject, **claims):
        requests.put(f"{self.address}/users/{subject}", json=claims).raise_for_status()

    def way_back(self, client, form, **start):
        """The address to which the provider sends the browser."""
        there = client.post("/admin/login/sso/", start)
        back = requests.post(there.url, form, allow_redirects=False).headers["Location"]
        return urlsplit(back)._replace(scheme="", netloc="").geturl()

    def log_in(self, subject, client=None, **claims):
        self.knows(subject, **claims)
        client = client or Client()
        client.page = client.get(self.way_back(client, {"sub": subject}), follow=True)
        return client


@pytest.fixture(scope="package")
def provider_address():
    from oidc_provider_mock import run_server_in_thread

    with pytest.MonkeyPatch.context() as patch, run_server_in_thread() as server:
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
        yield f"http://localhost:{server.server_port}"


@pytest.fixture
def provider(provider_address, settings, db):
    return Provider(provider_address, settings)
