"""Workbooks in three formats. A sheet is a list of rows; a name that begins with a dot is hidden.

A cell is a value, ERROR, or MERGED for one that is merged with the cell above it.
"""

import io
import zipfile
from itertools import takewhile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

ERROR, MERGED = "#N/A", object()


def _cells(rows):
    """Row, column, value, and how many cells below it are merged with it."""
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            below = takewhile(lambda later, column=column: later[column:][:1] == [MERGED], rows[row + 1 :])
            if value is not MERGED:
                yield row, column, value, len(list(below))


def xlsx(sheets, finish=lambda page: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "hidden" if name.startswith(".") else "visible"
        for row, column, value, more in _cells(rows):
            page.cell(row + 1, column + 1, value)
            if more:
                page.merge_cells(None, row + 1, column + 1, row + 1 + more, column + 1)
        finish(page)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        page = book.add_sheet(name)
        page.visibility = int(name.startswith("."))
        for row, column, value, more in _cells(rows):
            if value == ERROR:
                page.row(row).set_cell_error(column, "#N/A!")
            elif more:
                page.write_merge(row, row + more, column, column, value)
            else:
                page.write(row, column, value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _ods_cell(value, more):
    if value == ERROR:  # as LibreOffice writes it
        kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    else:
        kind = 'office:value-type="string"'
        kind = kind if isinstance(value, str) else f'office:value-type="float" office:value="{value}"'
    text = f"<text:p>{escape(str(value))}</text:p>"
    return f'<table:table-cell {kind} table:number-rows-spanned="{more + 1}">{text}</table:table-cell>'


def ods(sheets):
    tables = ""
    for name, rows in sheets.items():
        grid = [["<table:covered-table-cell/>"] * max(1, len(cells)) for cells in rows]
        for row, column, value, more in _cells(rows):
            grid[row][column] = _ods_cell(value, more)
        body = "".join(f"<table:table-row>{''.join(cells)}</table:table-row>" for cells in grid)
        tables += f'<table:table table:name="{name}" table:style-name="s{name.startswith(".")}">{body}</table:table>'
    hidden = '<style:table-properties table:display="false"/>'
    styles = f'<style:style style:name="sTrue" style:family="table">{hidden}</style:style>'
    content = f"<office:automatic-styles>{styles}</office:automatic-styles><office:body>{tables}</office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{content}</office:document-content>",
        }
    )


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()
