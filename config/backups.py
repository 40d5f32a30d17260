"""Saves the whole database to one file, and brings it back."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import IO

from django.db import connection
from psycopg.conninfo import make_conninfo

from config.embedded import postgres
from config.paths import SetupError
from sites.sql import fetch

_CLIENTS = """
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND backend_type = 'client backend'
    AND pid <> pg_backend_pid()
"""
_EMPTY_THE_DATABASE = b"DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n"


def back_up(path: Path) -> None:
    """A snapshot of one instant, while Holdcast runs. The file appears whole or not at all."""
    if "centres_site" not in connection.introspection.table_names():
        raise SetupError("This database holds no Holdcast data. Is HOLDCAST_DATA_DIR right?")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".holdcast-") as folder:
            draft = Path(folder, "backup")
            draft.touch(mode=0o600)
            _run("pg_dump", "--format=custom", f"--file={draft}", _address())
            draft.replace(path)
    except OSError as error:
        raise SetupError(f"Cannot write {path}: {error.strerror}.") from None


def restore(path: Path, *, replace: bool) -> None:
    """In one transaction, so that a damaged backup leaves the database as it was."""
    path = path.absolute()
    _require_backup(path)
    has_tables = bool(connection.introspection.table_names())
    if has_tables:
        _require_replaceable(replace)
    command = [str(postgres.binary("psql")), "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]
    with subprocess.Popen(
        [*command, _address()],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=_environment(),
        bufsize=0,
    ) as psql:
        assert psql.stdin
        psql.stdin.write(b"BEGIN; SET client_min_messages = warning;\n")
        psql.stdin.write(_EMPTY_THE_DATABASE * has_tables)
        _run("pg_restore", "--no-owner", "--no-acl", "--file=-", path, output=psql.stdin)
        psql.communicate(b"COMMIT;\nANALYZE;\n")
    if psql.returncode:
        raise SetupError("Nothing was restored; the cause is above.")


def _require_backup(path: Path) -> None:
    try:
        with path.open("rb") as file:
            is_dump = file.read(5) == b"PGDMP"
    except OSError as error:
        raise SetupError(f"Cannot read {path}: {error.strerror}.") from None
    if not (is_dump and "centres_site" in _run("pg_restore", "--list", path)):
        raise SetupError(f"{path} is not a backup of Holdcast.")


def _require_replaceable(replace: bool) -> None:
    if os.environ.get(postgres.URL_VARIABLE):
        raise SetupError("With DATABASE_URL set, restore into a new, empty database.")
    if not replace:
        raise SetupError("The database is not empty. --replace discards all that it holds.")
    if fetch(_CLIENTS, [])[0][0]:
        raise SetupError("The database is in use. Stop Holdcast first.")


def _run(program: str, *arguments: str | Path, output: IO[bytes] | int = subprocess.PIPE) -> str:
    done = subprocess.run(
        [postgres.binary(program), *arguments],
        stdout=output,
        stderr=subprocess.PIPE,
        env=_environment(),
        errors="replace",
    )
    if done.returncode:
        raise SetupError(f"{done.stderr.strip()}\nNothing was changed.".strip())
    return done.stdout


def _address() -> str:
    """Without the password, which other users could read in a command line."""
    assert connection.connection
    return "--dbname=" + make_conninfo(connection.connection.info.dsn)


def _environment() -> dict[str, str]:
    password = connection.settings_dict["PASSWORD"]
    return os.environ | ({"PGPASSWORD": password} if password else {})
