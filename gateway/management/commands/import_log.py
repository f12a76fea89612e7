"""The `import_log` command, which loads a modem's monitoring log into history."""

import io
import zoneinfo
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from django.conf import settings
from django.core.management import CommandError, CommandParser
from tqdm import tqdm

from gateway.log_import import import_log
from gateway.protocol.monitoring import encoding_of
from tracking import clock
from tracking.administration.audit import Actor
from tracking.files import formats
from tracking.management import base
from tracking.models import AuditEntry


def _day(text: str) -> date:
    try:
        if (day := date.fromisoformat(text)).year > 1970:
            return day
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a date such as 2005-01-13")


def _zone(text: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ArgumentTypeError(f"{text!r} is not a time zone such as Europe/Prague") from None


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file, tqdm(total=path.stat().st_size, unit="B", unit_scale=True, delay=1) as progress:
        if (kind := formats.of(file.peek())) not in (formats.TEXT, "JSON"):
            raise CommandError(f"{path}: {formats.refusal(kind, 'plain text').messages[0]}")
        for number, line in enumerate(io.TextIOWrapper(file, encoding_of(file.peek()[:200]), errors="replace")):
            if number % 1000 == 0 and file.seekable():
                progress.update(file.tell() - progress.n)
            yield line


class Command(base.Command):
    help = "Loads a modem's monitoring log into history. Nobody is notified, and running it twice changes nothing."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE")
        parser.add_argument("--date", type=_day, required=True, metavar="YYYY-MM-DD", help="of the log's first entry")
        parser.add_argument(
            "--tz", type=_zone, default=settings.TIME_ZONE, metavar="ZONE", help="of its clock (default: %(default)s)"
        )

    def run(self, options: Namespace) -> None:
        base.require_database()
        try:
            summary = import_log(_lines(options.file), options.date, options.tz, clock.now())
        except OSError as error:
            raise CommandError(f"cannot read {options.file}: {error.strerror}") from None
        self.say(f"Stored {summary.stored} datagrams; {summary.repeats} were there already.")
        for reason, count in summary.skipped.items():
            examples = (f"line {e.line}" + (f" ({e.detail})" if e.detail else "") for e in summary.examples[reason])
            self.say(f"Skipped {count}, {reason}: {'; '.join(examples)}")
        if not summary.stored + summary.repeats:
            raise CommandError(f"{options.file} has no GPS datagram that can be loaded; is it a monitoring log?")
        if summary.stored:
            name, via = Actor.of_command()
            told = {"records": [None, summary.stored]}
            AuditEntry.objects.create(
                actor=name, via=via, action="added", subject="log", label=options.file.name, changes=told
            )
