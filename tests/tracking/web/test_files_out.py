"""What a user's spreadsheet gets, and the hour that an autumn night has twice."""

import io
from datetime import UTC, datetime

import openpyxl
import pytest

from tests.harness.datagrams import rec
from tracking.administration import lists
from tracking.models import Assignment

FIRST, SECOND = (datetime(2025, 10, 26, hour, 30, tzinfo=UTC) for hour in (0, 1))


def export(client, vehicle, kind):
    return b"".join(client.get(f"/api/v1/vehicles/{vehicle.pk}/export?format={kind}"))


def test_a_pages_csv_has_the_users_separators_and_the_old_urls_keep_theirs(air, admin):
    air.send(truck := air.vehicle("Pluh; 1,5"), rec(1))
    english = export(admin, truck, "csv")
    assert (export(admin, truck, "csv-local"), b",49.56,16.07," in english) == (english, True)
    admin.user.language = "cs"
    admin.user.save()
    assert export(admin, truck, "csv") == english
    assert b";49,56;16,07;" in export(admin, truck, "csv-local")
    for path, start in [
        ("/reports?kind=daily&", "Vozidlo;Den;"),
        ("/alerts?", "Číslo poplachu;Vznik;"),
        ("/admin/export?", "Název;"),
    ]:
        assert "csv-local" in admin.get(path.replace("export", "vehicles")).text
        response = admin.get(f"{path}format=csv-local")
        data = b"".join(response)
        assert (data.decode("utf-8-sig").startswith(start), response["Content-Disposition"][-5:]) == (True, '.csv"')
    assert lists.read(data).rows[0]["name"] == "Pluh; 1,5"


def test_xlsx_tells_the_two_half_past_twos_apart(air, admin):
    air.send(truck := air.vehicle(), rec(1, FIRST.timestamp()), rec(2, SECOND.timestamp()))
    _header, *rows = openpyxl.load_workbook(io.BytesIO(export(admin, truck, "xlsx"))).active.values
    assert [(f"{row[0]:%H:%M}", row[-1]) for row in rows] == [("02:30", "+02:00"), ("02:30", "+01:00")]


@pytest.mark.parametrize(("stored", "chosen", "saved"), [(FIRST, "", FIRST), (SECOND, "", SECOND), (FIRST, 1, SECOND)])
def test_an_assignment_in_that_hour_keeps_its_instant_unless_the_other_is_chosen(air, admin, stored, chosen, saved):
    truck = air.vehicle()
    Assignment.objects.update(started_at=stored)
    path = f"/admin/assignments/{Assignment.objects.get().pk}"
    assert 'value="2025-10-26T02:30:00"' in admin.get(path).text
    form = {"vehicle": truck.pk, "address": "690F8011", "started_at": "2025-10-26T02:30:00", "started_at_fold": chosen}
    assert (admin.post(path, form).status_code, Assignment.objects.get().started_at) == (302, saved)


@pytest.mark.parametrize(
    "typed", ["0001-01-01T00:00:00", "9999-12-31T23:59:59", "2025-03-30T02:30", "2025-13-01T00:00"]
)
def test_a_time_that_cannot_be_is_refused_on_the_page(air, admin, typed):
    form = {"vehicle": air.vehicle().pk, "address": "690F9999", "started_at": typed, "ended_at": typed}
    assert set(admin.post("/admin/assignments/add", form).context["form"].errors) == {"started_at", "ended_at"}
