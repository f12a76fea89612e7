"""The server's clock steps, or is wrong from the start. The site is the simulation's, with its rules in force."""

from datetime import timedelta

import pytest
from axes.models import AccessAttempt
from django.conf import settings
from django.utils import timezone

from tests.simulation.clocks import DAY, HOUR, YEAR
from tests.simulation.devices import Modem, Phone, Recorder, Teltonika
from tracking import clock
from tracking.alerts import wording
from tracking.domain.instants import BEGINNING, END
from tracking.history import records
from tracking.models import Alert, AuditEntry, Delivery, Destination, Schedule, Site, Vehicle

ERRORS_S = [5 * YEAR, -YEAR, HOUR, -HOUR]


@pytest.fixture
def running(db, simulated):
    def make(*kinds):
        world = simulated(kinds=kinds)
        world.truth.site_troubles |= {"server_clock", "delivery_failing"}
        world.step(2)
        return world

    return make


def set_clock(world, error_s):
    world.clocks.set_error(error_s)
    world.work()


def restart(world, error_s, down_s=5):
    world.server.kill()
    world.clocks.set_error(error_s)
    world.clocks.advance(down_s)
    world.clocks.boot()
    world.server.start()
    world.judge.note_restart()
    world.work()


def settle(world):
    for _ in range(2):  # pruning waits for records to get their true times
        world.server.idle(60)
        world.work(thoroughly=True)


def stored(device):
    return list(records.read(device.address, BEGINNING, END))


def errors_s(world, device):
    """Of each stored record's time."""
    made_at = {each.lat: int(each.made_at) for each in world.truth.received if each.address == device.address}
    return {each.at - made_at.pop(each.lat) for each in stored(device)} | ({"lost"} if made_at else set())


def clock_alerts():
    return list(Alert.objects.filter(kind="server_clock").order_by("pk"))


@pytest.mark.parametrize("error_s", [5 * YEAR, -YEAR])
def test_a_large_step_and_back_is_one_alert_and_changes_nothing_else(running, error_s):
    world = running(Modem, Modem)
    world.ask("patch", "/settings", {"retention_days": 1})
    set_clock(world, error_s)
    world.step(8)
    [alert] = clock_alerts()
    assert (alert.detail["error_s"], alert.cleared_at) == (error_s, None)
    assert f"{abs(error_s) // DAY} d {'ahead' if error_s > 0 else 'behind'}" in wording.explanation(alert)
    set_clock(world, 0)
    world.step()
    assert [alert.cleared_at is not None for alert in clock_alerts()] == [True]
    assert (errors_s(world, world.devices[0]), Alert.objects.count()) == ({0}, 1)


@pytest.mark.parametrize("by_s", [HOUR, -HOUR, -240])
def test_waits_keep_their_length_across_a_step_that_is_followed(running, by_s):
    world = running(Modem, Modem)
    shelved, silent = world.devices
    world.ask("post", f"/vehicles/{shelved.vehicle}/shelve", {"for_s": 30})
    Destination.objects.filter(name="duty").update(paused_until=clock.moment() + timedelta(seconds=25))
    world.truth.shelved_until[shelved.vehicle] = world.clocks.now + 30
    silent.dead_since = world.clocks.now
    set_clock(world, by_s)
    assert clock.now() == world.clocks.now + by_s
    left_s = Vehicle.objects.get(pk=shelved.vehicle).shelved_until.timestamp() - clock.now()
    paused_s = Destination.objects.get(name="duty").paused_until.timestamp() - clock.now()
    assert (round(left_s), round(paused_s)) == (30, 25)
    lost = []
    for _ in range(5):
        world.step()
        lost.append(Alert.objects.filter(kind="radio_lost").count())
    assert lost == [0, 0, 0, 1, 1]


def test_a_retry_and_an_escalation_keep_their_length(running):
    world = running(Modem, Modem)
    world.server.failing.add("duty")
    van = world.devices[1]
    van.is_down, van.press = True, world.new_press("input", van)
    world.step()
    set_clock(world, -HOUR)
    world.server.failing.clear()
    world.step(5)
    assert [name for _, name, _ in world.server.sent] == ["duty"]
    world.step()
    assert [name for _, name, _ in world.server.sent] == ["duty", "chief"]


def test_history_outlasts_a_start_far_ahead_until_an_admin_confirms_the_date(running):
    world = running(Modem, Modem)
    world.ask("patch", "/settings", {"retention_days": 30})
    for _ in range(2):
        restart(world, 5 * YEAR)
        settle(world)
    assert (len(stored(world.devices[0])) >= 2, clock_alerts()[0].detail["finding"]) == (True, "gap")
    assert [name for _, name, _ in world.server.sent if name == "office"] == []
    Schedule.objects.all().delete()
    world.ask("post", "/clock/confirm")
    settle(world)
    assert (stored(world.devices[0]), bool(clock_alerts()[0].cleared_at)) == ([], True)
    assert "confirmed_date" in AuditEntry.objects.last().changes


def test_changing_retention_confirms_the_date_unless_the_fleet_denies_it(running):
    world = running(Recorder, Modem)
    world.server.idle(10)
    set_clock(world, 5 * YEAR)
    world.ask("patch", "/settings", {"retention_days": 30})
    settle(world)
    assert stored(world.devices[0])
    world.server.idle(HOUR)
    world.work()
    Schedule.objects.all().delete()
    assert "in doubt" in world.ask("patch", "/settings", {"retention_days": 31})["warning"]
    settle(world)
    assert (stored(world.devices[0]), clock.now()) == ([], world.clocks.now + 5 * YEAR)


def test_pruning_goes_on_as_time_is_seen_to_pass(running):
    world = running(Modem, Modem)
    world.ask("patch", "/settings", {"retention_days": 1})
    set_clock(world, 5 * YEAR)
    world.server.idle(2 * DAY)
    settle(world)
    assert stored(world.devices[0]) == []


@pytest.mark.parametrize("error_s", ERRORS_S)
@pytest.mark.parametrize("change", [set_clock, restart])
def test_records_that_carry_the_true_time_keep_it_and_nobody_is_blamed(running, change, error_s):
    world = running(Recorder, Recorder, Teltonika, Phone, Modem)
    change(world, error_s)
    world.step(5)
    settle(world)
    assert [errors_s(world, device) for device in world.devices] == [{0}] * 5
    assert not Alert.objects.filter(kind="clock_wrong").exists()
    [alert] = clock_alerts()
    assert (abs(alert.detail["error_s"] - error_s) < 10, alert.detail["finding"]) == (True, "outvoted")


@pytest.mark.parametrize("error_s", [5 * YEAR, -YEAR])
def test_a_site_that_never_knew_the_time_learns_it_from_the_fleet(db, simulated, server_clocks, error_s):
    server_clocks.set_error(error_s)
    clock.start_at(server_clocks.now + error_s, 0, 0)
    world = simulated(kinds=(Recorder, Recorder, Recorder, Modem))
    world.truth.site_troubles.add("server_clock")
    late = world.devices.pop(0)
    world.step(4)
    assert Alert.objects.filter(kind="clock_wrong").count() == 2  # two against one is not yet a fleet
    world.devices.append(late)
    world.step(4)
    settle(world)
    assert [errors_s(world, device) for device in world.devices] == [{0}] * 4
    assert (Alert.objects.filter(kind="clock_wrong").count(), len(clock_alerts())) == (0, 1)


def test_records_and_swaps_from_a_wrong_start_get_their_true_times_when_it_is_put_right(running):
    world = running(Modem, Modem)
    restart(world, 5 * YEAR)
    world.step(3)
    new = Modem(9)
    new.vehicle, new.is_inverted = world.devices[0].vehicle, world.devices[0].is_inverted
    world.ask("patch", f"/vehicles/{new.vehicle}", {"address": new.written})
    world.devices[0] = new
    world.step(2)
    set_clock(world, 0)
    settle(world)
    assert [errors_s(world, device) for device in world.devices] == [{0}, {0}]
    assert len(world.ask("get", f"/vehicles/{new.vehicle}/positions")["items"]) == 7


def test_an_admin_can_overrule_a_fleet_whose_clocks_are_all_wrong(running):
    world = running(Recorder, Recorder, Recorder)
    for device in world.devices:
        device.clock_error_s = HOUR
    world.step(4)
    assert round(clock.now() - world.clocks.now, -1) == HOUR
    world.ask("post", "/clock/confirm")
    world.step(6)
    assert clock.now() == world.clocks.now
    assert Alert.objects.filter(kind="clock_wrong", cleared_at=None).count() == 3
    assert all(alert.cleared_at for alert in clock_alerts())


def test_one_wrong_recorder_does_not_move_the_site(running):
    world = running(Recorder, Modem)
    world.devices[0].clock_error_s = -HOUR
    world.step(6)
    assert (clock.now(), clock_alerts(), errors_s(world, world.devices[0])) == (world.clocks.now, [], {0})


def test_backups_that_a_jumping_clock_makes_due_cost_no_older_one(running):
    world = running(Modem, Modem)
    Site.objects.update(backups_kept=3)
    for _ in range(3):
        world.server.idle(DAY)
        world.work()
    first_two = sorted(settings.BACKUP_DIR.iterdir())[:2]
    for days in (10, 20, 30):
        restart(world, days * DAY)
    assert (len(world.server.backups_made), sorted(settings.BACKUP_DIR.iterdir())[:2]) == (6, first_two)


def test_a_step_logs_nobody_out_and_locks_nobody_out(running, login):
    world, admin = running(Modem, Modem), login("admin", "chief")
    set_clock(world, 5 * YEAR)
    AccessAttempt.objects.create(username="eva", failures_since_start=5, attempt_time=timezone.now())
    page = admin.get("/diagnostics")
    assert (page.status_code, "1825 d ahead" in page.text) == (200, True)
    set_clock(world, 0)
    assert not AccessAttempt.objects.exists()


def test_an_old_page_confirms_no_other_date_than_it_showed(running, login):
    world, admin = running(Modem, Modem), login("admin", "chief")
    shown = int(world.clocks.now)
    set_clock(world, 5 * YEAR)
    assert "has changed since" in admin.post("/diagnostics", {"confirm_date": shown}, follow=True).text
    assert clock.now() == world.clocks.now
    admin.post("/diagnostics", {"confirm_date": shown + 5 * YEAR})
    assert clock.now() == world.clocks.now + 5 * YEAR


def test_what_waits_in_the_spool_moves_with_the_time(running):
    world = running(Modem, Modem)
    restart(world, 5 * YEAR)
    world.server.is_storing = False
    world.step(3)
    world.server.is_storing = True
    set_clock(world, 0)
    settle(world)
    assert errors_s(world, world.devices[0]) == {0}
    assert not Delivery.objects.filter(created_at__gt=clock.moment()).exists()
