from argparse import ArgumentParser
from datetime import timedelta
from typing import Any

from django.core.management.base import BaseCommand, CommandError
from django.utils import timezone

from sites.management.arguments import find_site
from sites.models.keys import DEFAULT_SCOPES, MAX_EXPIRY_DAYS, ApiKey, Scope


class Command(BaseCommand):
    help = "Prints a new API key for a site. It is shown only this once."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")
        parser.add_argument("--name", default="", help="what will use the key")
        parser.add_argument(
            "--scopes",
            default=",".join(DEFAULT_SCOPES),
            help=f"default: %(default)s; there is also {Scope.CONTROL}",
        )
        parser.add_argument("--expires-in-days", type=int, metavar="N", help="default: never")

    def handle(self, *args: Any, **options: Any) -> None:
        scopes = [scope.strip() for scope in options["scopes"].split(",")]
        if not set(scopes) <= set(Scope.values):
            raise CommandError(f"--scopes takes any of {', '.join(Scope.values)}, between commas.")
        if len(options["name"]) > 100:
            raise CommandError("--name takes at most 100 characters.")
        days = options.get("expires_in_days")
        if days is not None and not 1 <= days <= MAX_EXPIRY_DAYS:
            raise CommandError(f"--expires-in-days takes 1 to {MAX_EXPIRY_DAYS}.")
        expires_at = timezone.now() + timedelta(days=days) if days else None
        _, token = ApiKey.issue(find_site(options["slug"]), options["name"], scopes, expires_at)
        self.stdout.write(token)
