from argparse import Namespace

from django.core.management import CommandError, CommandParser

from tracking.administration import audit
from tracking.management import base
from tracking.models import Token, User


class Command(base.Command):
    help = "Prints a new API token for a user. It cannot be shown again."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", metavar="NAME")

    def run(self, options: Namespace) -> None:
        base.require_database()
        if not (user := User.objects.filter(username=options.name, is_active=True).first()):
            raise CommandError(f"there is no active user named {options.name}")
        token = Token(user=user)
        secret = token.generate()
        with audit.change(audit.Actor.of_command(), token):
            token.save()
        self.say(secret)
