"""Builds a vehicle's track for the history page. A long track is thinned for display, which exports never are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracking import clock
from tracking.domain import report as wire
from tracking.domain.instants import BEGINNING
from tracking.history import believed, columns, packing, records
from tracking.history.chapters import Chapter
from tracking.history.packing import NULL, Columns
from tracking.history.privacy import Hidden
from tracking.history.timeline import Timeline
from tracking.models import Site, Vehicle

FIELDS = ("ts", "lat", "lon", "speed_kmh", "azimuth_deg", "altitude_m", "lines", "rss_dbm", "radio_down", "gap")
MOST_POINTS = 20_000
Points = dict[str, NDArray[Any]]  # There is a column for each of `FIELDS`, with NaN for an unknown value.
_SHORTEST_GAP_S = 65  # A shorter time between two fixes is never shown as a gap.
_COLUMNS = ("time", "delay_s", "source", "lat", "lon", "speed_kmh", "azimuth", "height", "inputs", "flags", "rss")
_WHOLE_NUMBERS = ("speed_kmh", "lines", "rss_dbm")


def _last_known(values: NDArray[np.float64], earlier: float) -> NDArray[np.float64]:
    """Returns, for each value, the last value before it that is not NaN.

    `earlier` stands for what came before the array. The result has one more element, the last known value of all.
    """
    padded = np.r_[earlier, values]
    return padded[np.maximum.accumulate(np.where(np.isnan(padded), 0, np.arange(len(padded))))]


def _unfiltered(piece: Columns, doubts: Chapter) -> tuple[Points, NDArray[np.bool_]]:
    """Returns a point for each record, with doubted values blanked, and a mask of the strays."""
    known = {name: np.where(column == NULL, np.nan, column) for name, column in piece.items()}
    is_stray = packing.among(piece, ("time", "lat", "lon"), doubts.strays)
    for name in ("lat", "lon", "speed_kmh", "azimuth", "height"):
        known[name][is_stray] = np.nan
    known["speed_kmh"][packing.among(piece, ("time", "speed_kmh"), doubts.spikes)] = np.nan
    is_down = piece["flags"] & wire.RADIO_DOWN > 0
    is_late_record = (piece["source"] == wire.REC) & (piece["delay_s"] > wire.LATE_AFTER_S)
    return {
        "ts": piece["time"],
        "lat": np.round(known["lat"] / wire.UNITS_PER_DEGREE, 7),
        "lon": np.round(known["lon"] / wire.UNITS_PER_DEGREE, 7),
        "speed_kmh": known["speed_kmh"],
        "azimuth_deg": np.round(known["azimuth"] * 360 / 256, 1),
        "altitude_m": known["height"] / 10,
        "lines": known["inputs"] + ((piece["flags"] & wire.RTS) << wire.RTS_INPUT),
        "rss_dbm": np.where(is_down | is_late_record, np.nan, -known["rss"]),
        "radio_down": is_down,
    }, is_stray


def _points(timeline: Timeline, hidden: Hidden) -> Iterator[Points]:
    """Yields the track's points, one stretch at a time, without the hidden periods.

    A record with no position gives a point with no position, because its inputs still count. So does a stray fix whose
    inputs have changed.
    """
    vehicle = timeline.vehicle
    longest_s = max(Site.load().limits.longest_silence_s(vehicle.period_s), _SHORTEST_GAP_S)
    lines_before = np.array([np.nan])
    fix_before = np.array([np.nan])
    for stretch, doubts in timeline.chapters:
        spans = records.spans(vehicle, max(timeline.start, stretch.start), min(timeline.end, stretch.end))
        if pieces := list(columns.of_radios(spans, _COLUMNS)):
            piece = packing.join(pieces)
            if hidden:
                piece = packing.take(piece, hidden.periods.seconds_between(piece["time"], piece["time"] + 1) == 0)
            points, is_stray = _unfiltered(piece, doubts)
            is_placed = ~np.isnan(points["lat"])
            has_lines = ~np.isnan(points["lines"])
            lines_before = _last_known(points["lines"], lines_before[-1])
            fix_before = _last_known(np.where(is_placed, points["ts"], np.nan), fix_before[-1])
            points["gap"] = is_placed & (points["ts"] - fix_before[:-1] > longest_s)
            tells_nothing = is_stray & (points["lines"] == lines_before[:-1])
            yield packing.take(points, is_placed | (has_lines & ~tells_nothing))


def _thinned(points: Points) -> Points:
    """Drops three quarters of the odd-numbered points, starting with those where the track bends least.

    Points at a gap, or at a change of the inputs or of the radio's state, are the last to be dropped.
    """
    lat, lon, gap, down, lines = (points[name] for name in ("lat", "lon", "gap", "radio_down", "lines"))
    at = np.arange(1, len(lat) - 1, 2)
    before = at - 1
    after = at + 1
    bend = np.abs(
        (lat[at] - lat[before]) * (lon[after] - lon[before]) - (lon[at] - lon[before]) * (lat[after] - lat[before])
    )
    lines_change = ~np.isnan(lines) & (lines != _last_known(lines, np.nan)[:-1])
    matters = gap[at] | gap[after] | (down[at] != down[before]) | lines_change[at]
    dropped = at[np.where(matters, np.inf, np.nan_to_num(bend)).argsort(kind="stable")[: len(at) * 3 // 4]]
    gap[dropped + 1] |= gap[dropped]
    return {name: np.delete(column, dropped) for name, column in points.items()}


def _as_rows(points: Points) -> list[tuple[Any, ...]]:
    lists = []
    for name in FIELDS:
        is_unknown = np.isnan(points[name])
        values = (np.nan_to_num(points[name]).astype(int) if name in _WHOLE_NUMBERS else points[name]).astype(object)
        values[is_unknown] = None
        lists.append(values.tolist())
    return list(zip(*lists, strict=True))


def _fix_before(vehicle: Vehicle, start: int, hidden: Hidden) -> dict[str, Any] | None:
    """Returns the last believed fix before the period, unless anything since then is hidden."""
    fix = believed.last_fix(vehicle, BEGINNING, start)
    if fix is None or hidden.within(fix.at, start + 1):
        return None
    return {"ts": fix.at, "lat": wire.degrees(fix.lat), "lon": wire.degrees(fix.lon)}


def track(vehicle: Vehicle, start: int, end: int, hidden: Hidden, most: int = MOST_POINTS) -> dict[str, Any]:
    """Returns the track as JSON data, with at most `most` points, and with its timeline and hidden periods."""
    timeline = Timeline(vehicle, start, end)
    pieces: list[Points] = []
    total = 0
    held = 0
    for piece in _points(timeline, hidden):
        pieces.append(piece)
        total = total + len(piece["ts"])
        held = held + len(piece["ts"])
        if held >= 10 * most:
            pieces = [_thinned(packing.join(pieces))]
            held = len(pieces[0]["ts"])
    while held > most:
        pieces = [_thinned(packing.join(pieces))]
        held = len(pieces[0]["ts"])
    points = _as_rows(packing.join(pieces)) if pieces else []
    found = [trip for trip in timeline.trips if trip.end.at > start]
    stops = [stop for stop in timeline.stops if not hidden.has_middle_of(stop.start, stop.end)]
    inputs = timeline.use.inputs(vehicle.devices(start, end))
    now = int(clock.now()) + 1
    return {
        "fields": FIELDS,
        "points": points,
        "simplified": len(points) < total,
        "trips": [{"from_ts": t.start.at, "to_ts": t.end.at, "distance_m": t.distance_m} for t in found],
        "stops": [
            {"from_ts": since, "to_ts": until, "lat": place.lat, "lon": place.lon, "began_before": began_before}
            for place, since, until, began_before, _goes_on in stops
            if place
        ],
        "unknown": [{"from_ts": since, "to_ts": until} for since, until in timeline.unknown & ~hidden.periods],
        "inputs": [
            {"name": name, "on": list(each.on & ~hidden.periods)}
            for name, each in inputs.items()
            if each.observed.seconds_between(start, end)
        ],
        "before": _fix_before(vehicle, start, hidden),
        "private": [{"from_ts": since, "to_ts": until} for since, until in hidden.within(start, min(end, now))],
    }
