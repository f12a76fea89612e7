"""Fleet lists that are easy to misread."""

import html
import re
from datetime import date

import pytest
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from openpyxl.styles import Font

from tests.harness import workbooks
from tests.harness.workbooks import ERROR, MERGED, xlsx, zipped
from tracking.administration import importing, lists
from tracking.models import Group, Vehicle

HEADER = ["Název", "Adresa", "Skupina"]
each_format = pytest.mark.parametrize("book", [workbooks.xlsx, workbooks.xls, workbooks.ods])


def read(data, **options):
    return [(row["name"], row.get("group")) for row in lists.read(data, **options).rows]


def refusal(data):
    with pytest.raises(ValidationError) as refused:
        lists.read(data)
    return " ".join(refused.value.messages)


@each_format
def test_every_visible_list_is_read_and_the_other_sheets_are_named(book):
    sheets = {
        ".Old": [HEADER, ["Scrapped", "690F8010", "X"]],
        "North": [
            ["Fleet"],
            [],
            HEADER,
            ["A", "690F8011", "Sever"],
            [12, "690F8012", MERGED],
            ["C", "690F8013", "Jih"],
        ],
        "Prices": [["Diesel", 38.5]],
        "South": [["address", "name"], ["690F8014", "D"]],
    }
    assert read(book(sheets)) == [("A", "Sever"), ("12", "Sever"), ("C", "Jih"), ("D", None)]
    hidden, no_list = lists.read(book(sheets)).notes
    assert (hidden.endswith("skipped: .Old."), no_list.endswith("skipped: Prices.")) == (True, True)
    sheets["South"].append(["690F8011", "E"])
    assert refusal(book(sheets)) == "Sheet “South”, row 3: The address 690F8011 is in sheet “North”, row 4 too."


@each_format
def test_an_error_in_a_cell_erases_no_group(book):
    assert "Row 2: The column group has the error #N/A" in refusal(book({"S": [HEADER, ["A", "690F8011", ERROR]]}))


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (xlsx({"S": [HEADER, ["A", "690F8011", "=VLOOKUP(A2,X,2)"]]}), "Row 2: The column group has the error"),
        (xlsx({"S": [HEADER, [date(2026, 2, 1), "690F8011"]]}), "Row 2: The column name has been turned into a date"),
        ("name;address\n#NENÍ_K_DISPOZICI;690F8011".encode(), "Row 2: The column name has the error"),
        (b'name,address,note\nA,690F8011,"old\nB,-,\n', 'Row 2: A quote (") before “old” is not closed'),
        (b'name,address,note\nA,690F8011,"old\nB,690F8012,\nC,690F8013,15"\n', "Row 2: A quote"),
        (b'name,address,note\nA,690F8011,"old\n' + b"B,690F8012,\n" * 20_000, "Row 2: A quote"),
        (b'name;address\n"A;690F8011\n"B";690F8012', "Row 2: A quote"),
        (b'name;address;note\nA;690F8011;"old\nB;-;15"', "Row 2: A quote"),
        (xlsx({"S": [HEADER, ["A", "690F8011", "", "B", "690F8012"]]}), "Row 2: It has an address in a column with no"),
        (b"Vuz;Radio\nA;-\nB;690F8011", "were seen: “Vuz”, “Radio”."),
        (b"Vuz;Radio;X\nB;690F8011;a, b, c, d", "were seen: “Vuz”, “Radio”, “X”."),
        (b"A,690F8011\nname,address\nB,690F8012", "Row 1: It has an address, but is above the header"),
        (b"Fleet;2026\nVozidlo;Adresa MORSE\nA;690F8011", "These headings were seen: “Vozidlo”, “Adresa MORSE”."),
        (b"%PDF-1.7", "This file is PDF. Save it as XLSX, ODS, CSV."),
        (b"<html><table>", "This file is HTML"),
        (zipped({"word/document.xml": ""}), "This file is DOCX"),
        (zipped({"fleet.csv": "name,address"}), "Unpack it"),
        (zipped({"xl/workbook.xml": "junk"}), "This XLSX file is damaged"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "has a password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_is_refused_with_the_place_and_the_cause(data, told):
    assert told in refusal(data)


def test_a_second_header_gives_the_order_from_there_on_and_a_note_may_have_lines():
    data = b'name,group,address,note\nA,G,690F8011,"two\nlines"\n\ngroup,name,address\nH,B,690F8012\n'
    assert read(data) == [("A", "G"), ("B", "H")]


@pytest.mark.parametrize("encoding", ["cp1250", "iso8859-2"])
@pytest.mark.parametrize("name", ["Citroën Jumper", "Škoda 706", "Avia Vyškov", "Údržba", "Síť", "VĚŽ 2", "Žďár"])
def test_the_code_page_that_makes_words_is_taken(encoding, name):
    sheet = lists.read(f"name;address\n{name};690F8011".encode(encoding))
    assert sheet.rows[0]["name"] == name
    assert "is spelt right" in sheet.notes[0]


def test_formatted_empty_cells_cost_nothing_and_a_far_value_ends_only_its_reader():
    """The reader's own process has the cap on memory."""

    def formatted(page):
        for row in range(3, 15_000):
            page.cell(row, 16_384).font = Font(bold=True)

    rows = {"S": [HEADER, ["A", "690F8011", "G"]]}
    assert read(xlsx(rows, formatted)) == [("A", "G")]
    for row, column in [(1_048_576, 16_384), (1_048_576, 12)]:
        assert "one far outside its list" in refusal(xlsx(rows, lambda page: page.cell(row, column, "x")))  # noqa: B023


def test_an_export_changes_nothing_among_names_that_are_nearly_alike(air, admin):
    for name in ("North", "north", "NORTH  1", "NORTH 1"):
        air.vehicle(f"In  {name}", group=(group := Group.objects.create(name=name)))
        Vehicle.objects.create(name="Spare", group=group)
    header, *rows = b"".join(admin.get("/admin/export?format=csv")).splitlines(True)
    assert importing.plan(lists.read(b"".join([header, *rows[::-1]]))).steps == []
    with pytest.raises(ValidationError, match="Row 2: “NORTH” could be any of “North”, “north”"):
        importing.plan(lists.read(b"name,address,group\nNew,690F9999,NORTH"))


def test_the_preview_maps_columns(admin):
    file = SimpleUploadedFile("fleet.csv", "Vozidlo;Adresa MORSE;Středisko\nA;690F8011;Sever".encode())
    page = admin.post("/admin/import", {"file": file, "preview": ""}).text
    sent = {
        name: list(map(html.unescape, re.findall(f'name="{name}" value="(.*?)"', page))) for name in ("kept", "heading")
    }
    assert sent["heading"] == ["Vozidlo", "Adresa MORSE", "Středisko"]
    page = admin.post("/admin/import", sent | {"column": ["name", "address", "group"], "preview": ""}).text
    admin.post("/admin/import", {"rows": html.unescape(re.search('name="rows" value="(.*?)"', page)[1])})
    assert list(Vehicle.objects.values_list("name", "group__name")) == [("A", "Sever")]


def test_the_command_names_the_headings_and_takes_their_columns(site):
    (site.folder / "fleet.csv").write_text("Vozidlo;Adresa MORSE\nA;690F8011")
    assert "“Adresa MORSE”" in site.run("import_vehicles", "fleet.csv", ok=False)
    assert "1 added" in site.run("import_vehicles", "fleet.csv", "--column", "adresa morse=address")


@pytest.mark.parametrize("name", ["Veľký Meder", "Kráľová 2", "Dąbrowa"])
def test_slovak_and_polish_stay_windows_1250(name):
    assert read(f"name;address\n{name};690F8011".encode("cp1250")) == [(name, None)]


@pytest.mark.parametrize(
    "data",
    [
        "Podnik;IČO;25508881\n\nNázev;Adresa;Skupina\nAvia;690F8011;Jih".encode(),
        'Název;Adresa;Skupina;Pozn\nAvia;690F8011;Jih;"Servis:\nAutodíly, 25508881"'.encode(),
        xlsx({"V": [HEADER, ["Avia", "690F8011", "Jih"]], "Depa": [HEADER, ["Jih", "Nádražní 12, Brno"]]}),
        xlsx({"S": [[*HEADER, "Pozn"], ["Avia", "690F8011", "Jih", "Dříve:\n690F8001, 690F8002", "x"]]}),
        xlsx({"S": [HEADER, ["Avia", "690F8011", "Jih"]]}, lambda page: page.cell(200_000, 4, " ")),
    ],
    ids=["a company's number", "one in a note", "street addresses", "old addresses", "a far space"],
)
def test_what_only_looks_like_a_vehicle_stops_no_import(data):
    assert read(data) == [("Avia", "Jih")]
