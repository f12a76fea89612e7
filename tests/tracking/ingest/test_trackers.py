"""Phones and trackers in the state, the rules and history."""

import pytest

from tests.harness.datagrams import HERE, basic, north
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tracking.administration import assignments, importing, lists
from tracking.administration.audit import Actor
from tracking.domain.address import parse_address
from tracking.fleet import radios
from tracking.history import sealing
from tracking.ingest import admission
from tracking.models import Gateway, InputProfile, Record, Vehicle, labels

PHONE, UNIT = "phone:Žofie 1", f"teltonika:{IMEI}"


def state(admin, vehicle):
    return admin.get(f"/api/v1/vehicles/{vehicle.pk}").json()["state"]


def positions(admin, vehicle):
    return admin.get(f"/api/v1/vehicles/{vehicle.pk}/positions").json()["items"]


def drive(air, written, steps, step_s=10):
    for fields in steps:
        air.clock.shift(step_s)
        tell(air, written, query(**fields) if written.startswith("phone") else avl(**fields))


def test_extras_are_in_the_state_and_in_history_open_or_sealed(air, admin):
    van, record = carrying(air, UNIT), avl(io={239: 1}, wide={66: 24_079, 16: 5_000_000_000, 78: 2**64 - 1})
    tell(air, UNIT, record, record)
    extras = {"supply_v": 24.079, "satellites": 9, "odometer_m": 5_000_000_000, "driver_key": "F" * 16}
    [before] = positions(admin, van)
    assert (before["extras"], before["source"], before["rts"], state(admin, van)["extras"]) == (
        extras,
        "teltonika",
        None,
        extras,
    )
    list(sealing.seal(air.now // 86_400, pytest.fail))
    labels._cache.clear()
    tell(air, UNIT, record)
    assert (Record.objects.count(), positions(admin, van)) == (0, [before])
    exported = b"".join(admin.get(f"/api/v1/vehicles/{van.pk}/export")).decode()
    assert exported.splitlines()[1].endswith(f",,24.079,,9,5000000000,{'F' * 16},1,,,,")
    drive(air, UNIT, [{"wide": {78: 0}}])
    assert state(admin, van)["extras"].keys() == {"supply_v", "satellites", "odometer_m"}


def test_an_input_that_is_left_out_is_not_off(air, admin):
    van = carrying(air, UNIT, profile=InputProfile.objects.create(name="Wiring", inverted=0b10000))
    air.rule("Panic", kind="input", input=3)
    air.rule("Never reported", kind="input", input=4)
    drive(air, UNIT, [{"io": {3: 1}}, {"io": {239: 1}}, {}])
    assert [(alert.label, alert.cleared_at) for alert in air.alerts()] == [("Panic", None)]
    assert (state(admin, van)["inputs"], state(admin, van)["known_inputs"]) == (0b1001, 0b1001)
    drive(air, UNIT, [{"io": {3: 0}}])
    assert air.alerts()[0].cleared_at


def test_a_press_and_release_within_a_second_keep_their_order(air, admin):
    van = carrying(air, UNIT)
    tell(air, UNIT, *(avl(at=air.now + n / 10, io={1: n % 2}) for n in range(8)))
    assert [fix["inputs"] for fix in positions(admin, van)] == [0, 2] * 4


def test_sos_needs_no_rule_or_position_and_repeats_are_one_call(air):
    carrying(air, PHONE)
    drive(air, PHONE, [{}, {"place": None, "alarm": "sos"}, {"alarm": "sos"}])
    [alert] = air.alerts()
    assert (alert.kind, alert.severity, alert.lat, alert.late) == ("sos", "critical", HERE[0], False)
    drive(air, PHONE, [{"alarm": "sos"}], 90)
    assert len(air.alerts("sos")) == 2


@pytest.mark.parametrize(
    ("written", "last", "is_lost"),
    [
        (PHONE, {"speed": 0}, False),
        (PHONE, {"speed": 30}, True),
        (UNIT, {"speed": 0, "io": {239: 0}}, False),
        (UNIT, {"place": None, "io": {239: 0}}, False),
        (UNIT, {"speed": 0, "io": {239: 1}}, True),
        (UNIT, {"speed": 0}, False),
    ],
)
def test_sleeping_while_parked_is_not_radio_lost(air, written, last, is_lost):
    van = carrying(air, written)
    drive(air, written, [{"speed": 20}, last])
    air.wait(300, 30)
    assert ([a.kind for a in air.alerts()], air.state(van).radio) == (
        (["radio_lost"], "lost") if is_lost else ([], "unknown")
    )


def test_heartbeats_are_no_fix_only_on_the_move(air):
    carrying(air, PHONE)
    drive(air, PHONE, [{"speed": 0}, *[{"place": None}] * 10], 20)
    assert air.alerts() == []
    drive(air, PHONE, [{"speed": 20}, *[{"place": None}] * 10], 20)
    assert [alert.kind for alert in air.alerts()] == ["no_fix"]


def test_a_mobile_outage_is_one_alarm_beside_working_radios(air):
    phones, radio = [f"phone:{n}" for n in range(8)], air.vehicle()
    for written in phones:
        carrying(air, written)

    def pass_time(heard, seconds):
        for _ in range(seconds // 10):
            air.send(radio, basic())
            for written in heard:
                tell(air, written, query(speed=10))
            air.wait(10)

    pass_time(phones, 20)
    pass_time(phones[:2], 60)
    [cause] = air.alerts(inhibited_by=None)
    assert (cause.kind, cause.cleared_at, cause.inhibited.count()) == ("link_down", None, 6)
    pass_time(phones[:7], 60)
    assert [alert.kind for alert in air.alerts(cleared_at=None, inhibited_by=None)] == ["radio_lost"]


def test_a_phone_that_is_heard_does_not_hide_a_dead_morse_link(air):
    fleet, van = [air.vehicle() for _ in range(5)], carrying(air, PHONE)
    for vehicle in fleet:
        air.send(vehicle, basic())
    for _ in range(6):
        tell(air, PHONE, query(speed=10))
        air.wait(10)
    air.wait(60, 10)
    assert [(a.cause, a.vehicle) for a in air.alerts(cleared_at=None, inhibited_by=None)] == [
        ("link:*", None),
        ("radio_lost", van),
    ]


def test_a_poor_accuracy_is_doubt_but_freezes_no_marker(air, admin):
    van = carrying(air, PHONE)
    air.rule(kind="zone_exit", zone=air.zone(HERE, 400))
    drive(air, PHONE, [{"accuracy": 8, "speed": 0}] * 3 + [{"place": north(900), "accuracy": 1500}] * 6, 60)
    assert (state(admin, van)["lat"], state(admin, van)["extras"], air.alerts()) == (HERE[0], {"accuracy_m": 8}, [])
    assert [fix["doubtful"] for fix in positions(admin, van)] == [False] * 3 + [True] * 6
    drive(air, PHONE, [{"place": north(1000 * n), "accuracy": 500} for n in range(1, 6)], 60)
    assert state(admin, van)["lat"] == pytest.approx(north(5000)[0])


def test_a_phone_with_only_poor_fixes_is_on_the_map(air, admin):
    van = carrying(air, PHONE)
    drive(air, PHONE, [{"accuracy": 2000}])
    assert (state(admin, van)["lat"], state(admin, van)["extras"]) == (HERE[0], {"accuracy_m": 2000})


@pytest.mark.parametrize("at", [0, 4_000_000_000, 10**15])
def test_an_impossible_date_is_timed_at_its_first_arrival(air, admin, at):
    van, record = carrying(air, UNIT), avl(at=at)
    tell(air, UNIT, record)
    air.clock.shift(30)
    tell(air, UNIT, record)
    assert ([fix["time"] for fix in positions(admin, van)], [a.kind for a in air.alerts()]) == (
        ["2026-06-10T10:00:00Z"],
        ["clock_wrong"],
    )


def test_strangers_take_only_their_own_kinds_room(air, admin, monkeypatch):
    monkeypatch.setattr(admission, "MAX_UNMAPPED", 2)
    for number in range(5):
        tell(air, f"phone:<{number}>", query())
    air.send(7, basic())
    labels._cache.clear()
    listed = admin.get("/api/v1/radios/unmapped").json()["items"]
    assert {each["address"] for each in listed} == {"00000007", "phone:<0>", "phone:<1>"}
    assert "phone:&lt;0&gt;" in admin.get("/admin/unmapped").text
    admin.post("/admin/unmapped", {"address": "phone:<0>", "name": "Found"})
    assert (len(positions(admin, Vehicle.objects.get())), radios.unmapped().count()) == (1, 2)


def test_a_swap_from_a_radio_to_a_tracker_is_one_history(air, admin):
    van = air.vehicle()
    air.send(van, basic())
    air.clock.shift(10)
    assignments.assign(van, parse_address(UNIT))
    drive(air, UNIT, [{}])
    assert [(fix["source"], fix["extras"]) for fix in positions(admin, van)] == [
        ("basic", {}),
        ("teltonika", {"satellites": 9}),
    ]
    assert len(admin.get(f"/api/v1/vehicles/{van.pk}/track").json()["points"]) == 2


def test_addresses_go_through_an_import_and_an_export(air, admin):
    written = [PHONE, UNIT, "nmea:2001:db8::1", "690F8011h"]
    text = "name,address\n" + "".join(f"V{n},{address}\n" for n, address in enumerate(written))
    importing.apply(lists.read(text.replace("db8::1", "DB8:0::1").encode()), Actor("test", "command"))
    labels._cache.clear()
    exported = b"".join(admin.get("/admin/export?format=csv"))
    assert [line.split(",")[1] for line in exported.decode().splitlines()[1:]] == written
    assert importing.plan(lists.read(exported)).unchanged == 4
    assert admin.get("/api/v1/vehicles", {"address": PHONE}).json()["items"][0]["address"] == PHONE


@pytest.mark.parametrize(
    ("typed", "told"),
    [("teltonika:123", "15 digits"), ("phone:", "up to 64"), ("nmea:a b", "no spaces"), ("gps:1", "phone:ID")],
)
def test_a_bad_address_is_explained(admin, typed, told):
    assert (
        told
        in admin.post("/admin/vehicles/add", {"name": "Van", "period_s": 10, "address": typed}).text.partition(
            "errorlist"
        )[2]
    )


def test_every_record_of_a_clock_that_was_never_set_is_stored(air):
    carrying(air, UNIT)
    tell(air, UNIT, *(avl(north(n), at=10 * n) for n in range(6_000)))
    assert Record.objects.count() == 6_000


def test_a_parked_phone_whose_clock_goes_back_does_not_look_alive(air):
    carrying(air, PHONE)
    drive(air, PHONE, [{"speed": 0}] * 3)
    drive(air, PHONE, [{"place": north(250 * n), "at": air.now - 7200 + 10 * n, "speed": 49} for n in range(12)])
    assert [alert.kind for alert in air.alerts()] == ["no_fix"]


def test_a_cell_towers_fix_does_not_put_a_moving_phone_to_sleep(air):
    carrying(air, PHONE)
    drive(air, PHONE, [*({"place": north(250 * n), "speed": 49} for n in range(4)), {"accuracy": 2000}])
    air.wait(60, 10)
    assert [alert.kind for alert in air.alerts()] == ["radio_lost"]


def test_vague_fixes_cross_no_zone_and_a_sleeping_phone_stays_in_one(air):
    carrying(air, PHONE)
    zone = air.zone(HERE, 400)
    air.rule("Left", kind="zone_exit", zone=zone)
    air.rule("Stayed", kind="zone_enter", zone=zone, for_s=300)
    drive(air, PHONE, [{"place": north(metres), "accuracy": 2000} for metres in (0, 900, 0)])
    drive(
        air,
        PHONE,
        [{"place": north(metres), "speed_kmh": kmh} for metres, kmh in [(450, 50), (300, 50), (100, 50), (0, 4)]],
    )
    air.wait(400, 20)
    assert [alert.label for alert in air.alerts()] == ["Stayed"]


def test_a_tracker_that_changes_vehicles_meets_no_rule_for_an_input_that_it_lacks(air):
    first, second = carrying(air, UNIT), Vehicle.objects.create(name="Second")
    air.rule("Held", kind="input", input=1)
    air.rule("Never reported", kind="input", input=4, level=0)
    drive(air, UNIT, [{"io": {1: 1}}])
    air.clock.shift(5)
    assignments.assign(first, None)
    drive(air, UNIT, [{"io": {1: 1}}])
    air.clock.shift(5)
    assignments.assign(second, parse_address(UNIT))
    assert [alert.label for alert in air.alerts(vehicle=second)] == ["Held"]


def test_a_second_mobile_outage_is_one_alarm_though_the_firsts_phones_never_came_back(air):
    for fleet in ([f"phone:a{n}" for n in range(9)], [f"phone:b{n}" for n in range(6)]):
        for written in fleet:
            carrying(air, written)
            tell(air, written, query(speed=10))
        air.wait(40, 10)
    causes = air.alerts("link_down")
    assert [(bool(cause.cleared_at), cause.inhibited.count()) for cause in causes] == [(True, 9), (False, 6)]


def test_a_trackers_silence_is_judged_only_as_far_as_its_spool_is_stored(air):
    radio, van = air.vehicle(), carrying(air, PHONE)
    air.send(radio, basic())
    tell(air, PHONE, query(speed=10))
    air.clock.shift(100)
    Gateway("test", air.now, air.now - 30, status={"trackers_stored_to": air.now - 90}).save()
    air.sweep(air.now)
    assert [alert.vehicle for alert in air.alerts()] == [radio]
    air.wait(1)
    assert [alert.vehicle for alert in air.alerts()] == [radio, van]
