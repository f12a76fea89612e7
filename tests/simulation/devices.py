"""Every kind of device. Each packs its own datagrams, and keeps what it cannot send if a real one would."""

import itertools
from datetime import UTC, datetime

from gateway.protocol import phones, teltonika, trackers
from tests.harness.datagrams import HERE, NO_RADIO, basic, rec, sentence
from tests.harness.trackers import avl, avl_data, query
from tests.simulation.truth import Datagram
from tracking.domain.address import parse_address
from tracking.domain.report import UNITS_PER_DEGREE

PANIC_INPUT = 3
UNSET_DATE = 1_072_915_200  # what a Teltonika unit shows before its first fix
_LAT_STEP = 6  # units of the wire that every format can tell apart


class Device:
    link = "mas"
    has_date = False
    has_button = True  # on an input, which a rule watches
    keeps_backlog = False

    def __init__(self, number):
        self.written = self.address_of(number)
        self.address = int(parse_address(self.written))
        self.vehicle = None
        self.past_vehicles = set()
        self.is_inverted = False  # its vehicle's button is active low
        self.is_down = False
        self.press = None  # the latest
        self.clock_error_s = 0
        self.dead_since = None
        self.backlog = []
        self._lats = itertools.count(round(HERE[0] * UNITS_PER_DEGREE), _LAT_STEP)

    def __str__(self):
        return f"{type(self).__name__} {self.written}"

    def address_of(self, number):
        return f"{0x690F8000 + number:08X}"

    def make(self, now, lon=HERE[1], speed=0):
        lat = next(self._lats)
        claimed_at = int(now + self.clock_error_s)
        payload = self.pack((lat / UNITS_PER_DEGREE, lon), claimed_at, speed)
        return Datagram(self.address, payload, lat, now, claimed_at if self.has_date else None)

    @property
    def line(self):
        return int(self.is_down != self.is_inverted)

    def _wrapped(self, body):
        return trackers.packet(parse_address(self.written), body)[1]


class Modem(Device):
    def pack(self, place, at, speed):
        return basic(place, at, speed, inputs=self.line << PANIC_INPUT)


class Recorder(Device):
    has_date = keeps_backlog = True

    def __init__(self, number):
        super().__init__(number)
        self._numbers = itertools.count(1)

    def pack(self, place, at, speed):
        flags = NO_RADIO * (self.dead_since is not None)
        return rec(next(self._numbers), at, place, speed, inputs=self.line << PANIC_INPUT, flags=flags)


class Teltonika(Device):
    link = "teltonika"
    has_date = keeps_backlog = True

    def address_of(self, number):
        return f"teltonika:3500000000{number:05}"

    def pack(self, place, at, speed):
        return self._record(avl(place, at, speed, {239: 1, PANIC_INPUT: self.line}))

    def call(self, now):
        """An SOS by its alarm value."""
        datagram = self.make(now)
        place = (datagram.lat / UNITS_PER_DEGREE, HERE[1])
        datagram.payload = self._record(avl(place, datagram.claimed_at + 0.5, 0, {PANIC_INPUT: self.line, 236: 1}))
        return datagram

    def jolt(self, now):
        """Some families have two bytes of acceleration under the alarm's id."""
        record = avl(None, now + self.clock_error_s + 0.7)[:-4] + bytes([0, 1, 236, 0, 1, 0, 0])
        return Datagram(self.address, self._record(record), None, now, None)

    def before_its_first_fix(self, now, count):
        record = avl(None, UNSET_DATE + 10 * count, 0, {239: 1, PANIC_INPUT: self.line})
        return Datagram(self.address, self._record(record), None, now, None)

    def _record(self, record):
        [body] = teltonika.split(avl_data(record))
        return self._wrapped(body)


class Phone(Device):
    link = "phone"
    has_date = keeps_backlog = True
    has_button = False

    def address_of(self, number):
        return f"phone:p{number}"

    def pack(self, place, at, speed):
        if self.dead_since is None:
            self._last_fix = query(place, at, speed_kmh=speed)
        return self._request(query(place, at, speed_kmh=speed))

    def call(self, now):
        """Traccar Client sends its last fix, with that fix's time, however old."""
        return Datagram(self.address, self._request(f"{self._last_fix}&alarm=sos"), None, now, None)

    def _request(self, text):
        return self._wrapped(phones.encode(*phones.read(text, b"", {}).records))


class Router(Device):
    link = "nmea"
    has_date = True
    has_button = False

    def address_of(self, number):
        return f"nmea:bus{number}"

    def pack(self, place, at, speed):
        moment = datetime.fromtimestamp(at, UTC)
        where = f"49{(place[0] - 49) * 60:08.5f},N,016{(place[1] - 16) * 60:08.5f},E"
        return self._wrapped(sentence(f"GPRMC,{moment:%H%M%S}.00,A,{where},0.0,90.0,{moment:%d%m%y},,").strip())
