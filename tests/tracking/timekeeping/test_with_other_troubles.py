"""The server's clock together with queues, backups, swaps and links, in the simulation's site without its judge."""

from datetime import timedelta

import pytest
from django.conf import settings
from django.test import Client

from tests.harness.datagrams import HERE
from tests.simulation.clocks import DAY, HOUR, YEAR
from tests.simulation.devices import Modem, Phone, Recorder, Teltonika
from tests.tracking.timekeeping.test_server_clock import clock_alerts, errors_s, restart, set_clock, settle, stored
from tracking import clock
from tracking.alerts import lifecycle
from tracking.alerts.storage import note_backups
from tracking.models import Alert, Schedule, Share, Site


@pytest.fixture
def running(db, simulated):
    def make(*kinds):
        world = simulated(kinds=kinds)
        world.judge.check_alarms = lambda: None
        Schedule.objects.all().delete()
        world.step(2)
        return world

    return make


def queued(world, device, stop_s, every_s):
    """What a device goes on recording while the server is stopped."""
    return [device.make(world.clocks.now + at) for at in range(10, stop_s, every_s)]


def upload(world, device, backlog):
    """Oldest first, each once the last has been answered. Returns the site's errors meanwhile."""
    errors = []
    for datagram in backlog:
        world.server.idle(1)
        world.send(device, datagram)
        world.work()
        errors.append(round(clock.now() - world.clocks.now))
    return errors


@pytest.mark.parametrize("kind", [Phone, Teltonika])
def test_a_backlog_after_a_weekends_stop_does_not_move_a_right_clock(running, kind):
    world = running(kind, Modem)
    device, modem = world.devices
    backlog = queued(world, device, 2 * DAY, 2 * HOUR)
    restart(world, 0, down_s=2 * DAY)
    errors = upload(world, device, backlog)
    world.step(6)
    settle(world)
    blamed = Alert.objects.filter(kind="clock_wrong").count()
    assert (set(errors), errors_s(world, device), errors_s(world, modem), blamed) == ({0}, {0}, {0}, 0)


@pytest.mark.parametrize("kinds", [(Phone, Modem), (Teltonika, Teltonika, Modem), (Teltonika,) * 3])
def test_true_records_keep_their_time_after_a_night_off_with_a_dead_battery(running, kinds):
    world = running(*kinds)
    device = world.devices[0]
    backlog = queued(world, device, 8 * HOUR, HOUR)
    restart(world, -20 * YEAR, down_s=8 * HOUR)
    upload(world, device, backlog)
    world.step(12)
    settle(world)
    blamed = Alert.objects.filter(kind="clock_wrong", cleared_at=None).count()
    assert (round(clock.now() - world.clocks.now, -1), errors_s(world, device), blamed) == (0, {0}, 0)


def test_setting_the_clock_right_is_followed_after_a_long_stop_with_a_dead_battery(running):
    world = running(Phone, Modem)
    phone = world.devices.pop(0)
    backlog = queued(world, phone, 20, 10)
    restart(world, -20 * YEAR, down_s=3 * DAY)
    upload(world, phone, backlog)
    world.step(2)
    set_clock(world, 0)
    world.step(6)
    assert round(clock.now() - world.clocks.now, -1) == 0


def test_a_scheduled_backup_does_not_delete_the_one_an_admin_has_just_made(running):
    world = running(Modem, Modem)
    Site.objects.update(backups_kept=3)
    made = world.server.backups_made
    while len(made) < 3:
        world.server.idle(HOUR)
        world.work()
    world.server.idle(23 * HOUR - 600)
    count = len(made)
    for _ in range(20):  # in steps of ten minutes, the admin asks for one shortly before the next is due
        if world.clocks.now - made[2] >= 23 * HOUR + 1200 and len(made) == count:
            note_backups(requested=True)
        world.server.idle(600)
        world.work()
    kept = sorted(float(file.read_text()) for file in settings.BACKUP_DIR.glob("*.sqlite3"))
    assert kept == made[-3:], [round((each - made[0]) / HOUR, 1) for each in (*made, *kept)]


def test_a_swap_that_is_made_after_a_step_back_gets_the_press(running):
    world = running(Modem, Modem)
    vehicle = world.devices[0].vehicle
    for number, error_s in ((8, -HOUR), (9, -HOUR)):
        new = Modem(number)
        new.vehicle, new.is_inverted = vehicle, world.devices[0].is_inverted
        assert world.ask("patch", f"/vehicles/{vehicle}", {"address": new.written})
        world.devices[0] = new
        world.step(2)
        set_clock(world, error_s)
        world.step(2)
    new.is_down = True
    world.step(2)
    assert [alert.vehicle_id for alert in Alert.objects.filter(kind="input")] == [vehicle]


@pytest.mark.parametrize("error_s", [5 * YEAR, -HOUR])
@pytest.mark.parametrize("change", [set_clock, restart])
@pytest.mark.parametrize("kinds", [(Recorder, Modem), (Teltonika, Modem)])
def test_a_held_button_is_one_alert_and_no_all_clear_through_a_wrong_time(running, change, error_s, kinds):
    world = running(*kinds)
    change(world, error_s)
    world.step(1)
    world.devices[0].is_down = True
    world.step(4)
    set_clock(world, 0)
    world.step(4)
    settle(world)
    world.step(1)
    assert [alert.cleared_at for alert in Alert.objects.filter(kind="input")] == [None]
    assert round(clock.now() - world.clocks.now, -1) == 0


def test_a_link_shared_for_an_hour_while_the_time_was_ahead_ends_in_an_hour(running):
    world = running(Modem, Modem)
    restart(world, 5 * YEAR)
    world.step()
    ends = (clock.moment() + timedelta(hours=1)).isoformat()
    link = world.ask("post", "/shares", {"name": "Town", "vehicles": [world.devices[0].vehicle], "expires_at": ends})
    set_clock(world, 0)
    world.server.idle(DAY)
    world.step()
    assert Client().get(f"{link['url']}/positions.geojson").status_code != 200


def test_one_wrong_phone_does_not_move_a_right_clock_after_a_weekends_stop(running):
    world = running(Phone, Modem, Modem)
    restart(world, 0, down_s=2 * DAY)
    world.devices[0].clock_error_s = -HOUR
    world.step(6)
    settle(world)
    assert (round(clock.now() - world.clocks.now), errors_s(world, world.devices[1])) == (0, {0})


def test_a_fleet_of_trackers_shows_a_clock_five_minutes_ahead(running):
    """The server is five minutes ahead from a restart on, and five GPS devices all say so."""
    world = running(Teltonika, Teltonika, Teltonika, Phone, Phone)
    restart(world, 300)
    world.step(12)
    assert clock_alerts()


def test_a_weekends_stop_that_the_fleet_bears_out_is_no_alert_to_anyone(running):
    world = running(Recorder, Recorder, Recorder)
    restart(world, 0, down_s=2 * DAY)
    world.step(3)
    assert not [alert for alert in clock_alerts() if not alert.cleared_at]


def varint(number):
    return bytes((number >> 7 * n & 127) | 128 * bool(n) for n in reversed(range(8)))


def test_a_flipped_bit_in_a_rows_key_does_not_move_the_sites_time(running):
    world = running(Modem, Modem)
    while int(world.clocks.now * 1e6) >> 38 & 1:  # this bit is worth three days
        world.server.idle(86_400)
        world.step()
    world.report(world.devices[0])
    key, path = world.server.spools[0]._last, world.server.spools[0].path
    world.server.kill()
    bit = 38
    data = path.read_bytes()
    assert data.count(varint(key)) == 1
    path.write_bytes(data.replace(varint(key), varint(key | 1 << bit)))
    world.clocks.advance(5)
    world.server.start()
    world.step(6)
    kinds = list(Alert.objects.values_list("kind", flat=True))
    assert (round(clock.now() - world.clocks.now), kinds) == (0, ["spool_damaged"])


@pytest.mark.parametrize("history", ["pressed twice", "phone handed on"])
def test_rebuilding_a_spool_raises_no_old_sos_again(running, history):
    world = running(Phone, Modem)
    phone, modem = world.devices
    for _ in range(2 if history == "pressed twice" else 1):  # each comes in the midst of a burst of its queue
        queue = [phone.make(world.clocks.now - 200 + n) for n in range(200)]
        world.send(phone, *queue[:150], phone.call(world.clocks.now), *queue[150:])
        world.step()
    lifecycle.acknowledge(Alert.objects.values_list("pk", flat=True), "desk", "")
    world.step(10)
    if history == "phone handed on":
        assert world.ask("patch", f"/vehicles/{phone.vehicle}", {"address": "690F9999"})
        assert world.ask("patch", f"/vehicles/{modem.vehicle}", {"address": phone.written})
        world.step()
    assert Alert.objects.filter(kind="sos").count() == 1
    world.server.kill()
    path = world.server.spools[1].path
    data = bytearray(path.read_bytes())
    data[2 * 4096 : 2 * 4096 + 512] = bytes(512)  # one bad sector, which holds no datagram
    path.write_bytes(data)
    world.server.start()
    world.step(3)
    assert len(calls := list(Alert.objects.filter(kind="sos").values_list("vehicle", "acknowledged_by"))) == 1, calls


@pytest.mark.parametrize("kind", [Phone, Teltonika])
def test_a_queue_does_not_undo_a_correction_of_the_clock(running, kind):
    world = running(kind, Modem)
    phone = world.devices.pop(0)
    backlog = [phone.make(world.clocks.now + HOUR + at) for at in range(-30, 120, 10)]
    restart(world, -HOUR, down_s=2 * HOUR)
    world.step(1)
    set_clock(world, 0)
    world.step(1)
    assert abs(clock.now() - world.clocks.now) < 2
    errors = upload(world, phone, backlog)
    assert set(errors) == {0}, errors


def test_two_devices_that_differ_a_little_bear_out_a_clock_that_is_put_right_by_days(running):
    world = running(Recorder, Phone)
    restart(world, -3 * DAY, down_s=3 * DAY)
    world.devices[0].clock_error_s = -90
    world.step(3)
    set_clock(world, 0)
    world.step(4)
    assert round(clock.now() - world.clocks.now) == 0


def test_a_recorder_that_was_blamed_for_the_last_runs_wrong_time_keeps_its_backlogs_times(running):
    world = running(Recorder, Modem)
    recorder = world.devices[0]
    restart(world, -HOUR, down_s=2 * HOUR)
    world.step(2)
    assert Alert.objects.filter(kind="clock_wrong").exists()
    recorder.dead_since = world.clocks.now
    restart(world, 0, down_s=10 * HOUR)
    world.step(3)
    backlog, recorder.backlog, recorder.dead_since = recorder.backlog, [], None
    upload(world, recorder, backlog)
    world.step()
    times = {each.lat: each.at for each in stored(recorder)}
    assert [times[each.lat] for each in backlog] == [each.claimed_at for each in backlog]


def test_records_that_agreed_with_the_time_between_two_blind_restarts_keep_theirs(running):
    world = running(Phone, Modem)
    restart(world, -3 * DAY)
    world.step()
    restart(world, -3 * DAY, down_s=3 * DAY)
    world.step(4)
    settle(world)
    assert errors_s(world, world.devices[0]) == {0}


def test_a_long_link_from_before_the_time_went_ahead_keeps_its_end(running):
    world = running(Modem, Modem)
    ends = (clock.moment() + timedelta(days=30)).isoformat()
    world.ask("post", "/shares", {"name": "Town", "vehicles": [world.devices[0].vehicle], "expires_at": ends})
    world.step()
    restart(world, 3 * DAY)
    world.step()
    set_clock(world, 0)
    assert (round(clock.now() - world.clocks.now), Share.objects.get().expires_at.isoformat()) == (0, ends)


def test_a_batch_that_moved_the_time_and_is_repeated_after_a_crash_is_stored_once(running):
    world = running(Modem, Recorder)
    restart(world, -YEAR, down_s=3 * DAY)
    world.server.is_storing = False
    world.step(4)
    world.server.store_and_die()
    assert round(clock.now() - world.clocks.now) == 0
    restart(world, -YEAR)
    settle(world)
    assert [len(stored(device)) for device in world.devices] == [6, 6]


@pytest.mark.parametrize("kind", [Modem, Recorder])
@pytest.mark.parametrize("error_s", [3 * DAY, -HOUR])
def test_a_private_trip_stays_private_when_the_clock_is_put_right(running, kind, error_s):
    world = running(kind)
    device = world.devices[0]

    def drive(lons, speed):
        for lon in lons:
            world.server.idle(10)
            world.send(device, device.make(world.clocks.now, HERE[1] + lon, speed))
        world.work()

    def seen():
        fixes = world.viewer.get(f"/api/v1/vehicles/{device.vehicle}/positions").json()["items"]
        return sum(abs(fix["lon"] - HERE[1] - 0.06) < 0.001 for fix in fixes)

    restart(world, error_s, down_s=2 * HOUR)
    drive([0] * 25, 0)
    for start in (0, 0.03, 0.06):
        drive([start + 0.002 * n for n in range(1, 15)], 52)
        drive([start + 0.03] * 25, 0)
    trip = world.ask("get", f"/vehicles/{device.vehicle}/trips")["items"][1]
    assert world.ask("post", f"/vehicles/{device.vehicle}/trips/note", {"at": trip["started_at"], "private": True})
    assert seen() == 0
    set_clock(world, 0)
    drive([0.09] * 4, 0)
    settle(world)
    flags = [each["private"] for each in world.ask("get", f"/vehicles/{device.vehicle}/trips")["items"]]
    assert (flags, seen()) == ([False, True, False], 0)


@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_recorder_that_really_was_wrong_keeps_its_backlog_true_across_a_restart(running, is_restarted):
    """The server's clock is right throughout. The recorder is 3 hours slow, and is set as it leaves a dead place."""
    world = running(Recorder, Modem)
    recorder = world.devices[0]
    recorder.clock_error_s = -3 * HOUR
    world.step(20)
    if is_restarted:
        restart(world, 0)  # the first run saw the recorder right
        world.step(3)
    recorder.dead_since = world.clocks.now
    world.step(3)
    if is_restarted:
        restart(world, 0)
    world.step(3)
    backlog, recorder.backlog, recorder.dead_since, recorder.clock_error_s = recorder.backlog, [], None, 0
    world.step()
    upload(world, recorder, backlog)
    world.step(2)
    settle(world)
    times = {each.lat: each.at for each in stored(recorder)}
    assert {round((times[each.lat] - each.made_at) / 60) for each in backlog} == {0}
