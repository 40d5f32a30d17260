from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from sites.management.arguments import find_site
from sites.models.keys import ApiKey, Scope


class Command(BaseCommand):
    help = "Prints a new API key for a site. It is shown only this once."

    def add_arguments(self, parser: ArgumentParser) -> None:
        every_scope = ",".join(Scope.values)
        parser.add_argument("slug")
        parser.add_argument("--name", default="", help="what will use the key")
        parser.add_argument("--scopes", default=every_scope, help="default: %(default)s")

    def handle(self, *args: Any, **options: Any) -> None:
        scopes = [scope.strip() for scope in options["scopes"].split(",")]
        if not set(scopes) <= set(Scope.values):
            raise CommandError(f"--scopes takes any of {', '.join(Scope.values)}, between commas.")
        if len(options["name"]) > 100:
            raise CommandError("--name takes at most 100 characters.")
        _, token = ApiKey.issue(find_site(options["slug"]), options["name"], scopes)
        self.stdout.write(token)
