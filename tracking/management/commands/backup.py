from argparse import Namespace
from pathlib import Path

from django.core.management import CommandError, CommandParser

from tracking.management import base
from tracking.site import archive


class Command(base.Command):
    help = "Writes the whole database, as of one instant, to one SQLite file. The product can keep running."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")

    def run(self, options: Namespace) -> None:
        base.require_database()
        try:
            rows = archive.backup(options.file)
        except archive.ArchiveError as error:
            raise CommandError(error) from None
        self.say(f"Wrote {rows} rows to {options.file}.")
