"""A vehicle's positions as files. Each is a stream, so memory stays flat however long the period."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any
from xml.sax.saxutils import escape

import msgspec
from django.utils import translation
from django.utils.translation import gettext_lazy as _
from django.utils.translation import pgettext_lazy

from tracking.domain import report as wire
from tracking.domain import values
from tracking.domain.address import is_tracker
from tracking.domain.instants import instant
from tracking.domain.report import Report
from tracking.domain.trips import GAP_S
from tracking.files import tables
from tracking.files.input_columns import InputColumns
from tracking.models import Vehicle

FIELDS = ("time", "lat", "lon", "speed_kmh", "azimuth_deg", "altitude_m", "inputs", "source", "rts", "radio_down")
_HEADINGS = {
    "time": _("Time"),
    "lat": pgettext_lazy("column", "Latitude"),
    "lon": pgettext_lazy("column", "Longitude"),
    "speed_kmh": _("Speed (km/h)"),
    "azimuth_deg": _("Azimuth (°)"),
    "altitude_m": _("Altitude (m)"),
    "inputs": _("Inputs as a number"),
    "source": _("Source"),
    "rts": _("RTS as sent"),
    "radio_down": _("No radio link"),
    "vehicle": _("Vehicle"),
    "doubtful": _("Doubtful"),
    "battery_pct": _("Battery (%)"),
    "supply_v": _("Supply (V)"),
    "accuracy_m": _("Accuracy (m)"),
    "satellites": _("Satellites"),
    "odometer_m": _("Odometer (m)"),
    "driver_key": _("Driver's key"),
}
CONTENT_TYPES = tables.CONTENT_TYPES | {
    "gpx": "application/gpx+xml",
    "kml": "application/vnd.google-earth.kml+xml",
    "geojson": "application/geo+json",
}
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def row(fix: Report) -> tuple[Any, ...]:
    """In the order of FIELDS."""
    return (
        instant(fix.at),
        wire.degrees(fix.lat),
        wire.degrees(fix.lon),
        fix.speed_kmh,
        wire.azimuth_deg(fix.azimuth),
        wire.altitude_m(fix.height),
        fix.inputs,
        wire.SOURCE_NAMES[fix.source],
        None if fix.inputs is None or fix.extras else bool(fix.flags & wire.RTS),
        bool(fix.flags & wire.RADIO_DOWN),
    )


def item(fix: Report) -> dict[str, Any]:
    """As REST and feeds give it."""
    more = {"arrived_at": instant(fix.arrived), "doubtful": fix.doubtful, "extras": values.extras(fix.extras)}
    return dict(zip(FIELDS, row(fix), strict=True)) | more


def write(vehicle: Vehicle, start: int, end: int, fixes: Iterable[Report], kind: str) -> Iterator[bytes]:
    """Returns the file in pieces. The fixes are the vehicle's from `start` to `end`.

    A table has the columns of `values.EXTRAS` only if the vehicle carried a phone or a tracker then. The named inputs
    come last, so that the other columns keep their places.
    """
    name = vehicle.name
    with translation.override(translation.get_language() if tables.is_translated(kind) else "en"):
        wirings = {each.address: each.wiring for each in vehicle.devices(start, end)}
        more = values.EXTRAS if any(map(is_tracker, wirings)) else ()
        header = tables.headings({key: _HEADINGS[key] for key in (*FIELDS, "vehicle", "doubtful", *more)}, kind)
        inputs = InputColumns(wirings, header)
    if kind in tables.WRITERS:
        rows = (
            (*row(fix), name, fix.doubtful, *map(values.extras(fix.extras).get, more), *inputs.cells(fix))
            for fix in fixes
        )
        return tables.write(kind, _("Positions"), [*header, *inputs.headings], rows)
    pieces = _geojson(name, fixes, inputs) if kind == "geojson" else {"gpx": _gpx, "kml": _kml}[kind](name, fixes)
    return ("".join(batch).encode() for batch in tables.batches(pieces))


def _text(name: str) -> str:
    return escape(re.sub("[\x00-\x1f\ufffe\uffff]", " ", name))


def _utc(fix: Report) -> str:
    return instant(fix.at).isoformat().replace("+00:00", "Z")


def _gpx(name: str, fixes: Iterable[Report]) -> Iterator[str]:
    yield f'{_XML}<gpx version="1.1" creator="Morsefleet" xmlns="http://www.topografix.com/GPX/1/1">\n'
    yield f"<trk><name>{_text(name)}</name><trkseg>\n"
    last = None
    for fix in fixes:
        gap = "</trkseg><trkseg>\n" if last is not None and fix.at - last > GAP_S else ""
        height = "" if fix.height is None else f"<ele>{wire.altitude_m(fix.height)}</ele>"
        place = f'lat="{wire.degrees(fix.lat):.7f}" lon="{wire.degrees(fix.lon):.7f}"'
        doubt = "<type>doubtful</type>" * fix.doubtful
        yield f"{gap}<trkpt {place}>{height}<time>{_utc(fix)}</time>{doubt}</trkpt>\n"
        last = fix.at
    yield "</trkseg></trk></gpx>\n"


def _kml(name: str, fixes: Iterable[Report]) -> Iterator[str]:
    """Timed points, which every KML reader takes and Google Earth can replay."""
    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>{_text(name)}</name>\n'
    for fix in fixes:
        height = "" if fix.height is None else f",{wire.altitude_m(fix.height)}"
        point = f"<coordinates>{wire.degrees(fix.lon):.7f},{wire.degrees(fix.lat):.7f}{height}</coordinates>"
        doubt = "<description>doubtful</description>" * fix.doubtful
        yield f"<Placemark>{doubt}<TimeStamp><when>{_utc(fix)}</when></TimeStamp><Point>{point}</Point></Placemark>\n"
    yield "</Document></kml>\n"


def _geojson(name: str, fixes: Iterable[Report], inputs: InputColumns) -> Iterator[str]:
    def feature(fix: Report) -> str:
        known = dict(zip(FIELDS, row(fix), strict=True)) | {"doubtful": fix.doubtful} | values.extras(fix.extras)
        known.update(zip(inputs.headings, inputs.cells(fix), strict=True))
        geometry = {"type": "Point", "coordinates": [known.pop("lon"), known.pop("lat")]}
        return msgspec.json.encode({"type": "Feature", "geometry": geometry, "properties": known}).decode()

    features = map(feature, fixes)
    yield f'{{"type":"FeatureCollection","name":{msgspec.json.encode(name).decode()},"features":[\n'
    yield from chain(islice(features, 1), (f",\n{text}" for text in features))
    yield "\n]}\n"
