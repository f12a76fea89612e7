"""Reads a fleet list from CSV or XLSX, as people really save them."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.domain.address import parse_address
from tracking.domain.encodings import marked_encoding

COLUMNS = ("name", "address", "group", "period_s", "plate", "profile")
NO_RADIO = "-"
_HEADINGS = {
    "name": ("name", "vehicle", "vehiclename", "nazev", "nazevvozidla", "jmeno", "vozidlo"),
    "address": ("address", "radioaddress", "adresa", "adresamodemu", "radiovaadresa"),
    "group": ("group", "skupina"),
    "period_s": ("periods", "period", "perioda", "periodas"),
    "plate": ("plate", "licenceplate", "licenseplate", "spz", "rz"),
    "profile": ("profile", "inputprofile", "profil", "profilvstupu"),
}
_COLUMN_OF = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_LONGEST = {"name": 100, "group": 100, "profile": 100, "plate": 20}
_HEADER_WITHIN, _MOST_PROBLEMS, _MOST_UNZIPPED = 50, 20, 200_000_000
_CZECH_OR_NEAR = set("áäčďéěíĺľňóôöŕřšťúůüýžßąćęłńśźżőű")


@dataclass
class Sheet:
    """Each row has `row`, its number in the file, and those of COLUMNS that the file has."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read(data: bytes, encoding: str | None = None) -> Sheet:
    """Raises ValidationError, naming each bad row and value."""
    if len(data) > settings.MAX_IMPORT_BYTES:
        raise ValidationError(_("The file is larger than 10 MB."))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValidationError(_("This is an old or protected Excel file. Save it as XLSX or CSV."))
    sheet = Sheet()
    for table in _workbook(data) if data.startswith(b"PK\x03\x04") else _delimited(_text(data, encoding, sheet)):
        rows = enumerate(table, 1)
        if columns := _header(rows, sheet):
            _body(rows, columns, sheet)
            return sheet
    raise ValidationError(_("No header row was found. It needs the columns name and address (or Název and Adresa)."))


def _text(data: bytes, encoding: str | None, sheet: Sheet) -> str:
    encoding = marked_encoding(data[:200]) or encoding
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise ValidationError(_("There is no encoding named %(name)s.") % {"name": encoding}) from None
    except UnicodeError:
        text = data.decode("cp1250", "replace")
    # Any bytes are some text in Windows-1250, so it is believed only if that text looks like the region's.
    odd = (c for c in text if not c.isascii() and c.lower() not in _CZECH_OR_NEAR and c not in "\xa0–—„“”‚‘’°§×…€®©")
    if (letter := next(odd, None)) or encoding:
        line = text[: text.index(letter or "")].count("\n") + 1
        raise ValidationError(_("Line %(line)s is in an unknown encoding. Save the file as UTF-8.") % {"line": line})
    sheet.notes.append(_("The file is not Unicode, so it was read as Windows-1250."))
    return text


def _delimited(text: str) -> Iterator[Iterator[Sequence[Any]]]:
    """The file split by each delimiter in turn: the right one is that which reveals the header."""

    def rows(delimiter: str) -> Iterator[Sequence[Any]]:
        reader = csv.reader(io.StringIO(text.rstrip("\x1a"), newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            yield from reader
        except csv.Error as error:
            words = {"line": reader.line_num, "error": error}
            raise ValidationError(_("Line %(line)s cannot be read: %(error)s") % words) from None

    return map(rows, ",;\t|")


def _workbook(data: bytes) -> Iterator[Iterable[Sequence[Any]]]:
    import openpyxl  # slow to import, and seldom needed

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNZIPPED:
            raise ValidationError(_("The file is larger than 10 MB."))
        for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # some programs record them wrongly
            yield list(page.iter_rows(values_only=True))
    except ValidationError:
        raise
    except Exception:  # a damaged workbook fails in any of zip's, XML's or openpyxl's ways
        raise ValidationError(_("The file is not a readable XLSX workbook.")) from None


def _tidy(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e8:
        value = int(value)
    text = unicodedata.normalize("NFC", "" if value is None else str(value))
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def _column(cell: Any) -> str | None:
    return _COLUMN_OF.get(re.sub("[^a-z]", "", unicodedata.normalize("NFKD", _tidy(cell)).lower()))


def _header(rows: Iterator[tuple[int, Sequence[Any]]], sheet: Sheet) -> dict[str, int]:
    for number, cells in rows:
        found = [_column(cell) for cell in cells]
        if "name" in found and "address" in found:
            if twice := next((column for column in COLUMNS if found.count(column) > 1), None):
                raise ValidationError(_("The header has the column %(column)s twice.") % {"column": twice})
            if others := [_tidy(cell) for cell, column in zip(cells, found, strict=True) if _tidy(cell) and not column]:
                sheet.notes.append(_("These columns were not used: %(columns)s.") % {"columns": ", ".join(others)})
            return {column: index for index, column in enumerate(found) if column} | {"": len(cells)}
        if number >= _HEADER_WITHIN:
            break
    return {}


def _body(rows: Iterable[tuple[int, Sequence[Any]]], columns: dict[str, int], sheet: Sheet) -> None:
    width, problems = columns.pop(""), []
    seen: dict[int, int] = {}
    for number, cells in rows:
        raw = {column: cells[index] if index < len(cells) else None for column, index in columns.items()}
        if not any(map(_tidy, raw.values())) or all(_column(raw[name]) == name for name in ("name", "address")):
            continue  # a blank row, or the header again
        try:
            if extra := next(filter(None, map(_tidy, cells[width:])), None):
                raise ValueError(_("“%(value)s” is beyond the last column.") % {"value": extra})
            row = {column: _value(column, cell) for column, cell in raw.items()}
            if row["address"] is not None and (first := seen.setdefault(row["address"], number)) != number:
                words = {"value": _tidy(raw["address"]), "row": first}
                raise ValueError(_("The address %(value)s is in row %(row)s too.") % words)
            sheet.rows.append(row | {"row": number})
        except ValueError as error:
            problems.append(in_row(number, error))
    refuse(problems)
    if not sheet.rows:
        raise ValidationError(_("The file has a header but no vehicles."))


def in_row(number: int, problem: object) -> str:
    return _("Row %(row)s: %(problem)s") % {"row": number, "problem": problem}


def refuse(problems: list[str]) -> None:
    if len(problems) > _MOST_PROBLEMS:
        more = _("Further rows with problems: %(count)s.") % {"count": len(problems) - _MOST_PROBLEMS}
        problems = [*problems[:_MOST_PROBLEMS], more]
    if problems:
        raise ValidationError(list(problems))


def _value(column: str, cell: Any) -> Any:
    text = _tidy(cell)
    if literal := re.fullmatch(r"'([=+\-@'].*)|=\"(.*)\"", text):  # how exports keep a cell from being a formula
        text = literal[1] or literal[2]
    if column == "address":
        return _address(text.removeprefix("'"), was_number=isinstance(cell, int | float))
    if column == "period_s":
        whole = re.fullmatch(r"(\d{1,5})(?:[.,]0{1,2})?s?", text.replace(" ", ""), re.ASCII)
        if text and not (whole and 1 <= int(whole[1]) <= 86_400):
            raise ValueError(_("The period “%(value)s” is not a whole number from 1 to 86400.") % {"value": text})
        return int(whole[1]) if whole else None
    if column == "name" and not text:
        raise ValueError(_("The name is missing."))
    if len(text) > _LONGEST[column] or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ValueError(_("“%(value)s” is too long, or has a control character.") % {"value": repr(text[:120])[1:-1]})
    return text


def _address(text: str, was_number: bool) -> int | None:
    """A spreadsheet reads 690E8011 as a power of ten and drops the zeros of 00000011; neither can be undone."""
    if text == NO_RADIO:
        return None
    if not text:  # or a total under the table would become a vehicle
        raise ValueError(_("The address is missing. For a vehicle with no radio, write a dash."))
    scientific = re.fullmatch(r"\d+(?:[.,]\d+)?E[+-]\d+|\d+[.,]\d+(?:E\d+)?|\d{9,}", text, re.IGNORECASE)
    if scientific or re.fullmatch(r"\d{1,7}", text) or (was_number and text.endswith("00")):
        problem = _("The address %(value)s has been turned into a number. Type it again with an h at the end.")
        raise ValueError(problem % {"value": text})
    try:
        return parse_address(text)
    except ValueError:
        pass
    raise ValueError(_("“%(value)s” is not an address: expected eight hex digits, such as 690F8011.") % {"value": text})
