"""Writes rows as CSV or XLSX, in pieces for streaming. Text from users never becomes a formula.

`csv` is for programs. `csv-local` and `xlsx` are for people, and are in the active language.
"""

import csv
import io
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache
from itertools import chain, islice
from typing import Any, TypeVar

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils import formats, timezone
from django.utils.translation import get_language, pgettext
from django.utils.translation import gettext as _

from tracking.domain.instants import instant

T = TypeVar("T")
Rows = Iterable[Sequence[Any]]
Times = Collection[int]  # the indexes of the columns whose times are Unix seconds instead of datetimes

_CELLS_AT_ONCE = 6_000
XLSX_ROWS = 1_048_575  # the most rows that fit below the header
CONTENT_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "csv-local": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def batches(things: Iterable[T], size: int = 200) -> Iterator[list[T]]:
    things = iter(things)
    while batch := list(islice(things, size)):
        yield batch


def is_translated(kind: str) -> bool:
    """Says whether a file in the format `kind` has words in place of keys.

    English files keep the keys, which are English already and which programs may rely on.
    """
    return kind in ("csv-local", "xlsx") and not (get_language() or "en").startswith("en")


def headings(columns: Mapping[str, Any], kind: str) -> list[str]:
    """Returns the header of a file in the format `kind`. `columns` maps each column's key to its heading in words."""
    return list(map(str, columns.values() if is_translated(kind) else columns))


def check_fits_xlsx(rows: int) -> None:
    if rows > XLSX_ROWS:
        problem = _("That is more than the %(limit)s rows that XLSX can hold. Choose a shorter period, or CSV.")
        raise ValidationError(problem % {"limit": XLSX_ROWS})


@lru_cache(1024)
def _never_a_formula(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def _csv_column(values: Sequence[Any], zone: Any, point: str, truths: Sequence[str]) -> Sequence[Any]:
    """Formats one column's values for CSV. Working by column is fast, since most columns need no change."""
    kinds = set(map(type, values))
    if any(issubclass(kind, str) for kind in kinds):
        values = [_never_a_formula(value) if isinstance(value, str) else value for value in values]
    if any(issubclass(kind, datetime) for kind in kinds):
        values = [v.astimezone(zone).isoformat("T", "seconds") if isinstance(v, datetime) else v for v in values]
    if point != "." and any(issubclass(kind, float) for kind in kinds):
        values = [repr(value).replace(".", point) if isinstance(value, float) else value for value in values]
    if truths and bool in kinds:
        values = [truths[value] if isinstance(value, bool) else value for value in values]
    return values


def _iso_writer(zone: Any) -> Callable[[float | None], str | None]:
    """Returns a function that formats Unix seconds as ISO 8601. It builds only one datetime per quarter hour."""
    minutes_and_seconds = [f"{second // 60:02}:{second % 60:02}" for second in range(3600)]

    @lru_cache(10_000)
    def quarter(number: int) -> tuple[str, int, str]:
        moment = datetime.fromtimestamp(900 * number, zone)
        text = moment.isoformat()
        return text[:14], 60 * moment.minute + moment.second, text[19:]

    def write(at: float | None) -> str | None:
        if at is None:
            return None
        hour, into_hour, offset = quarter(int(at) // 900)
        second = into_hour + int(at) % 900
        if second >= 3600:  # The zone's offset is not a whole number of quarter hours.
            return datetime.fromtimestamp(int(at), zone).isoformat()
        return f"{hour}{minutes_and_seconds[second]}{offset}"

    return write


def as_csv(
    header: Sequence[str],
    rows: Rows,
    times: Times = (),
    delimiter: str = ",",
    point: str = ".",
    truths: Sequence[str] = (),
) -> Iterator[bytes]:
    """Yields a CSV file in pieces. The file has a byte-order mark, without which Excel misreads Czech.

    `truths` are the words for False and True.
    """
    zone = timezone.get_default_timezone()
    iso = _iso_writer(zone)

    def lines(some: Rows) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(some)
        return text.getvalue().encode()

    yield "\ufeff".encode() + lines([list(map(_never_a_formula, header))])
    for batch in batches(rows, _CELLS_AT_ONCE // len(header)):
        columns = enumerate(zip(*batch, strict=True))
        written = (
            map(iso, values) if n in times else _csv_column(values, zone, point, truths) for n, values in columns
        )
        yield lines(zip(*written, strict=True))


def as_local_csv(header: Sequence[str], rows: Rows, times: Times = ()) -> Iterator[bytes]:
    """Yields CSV as Excel expects it in the active language, with semicolons where numbers have decimal commas."""
    point = formats.get_format("DECIMAL_SEPARATOR")
    truths = (pgettext("spreadsheet", "False"), pgettext("spreadsheet", "True"))
    return as_csv(header, rows, times, ";" if point == "," else ",", point, truths)


def _with_offsets(header: Sequence[str], rows: Rows) -> tuple[Sequence[str], Rows]:
    """Adds a column of UTC offsets if the rows have times.

    A cell cannot hold a time zone, and an hour repeats when summer time ends.
    """
    zone = timezone.get_default_timezone()
    rows = iter(rows)
    first = list(islice(rows, 200))
    if not any(isinstance(value, datetime) for row in first for value in row):
        return header, chain(first, rows)

    def offsets(row: Sequence[Any]) -> str:
        each = [value.astimezone(zone).isoformat()[-6:] for value in row if isinstance(value, datetime)]
        return ", ".join(each if len(set(each)) > 1 else each[:1])

    return [*header, _("UTC offset")], ((*row, offsets(row)) for row in chain(first, rows))


def as_xlsx(header: Sequence[str], rows: Rows, times: Times = (), title: str = "") -> Iterator[bytes]:
    """Yields an XLSX file in pieces. Its sheet is named `title`, or else after the time zone.

    The file is a ZIP archive, so it is first built on disk. Until it is complete the pieces are empty, which lets the
    caller pause or stop the work.
    """
    import xlsxwriter

    dated = ([instant(value) if n in times else value for n, value in enumerate(row)] for row in rows)
    header, rows = _with_offsets(header, dated if times else rows)
    zone = timezone.get_default_timezone()
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/book", "w+b") as file:
        options = {"constant_memory": True, "tmpdir": folder, "strings_to_formulas": False, "strings_to_urls": False}
        book = xlsxwriter.Workbook(file, options | {"remove_timezone": True, "use_zip64": True})
        page = book.add_worksheet(re.sub(r"[][:*?/\\]", " ", title[:31] or settings.TIME_ZONE[-31:]))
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


WRITERS: dict[str, Callable[..., Iterator[bytes]]] = {
    "csv": as_csv,
    "csv-local": as_local_csv,
    "xlsx": as_xlsx,
}


def write(kind: str, title: Any, header: Sequence[str], rows: Rows, times: Times = ()) -> Iterator[bytes]:
    """Returns a file in the format `kind`, in pieces. `title` names the sheet of a translated workbook."""
    if kind == "xlsx" and is_translated(kind):
        return as_xlsx(header, rows, times, str(title))
    return WRITERS[kind](header, rows, times)
