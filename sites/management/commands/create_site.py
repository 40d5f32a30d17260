from argparse import ArgumentParser
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError

from sites.models import Site
from sites.models.sites import MAX_ADDED_QUEUES
from sites.store.directory import Directory
from sites.store.provisioning import create_site


class Command(BaseCommand):
    help = "Makes a site with its queues and classes of callers."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug", help="the site's name in API addresses")
        parser.add_argument(
            "--classes", metavar="A,B,C", help="of each queue, the one answered first in front"
        )
        parser.add_argument(
            "--queues",
            metavar="sales,support",
            help="as the phone system names them; default: one queue without a name",
        )
        parser.add_argument(
            "--add-queues",
            action="store_true",
            help=f"add each queue when the phone system first names it, up to {MAX_ADDED_QUEUES}",
        )
        parser.add_argument(
            "--trial", action="store_true", help="work out and log every figure, and speak none"
        )
        parser.add_argument("--timezone", default="UTC", metavar="ZONE", help="default: UTC")
        parser.add_argument("--name", default="", help="as the admin and reports show it")

    def handle(self, *args: Any, **options: Any) -> None:
        classes, queues = _names(options["classes"]), _names(options["queues"])
        if not (classes or queues or options["add_queues"]):
            raise CommandError("Give --classes A,B,C or --queues sales,support, or both.")
        fields = {name: options[name] for name in ("timezone", "name", "add_queues")}
        try:
            site = create_site(
                options["slug"], classes, queues, on_trial=options["trial"], **fields
            )
        except ValidationError as error:
            causes = (f"{field}: {' '.join(texts)}" for field, texts in error.message_dict.items())
            raise CommandError(" ".join(causes)) from None
        self.stdout.write(f"Made {site.slug}, with {_contents(site)}.")
        if options["trial"]:
            self.stdout.write("It is on trial: nothing is spoken until you go live in the admin.")
        self.stdout.write(f"Next: holdcast create_key {site.slug}")


def _names(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",")]


def _contents(site: Site) -> str:
    layout = Directory.of(site).layout
    classes = f"classes {', '.join(dict.fromkeys(layout.classes))}"
    queues = ", ".join(layout.queue_names)
    return f"queues {queues}, each with {classes}" if queues else classes
