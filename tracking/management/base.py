"""The base class and helpers that Morsefleet's management commands share."""

import sys
from argparse import Namespace
from typing import Any, NoReturn

from django.core.exceptions import ValidationError
from django.core.management import BaseCommand, CommandError, CommandParser, call_command
from django.db import connection
from filelock import FileLock

from tracking.domain import failures
from tracking.site import process
from tracking.site.environment import chosen_data_dir
from tracking.timekeeping import site_time


class Command(BaseCommand):
    """A command whose subclasses implement `run`. A user's mistake prints one line and exits with a failure."""

    requires_system_checks: list[str] = []
    suppressed_base_arguments = {
        *("--version", "--verbosity", "--settings", "--pythonpath", "--traceback", "--no-color", "--force-color")
    }

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser(prog_name, subcommand, allow_abbrev=False, **kwargs)

        def refuse(message: str) -> NoReturn:
            sys.exit(f"Error: {message} (see `{prog_name} {subcommand} --help`)")

        if parser.called_from_command_line:
            parser.error = refuse  # type: ignore[method-assign]
        return parser

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            self.run(Namespace(**options))
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from None
        except OSError as error:
            if not error.filename:
                raise
            raise CommandError(f"cannot use {error.filename}: {failures.explain(error)}") from None

    def run(self, options: Namespace) -> None:
        raise NotImplementedError

    def say(self, text: str) -> None:
        self.stdout.write(text)
        self.stdout.flush()


def migrating() -> FileLock:
    """Returns the lock that a process holds while it migrates or vacuums the database."""
    return FileLock(chosen_data_dir() / "migrate.lock", is_singleton=True)


def migrate() -> None:
    with migrating():
        call_command("migrate", verbosity=0, skip_checks=True)


def require_database() -> None:
    """Creates the database if it has no tables, and fails if it is out of date.

    Only `serve` and `migrate` upgrade an existing database.
    """
    with migrating():  # This waits for a `serve` that is still migrating.
        if not connection.introspection.table_names():
            migrate()
    process.require_migrated()
    site_time.borrow()


def require_existing_database() -> None:
    """Fails if the database has no tables.

    With a setting missing, a command such as `backup` would otherwise succeed on a new, empty database.
    """
    if not connection.introspection.table_names():
        settings = "MORSEFLEET_DATA_DIR or MORSEFLEET_DATABASE_URL"
        raise CommandError(
            f"the database {connection.settings_dict['NAME']} is empty; set {settings} as the server has it"
        )
    require_database()


def add_http(parser: CommandParser) -> None:
    parser.add_argument(
        "--http",
        type=process.Endpoint.parse,
        default=process.DEFAULT_HTTP,
        metavar="HOST:PORT",
        help="where to serve the pages (default: %(default)s)",
    )
