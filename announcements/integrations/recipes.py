"""What the recipes of all phone systems share. A recipe is the steps that connect one site.

Each system's `recipe.steps(wiring)` gives them. The docs show the steps for an example site.
"""

import shlex
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from django.template import Context, Engine

from sites.models import Site
from sites.records.layout import Layout
from sites.store.directory import Directory

# For a site that never named its queue.
SOME_QUEUE = "YOUR_QUEUE"
_FIRST_EXTENSION = 7001


class ClassExtension(NamedTuple):
    """One class of one queue, and an extension that leads to it."""

    extension: int
    queue: str
    call_class: str  # empty for a queue's only class, which need not be named
    level: int  # how many levels of priority its queue has below it

    def is_plain(self, marks: str) -> bool:
        """Whether its names hold only letters, digits and these marks."""
        return all(letter.isalnum() or letter in marks for letter in self.queue + self.call_class)


class Wiring(NamedTuple):
    url: str  # Holdcast's address, as the phone system reaches it
    site: str  # the slug
    layout: Layout
    adds_queues: bool = False
    key: str = "YOUR_KEY"

    @classmethod
    def of(cls, site: Site, url: str) -> "Wiring":
        url = quote(url.rstrip("/"), safe=":/[]%")
        return cls(url, site.slug, Directory.of(site).layout, site.add_queues)

    @property
    def lines(self) -> list[ClassExtension]:
        layout = self.layout if len(self.layout) else Layout.of([""])
        return [
            ClassExtension(
                _FIRST_EXTENSION + rank,
                layout.queues[rank] or SOME_QUEUE,
                layout.classes[rank] if len(ranks) > 1 else "",
                len({layout.priorities[lower] for lower in range(rank, ranks.stop)}) - 1,
            )
            for ranks in layout.queue_ranks
            for rank in ranks
        ]

    @property
    def class_levels(self) -> dict[str, int]:
        """For a system that ranks callers by one number in every queue. Highest first."""
        named = sorted((line.level, line.call_class) for line in self.lines if line.call_class)
        levels = {name: level for level, name in named}
        return dict(sorted(levels.items(), key=lambda pair: -pair[1]))


class RecipeStep(NamedTuple):
    """All three are plain text, for a page to escape."""

    instruction: str
    code: str = ""
    filename: str = ""  # given where the code is a whole file, to offer as a download


def fill(template: Path, **values: Any) -> str:
    """The template escapes nothing unless it asks to: its language is the phone system's."""
    context = Context(values, autoescape=False, use_l10n=False)
    return Engine().from_string(template.read_text()).render(context).strip() + "\n"


def follow_command(wiring: Wiring, source: str, needs_secret: bool = False) -> str:
    secret = " HOLDCAST_PBX_SECRET=YOUR_SECRET" if needs_secret else ""
    options = [f"--url {shlex.quote(wiring.url)}", *_queue_options(wiring), *_class_options(wiring)]
    start = f"HOLDCAST_KEY={shlex.quote(wiring.key)}{secret} holdcast follow {source}"
    return " \\\n    ".join((start, *options)) + "\n"


def _queue_options(wiring: Wiring) -> list[str]:
    if wiring.adds_queues:
        return [_option("site", wiring.site)]
    queues = wiring.layout.queue_names or ("",)
    # A bare / sends no queue's name, which reaches the unnamed queue beside named ones.
    unnamed = f"{SOME_QUEUE}={wiring.site}{'/' if len(queues) > 1 else ''}"
    return [_option("queue", f"{queue}={wiring.site}" if queue else unnamed) for queue in queues]


def _class_options(wiring: Wiring) -> list[str]:
    """A call to which the dialplan gave no class joins its queue's lowest."""
    lowest = {line.queue: line.call_class for line in wiring.lines}
    if len(names := set(lowest.values())) == 1 and all(names):
        return [_option("default-class", *names)]
    return [_option("class-map", f"{queue}={name}") for queue, name in lowest.items() if name]


def _option(name: str, value: str) -> str:
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
