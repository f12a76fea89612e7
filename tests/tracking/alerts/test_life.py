"""Holds and escalation, through the database. It is noon when each test begins."""

from datetime import time

import pytest

from tests.harness.datagrams import LOST, basic, rec, rss
from tracking.alerts import deadlines, handling
from tracking.models import Alert, Delivery, Destination, Group, InputProfile

EVENING = {"hours_from": time(18), "hours_to": time(6)}
HOUR = 3600


@pytest.fixture
def person(air, webhook):
    def add(name, groups=(), **fields):
        added = Destination.objects.create(name=name, url=webhook.url, **fields)
        added.groups.set(groups)
        return added

    return add


@pytest.fixture
def chief(person):
    return lambda name, **fields: person(name, escalation_only=True, **fields)


@pytest.fixture
def truck(air):
    air.rule("Panic", kind="input", input=0)
    return air.vehicle(in_service=False)


def reached(air, after_s=0):
    """Who has been told, in order; an escalation has an exclamation mark."""
    if after_s:
        air.wait(after_s)
    air.deliver()
    sent = Delivery.objects.filter(status="sent").exclude(event="cleared").order_by("pk")
    return [str(each.destination or each.deleted_destination) + "!" * (each.event == "escalated") for each in sent]


def progress(client):
    [alert] = client.get("/api/v1/alerts?kind=input").json()["items"]
    return alert["stage"], alert["progress"]


def change(admin, destination, **fields):
    assert admin.patch(f"/api/v1/destinations/{destination.pk}", fields, "application/json").status_code == 200


def test_a_shelved_panic_is_sent_though_nobody_was_on_duty_when_it_opened(air, admin, person, truck):
    person("Evening", **EVENING)
    handling.shelve(truck, HOUR)
    air.send(truck, basic(inputs=1))
    assert progress(admin) == ("held", "Not sent: shelved until 2026-06-10 13:00:00 CEST.")
    assert reached(air, HOUR) == []
    assert progress(admin) == ("held", "Not sent: nobody is on duty until 2026-06-10 18:00:00 CEST.")
    assert "nobody is on duty until" in admin.get("/alerts").text
    assert (reached(air, 5 * HOUR - 1), reached(air, 2)) == ([], ["Evening"])
    assert progress(admin) == ("told", "")


@pytest.mark.parametrize("hold", ["shelf", "duty"])
def test_of_the_alerts_that_end_while_held_only_a_critical_one_is_sent(air, person, truck, webhook, hold):
    person("Duty", **EVENING if hold == "duty" else {})
    handling.shelve(truck, HOUR * (hold == "shelf"))
    air.send(truck, LOST, basic(inputs=1))
    air.wait(2)
    air.send(truck, basic())
    assert (reached(air), reached(air, 6 * HOUR)) == ([], ["Duty"])
    assert (webhook.titles, "Ended: " in webhook.messages[0]["message"]) == (["Truck: Panic"], True)


def test_whoever_comes_on_duty_is_not_told_what_has_reached_someone(air, login, person, truck):
    person("Evening", **EVENING)
    air.send(air.vehicle("Acknowledged", in_service=False), LOST)
    handling.acknowledge(Alert.objects.all(), login("dispatcher").user)
    person("Day")
    air.send(truck, basic(inputs=1))
    assert (reached(air), reached(air, 6 * HOUR)) == (["Day"], ["Day"])


def test_whoever_comes_on_duty_is_told_what_has_reached_nobody(air, person, truck):
    Destination.objects.create(name="Broken", url="unknown://")
    person("Evening", kinds=["input"], **EVENING)
    air.send(truck, basic(inputs=1))
    assert (reached(air), reached(air, 6 * HOUR)) == ([], ["Evening"])


def test_a_new_destination_gets_no_old_alert_that_nobody_wanted(air, admin, truck, webhook):
    air.send(truck, basic(inputs=1))
    admin.post("/api/v1/destinations", {"name": "Duty", "url": webhook.url}, "application/json")
    assert (reached(air, HOUR), progress(admin)) == ([], ("unwanted", ""))


@pytest.mark.parametrize(("new_s", "quiet_s"), [(0, 0), (50, 49), (500, 499)])
def test_changing_a_shelf_moves_what_it_holds(air, person, truck, new_s, quiet_s):
    person("Duty")
    handling.shelve(truck, 100)
    air.send(truck, LOST)
    handling.shelve(truck, new_s)
    if quiet_s:
        assert (reached(air, quiet_s), reached(air, 2)) == ([], ["Duty"])
    assert reached(air) == ["Duty"]


def test_changed_hours_take_effect_at_once(air, admin, person, truck):
    evening = person("Evening", **EVENING)
    air.send(truck, basic(inputs=1))
    change(admin, evening, hours_from="11:00")
    assert reached(air) == ["Evening"]


def test_a_chain_goes_on_to_its_end_and_round_a_circle_once(air, admin, person, chief, truck):
    director = chief("Director", escalate_after_s=10)
    duty = person("Duty", escalate_to=chief("Boss", escalate_to=director, escalate_after_s=30), escalate_after_s=60)
    change(admin, director, escalate_to=duty.pk)
    air.send(truck, basic(inputs=1))
    assert reached(air, 59) == ["Duty"]
    assert progress(admin) == ("escalating", "Escalates at 2026-06-10 12:01:00 CEST unless acknowledged.")
    assert [len(reached(air, seconds)) for seconds in (1, 29, 1, 9, 1)] == [2, 2, 3, 3, 4]
    assert (reached(air, HOUR), progress(admin)) == (["Duty", "Boss!", "Director!", "Duty!"], ("told", ""))


def test_of_two_escalations_to_one_target_the_earlier_wins(air, person, chief, truck):
    boss = chief("Boss")
    for name, seconds in [("A", 600), ("B", 10), ("C", 300)]:
        person(name, escalate_to=boss, escalate_after_s=seconds)
    air.send(truck, basic(inputs=1))
    assert reached(air, 10) == reached(air, HOUR) == ["A", "B", "C", "Boss!"]


@pytest.mark.parametrize("why", ["group", "hours", "disabled", "kinds"])
def test_an_escalation_passes_over_someone_who_cannot_have_it(air, person, chief, truck, why):
    buses = Group.objects.create(name="Buses")
    limit = {
        "group": {"groups": [buses]},
        "hours": EVENING,
        "disabled": {"enabled": False},
        "kinds": {"kinds": ["no_fix"]},
    }
    person("Duty", escalate_to=chief("Boss", escalate_to=chief("Director"), **limit[why]), escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    assert reached(air, 10) == reached(air, 7 * HOUR) == ["Duty", "Director!"]


def test_someone_who_gets_only_critical_alerts_at_once_gets_the_others_as_escalations(air, person, truck):
    person("Duty", escalate_to=person("Boss", min_severity="critical"), escalate_after_s=10)
    air.send(truck, LOST)
    assert reached(air, 10) == ["Duty", "Boss!"]


def test_an_escalation_waits_when_the_whole_chain_is_off_duty(air, admin, person, chief, truck):
    person("Duty", escalate_to=chief("Boss", **EVENING), escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    assert reached(air, 10) == ["Duty"]
    assert progress(admin) == ("escalating", "Escalates at 2026-06-10 18:00:00 CEST, when duty begins.")
    assert reached(air, 6 * HOUR) == ["Duty", "Boss!"]


def test_an_escalation_waits_for_the_end_of_a_shelf(air, person, chief, truck):
    person("Duty", escalate_to=chief("Boss"), escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    handling.shelve(truck, 100)
    assert (reached(air, 99), reached(air, 2)) == (["Duty"], ["Duty", "Boss!"])


def test_an_escalation_that_was_cancelled_with_its_destination_restarts_with_it(air, admin, person, chief, truck):
    person("Duty", escalate_to=(boss := chief("Boss")), escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    air.wait(10)
    change(admin, boss, enabled=False)
    assert (reached(air), progress(admin)) == (["Duty"], ("escalating", "Not escalated: that destination is disabled."))
    change(admin, boss, enabled=True)
    assert reached(air) == ["Duty", "Boss!"]
    assert list(boss.deliveries.order_by("pk").values_list("status", flat=True)) == ["cancelled", "sent"]


def test_an_alert_whose_only_message_was_cancelled_waits_for_its_destination(air, admin, person, truck):
    duty = person("Duty")
    air.send(truck, basic(inputs=1))
    change(admin, duty, enabled=False)
    assert (reached(air), progress(admin)) == ([], ("held", "Not sent: its destination is disabled."))
    change(admin, duty, enabled=True)
    assert reached(air) == ["Duty"]


def test_acknowledging_withdraws_an_escalation_on_its_way_and_so_its_recovery(air, login, person, chief, truck):
    person("Duty", escalate_to=(boss := chief("Boss")), escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    air.wait(10)
    air.send(truck, basic())
    handling.acknowledge(Alert.objects.all(), login("dispatcher").user)
    assert reached(air, HOUR) == ["Duty"]
    assert list(boss.deliveries.values_list("status", flat=True)) == ["cancelled"] * 2


def test_escalation_goes_on_with_no_gateway(air, person, chief, truck):
    person("Duty", escalate_to=chief("Boss"), escalate_after_s=100)
    air.send(truck, basic(inputs=1))
    air.clock.shift(101)
    deadlines.review_alerts(air.now)
    assert reached(air) == ["Duty", "Boss!"]


@pytest.mark.parametrize("was_in_a_vehicle", [False, True])
def test_a_panic_held_on_a_radio_is_an_alarm_once_it_is_named(air, admin, person, truck, was_in_a_vehicle):
    person("Duty", kinds=["input"])
    if was_in_a_vehicle:
        admin.delete(f"/api/v1/vehicles/{air.vehicle('Old', address=5).pk}")
    air.wait(5)
    air.send(5, basic(inputs=1))
    air.wait(5)
    air.send(5, LOST)
    admin.post("/api/v1/radios/unmapped", {"address": "5h", "name": "New"}, "application/json")
    assert ([alert.vehicle.name for alert in air.alerts("input")], reached(air)) == (["New"], ["Duty"])
    air.wait(5)
    air.send(5, rec(1))
    assert air.alerts("input", cleared_at=None) == []


@pytest.mark.parametrize("what", ["rule", "group", "profile"])
def test_a_held_input_is_an_alarm_once_a_rule_applies_to_it(air, admin, what):
    rule = {"name": "Panic", "kind": "input", "input": 0, "level": int(what != "profile")}
    if what != "rule":
        air.rule(**rule, group=Group.objects.create(name="Buses") if what == "group" else None)
    air.send(truck := air.vehicle(), basic(inputs=1), LOST)
    assert air.alerts("input") == []
    if what == "rule":
        admin.post("/api/v1/rules", rule, "application/json")
    else:
        given = {"group": "Buses", "profile": InputProfile.objects.create(name="Low", inverted=1).pk}
        admin.patch(f"/api/v1/vehicles/{truck.pk}", {what: given[what]}, "application/json")
    assert len(air.alerts("input")) == 1


def test_a_panic_waiting_for_duty_survives_its_destination_being_disabled_for_a_moment(air, admin, person, truck):
    evening = person("Evening", **EVENING)
    air.send(truck, basic(inputs=1))
    assert progress(admin)[0] == "held"
    change(admin, evening, enabled=False)
    change(admin, evening, enabled=True)
    assert (reached(air, 7 * HOUR), progress(admin)[0]) == (["Evening"], "told")


def test_a_panic_on_a_radio_just_named_is_sent_once_the_vehicle_is_put_in_its_group(air, admin, person):
    air.rule("Panic", kind="input", input=0)
    person("North", groups=[Group.objects.create(name="North")])
    air.send(0x690F9001, basic(inputs=1))
    made = admin.post(
        "/api/v1/vehicles", {"name": "New", "address": "690F9001", "in_service": False}, "application/json"
    )
    assert len(air.alerts("input", cleared_at=None)) == 1
    assert (
        admin.patch(f"/api/v1/vehicles/{made.json()['id']}", {"group": "North"}, "application/json").status_code == 200
    )
    assert (reached(air, HOUR), progress(admin)[0]) == (["North"], "told")


def test_an_escalation_cancelled_by_a_slip_in_the_groups_restarts(air, admin, person, chief, truck):
    Group.objects.create(name="Other")
    boss = chief("Chief")
    person("Duty", escalate_to=boss)
    air.send(truck, basic(inputs=1))
    assert reached(air) == ["Duty"]
    change(admin, boss, groups=["Other"])
    change(admin, boss, groups=[])
    assert reached(air, HOUR) == ["Duty", "Chief!"]


def keep_reporting(air, vehicles, seconds, payload=basic):
    for _ in range(seconds // 5):
        for each in vehicles:
            air.send(each, payload())
        air.wait(5)


def test_a_stale_base_down_does_not_adopt_vehicles_heard_since(air, person):
    person("Evening", **EVENING, kinds=["radio_lost"])
    fleet = [air.vehicle(f"V{n}", period_s=10) for n in range(11)]
    elsewhere = air.vehicle("Elsewhere", period_s=10)
    keep_reporting(air, fleet, 5, rss)
    keep_reporting(air, [elsewhere], 60)
    [base] = air.alerts("base_down")
    back = fleet[:5]  # under half, so the base stays down
    keep_reporting(air, [*back, elsewhere], 60)
    assert air.alerts("base_down", cleared_at=None) == [base]
    keep_reporting(air, [*back[1:], elsewhere], 5)
    keep_reporting(air, [elsewhere], 120)
    own = air.alerts("radio_lost", cleared_at=None, vehicle__in=back)
    assert len(own) == 5
    air.wait(7 * HOUR)
    told = Delivery.objects.filter(alert__in=own).values_list("alert__vehicle__name", flat=True)
    muted = [each.vehicle.name for each in air.alerts(inhibited_by=base, cleared_at=None, vehicle__in=back)]
    assert (sorted(told), muted) == (["V0", "V1", "V2", "V3", "V4"], [])


def test_a_vehicle_that_outlasts_an_outage_acknowledged_by_two_groups_is_unacknowledged(air, login, person, chief):
    north, south = Group.objects.create(name="North"), Group.objects.create(name="South")
    person("Duty", escalate_to=chief("Chief"), kinds=["radio_lost"])
    fleet = [air.vehicle(f"V{n}", period_s=10, group=[north, south][n % 2]) for n in range(6)]
    keep_reporting(air, fleet, 5)
    air.wait(60, 5)
    [cause] = air.alerts("link_down")
    for group in (north, south):
        user = login("dispatcher", group.name, [group])
        assert user.post(f"/api/v1/alerts/{cause.pk}/acknowledge", {}, "application/json").status_code == 200
        air.wait(5)
    keep_reporting(air, fleet[2:], 60)
    missing = air.alerts("radio_lost", cleared_at=None)
    assert {each.vehicle.name: each.acknowledged_by for each in missing} == {"V0": "", "V1": ""}


def test_a_new_destination_is_not_told_what_had_reached_one_that_was_deleted(air, admin, person, truck, webhook):
    old = person("Old")
    air.send(truck, basic(inputs=1))
    assert reached(air) == ["Old"]
    admin.delete(f"/api/v1/destinations/{old.pk}")
    admin.post("/api/v1/destinations", {"name": "New", "url": webhook.url}, "application/json")
    assert (reached(air, HOUR), progress(admin)) == (["Old"], ("told", ""))
