"""Decodes one RMC or GGA sentence, as a router sends it or a modem passes it on in a transparent datagram."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache, reduce
from itertools import chain, repeat
from operator import xor
from typing import Any

import pynmea2

from gateway.protocol.refusal import Refused
from tracking.domain.report import GROUND_ONLY, NMEA, UNITS_PER_DEGREE, Report

KMH_PER_KNOT = 1.852
_SENTENCE = re.compile(rb"\$[ -)+-~]{5,200}\*[0-9A-Fa-f]{2}")
_ANGLE = re.compile(r"(\d{1,3})(\d\d(?:\.\d*)?)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.\d*)?")


def trim(payload: bytes) -> bytes:
    """Returns the sentence without whatever follows its checksum. Raises Refused if there is no sentence."""
    if not (match := _SENTENCE.match(payload)):
        raise Refused("bad sentence", "not printable text that ends in a checksum")
    return match[0]


def decode(sentence: bytes) -> Report:
    text = sentence.decode("ascii")
    if reduce(xor, sentence[1:-3]) != int(text[-2:], 16):
        raise Refused("bad checksum", text)
    if text[1] == "P" or not text[1:3].isalnum() or text[3:7] not in ("RMC,", "GGA,"):
        raise Refused("unsupported sentence", text[1:6])
    # Only the fields' names come from pynmea2, because its conversions return a malformed value as text.
    names, read = (pynmea2.RMC.name_to_idx, _rmc) if text[3] == "R" else (pynmea2.GGA.name_to_idx, _gga)
    try:
        return read(dict(zip(names, chain(text[7:-3].split(","), repeat("")), strict=False)))
    except ValueError:
        raise Refused("bad sentence", f"{text}: a time, date, coordinate or number in it is malformed") from None


def _rmc(fields: dict[str, Any]) -> Report:
    report = Report(NMEA, flags=GROUND_ONLY)
    second = _second_of_day(fields["timestamp"])
    if second is not None and fields["datestamp"]:
        report.gmt = _midnight(fields["datestamp"]) + second
    else:
        report.second_of_day = second
    fix = {"D": 2, "A": 1, "N": 0}.get(fields.get("mode_indicator", ""), 3)
    if fields["status"] == "A" and _place(report, fields, fix):
        if (knots := _number(fields["spd_over_grnd"], 0, 10_000)) is not None:
            report.speed_kmh = min(255, round(knots * KMH_PER_KNOT))
        if (course := _number(fields["true_course"], 0, 360)) is not None:
            report.azimuth = round(course * 256 / 360) % 256
    return report


@lru_cache(64)
def _midnight(date: str) -> int:
    midnight = datetime.strptime(date, "%d%m%y").replace(tzinfo=UTC)
    if midnight.year < 1980:  # GPS began in 1980, so 69 to 79 lie ahead
        midnight = midnight.replace(year=midnight.year + 100)
    return int(midnight.timestamp())


def _gga(fields: dict[str, Any]) -> Report:
    report = Report(NMEA, second_of_day=_second_of_day(fields["timestamp"]))
    fix = {0: 0, 1: 1, 2: 2, 4: 2, 5: 2}.get(int(fields["gps_qual"] or 0), 3)
    if _place(report, fields, fix) and (altitude := _number(fields["altitude"], -10_000, 100_000)) is not None:
        report.height = round(altitude * 10)
    return report


def _second_of_day(text: str) -> int | None:
    if not text:
        return None
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])


def _number(text: str, low: float, high: float) -> float | None:
    value = float(text) if text else math.nan
    return value if low <= value <= high else None


def _angle(text: str, side: str, sides: str, limit: int) -> int | None:
    if not text:
        return None
    if not (match := _ANGLE.fullmatch(text)) or side not in tuple(sides):
        raise ValueError(f"{text},{side} is not a coordinate")
    units = int(match[1]) * UNITS_PER_DEGREE + round(float(match[2]) * 100_000)
    if units > limit * UNITS_PER_DEGREE or float(match[2]) > 60:
        return None
    return units if side == sides[0] else -units


def _place(report: Report, fields: dict[str, Any], fix: int) -> bool:
    """Sets the report's position, and returns whether the sentence has one."""
    if not fix:
        return False
    lat, lon = _angle(fields["lat"], fields["lat_dir"], "NS", 90), _angle(fields["lon"], fields["lon_dir"], "EW", 180)
    if lat is None or lon is None or not (lat or lon):
        return False
    report.fix = fix
    report.lat = lat
    report.lon = lon
    return True
