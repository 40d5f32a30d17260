from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from sites.feeds.errors import FeedError
from sites.feeds.history.reader import ReadOptions, add_read_arguments
from sites.management.arguments import find_site, progress_bar, refusal
from sites.models import Import
from sites.store.imports import import_files


class Command(BaseCommand):
    help = "Loads past calls into a site. Importing a file twice doubles nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")
        parser.add_argument("files", nargs="+", metavar="FILE", help="or a folder of them")
        add_read_arguments(parser, classes=False)

    def handle(self, *args: Any, **options: Any) -> None:
        site = find_site(options["slug"])
        entry = Import(site=site, names=[Path(path).name for path in options["files"]])
        try:
            reading = ReadOptions.from_arguments(
                options | {"timezone": options["timezone"] or site.timezone}
            )
            with progress_bar("Importing") as progress:
                imported = import_files(site, options["files"], reading, progress, entry)
        except FeedError as error:
            raise refusal(error, ["import_calls", site.slug, *options["files"]], options) from None
        undo = f"To undo this import: holdcast undo_import {site.slug} {entry.pk}"
        said = (*imported.understood, *imported.notes, *imported.warnings)
        for line in (*said, *([undo] if entry.pk else []), str(imported)):
            self.stdout.write(line)
