from argparse import ArgumentParser, Namespace
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from sites.feeds.errors import FeedError
from sites.feeds.follow.command import DESCRIPTION, add_arguments, follow


class Command(BaseCommand):
    help = DESCRIPTION
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            follow(Namespace(**options))
        except FeedError as error:
            raise CommandError(error) from None
