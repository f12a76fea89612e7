"""Rows as CSV or XLSX, in pieces, with anyone's text kept as text."""

import csv
import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import chain, islice
from typing import Any, TypeVar

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils import formats, timezone
from django.utils.translation import gettext as _

T = TypeVar("T")
Rows = Iterable[Sequence[Any]]

XLSX_ROWS = 1_048_575  # below the header
CONTENT_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "csv-local": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def batches(things: Iterable[T], size: int = 200) -> Iterator[list[T]]:
    things = iter(things)
    while batch := list(islice(things, size)):
        yield batch


def check_fits_xlsx(rows: int) -> None:
    if rows > XLSX_ROWS:
        problem = _("That is more than the %(limit)s rows that XLSX can hold. Choose a shorter period, or CSV.")
        raise ValidationError(problem % {"limit": XLSX_ROWS})


def _csv_cell(value: Any, zone: Any, point: str) -> Any:
    if isinstance(value, float):
        return repr(value).replace(".", point)
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "'")) else value
    return value.astimezone(zone).isoformat(timespec="seconds") if isinstance(value, datetime) else value


def as_csv(header: Sequence[str], rows: Rows, delimiter: str = ",", point: str = ".") -> Iterator[bytes]:
    """With a byte-order mark, without which Excel misreads Czech."""
    zone, start = timezone.get_default_timezone(), "\ufeff"
    for batch in batches(row for part in ([header], rows) for row in part):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(
            [_csv_cell(value, zone, point) for value in row] for row in batch
        )
        yield (start + text.getvalue()).encode()
        start = ""


def as_local_csv(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """As Excel expects it in the active language: where the comma is in numbers, semicolons are between them."""
    point = formats.get_format("DECIMAL_SEPARATOR")
    return as_csv(header, rows, ";" if point == "," else ",", point)


def _with_offsets(header: Sequence[str], rows: Rows) -> tuple[Sequence[str], Rows]:
    """A cell cannot hold a time zone, and an autumn night has each of an hour's times twice."""
    zone, rows = timezone.get_default_timezone(), iter(rows)
    first = list(islice(rows, 200))
    if not any(isinstance(value, datetime) for row in first for value in row):
        return header, chain(first, rows)

    def offsets(row: Sequence[Any]) -> str:
        each = [value.astimezone(zone).isoformat()[-6:] for value in row if isinstance(value, datetime)]
        return ", ".join(each if len(set(each)) > 1 else each[:1])

    return [*header, "UTC offset"], ((*row, offsets(row)) for row in chain(first, rows))


def as_xlsx(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """Built on disk, as a zip file must be. Until it is whole the pieces are empty, so the caller can pace it."""
    import xlsxwriter

    header, rows = _with_offsets(header, rows)
    zone = timezone.get_default_timezone()
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/book", "w+b") as file:
        options = {"constant_memory": True, "tmpdir": folder, "strings_to_formulas": False, "strings_to_urls": False}
        book = xlsxwriter.Workbook(file, options | {"remove_timezone": True, "use_zip64": True})
        page = book.add_worksheet(settings.TIME_ZONE.replace("/", " ")[-31:])
        moment, day = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd hh:mm:ss", "yyyy-mm-dd"))
        page.set_column(0, len(header) - 1, 19)
        page.freeze_panes(1, 0)
        for column, heading in enumerate(header):
            page.write_string(0, column, heading, book.add_format({"bold": True}))
        for number, row in enumerate(rows, 1):
            check_fits_xlsx(number)
            for column, value in enumerate(row):
                if isinstance(value, str):
                    page.write_string(number, column, value)
                elif isinstance(value, datetime):
                    page.write_datetime(number, column, value.astimezone(zone), moment)
                elif isinstance(value, date):
                    page.write_datetime(number, column, value, day)
                elif value is not None:
                    page.write(number, column, value)
            if number % 50 == 0:
                yield b""
        book.close()
        file.seek(0)
        yield from iter(lambda: file.read(65_536), b"")


WRITERS: dict[str, Callable[[Sequence[str], Rows], Iterator[bytes]]] = {
    "csv": as_csv,
    "csv-local": as_local_csv,
    "xlsx": as_xlsx,
}
