"""Every report must tell a vehicle's true day, whatever device it carries and in whatever order its records come."""

from datetime import datetime

import pytest

from tests.harness.datagrams import north, square
from tests.simulation import true_day
from tests.simulation.clocks import DAY, HOUR, MINUTE, START
from tests.simulation.devices import Modem
from tests.simulation.true_day import KEYS, PERIOD_S, RADIOS_IGNITION, SPEED_M_S
from tracking.domain.instants import instant

RADIO, UNIT, PHONE = "690F9001", "teltonika:350000000099001", "phone:day"
LINKS = {RADIO: "mas", UNIT: "teltonika", PHONE: "phone"}
EDGE_S = 2 * PERIOD_S  # A trip's start or end is known only so well.


def iso(at):
    return instant(at).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Office:
    """Plays one vehicle's day, and asks about it."""

    def __init__(self, world):
        self.world = world
        self.choose = choose = world.choose
        self.devices = choose.choice([[RADIO], [UNIT], [UNIT], [PHONE], [PHONE], [RADIO, UNIT]])
        self.start = START - 2 * DAY + choose.randint(8 * 60, 14 * 60) * MINUTE  # Most days go on over midnight.
        self.day = true_day.make_up(
            choose, self.start, with_keys=self.devices == [UNIT], is_phone=PHONE in self.devices
        )
        self.end = self.day.acts[-1].end
        self.has_ignition = PHONE not in self.devices
        self.drivers = {name: self.ask("post", "/drivers", name=name, key=f"{key:X}") for name, key in KEYS.items()}
        wiring = self.ask(
            "post", "/input-profiles", name="Radio", ignition=RADIOS_IGNITION, inverted=1 << RADIOS_IGNITION
        )
        profile = wiring["id"] if RADIO in self.devices else None
        made = self.ask("post", "/vehicles", name="Van", address=self.devices[0], period_s=PERIOD_S, profile=profile)
        self.id = made["id"]
        self.path = f"/vehicles/{self.id}"
        self.missing = 0

    def ask(self, method, path, **body):
        answer = self.world.ask(method, path, body or None)
        assert answer is not None, f"{method} {path} was refused"
        return answer

    def report(self, kind, start, end):
        return self.ask("get", f"/reports/{kind}?vehicle={self.id}&from={iso(start)}&to={iso(end)}")

    def play(self):
        acts = self.day.acts
        swap = next(n for n, act in enumerate(acts) if n and act.kind == "parked") + 1
        for device, own in zip(
            self.devices, [acts] if len(self.devices) == 1 else [acts[:swap], acts[swap:]], strict=True
        ):
            if device != self.devices[0]:
                self.ask("patch", self.path, address=device, profile=None)
            self._send(device, own)

    def _send(self, device, acts):
        variant = self.choose.random() < 0.6
        if device == RADIO:
            sent = list(true_day.from_recorder(device, acts))
            self.missing = 3
            del sent[4:7]
        elif device == UNIT:
            sent = list(true_day.from_teltonika(device, acts, only_changes=variant))
        else:
            sent = list(true_day.from_phone(device, acts, says_zero=variant))
        packets = [sent[n : n + 60] for n in range(0, len(sent), 60)]
        order = self.choose.choice(["oldest first", "newest first", "shuffled"])
        if order == "shuffled":
            self.choose.shuffle(packets)
        self.world.tell(f"{device} sends its day {order}, variant {variant}: {acts}")
        for packet in packets[:: -1 if order == "newest first" else 1]:
            self.world.server.receive(LINKS[device], packet)
            self.world.clocks.advance(1)
            self.world.server.store_once()
        self.world.server.idle(20)
        self.world.server.work(thoroughly=self.choose.random() < 0.3)  # That seals and derives the day.

    def check_periods(self):
        """The reports agree exactly with each other, and with the truth as far as the records can show it."""
        cut = self.choose.choice(self.day.drives)
        middle = self.choose.randrange(cut.start + 2 * MINUTE, cut.end - 2 * MINUTE)
        for start, end in [(self.start - HOUR, middle), (middle, self.end + 9 * HOUR)]:
            [overview], [daily], [log], [logbook] = (
                self.report(kind, start, end)["totals"] for kind in ("overview", "daily", "trips", "logbook")
            )
            km = overview["distance_km"]
            assert km == daily["distance_km"] == log["period_distance_km"] == logbook["period_distance_km"]
            driving_s = self.day.seconds(["driving"], start, end)
            assert km == pytest.approx(driving_s * SPEED_M_S / 1000, abs=0.05 + 0.5 * self.day.is_lost + 0.3)
            assert overview["trips"] == log["count"] == sum(start <= act.start < end for act in self.day.drives)
            slack_h = len(self.day.drives) * EDGE_S / HOUR + 0.005  # The report rounds to a hundredth.
            assert overview["driving_h"] == pytest.approx(driving_s / HOUR, abs=slack_h)
            if self.has_ignition:
                assert overview["idle_h"] == pytest.approx(self.day.seconds(["idling"], start, end) / HOUR, abs=slack_h)

    def check_trips_and_drivers(self):
        """Boris has an open shift, and Anna a short one around the first drive. A key outranks both."""
        first = self.day.drives[0]
        self.ask("post", f"{self.path}/shifts", driver=self.drivers["Boris"]["id"], started_at=iso(self.start - HOUR))
        short = {"started_at": iso(first.start - 3 * MINUTE), "ended_at": iso(first.end)}
        self.ask("post", f"{self.path}/shifts", driver=self.drivers["Anna"]["id"], **short)
        rows = self.report("logbook", self.start, self.end + HOUR)["items"]
        found = [(seconds(row["started_at"]), seconds(row["ended_at"]), row["driver"]) for row in rows]
        assert found == [
            (
                pytest.approx(act.start, abs=0 if act.oddity == "no fix" else EDGE_S),
                pytest.approx(act.end, abs=EDGE_S),
                act.driver or ("Anna" if act is first else "Boris"),
            )
            for act in self.day.drives
        ]

    def check_meters(self):
        readings = f"{self.path}/readings"
        self.ask("post", readings, at=iso(self.start - DAY), odometer_km=14_980, engine_h=100)
        slip = self.ask("post", readings, at=iso(self.start), odometer_km=1_499)
        assert slip["warning"]
        assert self.ask("patch", f"/readings/{slip['id']}", odometer_km=14_990)["warning"] is None
        vehicle = self.ask("get", self.path)
        running_s = self.day.seconds(["driving", "idling"] if self.has_ignition else ["driving"], 0, self.end)
        slack_s = PERIOD_S * self.day.is_lost + (1 if self.has_ignition else EDGE_S) * len(self.day.drives)
        assert vehicle["engine_h"] == pytest.approx(100 + running_s / HOUR, abs=slack_s / HOUR + 0.006)
        km = self.day.seconds(["driving"], 0, self.end) * SPEED_M_S / 1000
        assert vehicle["odometer_km"] == pytest.approx(14_990 + km, abs=0.1 + 0.5 * self.day.is_lost)

    def check_the_morning_after(self):
        """A parked vehicle is still there on every page, and a lost one is nowhere."""
        last = self.day.acts[-1]
        place = north(last.metres_at(last.end))
        self.ask("post", "/zones", name="End", geometry=square(place, 1600))
        start, end = self.end + 14 * HOUR, self.end + 16 * HOUR
        period = f"from={iso(start)}&to={iso(end)}"
        track = self.ask("get", f"{self.path}/track?{period}")
        here = self.ask("get", f"/visits?lat={place[0]}&lon={place[1]}&radius_m=800&{period}")["items"]
        minutes = {
            "stops": [row["duration_min"] for row in self.report("stops", start, end)["items"]],
            "zones": [row["duration_min"] for row in self.report("zones", start, end)["items"]],
            "track": [(stop["to_ts"] - stop["from_ts"]) / 60 for stop in track["stops"]],
            "here": [(seconds(e["left_at"]) - seconds(e["entered_at"])) / 60 for e in here if e["vehicle"] == self.id],
        }
        if self.day.is_lost and self.has_ignition:
            assert track["unknown"] == [{"from_ts": start, "to_ts": end}]
        is_lost = bool(track["unknown"])
        assert is_lost <= self.day.is_lost  # A phone that always says zero may seem to have parked.
        assert minutes == dict.fromkeys(minutes, [] if is_lost else [120])
        [own] = [
            each for each in self.ask("get", f"/whereabouts?at={iso(start)}")["items"] if each["vehicle"] == self.id
        ]
        assert own["status"] == ("unknown" if is_lost else "parked")

    def check_recorder(self):
        """The modem moves to another vehicle, and leaves its gaps behind."""
        self.ask("patch", self.path, address=None)
        self.world.server.idle(5)
        other = self.ask("post", "/vehicles", name="Other", address=RADIO)["id"]
        missing = []
        for vehicle in (self.id, other):
            counts = self.ask("get", f"/vehicles/{vehicle}/recorder")
            missing.append(sum(each["missing"] for each in (counts, *counts["earlier"])))
        assert missing == [self.missing, 0]


@pytest.mark.django_db
def test_every_report_tells_the_true_day(seed, simulated):
    world = simulated(seed, [Modem])
    try:
        office = Office(world)
        office.play()
        office.check_periods()
        office.check_trips_and_drivers()
        office.check_meters()
        office.check_the_morning_after()
        if RADIO in office.devices:
            office.check_recorder()
    except Exception as error:
        error.add_note(f"Seed {seed}; to play it again: make simulate SEEDS={seed}\n" + "\n".join(world.truth.history))
        raise
