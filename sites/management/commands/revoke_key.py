from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from sites.models import ApiKey


class Command(BaseCommand):
    help = "Revokes an API key at once."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("prefix", help="the start of the key, such as hc_0123456789")

    def handle(self, *args: Any, **options: Any) -> None:
        prefix = "_".join(options["prefix"].split("_")[:2])
        key = ApiKey.objects.filter(prefix=prefix).first()
        if key is None:
            raise CommandError(f"No key starts with {prefix}.")
        key.revoke()
        self.stdout.write(f"Revoked {key} of {key.site}.")
