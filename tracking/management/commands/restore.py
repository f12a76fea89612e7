from argparse import Namespace
from pathlib import Path

from django.core.management import CommandError, CommandParser

from tracking.backups import archive
from tracking.management import base


class Command(base.Command):
    help = "Fills an empty database, SQLite or PostgreSQL, from a file that `backup` wrote."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")

    def run(self, options: Namespace) -> None:
        try:
            rows = archive.restore(options.file)
        except archive.ArchiveError as error:
            raise CommandError(error) from None
        self.say(f"Restored {rows} rows from {options.file}.")
