from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError
from django.utils import timezone

from sites.figures import counted
from sites.management.arguments import find_site
from sites.models import Import
from sites.store.undo import plan_undo, undo_import


class Command(BaseCommand):
    help = "Removes what one import added to a site. Without a number, lists the site's imports."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug")
        parser.add_argument("number", nargs="?", type=int, help="as import_calls printed it")

    def handle(self, *args: Any, **options: Any) -> None:
        site, number = find_site(options["slug"]), options["number"]
        lines = map(_line, site.imports.exclude(first_at=None))
        listing = "\n".join(lines) or f"{site.slug} has no imports."
        if number is None:
            self.stdout.write(listing)
        elif not (entry := site.imports.filter(pk=number).first()):
            raise CommandError(f"There is no import {number} at this site.\n{listing}")
        elif entry.undone_at:
            self.stdout.write(f"{entry} was undone already.")
        else:
            plan, count = plan_undo(entry), undo_import(entry)
            for line in filter(None, (*(f"Kept {kept}." for kept in plan.staying), plan.doubt)):
                self.stdout.write(line)
            redone = " Reports and fits are being redone." * bool(count)
            self.stdout.write(f"Removed {counted(count, 'event')}.{redone}")


def _line(entry: Import) -> str:
    when = timezone.localtime(entry.created_at, entry.site.zone)
    files = f" from {', '.join(entry.names)}" if entry.names else ""
    state = " (not finished)" if entry.is_unfinished else ""
    if entry.undone_at or entry.undo_asked_at:
        state = " (undone)" if entry.undone_at else " (its undo has not finished)"
    return f"{entry}, {when:%Y-%m-%d %H:%M}: {counted(entry.events, 'event')}{files}{state}"
