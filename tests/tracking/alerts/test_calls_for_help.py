import struct

import pytest
from django.utils import timezone

from tests.harness.datagrams import HERE, basic, north
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tracking.administration import assignments
from tracking.alerts import lifecycle, wording
from tracking.domain.address import parse_address
from tracking.models import Alert, Assignment, Delivery, Destination, InputProfile

PHONE, UNIT = "phone:anna", f"teltonika:{IMEI}"


def acknowledge_all():
    lifecycle.acknowledge(Alert.objects.values_list("pk", flat=True), "desk", "")


def event(number, priority=2, two_bytes=None, **fields):
    record = bytearray(avl(priority=priority, **fields))
    record[24] = number
    if two_bytes:
        record[-3:] = struct.pack(">BBH", 1, *two_bytes) + bytes(2)
    return bytes(record)


@pytest.fixture
def duty(air, webhook):
    return Destination.objects.create(name="Duty", url=webhook.url)


def test_a_phones_call_is_timed_by_its_arrival_and_counts_each_time(air):
    carrying(air, PHONE)
    call = query(north(500), air.now - 1800, alarm="sos")
    tell(air, PHONE, call)
    [first] = air.alerts("sos")
    assert (first.opened_at.timestamp(), first.late) == (air.now, False)
    assert "from 30 min before the call" in wording.explanation(first)
    acknowledge_all()
    tell(air, PHONE, call)
    assert len(air.alerts("sos")) == 2


def test_a_phones_call_with_an_old_fix_is_placed_by_a_newer_one(air):
    carrying(air, PHONE)
    tell(air, PHONE, query(HERE), query(north(5000), air.now - 1800, alarm="sos"))
    assert [(alert.lat, "fix_age_s" in alert.detail) for alert in air.alerts("sos")] == [(HERE[0], False)]


@pytest.mark.parametrize(
    ("record", "kinds", "words"),
    [
        ({"number": 0, "priority": 0, "two_bytes": (236, 1)}, [], ""),
        ({"number": 236, "two_bytes": (236, 1)}, ["tracker_event"], "(236)"),
        ({"number": 236, "priority": 0, "io": {236: 1}}, ["sos"], "calling for help"),
        ({"number": 252, "io": {252: 1}}, ["tracker_event"], "unplugging (252)"),
        ({"number": 252, "io": {236: 1}}, ["sos"], "calling for help"),
        ({"number": 2}, ["sos"], "input 2 (2)"),
        ({"number": 9}, ["sos"], "event 9"),
    ],
)
def test_panic_priority_says_which_event_it_was(air, record, kinds, words):
    carrying(air, UNIT)
    tell(air, UNIT, event(**record))
    assert [alert.kind for alert in air.alerts()] == kinds
    assert words in "".join(map(wording.explanation, air.alerts()))


def test_an_admin_chooses_which_events_are_calls(air, admin):
    carrying(air, UNIT)
    tell(air, UNIT, event(9))
    assert 'name="non_call_events" value="9"' in admin.get("/admin/settings").text
    assert admin.patch("/api/v1/settings", {"non_call_events": [9]}, "application/json").status_code == 200
    acknowledge_all()
    for number in (9, 252):
        air.clock.shift(1)
        tell(air, UNIT, event(number))
    assert [(alert.kind, alert.detail["event"]) for alert in air.alerts()[1:]] == [("tracker_event", 9), ("sos", 252)]


@pytest.mark.parametrize("date", [0, 1_072_915_200, 1_700_000_000])
def test_a_replacement_unit_raises_a_panic_before_it_knows_the_date(air, date):
    air.rule(kind="input", input=3)
    lorry = carrying(air, "teltonika:350000000000001")
    tell(air, "teltonika:350000000000001", avl(io={3: 0}))
    air.clock.shift(5)
    assignments.assign(lorry, parse_address(UNIT))
    air.clock.shift(5)
    tell(air, UNIT, *(avl(None, date + 10 * n, io={3: 1}) for n in range(3)))
    assert [(alert.vehicle, alert.cleared_at) for alert in air.alerts("input")] == [(lorry, None)]


def test_a_press_belongs_to_whoever_has_the_radio_though_the_swap_is_dated_ahead(air):
    air.rule(kind="input", input=3)
    old, new = air.vehicle("Old"), air.vehicle("New")
    air.send(address := old.address, basic())
    air.clock.shift(86_400)
    assignments.assign(old, None)
    assignments.assign(new, address)
    air.clock.shift(-86_000)
    air.send(address, basic(inputs=8))
    assert [(alert.vehicle, alert.late) for alert in air.alerts("input")] == [(new, False)]
    assert Assignment.objects.get(ended_at=None).started_at > timezone.now()


@pytest.mark.parametrize("answered", [True, False])
def test_a_fourth_press_goes_at_once_unless_the_others_are_unanswered(air, duty, webhook, answered):
    air.rule("Panic", kind="input", input=3)
    truck = air.vehicle(period_s=3600)
    for _ in range(4):
        if answered:
            acknowledge_all()
        air.clock.shift(10)
        air.send(truck, basic(inputs=8), basic())
        air.deliver()
    assert webhook.titles.count("Truck: Panic") == 3 + answered
    last = air.alerts("input")[-1]
    assert (last.waiting_for, "digest until 2026-06-10 12:05" in wording.progress(last)) == (
        ("", False) if answered else ("digest", True)
    )


@pytest.mark.parametrize("how", ["disabled", "deleted", "narrowed", "inverted", "swapped", "retired", "out of hours"])
def test_no_all_clear_goes_out_while_the_button_is_down(air, admin, duty, how):
    hours = {"hours_from": "11:00", "hours_to": "12:01"} if how == "out of hours" else {}
    rule, truck, other = air.rule(kind="input", input=3, **hours), air.vehicle(), air.vehicle("Other")
    air.send(address := truck.address, basic(inputs=8))
    air.deliver()
    method, path, body = {
        "disabled": ("patch", f"rules/{rule.pk}", {"enabled": False}),
        "deleted": ("delete", f"rules/{rule.pk}", {}),
        "narrowed": ("patch", f"rules/{rule.pk}", {"vehicle": other.pk}),
        "inverted": ("patch", f"vehicles/{truck.pk}", {"profile": InputProfile.objects.create(inverted=8).pk}),
        "swapped": ("patch", f"vehicles/{truck.pk}", {"address": "690F9999"}),
        "retired": ("delete", f"vehicles/{truck.pk}", {}),
        "out of hours": ("patch", f"rules/{rule.pk}", {}),
    }[how]
    assert getattr(admin, method)(f"/api/v1/{path}", body, "application/json").status_code < 300
    air.clock.shift(120)
    air.send(address, basic(inputs=8))
    [alert] = air.alerts("input")
    assert (bool(alert.cleared_at), "no longer watched" in wording.explanation(alert)) == (True, True)
    assert not Delivery.objects.filter(event="cleared").exists()


def test_taking_a_lost_vehicle_out_of_service_is_no_all_clear(air, admin, duty):
    air.send(truck := air.vehicle(), basic())
    air.wait(40)
    air.deliver()
    admin.post(f"/api/v1/vehicles/{truck.pk}/service", {"in_service": False}, "application/json")
    assert [each.event for each in Delivery.objects.all()] == ["opened"]
    assert air.alerts("radio_lost")[0].cleared_at
