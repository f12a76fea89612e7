"""Emulates phones, Teltonika units and routers.

Each emulator converts an emulated modem's records to its own protocol, so every route and fault of the modem applies to
it too. The modem's RTS input stands for the SOS button.
"""

import http.client
import json
import socket
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import Any
from urllib.parse import urlencode

from gateway.protocol import teltonika
from gateway.protocol.nmea import KMH_PER_KNOT
from gateway.protocol.payload import decode
from tracking.domain import report as wire
from tracking.domain.address import format_address
from tracking.domain.report import Report

APPS = ("traccar8", "traccar9", "traccar10", "osmand", "gpslogger", "owntracks")
CODECS = {"8": teltonika.CODEC_8, "8E": teltonika.CODEC_8E, "16": teltonika.CODEC_16}
_ANSWER_WITHIN_S = 15
_AGAIN_AFTER_S = 2


def identity(first: int, number: int) -> str:
    """Returns the id of the device that comes `number` after the first, by counting up the id's last digits."""
    text = format_address(first).partition(":")[2]
    stem = text.rstrip("0123456789")
    digits = text[len(stem) :]
    return text if not number else f"{stem}{int(digits or 1) + number:0{len(digits)}}"


class _Emulated(ABC):
    first_address: str  # the default of `simulate --address`
    options: tuple[str, ...]  # the options of `simulate` that the constructor takes, by name
    has_sos = True

    def __init__(self, host: str, port: int, first: int) -> None:
        self._target = (host, port)
        self._first = first

    def send(self, address: int, payload: bytes) -> None:
        """Sends a REC payload as this kind's record, and retries until the link accepts it, as a real device does."""
        if (report := decode(payload)).source == wire.REC:
            while not self._try(identity(self._first, address - self._first), report):
                time.sleep(_AGAIN_AFTER_S)

    @abstractmethod
    def _try(self, name: str, report: Report) -> bool:
        """Sends the report once, and returns whether the link accepted it."""

    @abstractmethod
    def close(self) -> None: ...


def _request(app: str, name: str, report: Report) -> tuple[str, dict[str, Any], str, dict[str, str]]:
    """Returns the method, query, body and headers with which the app sends a report."""
    lat = wire.degrees(report.lat)
    lon = wire.degrees(report.lon)
    kmh = report.speed_kmh or 0
    at = report.gmt or 0
    bearing = wire.azimuth_deg(report.azimuth) or 0
    altitude = wire.altitude_m(report.height) or 0
    battery = 95 - at // 600 % 60
    alarm = {"alarm": "sos"} if report.flags & wire.RTS else {}
    as_json = {"Content-Type": "application/json"}
    if app == "owntracks":
        told = {"lat": lat, "lon": lon, "tst": at, "vel": kmh, "cog": round(bearing), "acc": 8, "batt": battery}
        content = {"_type": "location", **{field: value for field, value in told.items() if value}}
        return "POST", {}, json.dumps(content), as_json | {"X-Limit-D": name}
    if app == "traccar9":
        coords = {"latitude": lat, "longitude": lon, "speed": kmh / 3.6, "heading": bearing, "altitude": altitude}
        location: dict[str, Any] = {
            "timestamp": datetime.fromtimestamp(at, UTC).isoformat(),
            "battery": {"level": battery / 100},
        }
        location |= {"extras": alarm} | ({} if lat is None else {"coords": coords | {"accuracy": 8}})
        return "POST", {}, json.dumps({"device_id": name, "location": location}), as_json
    fields = {"id": name, "timestamp": at * 1000 if app == "osmand" else at, "batt": battery, **alarm}
    if lat is not None:
        speed = {"speed": round(kmh / KMH_PER_KNOT, 2)} if "traccar" in app else {"speed_ms": round(kmh / 3.6, 2)}
        fields |= {"lat": lat, "lon": lon, **speed, "bearing": bearing, "altitude": altitude, "accuracy": 8}
    if app == "traccar10":
        return "POST", {}, urlencode(fields), {"Content-Type": "application/x-www-form-urlencoded"}
    return "POST" if app == "traccar8" else "GET", fields, "", {}


class Phones(_Emulated):
    first_address = "phone:sim1"
    options = ("app", "key")

    def __init__(self, host: str, port: int, first: int, app: str = "traccar10", key: str = "") -> None:
        super().__init__(host, port, first)
        self._app = app
        self._path = f"/phone/{key}" if key else "/"
        self._connection = http.client.HTTPConnection(host, port, timeout=_ANSWER_WITHIN_S)
        self._connection.connect()

    def _try(self, name: str, report: Report) -> bool:
        method, query, body, headers = _request(self._app, name, report)
        try:
            self._connection.request(method, f"{self._path}?{urlencode(query)}", body or None, headers)
            response = self._connection.getresponse()
            response.read()
        except (OSError, http.client.HTTPException):
            self._connection.close()
            return False
        if response.status == 403:
            raise PermissionError("403: the link wants this phone's --key, or this host in its from=")
        return response.status == 200

    def close(self) -> None:
        self._connection.close()


class _Sockets(_Emulated):
    """The base class of the emulators that open a socket for each device."""

    def __init__(self, host: str, port: int, first: int, udp: bool = False) -> None:
        super().__init__(host, port, first)
        self._udp = udp
        self._sockets = dict[str, socket.socket]()
        self._has_connected = False

    def _try(self, name: str, report: Report) -> bool:
        try:
            if is_new := name not in self._sockets:
                kind = socket.SOCK_DGRAM if self._udp else socket.SOCK_STREAM
                family, _, _, _, target = socket.getaddrinfo(*self._target, type=kind)[0]
                self._sockets[name] = socket.socket(family, kind)
                self._sockets[name].settimeout(_ANSWER_WITHIN_S)
                self._sockets[name].connect(target)
            is_taken = self._exchange(self._sockets[name], name, report, is_new)
            self._has_connected = True
        except OSError:
            if not self._has_connected:  # the link's address is wrong, as opposed to its gateway restarting
                raise
            is_taken = False
        if not is_taken:
            self._sockets.pop(name).close()
        return is_taken

    @abstractmethod
    def _exchange(self, line: socket.socket, name: str, report: Report, is_new: bool) -> bool:
        """Sends the report on the device's socket, and returns whether the link accepted it."""

    def close(self) -> None:
        for line in self._sockets.values():
            with suppress(OSError):
                line.close()


class Teltonikas(_Sockets):
    first_address = "teltonika:350000000000001"
    options = ("udp", "codec")

    def __init__(self, host: str, port: int, first: int, udp: bool = False, codec: str = "8E") -> None:
        super().__init__(host, port, first, udp)
        self._codec = CODECS[codec]
        self._odometers_m = defaultdict[str, float](float)
        self._last_at: dict[str, int] = {}

    def _record(self, name: str, report: Report) -> teltonika.Record:
        at = report.gmt or 0
        kmh = report.speed_kmh or 0
        self._odometers_m[name] += kmh / 3.6 * max(0, at - self._last_at.get(name, at))
        self._last_at[name] = max(at, self._last_at.get(name, at))
        values = {number: (report.inputs or 0) >> line & 1 for number, line in teltonika.LINES.items()}
        values[teltonika.IGNITION] |= kmh > 0
        values[teltonika.SUPPLY_MV] = 0 if report.flags & wire.ON_BATTERY else 14_100
        values[teltonika.ODOMETER_M] = round(self._odometers_m[name])
        lon, lat = (round((units or 0) / wire.UNITS_PER_DEGREE * 1e7) for units in (report.lon, report.lat))
        altitude_m = (report.height or 0) // 10
        heading = round(wire.azimuth_deg(report.azimuth) or 0)
        priority = teltonika.PANIC if report.flags & wire.RTS else 0
        return teltonika.Record(at * 1000, priority, lon, lat, altitude_m, heading, 9 * bool(report.fix), kmh, values)

    def _exchange(self, line: socket.socket, name: str, report: Report, is_new: bool) -> bool:
        data = teltonika.encode(self._codec, [self._record(name, report)])
        if self._udp:
            line.send(teltonika.build_datagram(name, report.no or 0, data))
            return line.recv(16)[-1:] == b"\1"
        if is_new:
            line.sendall(teltonika.build_greeting(name))
            if line.recv(1) != teltonika.WELCOME:
                raise PermissionError("the link does not take this IMEI, or wants this host in its from=")
        line.sendall(teltonika.build_frame(data))
        return line.recv(4, socket.MSG_WAITALL) == teltonika.answer(1)


def _angle(units: int | None, digits: int, sides: str) -> str:
    if units is None:
        return ","
    degrees, rest = divmod(abs(units), wire.UNITS_PER_DEGREE)
    return f"{degrees:0{digits}}{rest / 100_000:08.5f},{sides[units < 0]}"


def sentences(report: Report) -> list[bytes]:
    """Returns the report as a GGA and an RMC sentence."""
    moment = datetime.fromtimestamp(report.gmt or 0, UTC)
    place = f"{_angle(report.lat, 2, 'NS')},{_angle(report.lon, 3, 'EW')}"
    motion = f"{(report.speed_kmh or 0) / KMH_PER_KNOT:.1f},{wire.azimuth_deg(report.azimuth) or 0}"
    texts = [
        f"GPGGA,{moment:%H%M%S},{place},{int(bool(report.fix))},09,1.0,{wire.altitude_m(report.height) or 0},M,,M,,",
        f"GPRMC,{moment:%H%M%S},{'A' if report.fix else 'V'},{place},{motion},{moment:%d%m%y},,",
    ]
    return [b"$%s*%02X\r\n" % (text.encode(), reduce(xor, text.encode())) for text in texts]


class Routers(_Sockets):
    first_address = "nmea:sim1"
    options = ("udp",)
    has_sos = False

    def _exchange(self, line: socket.socket, name: str, report: Report, is_new: bool) -> bool:
        before = name if self._udp else f"{name}\r\n" * is_new
        line.sendall(before.encode() + b"".join(sentences(report)))
        return True


# By the name of the kind of tracker. A kind need not have an emulator.
EMULATORS: dict[str, type[_Emulated]] = {"phone": Phones, "teltonika": Teltonikas, "nmea": Routers}
