import time

import pytest

from tests.harness.datagrams import BASE, LOST, NO_GPS, NO_RADIO, basic, north, rec, rss
from tracking.administration import assignments
from tracking.alerts import wording
from tracking.models import Delivery, Destination, Group, InputProfile, Outage, Site


@pytest.fixture
def told(db):
    """The kinds of alert that someone has been told of."""
    Destination.objects.create(name="Duty", url="json://127.0.0.1:9/")
    return lambda: list(Delivery.objects.filter(event="opened").order_by("pk").values_list("alert__kind", flat=True))


def test_silence_is_an_alert_after_three_periods_and_five_seconds(air):
    truck = air.vehicle(period_s=10)
    air.send(truck, basic())
    air.wait(34)
    assert air.alerts() == []
    air.wait(2)
    assert (len(air.alerts("radio_lost", cleared_at=None)), air.state(truck).radio) == (1, "lost")
    air.send(truck, basic())
    assert (air.alerts(cleared_at=None), air.state(truck).radio) == ([], "ok")


def test_silence_with_an_explanation_is_none(air):
    wiring = InputProfile.objects.create(name="Wiring", ignition=0)
    air.vehicle("Never heard")
    air.send(air.vehicle("Out of service", in_service=False), basic())
    air.send(parked := air.vehicle("Parked", profile=wiring), basic(inputs=0))
    air.send(air.vehicle("Recorder without GPS"), rec(1, place=None, flags=NO_GPS))
    air.send(air.vehicle("Running", profile=wiring), basic(inputs=1))
    air.send(air.vehicle("Towed", profile=wiring), basic(inputs=0, speed=60))
    air.send(air.vehicle("Lost"), LOST)
    air.wait(180)
    assert [alert.vehicle.name for alert in air.alerts("radio_lost")] == ["Running", "Towed"]
    assert air.state(parked).radio == "unknown"
    air.wait(6)
    assert air.alerts("radio_lost")[-1].vehicle.name == "Lost"


def test_taking_a_vehicle_out_of_service_clears_and_returning_it_watches_again(air):
    air.send(truck := air.vehicle(), basic())
    for in_service in (True, False, True):
        truck.in_service = in_service
        truck.save()
        assignments.refresh_vehicles([truck])
        air.wait(40)
        assert len(air.alerts(cleared_at=None)) == in_service


def test_time_when_the_product_was_down_or_behind_does_not_count(air):
    air.send(air.vehicle(), basic())
    air.wait(600, behind_s=590)
    Outage.objects.create(down_at=air.now - 590, up_at=air.now)
    air.wait(24)
    assert air.alerts() == []
    air.wait(2)
    assert len(air.alerts()) == 1


def traffic(air, seconds, bases, period_s=10):
    """Each vehicle reports on its own second of the period."""
    for _ in range(seconds):
        for vehicle, base in bases.items():
            if vehicle.pk % period_s == air.now % period_s:
                air.send(vehicle, rss(base=base))
        air.wait(1)


def test_a_dead_link_is_one_alarm_though_the_deadlines_fall_apart(air, told, admin):
    fleet = dict.fromkeys((air.vehicle() for _ in range(10)), BASE)
    traffic(air, 10, fleet)
    air.wait(50, step=1)
    [cause] = air.alerts("link_down")
    assert [alert.inhibited_by for alert in air.alerts("radio_lost")] == [cause] * 10
    assert told() == ["link_down"]

    admin.post(f"/api/v1/alerts/{cause.pk}/acknowledge", {}, "application/json")
    assert air.alerts(acknowledged_at=None) == []
    *back, gone = fleet
    traffic(air, 30, dict.fromkeys(back, BASE))
    assert (air.alerts("link_down", cleared_at=None), told()) == ([], ["link_down"])
    traffic(air, 10, dict.fromkeys(back, BASE))
    assert told() == ["link_down", "radio_lost"]
    assert [(alert.vehicle, alert.inhibited_by) for alert in air.alerts(cleared_at=None)] == [(gone, None)]
    assert [alert.vehicle for alert in air.alerts(acknowledged_at=None)] == [gone]


@pytest.mark.parametrize(
    ("silent", "others_on_base", "expected"),
    [(6, 0, ["base_down"]), (4, 0, ["radio_lost"] * 4), (5, 5, ["radio_lost"] * 5)],
)
def test_a_base_is_down_when_five_and_most_of_its_vehicles_fall_silent(air, told, silent, others_on_base, expected):
    failing = dict.fromkeys((air.vehicle() for _ in range(silent)), BASE)
    talking = {air.vehicle(): BASE for _ in range(others_on_base)} | {air.vehicle(): BASE + 1 for _ in range(2)}
    traffic(air, 10, failing | talking)
    traffic(air, 50, talking)
    assert told() == expected
    traffic(air, 11, failing | talking)
    assert (air.alerts(cleared_at=None), told()) == ([], expected)


def test_a_broken_line_inhibits_only_the_vehicles_that_were_on_it(air, told):
    air.send(air.vehicle("On the line"), basic(), link=7)
    air.send(air.vehicle("Elsewhere"), basic(), link=8)
    air.links = [{"id": 7, "name": "marsa+tcp://modem:1", "broken_at": time.time(), "traffic_at": None, "error": "x"}]
    air.wait(40, step=10)
    assert told() == ["link_down", "radio_lost"]
    assert air.alerts("radio_lost", inhibited_by=None)[0].vehicle.name == "Elsewhere"


def test_a_known_dead_place_explains_delays_and_is_filled_by_the_backlog(air, told):
    Site(pk=1, dead_place_delay_s=300).save()
    earlier = [rec(n, air.now - 9000 + 10 * n, north(300), flags=NO_RADIO * (n < 13)) for n in range(1, 15)]
    air.send(air.vehicle(in_service=False), *earlier)
    near, far, start = air.vehicle("Near"), air.vehicle("Far"), air.now
    air.send(near, rec(1))
    air.send(far, rec(1, place=north(5000)))
    air.wait(100)
    [alert] = air.alerts(vehicle=near)
    assert "outages here usually last 2 min" in wording.explanation(alert)
    assert list(Delivery.objects.values_list("alert__vehicle__name", flat=True)) == ["Far"]

    air.send(near, rec(11), *(rec(n + 1, start + 10 * n, flags=NO_RADIO) for n in range(1, 4)))
    assert "Gap partly filled" in wording.explanation(air.alerts(vehicle=near)[0])
    air.send(near, *(rec(n + 1, start + 10 * n, flags=NO_RADIO) for n in range(1, 10)))
    assert "Gap filled from the recorder (records: 9)" in wording.explanation(air.alerts(vehicle=near)[0])

    air.wait(40)
    air.wait(290)
    assert told() == ["radio_lost"]
    air.wait(20)
    assert told() == ["radio_lost"] * 2


def test_a_dead_gateway_is_one_alarm_but_a_restart_is_none(air, told):
    air.links = [{"id": 0, "name": "mas://modem:1", "broken_at": None, "traffic_at": None, "error": ""}]
    air.send(air.vehicle(), basic())
    air.wait(1)
    air.clock.shift(3600)
    air.sweep(air.now, working_since=air.now - 5)
    assert told() == []
    air.sweep(air.now, working_since=air.now - 30)
    assert told() == ["link_down"]


def basic_traffic(air, seconds, vehicles):
    for _ in range(seconds // 5):
        for vehicle in vehicles:
            air.send(vehicle, basic())
        air.wait(5)


@pytest.fixture
def once_on_a_base(air):
    """Eight that have named the base and now send BASIC, which names none; and one that keeps the link alive."""
    *fleet, other = [air.vehicle() for _ in range(9)]
    for vehicle in fleet:
        air.send(vehicle, rss())
    basic_traffic(air, 10, [*fleet, other])
    basic_traffic(air, 50, [other])
    assert len(air.alerts("radio_lost", inhibited_by__kind="base_down")) == 8
    return fleet, other


def test_a_base_is_back_when_half_of_its_vehicles_are_though_they_name_none(air, told, once_on_a_base):
    fleet, other = once_on_a_base
    basic_traffic(air, 20, [*fleet[:3], other])
    assert len(air.alerts("base_down", cleared_at=None)) == 1
    basic_traffic(air, 10, [*fleet[:4], other])
    assert air.alerts("base_down", cleared_at=None) == []
    basic_traffic(air, 45, [*fleet[:7], other])
    assert [alert.vehicle for alert in air.alerts(cleared_at=None, inhibited_by=None)] == [fleet[7]]
    assert told() == ["base_down", "radio_lost"]


def test_a_base_that_is_down_does_not_mute_a_vehicle_that_has_been_heard_since(air, told, once_on_a_base):
    fleet, other = once_on_a_base
    basic_traffic(air, 10, [fleet[0], other])
    basic_traffic(air, 40, [other])
    assert (len(air.alerts("base_down", cleared_at=None)), told()) == (1, ["base_down", "radio_lost"])


def test_a_base_stays_down_while_its_vehicles_are_heard_through_another(air, once_on_a_base):
    traffic(air, 20, dict.fromkeys(once_on_a_base[0], BASE + 1))
    assert [alert.kind for alert in air.alerts(cleared_at=None)] == ["base_down"]


def test_a_vehicle_lost_early_joins_the_outage_and_escalates_afresh_if_it_outlasts_it(air, told, admin):
    boss = Destination.objects.create(name="Boss", url="json://127.0.0.1:9/", escalation_only=True)
    Destination.objects.filter(name="Duty").update(escalate_to=boss, escalate_after_s=200)
    quick, slow = air.vehicle("Quick", period_s=2), [air.vehicle(period_s=20) for _ in range(5)]
    basic_traffic(air, 5, [quick, *slow])
    air.wait(70, step=1)
    [cause], [lost] = air.alerts("link_down"), air.alerts(vehicle=quick)
    assert (told(), lost.inhibited_by, lost.waiting_for) == (["radio_lost", "link_down"], cause, "inhibited")

    admin.post(f"/api/v1/alerts/{cause.pk}/acknowledge", {}, "application/json")
    air.wait(300)
    basic_traffic(air, 150, slow)
    assert (told()[2:], air.alerts(acknowledged_at=None), boss.deliveries.count()) == (["radio_lost"], [lost], 0)
    basic_traffic(air, 80, slow)
    assert [delivery.alert for delivery in boss.deliveries.all()] == [lost]


def test_acknowledging_an_outage_leaves_other_groups_alerts_under_it_alone(air, login):
    buses = Group.objects.create(name="Buses")
    bus, *_vans = fleet = [air.vehicle(group=buses), *(air.vehicle() for _ in range(5))]
    basic_traffic(air, 5, fleet)
    air.wait(40)
    [cause] = air.alerts("link_down")
    login("dispatcher", groups=[buses]).post(f"/api/v1/alerts/{cause.pk}/acknowledge", {}, "application/json")
    assert {alert.vehicle for alert in air.alerts(acknowledged_at__isnull=False)} == {None, bus}


def test_a_vehicles_time_after_an_outage_is_not_up_while_ingest_is_behind(air, told):
    *back, _gone = fleet = [air.vehicle() for _ in range(6)]
    basic_traffic(air, 5, fleet)
    air.wait(40)
    basic_traffic(air, 5, back)
    air.wait(60, behind_s=59)
    assert told() == ["link_down"]
    basic_traffic(air, 30, back)
    assert told() == ["link_down", "radio_lost"]


def test_recorders_that_are_mute_for_want_of_gps_are_no_sign_of_a_dead_link(air):
    for _ in range(5):
        air.send(air.vehicle(), rec(1, place=None, flags=NO_GPS))
    air.send(air.vehicle("Silent"), basic())
    air.wait(40, 5)
    assert [alert.kind for alert in air.alerts() if alert.kind != "gps_lost"] == ["radio_lost"]


def test_a_silence_that_ends_within_an_outage_is_cleared_and_not_acknowledged(air):
    fleet = dict.fromkeys((air.vehicle() for _ in range(5)), BASE)
    traffic(air, 10, fleet)
    air.wait(60, 5)
    traffic(air, 10, fleet)
    assert [(alert.stage, bool(alert.inhibited_by)) for alert in air.alerts("radio_lost")] == [("cleared", True)] * 5
