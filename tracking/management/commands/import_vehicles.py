from argparse import ArgumentTypeError, Namespace
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.management import CommandError, CommandParser

from tracking.administration import importing, lists
from tracking.administration.audit import Actor
from tracking.management import base


def _column(text: str) -> tuple[str, str]:
    heading, equals, column = text.rpartition("=")
    if not equals or column not in ("", *lists.COLUMNS):
        raise ArgumentTypeError(f"expected a heading, =, and one of {', '.join(lists.COLUMNS)}, or nothing")
    return heading, column


class Command(base.Command):
    help = (
        "Adds and updates vehicles from a spreadsheet: name, address, and optionally group, period_s, plate, profile."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE", help="CSV, XLSX, XLS or ODS")
        parser.add_argument("--dry-run", action="store_true", help="say what would change, and change nothing")
        parser.add_argument("--encoding", help="of a CSV file, such as cp1252, if it is not to be guessed")
        parser.add_argument(
            "--column",
            type=_column,
            action="append",
            default=[],
            metavar="HEADING=COLUMN",
            help="as in 'Radio=address'",
        )

    def run(self, options: Namespace) -> None:
        base.require_database()
        try:
            with options.file.open("rb") as file:
                sheet = lists.read(file.read(settings.MAX_IMPORT_BYTES + 1), options.encoding, dict(options.column))
            plan = importing.plan(sheet) if options.dry_run else importing.apply(sheet, Actor.of_command())
        except OSError as error:
            raise CommandError(f"cannot read {options.file}: {error.strerror}") from None
        except ValidationError as error:
            seen = error.headings if isinstance(error, lists.BadList) else {}
            unknown = seen and not {"name", "address"} <= {*seen.values()}
            hint = ["Say which is which, as in --column 'HEADING=address'."] if unknown else []
            raise CommandError("nothing was imported. " + "\n".join(error.messages + hint)) from None
        for note in sheet.notes:
            self.stderr.write(note)
        if options.dry_run:
            for step in plan.steps:
                self.say(f"{'add' if step.is_new else 'update'} {step.row['name']}: {step.summary}")
        counts = f"{plan.added} added, {plan.updated} updated, {plan.unchanged} unchanged"
        self.say(f"Dry run, nothing saved: {counts}." if options.dry_run else f"{counts}.")
