import pytest

from tests.harness.datagrams import BATTERY, COLD, HERE, LOST, NO_GPS, NO_RADIO, basic, north, rec
from tracking.administration import configuration
from tracking.administration.audit import Actor
from tracking.models import Group, InputProfile

ADMIN = Actor("admin", "page")


def spans(air, kind):
    """Seconds from now; None while open."""
    moments = ((alert.opened_at, alert.cleared_at) for alert in air.alerts(kind))
    return [tuple(moment and round(moment.timestamp()) - air.now for moment in pair) for pair in moments]


def records(air, field, series, start=-100, first_no=1, **fields):
    return [rec(first_no + n, air.now + start + 10 * n, **{field: value}, **fields) for n, value in enumerate(series)]


@pytest.mark.parametrize(
    ("kind", "field", "series", "expected"),
    [
        ("gps_lost", "flags", [0, NO_GPS, NO_GPS, 0, NO_GPS], [(-90, -70), (-60, None)]),
        ("on_battery", "flags", [BATTERY, BATTERY, 0], [(-100, -80)]),
        ("cold_start", "flags", [0, COLD, COLD, 0, COLD], [(-90, -90), (-60, -60)]),
        ("no_fix", "place", [None] * 6 + [HERE] + [None] * 7 + [HERE], [(30, 40)]),
    ],
)
def test_built_in_kinds_open_and_clear(air, kind, field, series, expected):
    air.send(air.vehicle(), *records(air, field, series))
    assert spans(air, kind) == expected


def test_no_fix_opens_by_its_deadline_with_no_further_report(air):
    air.send(air.vehicle(period_s=600), basic(None, at=1))
    air.wait(58)
    assert air.alerts() == []
    air.wait(3)
    assert [alert.kind for alert in air.alerts()] == ["no_fix"]


def test_a_wrong_clock_is_an_alert_until_a_sane_time(air):
    truck = air.vehicle()
    air.send(truck, rec(1, air.now + 9999), rec(2, air.now + 99_999))
    assert spans(air, "clock_wrong") == [(0, None)]
    air.send(truck, rec(3, air.now + 1))
    assert spans(air, "clock_wrong") == [(0, 1)]


def test_an_unmapped_radio_raises_nothing_until_it_is_assigned(air):
    air.rule(kind="input", input=0)
    air.send(5, basic(inputs=1), LOST)
    air.wait(1000)
    assert air.alerts() == []
    air.vehicle(address=5)
    assert [alert.kind for alert in air.alerts()] == ["gps_lost", "input"]


def test_each_press_in_a_batch_is_an_alert(air):
    air.rule(kind="input", input=3)
    air.send(air.vehicle(), *records(air, "inputs", [0, 8, 8, 0, 8, 0]))
    assert spans(air, "input") == [(-90, -70), (-60, -50)]
    assert [(alert.severity, alert.late) for alert in air.alerts()] == [("critical", False)] * 2


def test_rts_and_active_low_wiring(air):
    air.rule(kind="input", input=8)
    air.send(air.vehicle("Plain"), basic(rts=0))
    air.send(air.vehicle("Inverted", profile=InputProfile.objects.create(name="Low", inverted=1 << 8)), basic(rts=0))
    assert [alert.vehicle.name for alert in air.alerts()] == ["Inverted"]


def test_a_rule_holds_for_its_group_or_vehicle_only(air):
    group = Group.objects.create(name="Buses")
    bus, van, car = air.vehicle("Bus", group=group), air.vehicle("Van"), air.vehicle("Car")
    air.rule("Of buses", kind="input", input=0, group=group)
    air.rule("Of the van", kind="input", input=0, vehicle=van)
    for vehicle in (bus, van, car):
        air.send(vehicle, basic(inputs=1))
    assert [(alert.vehicle.name, alert.label) for alert in air.alerts()] == [("Bus", "Of buses"), ("Van", "Of the van")]


def test_a_new_changed_or_disabled_rule_holds_at_once(air):
    truck, numbers = air.vehicle(), iter(range(1, 9))

    def still_open():
        air.send(truck, rec(next(numbers), inputs=1))
        return len(air.alerts(cleared_at=None))

    def change(**fields):
        vars(rule).update(fields)
        with configuration.saving(ADMIN, rule):
            rule.save()

    assert still_open() == 0
    rule = air.rule(kind="input", input=0)
    assert still_open() == 1
    change(enabled=False)
    assert air.alerts(cleared_at=None) == []
    change(enabled=True)
    assert still_open() == 1
    change(input=1)
    assert still_open() == 0


def test_overspeed_needs_its_duration_and_its_zone(air):
    air.rule(kind="overspeed", speed_kmh=50, for_s=20, zone=air.zone(HERE))
    air.send(air.vehicle(), *records(air, "speed", [90, 90, 50, 90, 90, 90, 90, 40]))
    air.send(air.vehicle(), *records(air, "speed", [90] * 6, place=north(600)))
    air.send(air.vehicle(), rec(1, air.now - 3000, speed=90), rec(2, air.now, speed=90))
    assert spans(air, "overspeed") == [(-50, -30)]


def test_a_zones_edge_is_crossed_only_by_the_margin(air):
    zone = air.zone(HERE, 1000)
    air.rule(kind="zone_enter", zone=zone)
    air.rule(kind="zone_exit", zone=zone)
    air.send(air.vehicle(), *records(air, "place", map(north, [600, 480, 520, 480, 470, 520, 480, 530])))
    assert (spans(air, "zone_enter"), spans(air, "zone_exit")) == ([(-60, -60)], [(-30, -30)])


def test_drawing_a_zone_around_a_vehicle_is_no_arrival_but_driving_into_a_new_one_is(air):
    inside, outside = air.vehicle("Inside"), air.vehicle("Outside")
    air.send(inside, rec(1))
    air.send(outside, rec(1, place=north(900)))
    air.rule(kind="zone_enter", zone=air.zone(HERE))
    for vehicle in (inside, outside, air.vehicle("First heard inside")):
        air.send(vehicle, rec(2))
    assert [alert.vehicle.name for alert in air.alerts()] == ["Outside"]


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("batch", [1, 100])
def test_a_backlog_raises_late_alerts_and_leaves_live_conditions(air, order, batch):
    truck, zone = air.vehicle(), air.zone(north(2000))
    for rule in ({"kind": "input", "input": 3}, {"kind": "overspeed", "speed_kmh": 90, "for_s": 10}):
        air.rule(**rule)
    air.rule(kind="zone_enter", zone=zone)
    air.send(truck, rec(1, air.now - 910), rec(100))
    story = [{}, {"inputs": 8}, {}, {"place": north(2000)}, {"place": north(2000)}, {"speed": 99}, {"speed": 99}, {}]
    backlog = [rec(2 + n, air.now - 900 + 10 * n, flags=NO_RADIO | BATTERY, **each) for n, each in enumerate(story)][
        ::order
    ]
    for _ in range(2):
        for start in range(0, len(backlog), batch):
            air.send(truck, *backlog[start : start + batch])
    assert [(alert.kind, alert.late) for alert in air.alerts()] == [
        ("input", True),
        ("zone_enter", True),
        ("overspeed", True),
    ]
    assert spans(air, None) == [(-890, -880), (-870, -870), (-840, -830)]


def test_a_backlog_dates_back_the_alert_that_is_open_and_adds_none(air):
    truck = air.vehicle()
    air.rule(kind="input", input=3)
    air.send(truck, rec(11, inputs=8))
    air.send(truck, *records(air, "inputs", [0] * 7 + [8] * 3))
    assert spans(air, "input") == [(-30, None)]


def test_a_late_press_goes_to_the_vehicle_that_had_the_radio(air):
    air.rule(kind="input", input=3)
    old = air.vehicle("Old", address=5)
    configuration.delete(ADMIN, old)
    new = air.vehicle("New", address=5)
    air.send(new, *records(air, "inputs", [0, 8, 0]))
    assert [(alert.vehicle.name, alert.late) for alert in air.alerts()] == [("Old", True)]
    assert air.state(new).lat is None


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step_s", [10, 690])
def test_a_second_press_inside_what_looked_like_one_long_one(air, order, step_s):
    truck, start = air.vehicle(), air.now - 900
    air.rule(kind="input", input=3)
    air.send(truck, rec(1, start, inputs=8), rec(1000))
    for at in [*range(10, 701, step_s), 710][::order]:
        air.send(truck, rec(at, start + at, inputs=8 * (at == 700)))
    assert spans(air, "input") == [(-900, -890), (-200, -190)]
