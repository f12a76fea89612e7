"""What waits while the site time moves: rows in the spool across crashes, and notes whose records are yet to move."""

import pytest

from tests.harness.datagrams import HERE
from tests.simulation.clocks import DAY, HOUR, YEAR
from tests.simulation.devices import Modem
from tests.tracking.timekeeping.test_server_clock import errors_s, restart, set_clock, settle, stored
from tests.tracking.timekeeping.test_with_other_troubles import running as running
from tracking import clock
from tracking.models import Alert


def boot(world, error_s, down_s=5):
    """Starts again, and stores nothing yet."""
    world.server.kill()
    world.clocks.set_error(error_s)
    world.clocks.advance(down_s)
    world.clocks.boot()
    world.server.start()
    world.judge.note_restart()
    world.server.is_storing = False
    world.server.spools[0].peek(1)  # as the drain does at once, even while the database is locked


def press(world, device):
    device.is_down = True
    world.step()
    device.is_down = False
    world.step()


@pytest.mark.parametrize("error_s", [-HOUR, 3 * DAY])
@pytest.mark.parametrize("is_stored_first", [False, True])
def test_rows_of_a_right_run_survive_a_wrong_run_that_is_put_right_and_crashes(running, error_s, is_stored_first):
    world = running(Modem)
    modem = world.devices[0]
    world.server.is_storing = False
    press(world, modem)
    boot(world, error_s, down_s=2 * HOUR)
    world.clocks.advance(20)
    world.clocks.set_error(0)  # NTP
    world.server._keeper.round()
    assert round(clock.now() - world.clocks.now) == 0
    if is_stored_first:
        world.server.store_and_die()
    restart(world, 0)
    settle(world)
    made = [int(each.made_at) for each in world.truth.received]
    found = ([each.at - made[0] for each in stored(modem)], Alert.objects.filter(kind="input").count())
    assert found == (sorted(at - made[0] for at in set(made)), 1)


@pytest.mark.parametrize("spoil", ["nothing", "lost", "empty"])
def test_waiting_rows_keep_their_time_without_the_time_file(running, spoil):
    world = running(Modem)
    restart(world, -YEAR, down_s=2 * HOUR)
    set_clock(world, 0)
    world.step(3)
    world.server.is_storing = False
    world.step(2)
    path = world.server.spools[0].path.with_suffix(".time")
    {"nothing": path.exists, "lost": path.unlink, "empty": lambda: path.write_text("")}[spoil]()
    restart(world, 0, down_s=2 * HOUR)
    settle(world)
    assert errors_s(world, world.devices[0]) == {0}


def test_a_step_and_the_step_back_with_rows_waiting_and_a_crash(running):
    world = running(Modem)
    set_clock(world, -240)
    world.step(2)
    world.server.is_storing = False
    world.step(2)
    world.clocks.set_error(0)
    world.server._keeper.round()
    moved = clock.moved_s()
    press(world, world.devices[0])
    world.server.store_and_die()
    restart(world, 0)
    settle(world)
    assert (len(stored(world.devices[0])), Alert.objects.filter(kind="input").count()) == (8, 1), moved


class Tour:
    def __init__(self, world, error_s):
        self.world, self.device = world, world.devices[0]
        restart(world, error_s, down_s=2 * HOUR)
        self.drive([0] * 25, 0)
        for start in (0, 0.03, 0.06):
            self.drive([start + 0.002 * n for n in range(1, 15)], 52)
            self.drive([start + 0.03] * 25, 0)

    def drive(self, lons, speed):
        for lon in lons:
            self.world.server.idle(10)
            self.world.send(self.device, self.device.make(self.world.clocks.now, HERE[1] + lon, speed))
        self.world.work()

    def trips(self):
        return self.world.ask("get", f"/vehicles/{self.device.vehicle}/trips")["items"]

    def mark(self):
        at = self.trips()[1]["started_at"]
        assert self.world.ask("post", f"/vehicles/{self.device.vehicle}/trips/note", {"at": at, "private": True})
        assert self.seen() == 0

    def seen(self, lon=0.06):
        fixes = self.world.viewer.get(f"/api/v1/vehicles/{self.device.vehicle}/positions").json()["items"]
        return sum(abs(fix["lon"] - HERE[1] - lon) < 0.001 for fix in fixes)

    def flags(self):
        return [each["private"] for each in self.trips()]


@pytest.mark.parametrize("error_s", [3 * DAY, -HOUR])
def test_private_while_the_records_wait_to_be_redated(running, error_s):
    tour = Tour(running(Modem), error_s)
    tour.mark()
    tour.world.clocks.set_error(0)
    tour.world.server._keeper.round()
    [office] = [job for job in tour.world.server._jobs if job.name == "office"]
    office.run_once()  # The two jobs have a thread each, so either may come first.
    meanwhile = tour.seen()
    tour.drive([0.09] * 4, 0)
    settle(tour.world)
    assert (meanwhile, tour.seen(), tour.flags()) == (0, 0, [False, True, False])


@pytest.mark.parametrize("error_s", [3 * DAY, -HOUR])
def test_a_trip_marked_between_the_move_and_the_redating_stays_private(running, error_s):
    tour = Tour(running(Modem), error_s)
    tour.world.clocks.set_error(0)
    tour.world.server._keeper.round()
    tour.mark()
    tour.drive([0.09] * 4, 0)
    settle(tour.world)
    assert (tour.seen(), tour.flags()) == (0, [False, True, False])
