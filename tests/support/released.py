"""A database as a release left it, restored and migrated by the present code.

Use `released` in a test module of its own: the whole module gets that database.
It is the first release's, unless the module overrides the fixture `release`. The `make.py` in each
release's folder shows what it holds.
"""

import json
from contextlib import contextmanager
from datetime import datetime
from types import SimpleNamespace

import pytest
from django.contrib.contenttypes.models import ContentType
from django.core.management import call_command
from django.db import connection
from rest_framework.test import APIClient

from config.paths import ROOT
from config.runtime.embedded import postgres
from sites.models import Site
from sites.store import cache

FOLDER = ROOT / "tests" / "releases"
RELEASES = ("a3d8aa7", "d1044ff")


@contextmanager
def empty_database(name):
    """Becomes Django's own meanwhile."""

    def switch_to(other):
        connection.close()
        connection.settings_dict["NAME"] = other
        ContentType.objects.clear_cache()
        cache.forget()

    own = connection.settings_dict["NAME"]
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE DATABASE {name}")
    switch_to(name)
    try:
        yield postgres.url(name)
    finally:
        switch_to(own)
        with connection.cursor() as cursor:
            cursor.execute(f"DROP DATABASE {name} WITH (FORCE)")


def rows_by_table():
    with connection.cursor() as cursor:
        tables = {}
        for name in connection.introspection.table_names():
            cursor.execute(f'SELECT row_to_json(t) FROM "{name}" AS t')
            tables[name] = [row for (row,) in cursor.fetchall()]
        return tables


@pytest.fixture(scope="module")
def release():
    return RELEASES[0]


@pytest.fixture(scope="module")
def upgraded_database(release, django_db_setup, django_db_blocker):
    """Gives the rows as they were before the migrations."""
    with django_db_blocker.unblock(), empty_database("upgraded"):
        call_command("restore", FOLDER / release / "backup.dump")
        before = rows_by_table()
        call_command("migrate", verbosity=0, skip_checks=True)
        yield before


@pytest.fixture
def released(release, upgraded_database, db, time_machine):
    """`facts.json`, with `site`, `api` and `rows`, at the backup's time. Changes roll back."""
    facts = SimpleNamespace(**json.loads((FOLDER / release / "facts.json").read_text()))
    time_machine.move_to(datetime.fromisoformat(facts.now), tick=False)
    cache.forget()
    facts.site, facts.rows = Site.objects.get(slug="main"), upgraded_database
    facts.api = APIClient(HTTP_AUTHORIZATION=f"Bearer {facts.key}")
    return facts
