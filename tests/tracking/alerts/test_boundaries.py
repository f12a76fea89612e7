"""The edges at which an alarm would be missed, doubled or sent to the wrong person."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from django.utils import timezone

from tests.harness.datagrams import BASE, LOST, basic, rss
from tracking.alerts import causes, digests, handling, lifecycle, outbox, site_alerts
from tracking.alerts.transport.sending import Outcome
from tracking.domain import alert_life, audience, escalation, silence
from tracking.domain.alert_facts import Event, Facts, Inhibition, Life, Message, Reason, Stage, Step, Wait, World
from tracking.domain.hours import Hours
from tracking.domain.state import State
from tracking.fleet.roster import Roster
from tracking.models import Alert, Delivery, Destination, Gateway
from tracking.runner import leases

NOW = 1000
TOPIC = audience.Topic("radio_lost", "critical", vehicle=1)
DUTY = {1: audience.Destination(1)}


def review(life, heard_to=NOW, **known):
    return alert_life.step(life, Event.REVIEW, Facts(TOPIC, **known), World(NOW, DUTY, heard_to))


@pytest.mark.parametrize(("heard_to", "again_at"), [(None, NOW), (NOW - 11, NOW + 10.5)])
def test_a_silence_is_not_told_until_all_that_arrived_in_its_time_is_known_to_be_stored(heard_to, again_at):
    step = review(alert_life.NEW_IN_DEAD_PLACE, heard_to, dead_place_until=NOW - 10)
    assert step == Step(Life(Stage.HELD, Reason.DEAD_PLACE, again_at))


@pytest.mark.parametrize(
    ("acknowledged", "with_cause", "stage"),
    [(False, False, Stage.DUE), (True, True, Stage.DUE), (True, False, Stage.ACKNOWLEDGED)],
)
def test_an_alert_that_outlasts_an_outage_keeps_only_an_acknowledgement_of_its_own(acknowledged, with_cause, stage):
    held = Life(Stage.HELD, Reason.INHIBITED, NOW)
    step = review(held, acknowledged=acknowledged, inhibition=Inhibition(NOW, with_cause))
    assert (step.life.stage, step.tell, step.reopen) == (stage, (1,), True)


@pytest.mark.parametrize("known", [{}, {"cleared": True, "shelved_until": NOW + 60}])
def test_acknowledging_a_held_alert_ends_it_and_its_escalations(known):
    step = review(Life(Stage.HELD, Reason.SHELVED, NOW), acknowledged=True, **known)
    assert (step.life, step.stop_escalating) == (Life(Stage.ACKNOWLEDGED), True)


def test_a_shelf_ends_on_its_last_instant():
    assert review(Life(Stage.HELD, Reason.SHELVED, NOW), shelved_until=NOW).tell == (1,)


def test_a_shelf_does_not_hold_an_alert_whose_message_is_on_its_way():
    assert review(alert_life.NEW, shelved_until=NOW + 60, messages=(Message(1, NOW),)).life.stage is Stage.DUE


def test_a_destination_that_is_gone_does_not_stop_the_escalation_of_another():
    destinations = {1: audience.Destination(1, escalate_to=2), 2: audience.Destination(2)}
    assert escalation.plan([Message(9, 0), Message(1, 0)], Facts(TOPIC), World(NOW, destinations)) == ([2], [])


@pytest.mark.parametrize(("shelf_s", "plan"), [(0, ([2], [])), (1, ([], [Wait(NOW + 1, Reason.SHELVED)]))])
def test_an_escalation_goes_as_the_shelf_ends(shelf_s, plan):
    destinations = {1: audience.Destination(1, escalate_to=2), 2: audience.Destination(2)}
    assert escalation.plan([Message(1, 0)], Facts(TOPIC, shelved_until=NOW + shelf_s), World(NOW, destinations)) == plan


def june(day, hour):
    """The 12th is a Friday."""
    return datetime(2026, 6, day, hour, tzinfo=UTC).timestamp()


def test_a_night_shift_belongs_to_the_day_on_which_it_starts():
    fridays = Hours(time(22), time(6), weekdays=frozenset({5}))
    on_duty = [(day, hour) for day in range(11, 15) for hour in (3, 23) if fridays.include(june(day, hour))]
    assert on_duty == [(12, 23), (13, 3)]
    assert fridays.next_start(june(13, 6)) == june(19, 22)


def test_duty_that_ends_in_the_hour_that_comes_twice_begins_again_with_it():
    prague = ZoneInfo("Europe/Prague")
    off_duty, again = datetime(2026, 10, 25, 2, 45, tzinfo=prague), datetime(2026, 10, 25, 2, fold=1, tzinfo=prague)
    assert Hours(time(22), time(2, 30), prague).next_start(off_duty.timestamp()) == again.timestamp()


def test_an_outage_that_has_ended_excuses_a_vehicle_until_it_is_heard_or_its_time_is_up():
    outage = silence.Cause(began_at=100, ended_at=200)
    assert [outage.accounts_for(1, State(heard_at=at)) for at in (90, 199, 200, 201)] == [True, True, False, False]
    assert [outage.excuses(1, State(heard_at=90), 35, now) for now in (200, 234, 235)] == [True, True, False]


def listeners(count, heard_at=100, lost=False):
    return [silence.Listener(n, heard_at, 10, heard_at + silence.missed_after_s(10), BASE, lost) for n in range(count)]


@pytest.mark.parametrize(("count", "now", "down"), [(5, 114.5, True), (5, 114.4, False), (4, 200, False)])
def test_it_takes_five_that_have_surely_missed_a_report_to_blame_a_link_or_a_base(count, now, down):
    assert bool(silence.link_down(listeners(count), 100, now)) == down
    assert bool(silence.bases_down(listeners(count), now)) == down


@pytest.mark.parametrize(("anything_heard_at", "count"), [(122, 5), (123, 0)])
def test_a_link_is_not_blamed_for_vehicles_that_fell_silent_well_before_it(anything_heard_at, count):
    assert len(silence.link_down(listeners(5), anything_heard_at, 200)) == count


def test_a_base_is_blamed_for_a_vehicle_lost_with_the_others_but_not_for_one_lost_long_before():
    together = listeners(4) + listeners(1, 95, lost=True)
    assert silence.bases_down(together + listeners(1, 10, lost=True), 120) == {BASE: together}


@pytest.fixture
def duty(air):
    return Destination.objects.create(name="Duty", url="json://127.0.0.1:9/")


@pytest.fixture
def truck(air):
    air.rule("Panic", kind="input", input=0)
    return air.vehicle(in_service=False)


def claim(destination):
    return outbox.claim(destination.pk, timezone.now())


def attempt(destination, **outcome):
    """The next message, with the outcome that the test gives it in place of sending."""
    outbox.mark(claimed := claim(destination), Outcome(**outcome), timezone.now())
    return Delivery.objects.get(pk=claimed.deliveries[0].pk)


def test_a_renewed_lease_keeps_a_slow_message_from_a_second_worker(air, duty, truck):
    air.send(truck, LOST)
    claimed = claim(duty)
    air.clock.shift(10)
    leases.renew_all()
    air.clock.shift(14)
    assert claim(duty) is None
    air.clock.shift(2)
    assert claim(duty).deliveries == claimed.deliveries


def test_a_message_that_may_have_arrived_is_repeated_half_as_often_each_time(air, duty, truck):
    air.send(truck, LOST)
    for wait_s in (15, 30, 60, 120, 240, 480, 900, 900):
        assert attempt(duty, error="no answer", unanswered=True).due_at == timezone.now() + timedelta(seconds=wait_s)
        air.clock.shift(wait_s)


def test_recipients_that_were_missed_are_tried_for_a_quarter_of_an_hour(air, duty, truck):
    air.send(truck, LOST)
    for after_s, again in [(0, True), (890, True), (10, False)]:
        air.clock.shift(after_s)
        assert (attempt(duty, error="550", reached=frozenset("a")).due_at is not None) == again


def test_a_panic_goes_before_an_older_warning(air, duty, truck):
    air.send(truck, LOST)
    air.send(truck, basic(inputs=1))
    assert attempt(duty).alert.kind == "input"


def test_no_recovery_is_queued_for_someone_whose_message_was_withdrawn_unsent(air, duty, truck):
    air.send(truck, LOST)
    Delivery.objects.all().withdraw()
    air.send(truck, basic())
    assert not Delivery.objects.filter(event="cleared").exists()


def test_shelving_a_vehicle_does_not_hold_the_sites_own_alerts(air, duty):
    handling.shelve(shelved := air.vehicle(pk=1), 3600)
    own = Alert(kind="gps_lost", cause="gps_lost", vehicle=shelved, opened_at=timezone.now())
    lifecycle.open_new([own, Alert(kind="link_down", cause="link:Modem", opened_at=timezone.now())])
    assert [delivery.alert.kind for delivery in duty.deliveries.all()] == ["link_down"]


def test_an_escalation_on_its_way_is_withdrawn_by_an_acknowledgement_and_not_by_a_review(air, admin, duty, truck):
    boss = Destination.objects.create(name="Boss", url=duty.url, escalation_only=True)
    Destination.objects.filter(pk=duty.pk).update(escalate_to=boss, escalate_after_s=10)
    air.send(truck, basic(inputs=1))
    air.wait(10)
    attempt(duty)
    assert [delivery.status for delivery in boss.deliveries.all()] == ["pending"]
    handling.acknowledge(Alert.objects.all(), admin.user)
    assert [delivery.status for delivery in boss.deliveries.all()] == ["cancelled"]


@pytest.mark.parametrize(
    ("payload", "window_s"), [(lambda: LOST, 1800), (lambda: basic(inputs=1), 300)], ids=["warning", "panic"]
)
def test_three_messages_count_as_flapping_for_half_an_hour_but_panics_for_five_minutes(
    air, duty, truck, payload, window_s
):
    air.send(truck, payload())
    now, fourth = timezone.now(), duty.deliveries.get()
    for _ in range(3):
        duty.deliveries.create(alert=fourth.alert, event="opened", created_at=now, sent_at=now)
    assert [digests.is_flapping(fourth, now + timedelta(seconds=s)) for s in (window_s - 1, window_s)] == [True, False]


def test_a_failing_destination_stays_one_alert_while_any_message_to_it_fails(air, duty, truck):
    air.send(truck, LOST)
    first = attempt(duty, error="503")
    air.wait(300)
    air.send(truck, basic(inputs=1))
    attempt(duty, error="503")
    Delivery.objects.filter(pk=first.pk).withdraw()
    air.wait(1)
    assert [alert.cleared_at for alert in air.alerts("delivery_failing")] == [None]


def test_vehicles_whose_silence_a_broken_line_explains_are_no_sign_that_their_base_is_down(air):
    for _ in range(5):
        air.send(air.vehicle(), rss(), link=7)
    air.links = [{"id": 7, "name": "Modem", "broken_at": air.now, "traffic_at": None, "error": "x"}]
    air.wait(40)
    assert [alert.cause for alert in air.alerts(vehicle=None)] == ["link:Modem"]


@pytest.mark.parametrize(("flag", "kind"), [("stuck", "ingest_stuck"), ("spool_full", "spool_full")])
def test_a_gateway_in_trouble_is_an_alert_while_that_lasts(air, flag, kind):
    for trouble in (True, True, False):
        gateways = [Gateway("test", air.now, air.now, status={"host": "test", flag: trouble})]
        site_alerts.check_gateways(gateways, gateways, air.now, settled=True)
        assert [alert.cleared_at is None for alert in air.alerts(kind)] == [trouble]


def test_a_broken_link_that_is_removed_no_longer_excuses_any_silence(air):
    air.links = [{"id": 7, "name": "Modem", "broken_at": air.now, "traffic_at": None, "error": "x"}]
    air.wait(1)
    air.links = []
    air.wait(1)
    assert [alert.cleared_at is None for alert in air.alerts("link_down")] == [False]


def test_an_outage_that_has_just_ended_is_still_a_cause_but_an_open_one_comes_first(air):
    air.send(air.vehicle(), basic())
    lasting, ended = (site_alerts.begin("link_down", f"link:{n}", "Modem", air.now, link=n) for n in (1, 2))
    site_alerts.end(ended)
    assert causes.find(Roster.current(), [], air.now, trackers=False) == [lasting, ended]


def test_vehicles_that_are_not_expected_to_report_are_no_sign_of_an_outage(air):
    for vehicle in [air.vehicle(in_service=False) for _ in range(5)] + [air.vehicle()]:
        air.send(vehicle, rss())
    air.wait(40)
    assert [(alert.kind, alert.inhibited_by) for alert in air.alerts()] == [("radio_lost", None)]


@pytest.mark.parametrize(("own", "by"), [(True, "dispatcher"), (False, "")])
def test_a_vehicle_still_missing_after_an_outage_stays_acknowledged_only_on_its_own_account(air, login, own, by):
    *back, gone = fleet = [air.vehicle() for _ in range(6)]
    for vehicle in fleet:
        air.send(vehicle, basic())
    air.wait(40)
    handling.acknowledge(Alert.objects.filter(vehicle=gone if own else None), login("dispatcher").user)
    for _ in range(3):
        air.wait(20)
        for vehicle in back:
            air.send(vehicle, basic())
    air.wait(20)
    [alert] = air.alerts(cleared_at=None)
    assert (alert.inhibited_by, alert.acknowledged_by, alert.acknowledged_with_cause) == (None, by, False)


@pytest.mark.parametrize("afresh", [False, True])
def test_a_revised_alert_is_told_and_acknowledged_again_only_if_it_starts_afresh(air, admin, duty, truck, afresh):
    air.send(truck, basic(inputs=1))
    alert = attempt(duty).alert
    handling.acknowledge(Alert.objects.all(), admin.user)
    air.clock.shift(1)
    lifecycle.revise([alert.pk], lambda _alert: afresh)
    alert.refresh_from_db()
    assert (duty.deliveries.count(), alert.acknowledged_at is None) == (1 + afresh, afresh)


@pytest.mark.parametrize(("lasts", "told"), [(True, 1), (False, 0)])
def test_an_alert_that_ended_untold_is_sent_if_it_turns_out_not_to_have_ended(air, duty, truck, lasts, told):
    handling.shelve(truck, 60)
    air.send(truck, LOST, basic())
    air.wait(61)

    def edit(alert):
        alert.cleared_at = None if lasts else alert.cleared_at
        return False

    lifecycle.revise([air.alerts("gps_lost")[0].pk], edit)
    assert duty.deliveries.count() == told


def test_consoles_hear_of_each_change_but_not_of_a_routine_review(air, admin, duty, truck, monkeypatch):
    air.send(truck, basic(inputs=1))
    [alert], announced = air.alerts(), []
    monkeypatch.setattr(lifecycle, "publish_on_commit", lambda _channel, ids: announced.extend(ids))
    air.wait(300)
    assert announced == []
    attempt(duty)
    assert announced == [alert.pk]
    handling.acknowledge(Alert.objects.all(), admin.user)
    assert announced == [alert.pk] * 2


def test_a_vehicle_that_is_not_watched_does_not_hide_an_outage_of_the_others(air):
    for vehicle in [air.vehicle(in_service=False)] + [air.vehicle() for _ in range(5)]:
        air.send(vehicle, basic())
    air.wait(40)
    assert [alert.kind for alert in air.alerts(inhibited_by=None)] == ["link_down"]


def test_a_line_that_is_open_again_is_back_only_with_traffic_from_after_it_broke(air):
    broke_at = air.now
    for broken_at, traffic_at, down in [(broke_at, None, 1), (None, broke_at, 1), (None, broke_at + 1, 0)]:
        air.links = [{"id": 7, "name": "Modem", "broken_at": broken_at, "traffic_at": traffic_at, "error": "x"}]
        air.wait(1)
        assert len(air.alerts("link_down", cleared_at=None)) == down


def test_a_base_is_not_back_while_most_of_its_vehicles_are_unheard_though_not_yet_lost(air):
    first, *_others = fleet = [air.vehicle() for _ in range(3)]
    for vehicle in fleet:
        air.send(vehicle, rss())
    site_alerts.begin("base_down", f"base:{BASE:08X}", "Hill", air.now + 1, base=f"{BASE:08X}")
    air.clock.shift(2)
    air.send(first, basic())
    assert causes.heard_again() == []


def test_a_panic_overtakes_messages_that_are_being_put_off(air, duty, truck, monkeypatch):
    others = [air.vehicle(in_service=False) for _ in range(5)]
    for vehicle in others:
        air.send(vehicle, LOST)
        attempt(duty, error="refused")
    for vehicle in others:
        air.send(vehicle, basic())  # each recovery must wait for its alert
    review, reviews = lifecycle.review, []

    def press_meanwhile(*args, **options):
        review(*args, **options)
        reviews.append(args)
        if len(reviews) == 1:
            air.send(truck, basic(inputs=1))

    monkeypatch.setattr(lifecycle, "review", press_meanwhile)
    assert (claim(duty).deliveries[0].alert.kind, len(reviews)) == ("input", 1)
