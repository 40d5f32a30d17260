import os
import sys
from argparse import ArgumentParser
from getpass import getpass
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError

from announcements.integrations.recipes import Wiring
from announcements.integrations.twilio.recipe import fallback_steps, queue_steps
from announcements.models.phones import TwilioAccount
from sites.management.arguments import find_site


class Command(BaseCommand):
    help = (
        "Stores a site's Twilio auth token, and prints the TwiML to use. The token checks Twilio's "
        "signatures. It is read from TWILIO_AUTH_TOKEN, or else from standard input."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")

    def handle(self, *args: Any, **options: Any) -> None:
        site = find_site(options["slug"])
        secret = (os.environ.get("TWILIO_AUTH_TOKEN") or _ask()).strip()
        try:
            TwilioAccount(site=site, secret=secret).clean_fields()
        except ValidationError as error:
            raise CommandError(f"That is no auth token. {' '.join(error.messages)}") from None
        TwilioAccount.objects.update_or_create(site=site, defaults={"secret": secret})
        if not settings.PUBLIC_URL:
            self.stderr.write("Set HOLDCAST_PUBLIC_URL to the address at which Twilio reaches you.")
        wiring = Wiring.of(site, settings.PUBLIC_URL or "https://YOUR-HOST")
        for step in (*queue_steps(wiring), *fallback_steps(wiring)):
            self.stdout.write(f"{step.instruction}\n{step.code}\n")


def _ask() -> str:
    return getpass("Twilio auth token: ") if sys.stdin.isatty() else sys.stdin.readline()
