from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from announcements.models.phones import MAX_HANDICAP_SECONDS, RoutingTarget
from sites.management.arguments import find_site


class Command(BaseCommand):
    help = "Lets a site's keys rank other sites by expected wait."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug", help="the site whose keys ask")
        parser.add_argument("targets", nargs="+", metavar="target", help="a site they may rank")
        parser.add_argument(
            "--handicap-seconds", type=int, default=0, help="added to the wait at these targets"
        )
        parser.add_argument("--remove", action="store_true", help="take the permission away")

    def handle(self, *args: Any, **options: Any) -> None:
        site, handicap = find_site(options["slug"]), options["handicap_seconds"]
        if abs(handicap) > MAX_HANDICAP_SECONDS:
            raise CommandError(f"--handicap-seconds takes at most ±{MAX_HANDICAP_SECONDS}.")
        for target in [find_site(slug) for slug in options["targets"]]:
            if options["remove"]:
                RoutingTarget.objects.filter(site=site, target=target).delete()
            else:
                RoutingTarget.objects.update_or_create(
                    site=site, target=target, defaults={"handicap_seconds": handicap}
                )
        for row in RoutingTarget.objects.filter(site=site).select_related("target"):
            self.stdout.write(f"{site.slug} to {row.target.slug}: {row.handicap_seconds:+} s")
