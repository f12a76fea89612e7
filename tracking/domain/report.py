"""A report is one decoded datagram, in the units of the wire."""

from msgspec import Struct

from tracking.domain.device_kinds import BY_NAME, TRACKERS, indexed

# The values of `Report.source`, which are stored. Each kind of tracker declares its own in `device_kinds`.
BASIC, REC, RSS, NMEA, LOST = range(5)
PHONE = BY_NAME["phone"].source
TELTONIKA = BY_NAME["teltonika"].source
_MORSE_SOURCES = {BASIC: "basic", REC: "rec", RSS: "rss", NMEA: "nmea", LOST: "lost"}
SOURCE_NAMES = indexed(_MORSE_SOURCES | {kind.source: kind.name for kind in TRACKERS})

# The bits of `Report.flags`, which are stored. The low byte is the modem's status byte, and the high byte is ours.
RTS = 1
ON_BATTERY = 2
RADIO_DOWN = 4
GPS_DOWN = 8
COLD_START = 16
ROLLED_OVER = 0x100  # the date was corrected by whole GPS epochs
MISDATED = 0x200  # the date lay in the future, so the report is timed at its arrival
GROUND_ONLY = 0x400  # the datagram's format has no altitude, as opposed to an unknown altitude
RETIMED = 0x800  # the recorder's clock was wrong by a known amount, and the time has been corrected
SOS = 0x1000  # the sender calls for help
HEARTBEAT = 0x2000  # the report was not meant to have a position, as opposed to having no fix
AT_REST = 0x4000  # the sender says that it has stopped moving, and will be silent

UNITS_PER_DEGREE = 6_000_000  # of `lat` and `lon`
LATE_AFTER_S = 120  # a report that arrives later than this after it was made is not live
RTS_INPUT = 8  # RTS counts as a ninth input, after DI0 to DI7
ALL_LINES = 0x1FF  # a bit for each of the nine inputs


class Extras(Struct, array_like=True, gc=False):
    """The values that only phones and cellular trackers send. It is stored within `State`, so a new field goes last."""

    battery_pct: int | None = None
    supply_mv: int | None = None
    accuracy_m: int | None = None
    satellites: int | None = None
    odometer_m: int | None = None
    driver_key: str | None = None  # an empty string means that the reader has no key in it
    known_lines: int = 0  # a bit for each reported input; any other is 0 in `inputs`, but unknown and not off
    carried_lines: int | None = None  # those of `known_lines` that ingest filled in from the report that came before


class Report(Struct, gc=False):
    """A field is None if the datagram does not carry it."""

    source: int
    digest: int = 0  # a checksum, which tells apart two datagrams of one second
    fix: int = 0  # 0 none, 1 fixed, 2 differential, 3 fixed with the correction unknown
    lat: int | None = None
    lon: int | None = None
    speed_kmh: int | None = None
    azimuth: int | None = None  # 1/256 of a circle
    height: int | None = None  # 0.1 m
    inputs: int | None = None
    flags: int = 0
    no: int | None = None  # the record's number in the modem's recorder
    base: int | None = None  # the base station's address; 0 if the modem had no signal
    dq: int | None = None  # the radio's data quality, 0 to 31
    rss: int | None = None  # the signal's strength, in minus dBm
    at: int = 0  # when the report was made, in Unix time; set by `timing.date_report`
    arrived: float = 0.0
    address: int = 0
    recorder: int | None = None  # identifies the recorder's numbering, which starts again when it is formatted
    link: int = 0  # the id of the link that received the datagram
    # A datagram carries at most one of these three clocks.
    gmt: int | None = None
    second: int | None = None
    second_of_day: int | None = None
    # Set by `timing` and `clocks`.
    clock_error_s: int = 0  # how far ahead the modem's clock was
    maybe_live: bool = False  # the report looks late, but its sender's clock may only be slow
    # `history.believed` sets both as history is read. Ingest also sets `doubtful` as it updates the state.
    doubtful: bool = False
    speed_doubtful: bool = False
    extras: Extras | None = None  # set in every tracker's report, and in no MORSE radio's
    event: int | None = None  # the id of the event that a Teltonika unit sent with panic priority

    @property
    def delayed(self) -> bool:
        return self.arrived - self.at > LATE_AFTER_S

    @property
    def lines(self) -> int | None:
        """Returns DI0 to DI7 and RTS as nine bits."""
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
