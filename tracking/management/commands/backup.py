from argparse import Namespace
from pathlib import Path

from django.core.management import CommandError, CommandParser
from django.db import connection

from tracking.backups import archive
from tracking.management import base


class Command(base.Command):
    help = "Writes the database, as of one instant, to one SQLite file, and verifies it. The product can keep running."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")

    def run(self, options: Namespace) -> None:
        source = connection.settings_dict["NAME"]
        base.require_existing_database()
        try:
            rows = archive.backup(options.file)
        except archive.ArchiveError as error:
            raise CommandError(error) from None
        self.say(f"Wrote {rows} rows of {source} to {options.file}, and verified them.")
