import pytest

from tests.harness.datagrams import basic
from tracking.administration import assignments, importing, lists
from tracking.administration.audit import Actor
from tracking.domain.instants import instant
from tracking.models import Assignment, AuditEntry, Vehicle

A, B, C = 0x690F000A, 0x690F000B, 0x690F000C


def heard(air, *addresses):
    air.clock.shift(3600)
    for address in addresses:
        air.send(address, basic())
    air.clock.shift(5)


def held(since):
    """Each assignment, with its times in hours from then."""

    def hours(edge):
        return edge and round((edge.timestamp() - since) / 3600, 1)

    rows = Assignment.objects.order_by("pk")
    return [(each.vehicle.name, each.address, hours(each.started_at), hours(each.ended_at)) for each in rows]


def mend(admin, assignment, **body):
    dates = {name: instant(value).isoformat() if name.endswith("_at") else value for name, value in body.items()}
    return admin.patch(f"/api/v1/assignments/{assignment.pk}", dates, "application/json").status_code


def test_moving_one_date_of_a_swap_never_leaves_two_modems_in_a_vehicle(air, admin):
    began, truck = air.now, air.vehicle("Truck", A)
    heard(air, A)
    assignments.assign(truck, B)
    heard(air, B)
    old, new = Assignment.objects.order_by("pk")
    assert mend(admin, new, started_at=began + 1800) == 200
    assert held(began) == [("Truck", A, None, 0.5), ("Truck", B, 0.5, None)]
    assert mend(admin, old, ended_at=began + 5400) == 200
    assert held(began) == [("Truck", A, None, 1.5), ("Truck", B, 1.5, None)]
    assert AuditEntry.objects.filter(subject="assignment").count() == 4


@pytest.mark.parametrize("hours", [0.5, 1.5])
def test_an_exchange_of_two_modems_is_mended_in_one_action(air, admin, hours):
    began, one, other = air.now, air.vehicle("One", A), air.vehicle("Other", B)
    heard(air, A, B)
    for vehicle, address in [(one, None), (other, A), (one, B)]:
        assignments.assign(vehicle, address)
        air.clock.shift(20)
    heard(air, A, B)
    last = Assignment.objects.last()
    assert "Move the whole swap" in admin.get(f"/admin/assignments/{last.pk}").text
    assert mend(admin, last, started_at=began + hours * 3600, whole_swap=True) == 200
    ends, starts = (None, hours), (hours, None)
    assert held(began) == [("One", A, *ends), ("Other", B, *ends), ("Other", A, *starts), ("One", B, *starts)]


def test_correcting_a_mistyped_address_undoes_it(air):
    began, truck = air.now, air.vehicle("Truck", A)
    heard(air, A)
    assignments.assign(truck, C)
    heard(air, A)
    assignments.assign(truck, A)
    assert (held(began), air.state(A).lat is not None) == ([("Truck", A, None, None)], True)


def test_the_right_address_takes_the_mistyped_ones_place_from_its_start(air):
    began, old, truck = air.now, air.vehicle("Old", A), air.vehicle("Truck", B)
    heard(air, A, B)
    assignments.assign(old, None)
    assignments.assign(truck, C)
    heard(air, A)
    assignments.assign(truck, A)
    assert (held(began)[-1], air.state(A).lat is not None) == (("Truck", A, 1, None), True)


@pytest.mark.parametrize(
    ("row", "address", "count", "note"),
    [
        ("Truck B,690F000Ah,1A2", B, 1, "before a swap"),  # the list is older than the swap
        ("truck b,690F000Ah,", B, 1, "before a swap"),
        ("Truck B,690F000Ch,1a2", C, 1, ""),  # the list brings a swap
        ("Truck B,-,1A2", B, 1, ""),
        ("Truck B,690F000Ch,9Z9", B, 2, "already one named"),
    ],
)
def test_a_list_and_a_swap_make_no_twin(air, row, address, count, note):
    truck = air.vehicle("Truck B", A, plate="1A2")
    heard(air, A)
    assignments.assign(truck, B)
    heard(air, B)
    importing.apply(sheet := lists.read(f"name,address,plate\n{row}\n".encode()), Actor("test", "command"))
    assert (Vehicle.objects.get(pk=truck.pk).address, Vehicle.objects.count()) == (address, count)
    assert note in "".join(sheet.notes)


def test_an_old_list_renames_neither_of_two_that_have_exchanged_modems(air):
    one, other = air.vehicle("One", A), air.vehicle("Other", B)
    heard(air, A, B)
    for vehicle, address in [(one, None), (other, A), (one, B)]:
        assignments.assign(vehicle, address)
    plan = importing.apply(lists.read(b"name,address\nOne,690F000Ah\nOther,690F000Bh\n"), Actor("test", "command"))
    assert (plan.steps, plan.unchanged) == ([], 2)
