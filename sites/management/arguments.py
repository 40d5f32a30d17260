"""What the commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from django.core.management.base import CommandError
from rich.console import Console
from rich.progress import Progress

from sites.models import Site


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
