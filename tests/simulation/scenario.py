"""What can happen to a site. A seed picks some kinds of event, and plays a string of them."""

from datetime import datetime, timedelta

from tests.simulation.clocks import DAY, HOUR, MINUTE, YEAR
from tests.simulation.devices import PANIC_INPUT, Modem, Phone, Recorder, Teltonika
from tests.simulation.rules import PRIVATE_LON
from tracking import clock
from tracking.models import Alert

_EVENTS = 14
_SERVER_ERRORS_S = (5 * YEAR, -YEAR, 3 * DAY, -3 * DAY, HOUR, -HOUR, 4 * MINUTE, -4 * MINUTE)
_DEVICE_ERRORS_S = (0, 0, 90, -90, 2 * HOUR, -2 * HOUR, 2 * YEAR, -2 * YEAR)


def _any(world, test):
    found = [device for device in world.devices if test(device)]
    return world.choose.choice(found) if found else None


def _push(world, device):
    world.tell(f"the button of {device} goes down")
    device.is_down = True
    device.press = world.new_press("input", device)


def _let_go(world, device):
    world.tell(f"the button of {device} is let go")
    device.is_down = False


def press(world):
    if device := _any(world, lambda each: each.has_button and not each.is_down):
        for _ in range(world.choose.choice([1, 1, 1, 4])):
            _push(world, device)
            world.step()
            if world.choose.random() < 0.5:
                acknowledge(world)
            _let_go(world, device)
            world.step()


def hold_button(world):
    """It stays down through whatever comes next, or is let go at last."""
    if device := _any(world, lambda each: each.has_button and each.dead_since is None):
        (_let_go if device.is_down else _push)(world, device)
        world.step()


def call_for_help(world):
    device = _any(world, lambda each: isinstance(each, Phone | Teltonika) and each.dead_since is None)
    for _ in range(world.choose.randint(1, 2) if device else 0):
        world.tell(f"{device} sends an SOS")
        world.server.idle(2)
        call = device.call(world.clocks.now)
        call.press = world.new_press("sos", device)
        world.send(device, call)
        world.work()
        acknowledge(world)


def jolt(world):
    if device := _any(world, lambda each: isinstance(each, Teltonika)):
        world.tell(f"{device} measures an acceleration of 1 mG")
        world.send(device, device.jolt(world.clocks.now))


def acknowledge(world):
    if world.server.is_storing:
        world.tell("a dispatcher acknowledges everything")
        world.ask("post", "/alerts/acknowledge", {"ids": list(Alert.objects.values_list("pk", flat=True))})


def dead_place(world):
    device = _any(world, lambda each: not each.is_down)
    if device and device.dead_since is None:
        world.tell(f"{device} enters a dead place")
        device.dead_since = world.clocks.now
        world.step(world.choose.choice([1, 6]))
    elif device:
        _come_back(world, device)


def _come_back(world, device):
    backlog, device.backlog, device.dead_since = device.backlog, [], None
    order = world.choose.choice(["oldest first", "behind a live record", "newest first"])
    world.tell(f"{device} is back, with a backlog of {len(backlog)}, {order}")
    for datagram in backlog:
        if datagram.press and not world.rule_is_on:
            datagram.press.counts = datagram.press.kind == "sos"
    if order != "oldest first":
        world.step()
    if backlog:
        world.send(device, *(backlog[::-1] if order == "newest first" else backlog))
    world.step()


def swap(world):
    """A new device replaces an old one. A Teltonika unit may not know the date yet."""
    if not (old := _any(world, lambda each: each.has_button and not each.backlog and not each.is_down)):
        return
    new = type(old)(next(world.numbers))
    new.vehicle, new.is_inverted = old.vehicle, old.is_inverted
    world.tell(f"{new} replaces {old}")
    world.server.idle(2)
    assert world.ask("patch", f"/vehicles/{old.vehicle}", {"address": new.written})
    world.devices[world.devices.index(old)] = new
    if isinstance(new, Teltonika) and world.choose.random() < 0.5:
        world.tell(f"{new} does not know the date")
        _push(world, new)
        for count in range(2):
            world.server.idle(5)
            datagram = new.before_its_first_fix(world.clocks.now, count)
            datagram.press = new.press
            world.send(new, datagram)
            world.work()
        _let_go(world, new)
    world.step()


def exchange(world):
    """Two vehicles exchange their modems."""
    idle = [each for each in world.devices if isinstance(each, Modem | Recorder) and not each.is_down]
    pairs = [(a, b) for a in idle for b in idle if a is not b and a.is_inverted == b.is_inverted]
    if not pairs:
        return
    one, other = world.choose.choice(pairs)
    world.tell(f"{one} and {other} change vehicles")
    world.server.idle(2)
    for vehicle, address in [(one.vehicle, None), (other.vehicle, one.written), (one.vehicle, other.written)]:
        assert world.ask("patch", f"/vehicles/{vehicle}", {"address": address})
    for device in (one, other):
        device.past_vehicles.add(device.vehicle)
    one.vehicle, other.vehicle = other.vehicle, one.vehicle
    world.step()


def mend_assignment(world):
    """The admin finds that a modem went into its vehicle a good while earlier than was entered."""
    if not (device := _any(world, lambda each: not each.backlog and not each.is_down)):
        return
    current = world.ask("get", f"/vehicles/{device.vehicle}/assignments")["items"][-1]
    if not current["started_at"]:
        return
    earlier = (datetime.fromisoformat(current["started_at"]) - timedelta(minutes=30)).isoformat()
    world.tell(f"the assignment of {device} is moved back by half an hour")
    for vehicle in device.past_vehicles - {device.vehicle}:
        for held in world.ask("get", f"/vehicles/{vehicle}/assignments")["items"]:
            if held["address"] == device.written and held["ended_at"]:
                world.ask("patch", f"/assignments/{held['id']}", {"ended_at": earlier})
    world.ask("patch", f"/assignments/{current['id']}", {"started_at": earlier})


def private_trip(world):
    """A recorder's vehicle drives off to a private place and back, with a press on the way."""
    device = _any(world, lambda each: type(each) is Recorder and not (each.is_down or each.backlog))
    if not device or device.dead_since or device.clock_error_s or world.truth.site_troubles or not world.rule_is_on:
        return
    world.tell(f"{device} makes a private trip")
    device.dead_since = world.clocks.now
    way = [0] * 3 + [1, 2, 3, 4, 5, 4, 3, 2, 1] + [0] * 6
    for number, km in enumerate(way):
        world.clocks.advance(MINUTE)
        if number == 7:
            _push(world, device)
        datagram = device.make(world.clocks.now, lon=PRIVATE_LON + 0.014 * (km - 4), speed=60 * bool(km))
        datagram.press = device.press if device.is_down else None
        device.is_down = False
        world.send(device, datagram)
    world.clocks.advance(-len(way) * MINUTE)
    world.server.idle(len(way) * MINUTE)
    _come_back(world, device)
    acknowledge(world)
    trips = world.ask("get", f"/vehicles/{device.vehicle}/trips")["items"]
    assert world.ask("post", f"/vehicles/{device.vehicle}/trips/note", {"at": trips[-1]["started_at"], "private": True})
    world.truth.has_private_trip = True


def shelve(world):
    vehicle, seconds = world.choose.choice(world.devices).vehicle, world.choose.choice([10, 45, 0])
    world.tell(f"vehicle {vehicle} is shelved for {seconds} s")
    world.ask("post", f"/vehicles/{vehicle}/shelve", {"for_s": seconds})
    world.truth.shelved_until[vehicle] = world.clocks.now + seconds


def change_rule(world):
    world.rule_is_on = not world.rule_is_on
    if not world.rule_is_on and world.choose.random() < 0.4:
        world.tell("the panic rule is deleted")
        world.ask("delete", f"/rules/{world.rule}")
    elif world.ask("patch", f"/rules/{world.rule}", {"enabled": world.rule_is_on}):
        world.tell(f"the panic rule is turned {'on' if world.rule_is_on else 'off'}")
    else:
        world.tell("the panic rule is made anew")
        world.rule = world.ask("post", "/rules", {"name": "Panic", "kind": "input", "input": PANIC_INPUT})["id"]
    if world.rule_is_on:
        world.truth.may_reopen += [device.vehicle for device in world.devices if device.is_down]


def delete_profile(world):
    world.tell("an admin tries to delete the input profile")
    world.ask("delete", f"/input-profiles/{world.profile.pk}")


def delete_destination(world):
    world.tell("an admin tries to delete the destination that is escalated to")
    world.ask("delete", f"/destinations/{world.chief.pk}")


def fail_destination(world):
    name = world.choose.choice(["duty", "north", "chief"])
    world.server.failing ^= {name}
    world.tell(f"the destination {name} {'fails' if name in world.server.failing else 'works again'}")
    world.truth.site_troubles.add("delivery_failing")


def set_retention(world):
    if not world.clocks.error_s:  # an admin who changes it vouches for the date
        days = world.choose.choice([1, 2, 30])
        world.tell(f"history is kept for {days} days")
        world.ask("patch", "/settings", {"retention_days": days})
        world.truth.retention_s = min(world.truth.retention_s or days * DAY, days * DAY)


def night(world):
    seconds = world.choose.choice([10 * MINUTE, 9 * HOUR, 26 * HOUR])
    world.tell(f"nothing is sent for {seconds} s")
    world.server.idle(seconds)
    world.work(thoroughly=True)
    world.step()


def _wrong_or_right(world):
    error_s = 0 if world.clocks.error_s else world.choose.choice(_SERVER_ERRORS_S)
    world.tell(f"the server's clock is now off by {error_s} s")
    world.clocks.set_error(error_s)
    world.truth.site_troubles.add("server_clock")


def step_server_clock(world):
    if not (world.clocks.error_s or Alert.objects.filter(kind="server_clock", cleared_at=None).exists()):
        world.truth.owed_site_alerts.add("server_clock")
    _wrong_or_right(world)
    world.work()
    world.step(world.choose.choice([1, 3]))


def step_device_clock(world):
    """Only one at a time is wrong, so the fleet as a whole is not."""
    device = _any(world, lambda each: each.clock_error_s) or _any(world, lambda each: type(each) is Recorder)
    if device and not device.backlog:
        device.clock_error_s = world.choose.choice(_DEVICE_ERRORS_S)
        world.tell(f"the clock of {device} is now off by {device.clock_error_s} s")
        world.step(world.choose.choice([1, 4]))


def restart(world):
    server, how = world.server, world.choose.choice(["plainly", "in a batch", "behind", "damaged", "wrong clock"])
    if how != "plainly":
        server.is_storing = False
        world.tell("the database is locked")
        press(world)
        world.step()
    if how == "in a batch":
        server.store_and_die()
    server.kill()
    if abs(clock.now() - world.clocks.now) > 5:
        world.truth.misdated_until = world.clocks.now
    world.tell(f"the server is killed: {how}")
    if how == "damaged":
        world.tell(server.damage_spool(world.choose))
        world.truth.site_troubles.add("spool_damaged")
        world.truth.owed_site_alerts.add("spool_damaged")
    if how == "wrong clock":
        _wrong_or_right(world)
    down_s = world.choose.choice([5, 5, 2 * HOUR, 3 * DAY])
    if down_s > DAY:
        world.truth.site_troubles.add("server_clock")  # that cannot be told from a clock that has jumped
    world.clocks.advance(down_s)
    world.clocks.boot()
    world.tell("the server starts")
    server.start()
    world.judge.note_restart()
    world.work()
    world.step()


_ALWAYS = [press, press, step_server_clock]
_SOMETIMES = [
    *(hold_button, call_for_help, jolt, acknowledge, dead_place, dead_place, swap, exchange, mend_assignment),
    *(private_trip, shelve, change_rule, delete_profile, delete_destination, fail_destination, set_retention),
    *(night, night, step_device_clock, restart, restart),
]


def play(world):
    """Leaving out half of the kinds in each seed lets the others meet more often."""
    events = [*_ALWAYS[: world.choose.randint(2, 3)], *world.choose.sample(_SOMETIMES, len(_SOMETIMES) // 2)]
    world.step(2)
    for _ in range(_EVENTS):
        world.choose.choice(events)(world)
    _heal(world)
    world.judge.check_the_end()


def _heal(world):
    """Everything is put right, and given time."""
    world.server.failing.clear()
    if world.clocks.error_s:
        step_server_clock(world)
    for device in world.devices:
        if device.dead_since is not None:
            _come_back(world, device)
    world.step(3)
    for _ in range(2):
        world.server.idle(6 * MINUTE)
        world.work(thoroughly=True)
