"""Parses what phones' apps send over HTTP: Traccar Client's three forms, OsmAnd, GPSLogger and OwnTracks.

`read` turns each into a `Told`, which is spooled as JSON. A value that makes no sense becomes None. A bad position or
time refuses the whole record, unless the record is a call for help.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import msgspec

from gateway.protocol import trackers
from gateway.protocol.nmea import KMH_PER_KNOT
from gateway.protocol.refusal import Refused
from tracking.domain.address import tidy_id
from tracking.domain.report import AT_REST, HEARTBEAT, PHONE, SOS, Extras, Report

_KMH = {"speed_kmh": 1.0, "speed_ms": 3.6, "speed": KMH_PER_KNOT}  # km/h in one unit of each speed parameter
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
# A "+" that was not escaped in the URL arrives as a space.
_OFFSET_AFTER_A_SPACE = re.compile(r"(?<=:\d\d)(\.\d+)? (\d\d(:?\d\d)?)$")
_MOST_FIELDS = 100


class Told(msgspec.Struct, omit_defaults=True):
    """One record from any app. A record with no position is a heartbeat."""

    time_ms: int | None = None
    position: tuple[float, float] | None = None
    valid: bool = True
    speed_kmh: float | None = None
    bearing: float | None = None
    altitude_m: float | None = None
    accuracy_m: float | None = None
    battery_pct: float | None = None
    odometer_m: float | None = None
    ignition: bool | None = None
    driver_key: str | None = None
    at_rest: bool = False
    sos: bool = False


class Message(NamedTuple):
    identity: str  # the id that the phone gives; empty if it gives none
    records: list[Told | Refused]
    answer: bytes = b""  # the response's body; Traccar Client would take any body for a command


encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Told).decode


def read(query: str, body: bytes, headers: Mapping[str, str]) -> Message:
    """Parses one HTTP request. A bad record is returned as a Refused among the records, and is not raised."""
    try:
        fields = dict(parse_qsl(query, max_num_fields=_MOST_FIELDS)) if query else {}
        body = body.removeprefix(b"\xef\xbb\xbf").strip()
        if not body.startswith((b"{", b"[")):
            fields.update(parse_qsl(body.decode(errors="replace"), max_num_fields=_MOST_FIELDS) if body else ())
            if "X-Limit-U" in headers and "lat" not in fields:  # OwnTracks' empty message
                return Message("", [], b"[]")
            return Message(fields.get("id") or fields.get("deviceid", ""), [_of_fields(fields)])
        content = _object(msgspec.json.decode(body))
    except (ValueError, RecursionError):
        return Message("", [Refused("bad request", "it is malformed JSON, or has too many fields")])
    if "_type" in content:
        records = [_of_owntracks(content)] if content["_type"] == "location" else []
        return Message(_owntracks_identity(content, fields, headers), records, b"[]")
    identity = _text(content.get("device_id")) or fields.get("id") or fields.get("deviceid", "")
    locations = content.get("location")
    if locations is None and fields.keys() & {"lat", "location", "alarm"}:
        return Message(identity, [_of_fields(fields)])
    locations = locations if isinstance(locations, list) else [locations]
    return Message(identity, list(map(_of_traccar, locations)))


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: Any) -> str:
    return str(value) if isinstance(value, str | int) else ""


def _quoted(value: Any) -> str:
    """Returns the start of a bad value, for Diagnostics."""
    if value is None:
        return "missing"
    return ascii(value)[:60] if isinstance(value, str | int | float) else "a list or an object"


def _number(value: Any, low: float, high: float, factor: float = 1) -> float | None:
    """Returns the value times `factor`, or None if it is missing or out of range. Apps send -1 for an unknown value."""
    if value is None or isinstance(value, bool):
        return None
    try:
        number = float(value) * factor
    except (TypeError, ValueError, OverflowError):
        return None
    return number if low <= number <= high else None


def _time_ms(value: Any) -> int:
    """Parses Unix seconds, Unix milliseconds or ISO 8601. A time with no offset is UTC."""
    if (number := _number(value, 0, 2**53)) is not None:
        return round(number * 1000 if number < 2**31 else number)
    with suppress(TypeError, ValueError, OverflowError):
        moment = datetime.fromisoformat(_OFFSET_AFTER_A_SPACE.sub(r"\1+\2", value))
        return round((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() * 1000)
    raise Refused("bad time", _quoted(value))


def _position(lat: Any, lon: Any) -> tuple[float, float]:
    north, east = _number(lat, -90, 90), _number(lon, -180, 180)
    if north is None or east is None:
        raise Refused("bad position", f"{_quoted(lat)}, {_quoted(lon)}")
    return north, east


def _placed(told: Told, time: Any, lat: Any, lon: Any) -> Told | Refused:
    """Adds the time and position to a record, or returns Refused if either is bad. An SOS is kept without them."""
    try:
        told.time_ms = None if time is None else _time_ms(time)
    except Refused as why:
        if not told.sos:
            return why
    try:
        told.position = None if lat is None and lon is None else _position(lat, lon)
    except Refused as why:
        if not told.sos:
            return why
    return told


def _measures(speed_kmh: float | None, bearing: Any, altitude: Any, accuracy: Any, battery_pct: float | None) -> Told:
    return Told(
        speed_kmh=speed_kmh,
        bearing=_number(bearing, 0, 360),
        altitude_m=_number(altitude, -10_000, 100_000),
        accuracy_m=_number(accuracy, 0, 40_000_000) or None,  # apps send 0 when they have none
        battery_pct=battery_pct,
    )


def _is_sos(alarm: Any) -> bool:
    return isinstance(alarm, str) and "sos" in alarm.lower().replace(" ", "").split(",")


def _of_fields(fields: Mapping[str, str]) -> Told | Refused:
    get = fields.get
    speed_kmh = next((_number(fields[name], 0, 2000, unit) for name, unit in _KMH.items() if name in fields), None)
    bearing = get("bearing", get("heading"))
    battery_pct = _number(get("batt"), 0, 100)
    told = _measures(speed_kmh, bearing, get("altitude"), get("accuracy"), battery_pct)
    told.valid = _TRUTH.get(get("valid", "").lower(), True)
    told.ignition = _TRUTH.get(get("ignition", "").lower())
    told.odometer_m = _number(get("odometer"), 0, 2**40)
    told.sos = _is_sos(get("alarm"))
    told.driver_key = tidy_id(fields["driverUniqueId"]) if "driverUniqueId" in fields else None
    lat, lon = fields["location"].partition(",")[::2] if "location" in fields else (get("lat"), get("lon"))
    return _placed(told, get("timestamp"), lat, lon)


def _of_traccar(location: Any) -> Told | Refused:
    if not isinstance(location, dict):
        return Refused("bad request", "it is JSON, with no location and no _type")
    get = _object(location.get("coords")).get
    level = _object(location.get("battery")).get("level")
    speed_kmh = _number(get("speed"), 0, 2000, 3.6)
    told = _measures(speed_kmh, get("heading"), get("altitude"), get("accuracy"), _number(level, 0, 100, 100))
    told.odometer_m = _number(location.get("odometer"), 0, 2**40)
    told.at_rest = location.get("is_moving") is False
    if told.at_rest and speed_kmh is None:
        told.speed_kmh = 0
    told.sos = _is_sos(location.get("alarm")) or _is_sos(_object(location.get("extras")).get("alarm"))
    return _placed(told, location.get("timestamp"), get("latitude"), get("longitude"))


def _of_owntracks(content: dict[str, Any]) -> Told | Refused:
    """Parses an OwnTracks location. That app leaves out a speed or a course of zero."""
    get = content.get
    speed_kmh = _number(get("vel", 0), 0, 2000)
    told = _measures(speed_kmh, get("cog", 0), get("alt"), get("acc"), _number(get("batt"), 0, 100))
    return _placed(told, get("tst"), get("lat"), get("lon"))


def _owntracks_identity(content: dict[str, Any], fields: Mapping[str, str], headers: Mapping[str, str]) -> str:
    """Returns "USER/DEVICE", from the headers, the query or the topic."""
    named = [headers.get("X-Limit-U") or fields.get("u"), headers.get("X-Limit-D") or fields.get("d")]
    return "/".join(filter(None, named)) or "/".join(_text(content.get("topic")).split("/")[1:3])


def _rounded(value: float | None) -> int | None:
    return None if value is None else round(value)


def decode(record: bytes) -> Report:
    """Decodes a record that `encode` has written."""
    told = _decode(record)
    report = Report(PHONE, flags=SOS * told.sos | AT_REST * told.at_rest)
    report.extras = Extras(_rounded(told.battery_pct), None, _rounded(told.accuracy_m), None, _rounded(told.odometer_m))
    report.extras.driver_key = told.driver_key
    trackers.stamp(report, told.time_ms, record)
    if told.ignition is not None:
        report.inputs = int(told.ignition)
        report.extras.known_lines = 1
    if told.valid and told.position:
        trackers.place(report, *told.position, told.speed_kmh, told.bearing, told.altitude_m)
    elif told.valid:
        report.flags |= HEARTBEAT
    return report
