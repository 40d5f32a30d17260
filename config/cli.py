"""The `holdcast` command: Django's, with the embedded services around it."""

import gc
import os
import secrets
import sys
from importlib.util import find_spec

from config import __version__, paths

_HELP = {"help", "-h", "--help"}
_WITHOUT_DATABASE = {"backtest", "compare", "study", "simulate", "follow"}
_WITHOUT_DATABASE |= {"help", "spectacular", "check"}
_WITHOUT_MIGRATING = {"migrate", "makemigrations", "showmigrations", "sqlmigrate", "dbshell"}
_WITHOUT_MIGRATING |= {"backup", "restore"}


def main() -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
    # Our matrices are small: NumPy's threads would only slow them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and replays make many objects and few cycles; the default spends seconds looking.
    gc.set_threshold(200_000, 30, 30)
    arguments = sys.argv[1:] or ["help"]
    if arguments[0] in ("version", "--version") or arguments[1:] == ["--version"]:
        print(__version__)
        return
    try:
        if arguments[0] == "test":
            _test(arguments[1:])
        _manage(arguments)
    except paths.SetupError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


def _test(arguments: list[str]) -> None:
    if not (paths.IS_CHECKOUT and find_spec("pytest")):
        raise paths.SetupError("The tests run in a checkout, with `bin/holdcast test`.")
    os.chdir(paths.ROOT)
    arguments = arguments or ["-n", "2", "--dist", "worksteal"]
    os.execv(sys.executable, [sys.executable, "-m", "pytest", *arguments])


def _manage(arguments: list[str]) -> None:
    import django
    from django.core.management import execute_from_command_line, get_commands

    command = arguments[0]
    offline = command in _WITHOUT_DATABASE or bool({"-h", "--help"} & set(arguments))
    if offline and command != "check":
        # Such a command signs nothing, so it need not make a data folder.
        os.environ.setdefault("HOLDCAST_SECRET_KEY", secrets.token_urlsafe(48))
    django.setup()
    if command in _HELP and set(arguments[1:]) <= {"--all", *_HELP}:
        from config.commands import overview

        print(overview(everything="--all" in arguments))
        return
    if offline or command not in get_commands():
        execute_from_command_line(["holdcast", *arguments])
        return

    from config.runtime.database import database

    with database(migrate=command not in _WITHOUT_MIGRATING):
        execute_from_command_line(["holdcast", *arguments])
