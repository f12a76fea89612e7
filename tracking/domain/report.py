"""A report: one decoded datagram, in the units of the wire."""

from msgspec import Struct

from tracking.domain.device_kinds import BY_NAME, TRACKERS, indexed

# The values of `Report.source`, which are stored. Each kind of tracker declares its own in `device_kinds`.
BASIC, REC, RSS, NMEA, LOST = range(5)
PHONE = BY_NAME["phone"].source
TELTONIKA = BY_NAME["teltonika"].source
_MORSE_SOURCES = {BASIC: "basic", REC: "rec", RSS: "rss", NMEA: "nmea", LOST: "lost"}
SOURCE_NAMES = indexed(_MORSE_SOURCES | {kind.source: kind.name for kind in TRACKERS})

# Flags. The low byte is the modem's status byte; the high one is the product's own. They are stored.
RTS = 1
ON_BATTERY = 2
RADIO_DOWN = 4
GPS_DOWN = 8
COLD_START = 16
ROLLED_OVER = 0x100  # its date was corrected by whole GPS epochs
MISDATED = 0x200  # its date lay in the future, so it is timed at arrival
GROUND_ONLY = 0x400  # its format has no altitude, as opposed to an unknown one
RETIMED = 0x800  # its recorder's clock was wrong by a known amount, which has been taken out
SOS = 0x1000  # its sender calls for help
HEARTBEAT = 0x2000  # it was not meant to have a position, as opposed to having no fix
AT_REST = 0x4000  # its sender says that it has stopped moving, and will now be silent

UNITS_PER_DEGREE = 6_000_000
LATE_AFTER_S = 120
RTS_INPUT = 8  # RTS counts as a ninth input, after DI0 to DI7
ALL_LINES = 0x1FF


class Extras(Struct, array_like=True, gc=False):
    """What phones and cellular trackers tell besides. It is stored within `State`, so a new field goes last."""

    battery_pct: int | None = None
    supply_mv: int | None = None
    accuracy_m: int | None = None
    satellites: int | None = None
    odometer_m: int | None = None
    driver_key: str | None = None  # empty: its reader has none
    known_lines: int = 0  # a bit for each input that is known; the others are 0 in `inputs`, but are not off


class Report(Struct, gc=False):
    """None stands for what the datagram does not carry."""

    source: int
    digest: int = 0  # tells apart two datagrams of one second
    fix: int = 0
    lat: int | None = None
    lon: int | None = None
    speed_kmh: int | None = None
    azimuth: int | None = None  # 1/256 of a circle
    height: int | None = None  # 0.1 m
    inputs: int | None = None
    flags: int = 0
    no: int | None = None
    base: int | None = None  # 0: the modem had no signal
    dq: int | None = None
    rss: int | None = None  # minus dBm
    at: int = 0  # when it was made, Unix time; set by `timing.date_report`
    arrived: float = 0.0
    address: int = 0
    recorder: int | None = None
    link: int = 0
    # A datagram carries at most one of these three clocks.
    gmt: int | None = None
    second: int | None = None
    second_of_day: int | None = None
    # Set by `timing` and `clocks`.
    clock_error_s: int = 0  # how far ahead its modem's clock was
    maybe_live: bool = False  # it looks late, but that may be its clock
    # Set by `history.believed` as it is read, and `doubtful` also as it is taken into the state.
    doubtful: bool = False
    speed_doubtful: bool = False
    extras: Extras | None = None  # every report of a tracker has them, and none of a MORSE radio
    event: int | None = None  # the id of what made a Teltonika unit send it with panic priority

    @property
    def delayed(self) -> bool:
        return self.arrived - self.at > LATE_AFTER_S

    @property
    def lines(self) -> int | None:
        """DI0 to DI7 and RTS as nine bits."""
        return None if self.inputs is None else self.inputs | (self.flags & RTS) << RTS_INPUT

    @property
    def known_lines(self) -> int:
        return self.extras.known_lines if self.extras else ALL_LINES


def degrees(units: int | None) -> float | None:
    return None if units is None else round(units / UNITS_PER_DEGREE, 7)


def azimuth_deg(azimuth: int | None) -> float | None:
    return None if azimuth is None else round(azimuth * 360 / 256, 1)


def altitude_m(height: int | None) -> float | None:
    return None if height is None else height / 10


def rss_dbm(rss: int | None) -> int | None:
    return None if rss is None else -rss
