from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from sites.erasure import WHAT_STAYS, AlreadyErased, Erasure, ErasureError, Kind, in_words
from sites.management.arguments import find_site


class Command(BaseCommand):
    help = "Erases one call, or one agent's id, everywhere that it is stored. It cannot be undone."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")
        which = parser.add_mutually_exclusive_group(required=True)
        which.add_argument("--call", metavar="ID", help="with its events and announcements")
        which.add_argument("--agent", metavar="ID", help="the calls that they answered stay")
        parser.add_argument(
            "--noinput", "--no-input", action="store_false", dest="interactive", help="do not ask"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        kind: Kind = "agent" if options["call"] is None else "call"
        try:
            erasure = Erasure(find_site(options["slug"]), kind, options[kind])
            if options["interactive"]:
                self._confirm(erasure)
            self.stdout.write(f"Erased from: {in_words(erasure.run())}.\n{WHAT_STAYS[kind]}")
        except AlreadyErased as news:
            self.stdout.write(str(news))
        except ErasureError as error:
            raise CommandError(str(error)) from None

    def _confirm(self, erasure: Erasure) -> None:
        self.stdout.write(f"{erasure.site} holds this id in: {in_words(erasure.find())}.")
        try:
            answer = input("Erasing it cannot be undone. Type yes to go on: ")
        except EOFError:
            raise CommandError("Nothing was erased. In a script, add --noinput.") from None
        if answer.strip().lower() not in ("y", "yes"):
            raise CommandError("Nothing was erased.")
