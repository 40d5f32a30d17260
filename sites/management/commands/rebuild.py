from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand

from sites.figures import counted
from sites.management.arguments import find_site
from sites.store.rebuilds import rebuild


class Command(BaseCommand):
    help = "Derives a site's calls and snapshots again from its events."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")

    def handle(self, *args: Any, **options: Any) -> None:
        self.stdout.write(f"Rebuilt {counted(rebuild(find_site(options['slug'])), 'call')}.")
