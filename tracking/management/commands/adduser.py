import getpass
import sys
from argparse import Namespace

from django.contrib.auth.password_validation import validate_password
from django.core.management import CommandError, CommandParser

from tracking.administration import audit, configuration, doubts, lockouts, users
from tracking.management import base
from tracking.models import User
from tracking.models.user import ROLES


class Command(base.Command):
    help = "Creates a user."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", metavar="NAME")
        parser.add_argument("--role", choices=list(ROLES), required=True)
        parser.add_argument("--password-stdin", action="store_true", help="read the password from standard input")
        parser.add_argument(
            "--reset", action="store_true", help="for a locked-out user: new password and role, and no second factor"
        )

    def run(self, options: Namespace) -> None:
        base.require_database()
        user = User.objects.filter(username=options.name).first()
        if user and not options.reset:
            raise CommandError(f"the user {options.name} exists already; --reset gives them a new password")
        if not user and (twins := doubts.namesakes(User.objects.all(), options.name, "username")):
            raise CommandError(f"the user {twins[0]} exists already; choose a name that cannot be taken for theirs")
        user = user or User(username=options.name)
        user.full_clean(exclude=["password"])
        password = sys.stdin.readline().rstrip("\r\n") if options.password_stdin else _ask()
        validate_password(password, user)
        user.set_password(password)
        with configuration.saving(audit.Actor.of_command(), user):
            users.reset(user, options.role)
            user.save()
            lockouts.lift(audit.Actor.of_command(), user)
        self.say(f"{user} can now log in as {options.role}.")


def _ask() -> str:
    if not sys.stdin.isatty():
        raise CommandError("there is no terminal to ask for a password; use --password-stdin")
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Password again: "):
        raise CommandError("the two passwords differ")
    return password
