"""Reads a fleet list from a spreadsheet, as people really save them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.administration import list_cells
from tracking.administration.list_cells import ADDRESS, tidy
from tracking.files import spreadsheets
from tracking.files.problems import refuse

COLUMNS = ("name", "address", "group", "period_s", "plate", "profile")
_HEADINGS = {
    "name": ("name", "vehicle", "vehiclename", "nazev", "nazevvozidla", "jmeno", "vozidlo"),
    "address": ("address", "radioaddress", "adresa", "adresamodemu", "radiovaadresa"),
    "group": ("group", "skupina"),
    "period_s": ("periods", "period", "perioda", "periodas"),
    "plate": ("plate", "licenceplate", "licenseplate", "spz", "rz"),
    "profile": ("profile", "inputprofile", "profil", "profilvstupu"),
}
_COLUMN_OF = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_HEADER_WITHIN = 50
_SWALLOWED_ROW = re.compile(rf"[\r\n](?:{ADDRESS}\s*[,;\t|]|.*[,;\t|]\s*{ADDRESS}\s*(?:[,;\t|]|$))", re.MULTILINE)

Cells = Sequence[Any]


@dataclass
class Sheet:
    """Each row has its place in the file as `sheet` and `row`, and those of COLUMNS that its header has."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)  # each that was seen, with its column or nothing


class BadList(ValidationError):
    """With the headings that were seen, since giving them other columns may mend it."""

    def __init__(self, problems: list[str], headings: dict[str, str]) -> None:
        super().__init__(list(problems))
        self.headings = headings


def read(data: bytes, encoding: str | None = None, columns: Mapping[str, str] | None = None) -> Sheet:
    """`columns` says which column a heading is, or that it is none. Raises ValidationError, naming each bad row."""
    if len(data) > settings.MAX_IMPORT_BYTES:
        raise ValidationError(_("The file is larger than 10 MB."))
    reader = _Reader(columns or {})
    result = reader.result
    skipped = [sheet.name for sheet in spreadsheets.read(data, encoding, result.notes) if not reader.read(sheet)]
    unused = [heading for heading, column in result.headings.items() if not column]
    for cells, has_addresses in reader.unknown_headers:
        if has_addresses or not result.headings:
            reader.note_headings(cells)
    try:
        refuse(reader.problems or ([] if result.rows else [reader.why_nothing_was_found(), *result.notes]))
    except ValidationError as error:
        raise BadList(error.messages, result.headings) from None
    if skipped:
        note = _("These sheets have no list under the headings name and address, and were skipped: %(sheets)s.")
        result.notes.append(note % {"sheets": ", ".join(skipped)})
    if unused:
        result.notes.append(_("These columns were not used: %(columns)s.") % {"columns": ", ".join(unused)})
    return result


def place(row: Mapping[str, Any]) -> str:
    return (_("Sheet “%(sheet)s”, row %(row)s") if row.get("sheet") else _("Row %(row)s")) % row


def _simplified(heading: Any) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", tidy(heading)).lower())


def _has_address(cells: Cells) -> bool:
    return any(re.fullmatch(ADDRESS, tidy(cell)) for cell in cells)


class _Reader:
    def __init__(self, chosen: Mapping[str, str]) -> None:
        self._chosen = {tidy(heading).casefold(): column for heading, column in chosen.items()}
        self.result, self.problems = Sheet(), list[str]()
        self.unknown_headers: list[tuple[Cells, bool]] = []  # each with whether its sheet has addresses
        self._had_header = False
        self._places: dict[int, str] = {}  # of each address

    def _column(self, heading: Any) -> str:
        if (chosen := self._chosen.get(tidy(heading).casefold())) is not None:
            return chosen
        return _COLUMN_OF.get(_simplified(heading), "")

    def _is_header(self, cells: Cells) -> bool:
        return {"name", "address"} <= {self._column(cell) for cell in cells if isinstance(cell, str)}

    def note_headings(self, cells: Cells) -> None:
        self.result.headings |= {tidy(cell)[:100]: self._column(cell) for cell in cells[:60] if tidy(cell)}

    def read(self, sheet: spreadsheets.Sheet) -> bool:
        """Whether it holds a list. A CSV file's delimiter is the one that reveals a header."""
        before, beginnings = len(self.result.rows), []
        for rows in map(iter, sheet.readings):
            beginnings.append(beginning := list(islice(rows, _HEADER_WITHIN)))
            if any(map(self._is_header, beginning)):
                self._had_header = True
                self._read_rows(sheet.name, chain(beginning, rows))
                return len(self.result.rows) > before
        if likely := [cells for each in beginnings if (cells := self._likely_header(each))]:
            has_addresses = any(_has_address(cells) for each in beginnings for cells in each)
            self.unknown_headers.append((max(likely, key=len), has_addresses))
        return False

    def _likely_header(self, rows: Sequence[Cells]) -> Cells:
        """The row above the first address, or else the first with several cells."""
        full = [cells for cells in rows if sum(bool(tidy(cell)) for cell in cells) > 1]
        first = next((index for index, cells in enumerate(full) if _has_address(cells)), 1)
        return full[first - 1] if full and first else ()

    def _read_rows(self, sheet: str, rows: Iterable[Cells]) -> None:
        header: list[str] = []
        for number, cells in enumerate(rows, 1):
            where = {"sheet": sheet, "row": number}
            try:
                _check_quotes(cells)
                if not _has_address(cells) and self._is_header(cells):  # a later one may have another order
                    header = self._header(cells)
                elif not header and _has_address(cells):
                    raise ValueError(_("It has an address, but is above the header. Move it below."))
                elif header and (row := self._row(cells, header, place(where))):
                    self.result.rows.append(row | where)
            except ValueError as error:
                self.problems.append(f"{place(where)}: {error}")

    def _header(self, cells: Cells) -> list[str]:
        self.note_headings(cells)
        header = [self._column(cell) for cell in cells]
        if twice := next((column for column in COLUMNS if header.count(column) > 1), None):
            raise BadList([_("The header has the column %(column)s twice.") % {"column": twice}], self.result.headings)
        return header

    def _row(self, cells: Cells, header: list[str], where: str) -> dict[str, Any] | None:
        raw = {column: cells[index] if index < len(cells) else None for index, column in enumerate(header) if column}
        if not any(map(tidy, raw.values())) and not _has_address(cells):
            return None
        if extra := next(filter(None, map(tidy, cells[len(header) :])), None):
            raise ValueError(_("“%(value)s” is beyond the last column.") % {"value": extra})
        row = {column: list_cells.value(column, cell) for column, cell in raw.items()}
        if row["address"] is not None and (first := self._places.setdefault(row["address"], where)) != where:
            words = {"value": tidy(raw["address"]), "place": first[0].lower() + first[1:]}
            raise ValueError(_("The address %(value)s is in %(place)s too.") % words)
        return row

    def why_nothing_was_found(self) -> str:
        if self._had_header:
            return _("The file has a header but no vehicles.")
        problem = _("No header row was found. It needs the columns name and address (or Název and Adresa).")
        seen = ", ".join(f"“{heading}”" for heading in self.result.headings)
        return problem + " " + _("These headings were seen: %(headings)s.") % {"headings": seen} if seen else problem


def _check_quotes(cells: Cells) -> None:
    for cell in cells:
        if isinstance(cell, str) and (cell.endswith(spreadsheets.UNCLOSED) or _SWALLOWED_ROW.search(cell[:5000])):
            problem = _(
                'A quote (") before “%(value)s” is not closed, and swallows later rows. Close it, or remove it.'
            )
            raise ValueError(problem % {"value": tidy(re.split("[\r\n]", cell)[0])[:40]})
