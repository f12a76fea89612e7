"""Decodes and encodes Teltonika's Codec 8, 8E and 16: the records, and their framing over TCP and UDP.

A packet's data is the codec's id, a count, the records, and the count again. A record is a fix, the id of the event
that caused it, and (id, value) pairs in four groups, for values of 1, 2, 4 and 8 bytes. Codec 8E adds a fifth group,
for values of any length, which is skipped. The spool holds each record as it came, prefixed with its codec's id.
"""

from collections.abc import Iterable, Sequence
from struct import Struct
from struct import error as StructError
from typing import NamedTuple

from gateway.protocol import trackers
from gateway.protocol.refusal import Refused
from tracking.domain.address import Named, tracker_address
from tracking.domain.report import SOS, TELTONIKA, Extras, Report

CODEC_8 = 0x08
CODEC_8E = 0x8E
CODEC_16 = 0x10
MAX_DATA = 1280  # the most bytes that a packet's data may have
PANIC = 2  # the highest of a record's priorities
# These five are ids in a record's (id, value) pairs, which Teltonika calls I/O elements.
IGNITION = 239
SUPPLY_MV = 66
ODOMETER_M = 16
DRIVER_KEY = 78
ALARM = 236
LINES = {IGNITION: 0, 1: 1, 2: 2, 3: 3, 4: 4}  # a value's id -> the input that it stands for
WELCOME = b"\x01"
UNWELCOME = b"\x00"
KEEP_ALIVE = b"\xff"

_COMMANDS = (0x0C, 0x0D)  # Codec 12 and 13, which carry commands and no records
_FIX = Struct(">QBiihHBH")  # ms, priority, longitude, latitude, altitude, heading, satellites, km/h
_FRAME = Struct(">II")  # zeros, and the length from the codec to the second count
_DATAGRAM = Struct(">HHBBH")  # length, packet id, a spare byte, a second id that the answer repeats, the IMEI's length
_VALUES = {1: "B", 2: "H", 4: "I", 8: "Q"}  # a value's size in bytes -> its `struct` format
_SIZED = Struct(">HH")  # in 8E's fifth group: an id, and the length of its value
_IMEI_DIGITS = 15
_FASTEST_KMH = 400
_UNSET_BEFORE = 1_420_070_400  # the year 2015; until its first fix, a unit counts from a date such as 2004


class _Layout:
    """The sizes in which one codec differs from the others. The arguments are `struct` formats."""

    def __init__(self, id_format: str, count_format: str, after_event: str = "") -> None:
        # The event's id, Codec 16's generation type, and a total count of values that real units get wrong.
        self.header = Struct(f">{id_format}{after_event}{count_format}")
        self.count = Struct(f">{count_format}")
        self.pairs = [Struct(f">{id_format}{value}") for value in _VALUES.values()]  # an id and a value, by group


_LAYOUTS = {
    CODEC_8: _Layout("B", "B"),
    CODEC_8E: _Layout("H", "H"),
    CODEC_16: _Layout("H", "B", after_event="x"),
}


class Record(NamedTuple):
    """One record, in the units of the wire."""

    time_ms: int
    priority: int
    lon: int
    lat: int
    altitude_m: int
    heading: int
    satellites: int
    speed_kmh: int
    values: dict[int, int]  # by id; if an id is repeated, its last value counts


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ 0xA001 * (value & 1)
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    """Returns the CRC-16/ARC of the data."""
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def _walk(codec: int, data: bytes, at: int, values: dict[int, int] | None = None) -> int:
    """Returns the offset at which the record that starts at `at` ends. If `values` is given, adds its values to it."""
    layout = _LAYOUTS[codec]
    at += _FIX.size + layout.header.size
    for pair in layout.pairs:
        [count] = layout.count.unpack_from(data, at)
        start = at + layout.count.size
        at = start + count * pair.size
        if count and values is not None:
            values.update(pair.iter_unpack(data[start:at]))
    if codec == CODEC_8E:
        [count] = layout.count.unpack_from(data, at)
        at += layout.count.size
        for _ in range(count):
            at += _SIZED.size + _SIZED.unpack_from(data, at)[1]
    return at


def split(data: bytes) -> list[bytes]:
    """Splits a packet's data into records, the oldest first, each prefixed with the codec's id. Raises Refused."""
    if not data or data[0] not in _LAYOUTS:
        raise Refused("unsupported codec", data[:1].hex().upper())
    records = []
    at = 2
    try:
        for _ in range(data[1]):
            start = at
            at = _walk(data[0], data, at)
            records.append(data[:1] + data[start:at])
    except (StructError, IndexError):
        raise Refused("bad packet", "it ends within a record") from None
    if data[at:] != data[1:2]:
        raise Refused("bad packet", "its records do not end at the second count")
    return sorted(records, key=lambda record: record[1:9])


def read(record: bytes) -> Record:
    """Parses a record that `split` has returned."""
    values: dict[int, int] = {}
    try:
        _walk(record[0], record, 1, values)
        return Record._make((*_FIX.unpack_from(record, 1), values))
    except (StructError, LookupError):
        raise Refused("bad packet", "not a whole record") from None


def _note_urgency(report: Report, record: bytes, priority: int) -> None:
    """Sets the report's SOS flag if the record's ALARM value is 1, or if the record has panic priority.

    In the second case it also sets `event`, and leaves SOS unset if that event is an ALARM with any other value. ALARM
    counts only as a one-byte value, because some Teltonika models send two bytes of acceleration under the same id.
    """
    layout = _LAYOUTS[record[0]]
    event, _total = layout.header.unpack_from(record, 1 + _FIX.size)
    start = 1 + _FIX.size + layout.header.size
    [count] = layout.count.unpack_from(record, start)
    start += layout.count.size
    pair = layout.pairs[0]
    alarm = dict(pair.iter_unpack(record[start : start + count * pair.size])).get(ALARM)
    if alarm == 1:
        report.flags |= SOS
    elif priority == PANIC:
        report.event = event
        is_no_alarm = event == ALARM and ALARM in read(record).values  # an acceleration, or the alarm's end
        if not is_no_alarm:
            report.flags |= SOS


def decode(record: bytes) -> Report:
    time_ms, priority, lon, lat, altitude_m, heading, satellites, speed_kmh, values = read(record)
    report = Report(TELTONIKA)
    extras = Extras(satellites=satellites)
    report.extras = extras
    if priority == PANIC or ALARM in values:
        _note_urgency(report, record, priority)
    trackers.stamp(report, time_ms, record, _UNSET_BEFORE if not satellites else None)
    if satellites:
        speed = speed_kmh if speed_kmh <= _FASTEST_KMH else None
        bearing = heading if heading <= 360 else None
        trackers.place(report, lat / 1e7, lon / 1e7, speed, bearing, altitude_m)
    for number, value in values.items():
        if number in LINES:
            report.inputs = (report.inputs or 0) | bool(value) << LINES[number]
            extras.known_lines |= 1 << LINES[number]
        elif number == SUPPLY_MV and value < 2**31:
            extras.supply_mv = value
        elif number == ODOMETER_M and value < 2**40:
            extras.odometer_m = value
        elif number == DRIVER_KEY:
            extras.driver_key = f"{value:016X}" if value else ""
    return report


def _address(imei: bytes) -> Named:
    try:
        return tracker_address("teltonika", imei.decode("latin-1"))
    except ValueError as error:
        raise Refused("bad id", str(error)) from None


class Framer:
    """Splits one TCP connection's bytes into its greeting and its frames. After Refused, close the connection."""

    def __init__(self) -> None:
        self.buffer = b""

    def greeting(self) -> Named | None:
        """Takes the IMEI from the buffer and returns the unit's address, or None if more bytes are needed."""
        if len(self.buffer) >= 2 and int.from_bytes(self.buffer[:2]) != _IMEI_DIGITS:
            raise Refused("bad id", "it does not begin with an IMEI of 15 digits")
        if len(self.buffer) < 2 + _IMEI_DIGITS:
            return None
        imei = self.buffer[2 : 2 + _IMEI_DIGITS]
        self.buffer = self.buffer[2 + _IMEI_DIGITS :]
        return _address(imei)

    def frame(self) -> bytes | None:
        """Takes the next frame from the buffer, for `unframe`. Returns None if more bytes are needed."""
        self.buffer = self.buffer.lstrip(KEEP_ALIVE)
        if len(self.buffer) < _FRAME.size:
            return None
        zeros, length = _FRAME.unpack_from(self.buffer)
        if zeros:
            raise Refused("bad packet", "it does not begin with four zeros")
        if length > MAX_DATA:
            raise Refused("too long", f"{length} bytes, and the limit is {MAX_DATA}")
        end = _FRAME.size + length + 4  # with the CRC
        if len(self.buffer) < end:
            return None
        frame = self.buffer[:end]
        self.buffer = self.buffer[end:]
        return frame


def unframe(frame: bytes) -> list[bytes] | None:
    """Checks a frame's CRC and returns its records. Returns None for a command, which gets no answer."""
    data = frame[_FRAME.size : -4]
    if crc16(data) != int.from_bytes(frame[-4:]):
        raise Refused("bad packet", "its CRC is wrong")
    return None if data and data[0] in _COMMANDS else split(data)


def answer(count: int) -> bytes:
    """Returns the answer to a TCP packet. The unit sends the packet again unless `count` is its number of records."""
    return count.to_bytes(4)


def read_datagram(datagram: bytes) -> tuple[Named, list[bytes], bytes]:
    """Returns a UDP datagram's sender, its records, and the answer to send once the records are on disk."""
    if len(datagram) < _DATAGRAM.size:
        raise Refused("bad packet", "too short for a header")
    length, packet_id, _, avl_id, digits = _DATAGRAM.unpack_from(datagram)
    data = datagram[_DATAGRAM.size + digits :]
    if len(data) > MAX_DATA:
        raise Refused("too long", f"over {MAX_DATA} bytes")
    if length != len(datagram) - 2:
        raise Refused("bad packet", "its length is wrong")
    address = _address(datagram[_DATAGRAM.size :][:digits])
    records = split(data)
    return address, records, b"\0\5%b\1%c%c" % (packet_id.to_bytes(2), avl_id, len(records))


def encode(codec: int, records: Sequence[Record]) -> bytes:
    """Returns a packet's data, from the codec's id to the second count."""
    parts = b"".join(part for record in records for part in _encode_record(codec, record))
    return bytes([codec, len(records)]) + parts + bytes([len(records)])


def _encode_record(codec: int, record: Record) -> Iterable[bytes]:
    layout = _LAYOUTS[codec]
    left = dict(record.values)
    yield _FIX.pack(*record[:-1]) + layout.header.pack(0, len(left))
    for size, pair in zip(_VALUES, layout.pairs, strict=True):
        fitting = [each for each, value in left.items() if value < 256**size]
        yield layout.count.pack(len(fitting)) + b"".join(pair.pack(each, left.pop(each)) for each in fitting)
    if codec == CODEC_8E:
        yield layout.count.pack(0)  # no values of variable length


def build_greeting(imei: str) -> bytes:
    return len(imei).to_bytes(2) + imei.encode()


def build_frame(data: bytes) -> bytes:
    return _FRAME.pack(0, len(data)) + data + crc16(data).to_bytes(4)


def build_datagram(imei: str, number: int, data: bytes) -> bytes:
    rest = imei.encode() + data
    return _DATAGRAM.pack(_DATAGRAM.size - 2 + len(rest), number % 65_536, 1, number % 256, len(imei)) + rest
