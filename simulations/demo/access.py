"""The demo's login and API key. Both are kept in the data folder, so that each run prints them."""

import os

from django.contrib.auth.models import User

from config import paths
from sites.models import ApiKey, Site
from sites.models.keys import key_digest

USERNAME = "demo"


def demo_password() -> str | None:
    """None if the user has another by now, which is then left alone."""
    password = "".join(filter(str.isalnum, paths.secret("demo-password")))[:16]
    user = User.objects.filter(username=USERNAME).first()
    if user is None:
        user = User.objects.create_superuser(USERNAME, password=password)
    return password if user.check_password(password) else None


def demo_key(site: Site) -> str:
    path = paths.make_data_dir() / "demo-key"
    token = path.read_text().strip() if path.exists() else ""
    if not site.keys.filter(digest=key_digest(token), revoked_at=None).exists():
        _, token = ApiKey.issue(site, "Demo")
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            file.write(token)
    return token
