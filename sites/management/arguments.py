"""What the commands share."""

import re
import shlex
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError
from rich.console import Console
from rich.progress import Progress

from sites.feeds.errors import FeedError
from sites.feeds.history.options import add_read_arguments
from sites.models import Site


def refusal(error: FeedError, words: Sequence[str], options: Mapping[str, Any]) -> CommandError:
    """With the whole command to try. `options` are those that `add_read_arguments` parsed."""
    if not error.options:
        return CommandError(str(error))
    add_read_arguments(parser := ArgumentParser())
    given = [
        (f"--{name.replace('_', '-')}", "" if value is True else value)
        for name in vars(parser.parse_args([]))
        if (values := options.get(name))
        for value in (values if isinstance(values, list) else [values])
    ]
    # With =, a value may begin with a dash.
    flags = (
        f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}" if value else flag
        for flag, value in (*given, *error.options)
        if value.isprintable()
    )
    command = " \\\n    ".join([shlex.join(["holdcast", *map(str, words)]), *flags])
    is_open = any(re.search(r"(^|=)[A-Z]+$", value) for _, value in error.options)
    return CommandError(f"{error}\n\nTry{', with the capitals filled in' * is_open}:\n  {command}")


@contextmanager
def refusing(out: Path, *expected: type[Exception]) -> Iterator[None]:
    """For a command that writes to `out`, since the error of a full disk names no file."""
    try:
        yield
    except expected as error:
        raise CommandError(str(error)) from None
    except OSError as error:
        raise CommandError(f"Cannot use {error.filename or out}: {error.strerror}.") from None


def find_site(slug: str) -> Site:
    if site := Site.objects.filter(slug=slug).first():
        return site
    known = ", ".join(Site.objects.values_list("slug", flat=True))
    hint = f"There are: {known}." if known else "Make one with `holdcast create_site`."
    raise CommandError(f"There is no site “{slug}”. {hint}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Draws on standard error, if a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)
