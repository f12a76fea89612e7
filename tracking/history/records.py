"""Reads a radio's or a vehicle's records from history as `Report` objects, in order."""

import heapq
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from tracking.domain.address import is_tracker
from tracking.domain.instants import BEGINNING, span
from tracking.domain.report import Extras, Report
from tracking.history import columns, sealed
from tracking.history.changes import Carried
from tracking.history.packing import NULL, Column, Columns, join, take
from tracking.models import Vehicle, labels

# A `Report` is built from positional arguments, so the columns are listed in the order of its fields.
_STORED_FIELDS = Report.__struct_fields__[: Report.__struct_fields__.index("address")]
_FIRST_REPORTS = 64  # The first batch of `Report` objects is small, because many callers want only a few.
_REPORTS_AT_ONCE = 1_024
_FIRST_LOOK_BACK_S = 600


def _with_nones(column: Column) -> list[Any]:
    values: list[Any] = column.tolist()
    return [None if value == NULL else value for value in values] if column.min() == NULL else values


def _reports(address: int, piece: Columns, step: int = 1) -> Iterator[Report]:
    """Yields a piece's records as reports, building them lazily in batches. A `step` of -1 reverses the order."""
    piece = take(piece | {"at": piece["time"], "arrived": piece["time"] + piece["delay_s"]}, slice(None, None, step))
    count = len(piece["time"])
    for first, end in pairwise([0, *range(_FIRST_REPORTS, count, _REPORTS_AT_ONCE), count] if count else []):
        some = (_with_nones(piece[name][first:end]) for name in _STORED_FIELDS)
        reports = map(Report, *some, repeat(address))
        yield from _with_extras(reports, take(piece, slice(first, end))) if is_tracker(address) else reports


def _with_extras(reports: Iterable[Report], piece: Columns) -> Iterator[Report]:
    """Yields a tracker's reports with their `extras` filled in from the piece."""
    values = {name: _with_nones(piece[name]) for name in sealed.EXTRAS}
    keys = {0: "", **labels.texts(set(filter(None, values["driver_key"])))}
    values["driver_key"] = list(map(keys.get, values["driver_key"]))
    for report, extras in zip(reports, map(Extras, *values.values()), strict=True):
        report.extras = extras
        yield report


def order(report: Report) -> tuple[int, int, int]:
    return report.at, report.no or 0, report.digest


def read(address: int, start: int, end: int, *, fixes_only: bool = False) -> Iterator[Report]:
    """Yields a radio's records within a period, oldest first."""
    for piece in columns.of_radio(Carried(address, start, end), fixes_only=fixes_only):
        yield from _reports(address, piece)


def spans(vehicle: Vehicle, start: int, end: int) -> list[Carried]:
    """Returns the radios that the vehicle carried within a period, each with its part of the period."""
    held = sorted((each.address, *span(each.started_at, each.ended_at)) for each in vehicle.assignments.all())
    within = (Carried(address, max(start, since), min(end, until)) for address, since, until in held)
    return [each for each in within if each.start < each.end]


def of_vehicle(vehicle: Vehicle, start: int, end: int, *, fixes_only: bool = False) -> Iterator[Report]:
    """Yields the records of the radios that the vehicle carried within a period, oldest first."""
    return heapq.merge(*(read(*each, fixes_only=fixes_only) for each in spans(vehicle, start, end)), key=order)


def fixes(reports: Iterable[Report]) -> Iterator[Report]:
    return (report for report in reports if report.lat is not None)


def fixes_before(vehicle: Vehicle, end: int, start: int = BEGINNING) -> Iterator[Report]:
    """Yields the vehicle's fixes before `end`, the latest first."""
    return heapq.merge(*(backwards(*each) for each in spans(vehicle, start, end)), key=order, reverse=True)


def backwards(address: int, start: int, end: int) -> Iterator[Report]:
    """Yields a radio's fixes, the latest first.

    Most callers want only the last few fixes, so the first read covers a short time, and each further read a longer
    one.
    """
    length_s = _FIRST_LOOK_BACK_S
    while start < end:
        since = max(start, end - length_s)
        for piece in columns.of_radio(Carried(address, since, end), fixes_only=True, backwards=True):
            yield from _reports(address, piece, -1)
        end = since
        length_s = length_s * 200


def changes_of_inputs(span: Carried) -> list[Report]:
    """Returns a tracker's records on both sides of each change of its inputs or its key, without their positions.

    There are also two for each half hour, so that the records that are left out do not look like a silence.
    """
    if not (pieces := list(columns.of_radio(span))):
        return []
    piece = join(pieces)
    names = ("inputs", "known_lines", "carried_lines", "driver_key")
    told = np.stack([piece["time"] // 1800, *(piece[name] for name in names)])
    changes = (told[:, 1:] != told[:, :-1]).any(axis=0)
    piece = take(piece, np.r_[True, changes] | np.r_[changes, True])
    return list(_reports(span.address, piece | dict.fromkeys(("lat", "lon"), np.full(len(piece["time"]), NULL))))


def of_fleet(addresses: Collection[int], start: int, end: int) -> list[Report]:
    """Returns the fixes of these radios, oldest first. The period must be short, as it is read at once."""
    found = (
        fix for address, piece in columns.of_fleet(addresses, start, end) for fix in fixes(_reports(address, piece))
    )
    return sorted(found, key=order)


def count_fixes(vehicle: Vehicle, start: int, end: int) -> int:
    pieces = columns.of_radios(spans(vehicle, start, end), ("time", "lat"), fixes_only=True)
    return sum(len(piece["time"]) for piece in pieces)
