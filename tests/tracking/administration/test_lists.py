import html
import io
import re

import openpyxl
import pytest
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from hypothesis import given
from hypothesis import strategies as st

from tests.harness.datagrams import basic
from tracking.administration import importing, lists
from tracking.administration.audit import Actor
from tracking.models import AuditEntry, Group, Vehicle

ACTOR = Actor("admin", "command")
EXPECTED = [("Žďár, pluh 1", 0x690F8011, "Údržba", 30), ("Bus", 0x690E8012, "", None)]


def workbook(*rows):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


CLEAN = 'name,address,group,period_s\n"Žďár, pluh 1",690F8011,Údržba,30\nBus,690E8012,,\n'
CZECH = "Vozový park, 2026\r\n\r\nSKUPINA; Název ;Perioda (s);Adresa;Řidič\r\nÚdržba;Žďár, pluh 1;30,0;690f8011h;\r\n;;;;\r\n;Bus\xa0;;0x690E8012;x\r\n"  # noqa: E501
FORMS = {
    "utf-8": CLEAN.encode(),
    "with a mark": CLEAN.encode("utf-8-sig"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "windows-1250": CZECH.encode("cp1250"),
    "iso-8859-2": CZECH.encode("iso8859-2"),
    "dos": CLEAN.encode("cp852"),
    "utf-16 with tabs": CZECH.replace(";", "\t").replace("690f8011h", "690F 8011").encode("utf-16"),
    "utf-16 with no mark": CZECH.encode("utf-16-be"),
    "xlsx": workbook(
        ["Fleet"],
        [],
        ["Name", "Address", "Group", "Period"],
        ["Žďár, pluh 1", "690F8011", "Údržba", 30.0],
        ["Bus", "690E8012"],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_list_reads_the_same_however_it_was_saved(form):
    assert [(r["name"], r["address"], r["group"], r["period_s"]) for r in lists.read(FORMS[form]).rows] == EXPECTED


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (b"name,address\nA,690F8011\n\nB,6.90E+15", "Row 4: The address 6.90E+15 has been turned into a number"),
        (b"name;address\nA;6,90E+15", "Row 2: The address 6,90E+15 has been"),
        (b"name,address\nA,11", "Row 2: The address 11 has been"),
        (workbook(["name", "address"], ["A", 6.9e15]), "row 2: The address 6900000000000000"),
        (b"name,address\nA,690F8011\nB,690f8011h", "Row 3: The address 690f8011h is in row 2 too"),
        (b"name,address\nA,690F801", "Row 2: “690F801” is not an address"),
        (b"name,address\nA,690F8011\nTotal,", "Row 3: The address is missing"),
        (b"name,address\n,690F8011", "Row 2: The name is missing"),
        (b"name,address,period\nA,690F8011,0", "Row 2: The period “0”"),
        (b"address,name\n690F8011,Plough, big", "Row 2: “big” is beyond the last column"),
        (b"name,plate\nA,B", "No header row"),
        ("name;address\nТрактор;690F8011".encode("cp1251"), "Line 2 is in an unknown encoding"),
        (b"PK\x03\x04junk", "ZIP archive, or a damaged file"),
        (bytes(10_000_001), "larger than 10 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_row_and_value(data, told):
    with pytest.raises(ValidationError) as refused:
        lists.read(data)
    assert told in refused.value.messages[0]


@given(st.binary(max_size=60) | st.text(',;"\n\r\0 A69', max_size=40).map(str.encode))
def test_any_bytes_are_read_or_refused(tail):
    try:
        assert all(row["name"] for row in lists.read(b"name,address\n" + tail).rows)
    except ValidationError as refused:
        assert refused.messages


def test_importing_updates_by_address_brings_the_past_and_twice_changes_nothing(air):
    air.vehicle("Old name", address=0x690F8011, plate="1J2 3456")
    air.send(0x690E8012, basic())
    first, logged = importing.apply(lists.read(FORMS["utf-8"]), ACTOR), AuditEntry.objects.count()
    again = importing.apply(lists.read(FORMS["windows-1250"]), ACTOR)
    assert (first.added, first.updated, again.steps, AuditEntry.objects.count()) == (1, 1, [], logged)
    assert list(Vehicle.objects.order_by("pk").values_list("name", "plate", "group__name", "period_s")) == [
        *(("Žďár, pluh 1", "1J2 3456", "Údržba", 30), ("Bus", "", None, 10))
    ]
    air.wait(36)
    assert [alert.vehicle.name for alert in air.alerts()] == ["Bus"]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_export_imports_again(air, admin, kind):
    air.vehicle("=1+1", address=0x69001234, group=Group.objects.create(name="'quoted"), plate="-")
    air.vehicle('Žďár; "1"', address=0x11)
    Vehicle.objects.create(name="No radio")
    sheet, before = lists.read(b"".join(admin.get(f"/admin/export?format={kind}"))), list(importing.export_rows())
    assert importing.plan(sheet).unchanged == 3
    Vehicle.objects.all().delete()
    importing.apply(sheet, ACTOR)
    assert list(importing.export_rows()) == before


def test_the_page_previews_before_it_imports(admin):
    preview = admin.post("/admin/import", {"file": SimpleUploadedFile("fleet.csv", FORMS["windows-1250"])}).text
    assert "Žďár, pluh 1" in preview
    assert "Řidič" in preview  # named as a column that was not used
    assert not Vehicle.objects.exists()
    admin.post("/admin/import", {"rows": html.unescape(re.search('name="rows" value="(.*?)"', preview)[1])})
    assert Vehicle.objects.count() == 2


def test_ten_thousand_rows_take_a_handful_of_queries(air, django_assert_max_num_queries):
    text = "name,address\n" + "".join(f"V{n},{0x690F0000 + n:X}\n" for n in range(10_000))
    with django_assert_max_num_queries(250):
        assert importing.apply(lists.read(text.encode()), ACTOR).added == 10_000
