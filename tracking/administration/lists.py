"""Reads a fleet list from a spreadsheet or a CSV file, in the shapes in which people really save one.

The header may be in English or Czech, may follow a title, and may come again with another order of columns. A CSV file
is tried with each delimiter until a header appears. Sheets without a header are skipped, with a note. So that no
vehicle is dropped unnoticed, an address above the header, in a column with no heading or inside an unclosed quote is an
error. `list_cells.py` parses the single cells.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.administration import list_cells
from tracking.administration.list_cells import ADDRESS, NO_RADIO, tidy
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
_HEADER_WITHIN = 50  # rows from the top of a sheet

Cells = Sequence[Any]


@dataclass
class Sheet:
    """A parsed list. Each row has the COLUMNS that its header has, and its place in the file as `sheet` and `row`."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)  # each heading seen, with its column or ""


class BadList(ValidationError):
    """Refuses a list. It carries the headings that were seen, so that the admin can map them to other columns."""

    def __init__(self, problems: list[str], headings: dict[str, str]) -> None:
        super().__init__(list(problems))
        self.headings = headings


def read(data: bytes, encoding: str | None = None, columns: Mapping[str, str] | None = None) -> Sheet:
    """Parses a file, or raises ValidationError with a message for each bad row.

    `columns` maps headings to columns, in place of the usual guess. A heading that is mapped to "" is not used.
    """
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
    """Returns a row's place in the file, in words."""
    return (_("Sheet “%(sheet)s”, row %(row)s") if row.get("sheet") else _("Row %(row)s")) % row


def _simplified(heading: Any) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", tidy(heading)).lower())


def _is_address(cell: Any) -> bool:
    return tidy(cell) == NO_RADIO or bool(re.fullmatch(ADDRESS, tidy(cell)))


def _has_address(cells: Cells) -> bool:
    """Says whether a cell is unmistakably an address. Eight plain digits are not, as they may be a company's number."""
    return any(re.fullmatch(ADDRESS, text) and re.search("[a-z]", text, re.IGNORECASE) for text in map(tidy, cells))


class _Reader:
    def __init__(self, chosen: Mapping[str, str]) -> None:
        self._chosen = {tidy(heading).casefold(): column for heading, column in chosen.items()}
        self.result = Sheet()
        self.problems: list[str] = []
        self.unknown_headers: list[tuple[Cells, bool]] = []  # each with whether its sheet has addresses
        self._had_header = False
        self._told_of_unheaded = False
        self._places: dict[int, str] = {}  # where each address was first seen

    def _column(self, heading: Any) -> str:
        if (chosen := self._chosen.get(tidy(heading).casefold())) is not None:
            return chosen
        return _COLUMN_OF.get(_simplified(heading), "")

    def _is_header(self, cells: Cells) -> bool:
        return {"name", "address"} <= {self._column(cell) for cell in cells if isinstance(cell, str)}

    def note_headings(self, cells: Cells) -> None:
        self.result.headings |= {tidy(cell)[:100]: self._column(cell) for cell in cells[:60] if tidy(cell)}

    def read(self, sheet: spreadsheets.Sheet) -> bool:
        """Reads a sheet, and returns True if it holds a list.

        A CSV file's delimiter is the one that reveals a header.
        """
        likely = []
        for delimiter, reading in sheet.readings.items():
            rows = iter(reading)
            beginning = list(islice(rows, _HEADER_WITHIN))
            if any(map(self._is_header, beginning)):
                return self._read_rows(sheet.name, delimiter, chain(beginning, rows))
            likely.append(_likely_header(beginning))
        self.unknown_headers.append(max(likely, key=lambda each: (each[1], len(each[0]))))
        return False

    def _read_rows(self, sheet: str, delimiter: str, rows: Iterable[Cells]) -> bool:
        header: list[str | None] = []
        found = []
        problems = []
        is_of_radios = not sheet
        for number, cells in ((number, cells) for number, cells in enumerate(rows, 1) if cells):
            where = {"sheet": sheet, "row": number}
            try:
                if delimiter:
                    _check_quotes(cells, delimiter, header.index("address") if header else None)
                if not _has_address(cells) and self._is_header(cells):  # A later header may have another order.
                    header = self._header(cells)
                elif not header and _has_address(cells):
                    raise ValueError(_("It has an address, but is above the header. Move it below."))
                elif header:
                    address = cells[header.index("address") :][:1]
                    is_of_radios |= _has_address(cells) or any(_is_address(c) or tidy(c)[:3].isdigit() for c in address)
                    self._check_unheaded(cells, header, place(where), split=bool(delimiter))
                    if row := self._row(cells, header, place(where)):
                        found.append(row | where)
            except ValueError as error:
                problems.append(f"{place(where)}: {error}")
        self._had_header = True
        if found or is_of_radios:  # A sheet of, say, depots' names and street addresses is skipped without errors.
            self.result.rows += found
            self.problems += problems
        return bool(found)

    def _check_unheaded(self, cells: Cells, header: list[str | None], where: str, *, split: bool) -> None:
        """Checks the cells that have no heading.

        In a CSV file (`split`), an extra cell means that a comma split a value.
        """
        unheaded = [cell for cell, column in zip_longest(cells, header) if column is None and tidy(cell)]
        beyond = next(filter(None, map(tidy, cells[len(header) :])), None)
        if split and beyond:
            raise ValueError(_("“%(value)s” is beyond the last column.") % {"value": beyond})
        if _has_address(unheaded):
            raise ValueError(_("It has an address in a column with no heading. Move that vehicle into the list."))
        if unheaded and not self._told_of_unheaded:
            self._told_of_unheaded = True
            self.result.notes.append(_("Cells with no heading were not used. The first: %(place)s.") % {"place": where})

    def _header(self, cells: Cells) -> list[str | None]:
        """Returns each cell's column, which is "" for an unused heading and None for an empty cell."""
        self.note_headings(cells)
        header = [self._column(cell) if tidy(cell) else None for cell in cells]
        if twice := next((column for column in COLUMNS if header.count(column) > 1), None):
            raise BadList([_("The header has the column %(column)s twice.") % {"column": twice}], self.result.headings)
        return header

    def _row(self, cells: Cells, header: list[str | None], where: str) -> dict[str, Any] | None:
        raw = {column: cells[index] if index < len(cells) else None for index, column in enumerate(header) if column}
        if not any(map(tidy, raw.values())) and not _has_address(cells):
            return None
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


def _likely_header(rows: Sequence[Cells]) -> tuple[Cells, bool]:
    """Guesses the header among unknown headings, and says whether the rows have an address.

    The guess is the row above the first address, or else the first row with several cells.
    """
    full = [cells for cells in rows if sum(bool(tidy(cell)) for cell in cells) > 1]
    first = next((at for at, cells in enumerate(full) if _has_address(cells) or NO_RADIO in map(tidy, cells)), None)
    above = 0 if first is None else first - 1
    return full[above] if full and above >= 0 else (), first is not None


def _check_quotes(cells: Cells, delimiter: str, address_at: int | None) -> None:
    """Raises ValueError if an unclosed quote has swallowed later rows into a cell.

    A stray quote that a later quote closes still gives valid CSV. The sign is a line inside a cell that looks like a
    vehicle's row.
    """
    for index, cell in enumerate(cells):
        first, *later = (line.split(delimiter) for line in re.split("[\r\n]+", cell))
        rows = [[*[""] * index, *first], *later] if later and address_at is not None else []
        is_row = (len(row) > max(1, address_at or 0) and _is_address(row[address_at or 0]) for row in rows)
        if cell.endswith(spreadsheets.UNCLOSED) or (delimiter in cell and any(is_row)):
            problem = _('A quote (") before “%(value)s” is not closed, and swallows later rows. Close or remove it.')
            raise ValueError(problem % {"value": tidy(first[0])[:40]})
