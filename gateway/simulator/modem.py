"""A MORSE modem's GPS protocol, as a state machine that turns the time and its surroundings into datagrams."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from gateway.protocol.payload import encode
from tracking.domain import report as wire
from tracking.domain.geometry import distance_m
from tracking.domain.region import Region
from tracking.domain.report import UNITS_PER_DEGREE, Report

MODES = ("basic", "rec", "old", "off")
LOST_AFTER_S = 3  # how long the GPS receiver is silent before the modem reports that
LOST_EVERY_S = 60


@dataclass(frozen=True, slots=True)
class Settings:
    """The settings in the modem's GPS menu. A period of 0 turns its stream off."""

    mode: str = "basic"
    period_s: int = 10
    distance_100m: int = 0
    region: Region | None = None
    fix_only: bool = False
    rss_period_s: int = 0
    transparent_period_s: int = 0
    sentence: str = "GPRMC"
    time_sync: bool = False
    # This is not in the menu. It is the assumed rate at which the centre's daemon fetches a backlog.
    backlog_per_s: int = 10


class Reading(NamedTuple):
    """One reading of the GPS receiver."""

    utc: int
    lat: float
    lon: float
    speed_kmh: float = 0
    azimuth_deg: float = 0
    altitude_m: float | None = None
    fix: int = 1
    sentences: Callable[[], Sequence[str]] = tuple


class Signal(NamedTuple):
    base: int
    dq: int
    rss_dbm: int


class Surroundings(NamedTuple):
    reading: Reading | None  # None: the cable to the receiver is broken
    signal: Signal | None  # None: no base station in reach
    inputs: int = 0
    rts: bool = False
    on_battery: bool = False


class Output(NamedTuple):
    made: list[bytes]  # the payloads that the modem's own monitor shows, with or without a signal
    sent: list[bytes]  # the payloads that reach the centre


_NOTHING = Output([], [])


class Modem:
    def __init__(self, settings: Settings, now: int, recorder: int = 0, next_no: int = 1, cold: bool = False) -> None:
        """The first reports are due at `now`. `recorder` is the time at which the recorder was formatted."""
        self.settings = settings
        self.recorder = recorder
        self.next_no = next_no
        self._cold = cold
        self.backlog: deque[Report] = deque()
        self._due = {"report": now, "rss": now, "transparent": now}
        self._clock_error = 0
        self._lost_due: int | None = None
        self._silent_since: int | None = None
        self._reported: Reading | None = None
        self._stepped = now
        self._fetching = False

    def power_on(self, now: int) -> None:
        """Emulates a cold start. The recorder keeps its contents, and the next record has the cold-start flag."""
        self._cold = True
        self._due = dict.fromkeys(self._due, now)
        self._lost_due = None
        self._silent_since = None
        self._reported = None

    def reformat(self, recorder: int) -> None:
        """Gives the recorder a new identity, restarts its numbering from 1, and drops its unsent records."""
        self.recorder = recorder
        self.next_no = 1
        self.backlog.clear()

    def step(self, now: int, world: Surroundings) -> Output:
        """Advances the modem to `now`, which is on its own clock. Records carry GPS time only if `time_sync` is on."""
        settings = self.settings
        reading = world.reading
        elapsed = max(1, now - self._stepped)
        self._stepped = now
        if settings.mode == "off":
            return _NOTHING
        if settings.time_sync and reading and reading.fix:
            self._clock_error = reading.utc - now
        made = []
        report = self._position_report(now, world, reading) if reading else self._loss_report(now, world)
        if report:
            if report.source == wire.REC and not world.signal:
                self.backlog.append(report)
            made.append(_with_signal(report, world.signal))
        if self._is_due("rss", now, settings.rss_period_s):
            made.append(_with_signal(_placed(Report(wire.RSS), reading), world.signal))
        if self._is_due("transparent", now, settings.transparent_period_s) and reading:
            chosen = (text for text in reading.sentences() if text[1:6] == settings.sentence)
            made += [f"{text}\r\n\0".encode() for text in chosen][:1]
        # The centre learns that there is a backlog to fetch from the first live report.
        self._fetching = bool(world.signal and (self._fetching or report))
        if not world.signal:
            return Output(made, [])
        fetched = min(len(self.backlog), settings.backlog_per_s * elapsed * self._fetching)
        return Output(made, made + [_with_signal(self.backlog.popleft(), world.signal) for _ in range(fetched)])

    def _is_due(self, stream: str, now: int, period_s: int) -> bool:
        if not period_s or now < self._due[stream]:
            return False
        self._due[stream] = now + period_s - (now - self._due[stream]) % period_s
        return True

    def _position_report(self, now: int, world: Surroundings, reading: Reading) -> Report | None:
        settings = self.settings
        last = self._reported
        self._lost_due = None
        self._silent_since = None
        due = self._is_due("report", now, settings.period_s)
        if settings.period_s and settings.distance_100m and last and reading.fix:
            due |= distance_m(last.lat, last.lon, reading.lat, reading.lon) >= 100 * settings.distance_100m
        if not due or (settings.fix_only and not reading.fix):
            return None
        if settings.region and not settings.region.contains(reading.lat, reading.lon):
            return None
        if reading.fix:
            self._reported = reading
        report = _placed(Report(wire.BASIC, inputs=world.inputs, flags=wire.RTS * world.rts), reading)
        report.speed_kmh = min(255, round(reading.speed_kmh))
        report.azimuth = round(reading.azimuth_deg * 256 / 360) % 256
        if reading.fix and reading.altitude_m is not None:
            report.height = min(65_000, max(0, round(reading.altitude_m * 10)))
        if settings.mode == "old":
            report.flags |= wire.GROUND_ONLY
        return self._recorded(report, now, world) if settings.mode == "rec" else report

    def _loss_report(self, now: int, world: Surroundings) -> Report | None:
        if self._silent_since is None:
            self._silent_since = now
            self._lost_due = now + LOST_AFTER_S
        # The specification says only that the old mode "reacts differently", so the emulator sends nothing in it.
        if self._lost_due is None or now < self._lost_due or not self.settings.period_s or self.settings.mode == "old":
            return None
        if self.settings.mode == "basic":
            self._lost_due = now + LOST_EVERY_S
            return Report(wire.LOST)
        self._lost_due = None
        flags = wire.GPS_DOWN | wire.RTS * world.rts
        return self._recorded(Report(wire.REC, inputs=world.inputs, flags=flags, height=0), now, world)

    def _recorded(self, report: Report, now: int, world: Surroundings) -> Report:
        status = (
            wire.ON_BATTERY * world.on_battery | wire.RADIO_DOWN * (not world.signal) | wire.COLD_START * self._cold
        )
        report.source = wire.REC
        report.second = 0
        report.gmt = now + self._clock_error
        report.flags = report.flags | status
        report.recorder = self.recorder
        report.no = self.next_no
        self.next_no = self.next_no + 1
        self._cold = False
        return report


def _placed(report: Report, reading: Reading | None) -> Report:
    if reading:
        report.fix = reading.fix
        report.second = reading.utc % 60
        report.lat, report.lon = round(reading.lat * UNITS_PER_DEGREE), round(reading.lon * UNITS_PER_DEGREE)
    return report


def _with_signal(report: Report, signal: Signal | None) -> bytes:
    return encode(replace(report, base=signal.base, dq=signal.dq, rss=-signal.rss_dbm) if signal else report)
