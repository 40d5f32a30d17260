from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User
from django.core.management.base import BaseCommand, CommandError

from sites.login.passwords import reset_second_factor


class Command(BaseCommand):
    help = "Removes a user's second factor. It is for one who has lost their phone and codes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username")

    def handle(self, *args: Any, **options: Any) -> None:
        user = User.objects.filter(username=options["username"]).first()
        if user is None:
            raise CommandError(f"There is no user “{options['username']}”.")
        if reset_second_factor(user):
            self.stdout.write(f"Removed the second factor of {user}, who can now set up a new one.")
        else:
            self.stdout.write(f"{user} has no second factor.")
