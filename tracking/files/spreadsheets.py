"""Reads the cells of a CSV file, or of a workbook's sheets."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import formats, sandbox, text

UNCLOSED = "\x1a"  # is appended to a CSV file, and so ends up in a cell whose quote is never closed
_WORKBOOKS = ("XLSX", "XLS", "ODS", "XLSB")


class Sheet(NamedTuple):
    """One sheet's rows. A cell is text, a number, or {"date": text}."""

    name: str  # empty if the file has only one sheet
    readings: dict[str, Iterable[Sequence[Any]]]  # the rows as each delimiter splits them; a workbook's key is ""


def read(data: bytes, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """Returns a file's visible sheets, and appends to `notes` whatever the user should check."""
    if (kind := formats.of(data)) in _WORKBOOKS:
        return _workbook(data, kind, notes)
    if kind != formats.TEXT:
        raise formats.refusal(kind, "XLSX, ODS, CSV")
    decoded = text.decode(data, encoding)
    notes += filter(None, [decoded.note])
    return [Sheet("", {each: _rows(decoded.text.replace(UNCLOSED, ""), each) for each in ",;\t|"})]


def _rows(content: str, delimiter: str) -> Iterator[Sequence[str]]:
    reader = csv.reader(io.StringIO(f"{content}\n{UNCLOSED}", newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from (row for row in reader if row != [UNCLOSED])
    except csv.Error:  # A cell is over 128 kB, so a quote is probably unclosed.
        yield [UNCLOSED]


def _workbook(data: bytes, kind: str, notes: list[str]) -> list[Sheet]:
    try:
        sheets = sandbox.read("tracking.files.workbook_reader", data, kind)
    except sandbox.Failed as error:
        damaged = _("This %(format)s file is damaged, or has a password (%(error)s). Save it again, or as CSV.")
        vast = _(
            "This %(format)s file has too many cells, or one far outside its list, where Ctrl+End goes. Delete it."
        )
        is_vast = not error.args or "limit exceeded" in str(error)
        raise ValidationError((vast if is_vast else damaged) % {"format": kind, "error": error}) from None
    if hidden := [sheet["name"] for sheet in sheets if sheet["rows"] is None]:
        notes.append(_("These sheets are hidden, and were skipped: %(sheets)s.") % {"sheets": ", ".join(hidden)})
    shown = [sheet for sheet in sheets if sheet["rows"]]
    return [Sheet(sheet["name"] if len(shown) + len(hidden) > 1 else "", {"": sheet["rows"]}) for sheet in shown]
