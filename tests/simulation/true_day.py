"""A vehicle's true day, made up from a seed, and what each kind of device reports of it.

The vehicle goes north along one road at a steady speed, so its place is a number of metres. Times are Unix seconds.
"""

import itertools
from dataclasses import dataclass, field

from gateway.protocol import phones, teltonika, trackers
from tests.harness.datagrams import NO_RADIO, east, north, rec
from tests.harness.trackers import avl, avl_data, query
from tests.simulation.clocks import MINUTE
from tests.simulation.truth import Datagram
from tracking.domain.address import parse_address

PERIOD_S = 30
SPEED_M_S = 15
KEYS = {"Anna": 0xA1, "Boris": 0xB2}
RADIOS_IGNITION = 2  # It is active low.


@dataclass
class Act:
    kind: str  # parked, idling or driving
    start: int
    end: int
    from_m: int
    driver: str | None = None  # The holder of the key that has been touched since the ignition came on.
    oddity: str = ""  # silent, masts, touch, no fix or coarse

    def metres_at(self, at):
        return self.from_m + SPEED_M_S * (at - self.start) * (self.kind == "driving")

    def __repr__(self):
        return f"{self.kind} {(self.end - self.start) // MINUTE} min {self.oddity} {self.driver or ''}".strip()


@dataclass
class Day:
    acts: list[Act] = field(default_factory=list)
    is_lost: bool = False  # Its last drive is never heard to end.

    def add(self, kind, minutes, **more):
        last = self.acts[-1]
        self.acts.append(Act(kind, last.end, last.end + minutes * MINUTE, last.metres_at(last.end), **more))

    def seconds(self, kinds, start, end):
        return sum(max(0, min(end, act.end) - max(start, act.start)) for act in self.acts if act.kind in kinds)

    @property
    def drives(self):
        return [act for act in self.acts if act.kind == "driving"]


def make_up(choose, start, *, with_keys, is_phone):
    """Returns a few outings, each of one or two drives, between which the vehicle is parked."""
    day = Day([Act("parked", start, start + 10 * MINUTE, 0)])
    for _ in range(choose.randint(2, 3)):
        driver = choose.choice([None, *KEYS]) if with_keys else None
        first = choose.choice(["", "coarse" if is_phone else "no fix"])
        if driver or (not first and choose.random() < 0.5):
            day.add("idling", choose.choice([1, 25]), driver=driver, oddity="touch" if driver else "")
            first = ""
        day.add("driving", choose.randint(12, 40), driver=driver, oddity=first)
        if choose.random() < 0.5:
            day.add("idling", choose.choice([6, 40]), driver=driver)
            day.add("driving", choose.randint(5, 20), driver=driver)
        day.add("parked", choose.choice([20, 75]), oddity=choose.choice(["", "silent", "masts" if is_phone else ""]))
    if choose.random() < 0.3:
        day.acts.pop()
        day.is_lost = True
    else:
        day.acts[-1].oddity = "silent"
    return day


def _moments(acts):
    """Yields each time at which a device may report, with its act, and whether the act has only just begun."""
    for act in acts:
        for at in range(act.start, act.end, PERIOD_S):
            yield at, act, at == act.start


def _place(act, at):
    has_fix = not (act.oddity == "no fix" and at - act.start < 7 * MINUTE)
    return north(act.metres_at(at)) if has_fix else None


def _speed(act, at):
    return round(SPEED_M_S * 3.6) if act.kind == "driving" and at > act.start else 0


def _datagram(written, payload):
    address = parse_address(written)
    return Datagram(int(address), trackers.packet(address, payload)[1] if ":" in written else payload, None, 0, None)


def from_recorder(written, acts):
    numbers = itertools.count(1)
    for at, act, is_first in _moments(acts):
        if is_first or act.oddity != "silent":
            inputs = (act.kind == "parked") << RADIOS_IGNITION
            yield _datagram(written, rec(next(numbers), at, _place(act, at), _speed(act, at), 0, inputs, NO_RADIO))


def from_teltonika(written, acts, *, only_changes):
    was_running = None
    for at, act, is_first in _moments(acts):
        is_running = act.kind != "parked"
        if is_first or not (act.oddity == "silent" or (only_changes and act.kind == "idling")):
            told = {} if only_changes and is_running == was_running else {239: int(is_running)}
            told |= {1: 0} if at % 300 < PERIOD_S else {}  # Ingest carries the ignition into such a record.
            key = KEYS[act.driver] if is_first and act.oddity == "touch" else 0
            [body] = teltonika.split(avl_data(avl(_place(act, at), at, _speed(act, at), told, wide={78: key})))
            yield _datagram(written, body)
            was_running = is_running


def from_phone(written, acts, *, says_zero):
    for at, act, is_first in _moments(acts):
        place = _place(act, at)
        since_s = at - act.start
        accuracy = 600 if act.oddity == "coarse" and since_s < (act.end - act.start) / 3 else 15
        if act.oddity == "masts" and 5 * MINUTE < since_s < act.end - act.start - 2 * MINUTE:
            place = [east(2400, place), north(2300, east(-600, place)), north(-1500, place)][since_s // 150 % 3]
            accuracy = 1400
        if is_first or act.oddity != "silent":
            text = query(place, at, accuracy=accuracy, speed_kmh=0 if says_zero else _speed(act, at))
            yield _datagram(written, phones.encode(*phones.read(text, b"", {}).records))
