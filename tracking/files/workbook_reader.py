"""Reads XLSX, XLSB, XLS and ODS workbooks with calamine. `sandbox` runs it.

calamine returns an error such as #N/A as an empty cell, and does not report merged cells in ODS. An empty cell would
silently erase a vehicle's group, so this module finds both cases itself.
"""

import io
import re
import zipfile
from datetime import date, time, timedelta
from typing import Any
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tracking.files import sandbox

Cell = tuple[int, int]  # row and column, from 0
_MOST_UNZIPPED = 200_000_000  # bytes
_MOST_CELLS = 10_000_000
_ERROR = "#N/A"
_XLSX_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^>]*\bt=["'])e(?=["'])""")
_XLSX_UNCALCULATED = re.compile(rb'<c (r="\w+")(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_XLS_ERROR = re.compile(rb"(\x05\x02\x08\0.{6})[\0\x07\x0f\x17\x1d\x24\x2a]\x01", re.DOTALL)
_XLS_FAILED_FORMULA = re.compile(rb"(\x06\0.{8})\x02\0[\0\x07\x0f\x17\x1d\x24\x2a](?=\0\0\0\xff\xff)", re.DOTALL)


def _with_errors_shown(data: bytes, kind: str) -> bytes:
    """Returns the workbook with its error cells rewritten to values that calamine does not drop."""
    if kind == "XLS":  # Errors become booleans, which a vehicle list never has otherwise.
        return _XLS_FAILED_FORMULA.sub(
            lambda at: at[1] + b"\x01\0\x01", _XLS_ERROR.sub(lambda at: at[1] + b"\x01\0", data)
        )
    source = zipfile.ZipFile(io.BytesIO(data))
    changed = io.BytesIO()
    if sum(member.file_size for member in source.infolist()) > _MOST_UNZIPPED:
        raise MemoryError
    if kind != "XLSX":
        return data
    with zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            content = source.read(name)
            if "worksheets/" in name:
                content = _XLSX_UNCALCULATED.sub(rb'<c \1 t="str"><v>#N/A</v></c>', _XLSX_ERROR.sub(rb"\1str", content))
            target.writestr(name, content)
    return changed.getvalue()


class _OdsMarks:
    """Finds, for each sheet of an ODS file, the cells with errors and the ranges that are merged downwards."""

    def __init__(self, data: bytes) -> None:
        self.errors: dict[str, list[Cell]] = {}
        self.merged: dict[str, list[tuple[Cell, Cell]]] = {}
        self._sheet = ""
        self._row = 0
        self._rows = 0  # how many times the current row is repeated
        self._column = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        with zipfile.ZipFile(io.BytesIO(data)).open("content.xml") as content:
            parser.ParseFile(content)

    def _start(self, tag: str, given: dict[str, str]) -> None:
        if tag == "table:table":
            self._sheet = given.get("table:name", "")
            self._row = 0
            self._rows = 0
        elif tag == "table:table-row":
            self._row += self._rows
            self._column = 0
            self._rows = int(given.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            row = self._row
            columns = range(self._column, self._column + int(given.get("table:number-columns-repeated", 1)))
            if given.get("calcext:value-type") == "error":
                self.errors.setdefault(self._sheet, []).extend((row, column) for column in columns)
            if (rows := int(given.get("table:number-rows-spanned", 1))) > 1:
                self.merged.setdefault(self._sheet, []).append(((row, columns[0]), (row + rows - 1, columns[0])))
            self._column = columns.stop


def _plain(value: Any, kind: str) -> Any:
    if isinstance(value, bool):
        return _ERROR if kind == "XLS" else str(value).upper()
    return {"date": str(value)} if isinstance(value, date | time | timedelta) else value


def read(data: bytes, kind: str) -> list[dict[str, Any]]:
    """Returns each sheet's `name` and `rows`, which are None if it is hidden.

    A cell is text, a number, or {"date": text}.
    """
    book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_shown(data, kind)))
    marks = _OdsMarks(data) if kind == "ODS" else None
    cells = 0
    sheets: list[dict[str, Any]] = []
    for about in book.sheets_metadata:
        if about.visible != SheetVisibleEnum.Visible or about.typ != SheetTypeEnum.WorkSheet:
            sheets.append({"name": about.name, "rows": None if about.visible != SheetVisibleEnum.Visible else []})
            continue
        sheet = book.get_sheet_by_name(about.name)
        cells += (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
        if cells > _MOST_CELLS:
            raise MemoryError
        rows = sheet.to_python(skip_empty_area=False)
        rows = [row if row.count("") == len(row) else [_plain(value, kind) for value in row] for row in rows]
        for row, column in marks.errors.get(about.name, ()) if marks else ():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = _ERROR
        filled = [row.count("") < len(row) for row in rows]
        merged = marks.merged.get(about.name) if marks else sheet.merged_cell_ranges
        for (top, column), (bottom, _right) in merged or ():
            for row in range(top + 1, min(bottom + 1, len(rows))):
                if filled[row] and column < len(rows[row]):
                    rows[row][column] = rows[top][column]
        sheets.append({"name": about.name, "rows": [row * full for row, full in zip(rows, filled, strict=True)]})
    return sheets


if __name__ == "__main__":
    sandbox.answer(read)
