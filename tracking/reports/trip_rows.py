"""Yields the rows of the trip log and the logbook, for one vehicle. A row's values match the columns in `kinds`.

A trip may cross the edge of the period, so each figure that is summed comes twice. The first is the whole trip's, and
is counted in the period in which the trip begins. The second is for the part within the period, and so agrees with
every other report.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from django.utils import formats
from django.utils.translation import gettext as _

from tracking.models import Vehicle
from tracking.office import meters
from tracking.reader import LogbookEntry, Trip, Use
from tracking.reports.columns import Row
from tracking.reports.days import Days
from tracking.reports.rows import Scope, places


class _Part(NamedTuple):
    """What a row has of a trip."""

    begun: int  # 1 if the trip begins in this part, and otherwise 0.
    km: float
    minutes: float
    remark: str = ""


def _remark(trip: Trip, days: Days) -> str:
    whole = {"km": formats.number_format(trip.distance_m / 1000, 2)}
    if trip.start < days.start:
        return _("Began before this period, and counts as a trip there: %(km)s km in all.") % whole
    if trip.end > days.end:
        return _("Goes on after this period: %(km)s km in all.") % whole
    return _("Goes on over midnight.")


def _row(vehicle: Vehicle, trip: Trip, use: Use, days: Days, values_of: Callable[[_Part], tuple[Any, ...]]) -> Row:
    day = days.day_of(max(trip.start, days.start))
    if days.start <= trip.start and trip.end <= days.end and days.day_of(max(trip.start, trip.end - 1)) == day:
        whole = _Part(1, trip.distance_m / 1000, (trip.end - trip.start) / 60)
        return Row(vehicle, day, trip.start, trip.end, values_of(whole))
    pieces = days.cut(max(trip.start, days.start), min(trip.end, days.end))
    edges = [pieces[0][0], *(end for _start, end in pieces)]
    km = (np.diff(use.metres_by(edges)) / 1000).tolist()
    by_day = [
        Row(
            vehicle, days.day_of(start), start, end, values_of(_Part(int(start == trip.start), own, (end - start) / 60))
        )
        for (start, end), own in zip(pieces, km, strict=True)
    ]
    within = _Part(int(trip.start >= days.start), sum(km), (edges[-1] - edges[0]) / 60, _remark(trip, days))
    return Row(vehicle, day, trip.start, trip.end, values_of(within), days=by_day, is_carried_over=not within.begun)


def _ends(found: Sequence[Trip], scope: Scope) -> Iterator[tuple[Sequence[Any], Sequence[Any]]]:
    """Yields the names of each trip's two places, and their latitudes and longitudes."""
    named = places([point for trip in found for point in (trip.origin, trip.destination)], scope)
    for origin, destination in zip(named[::2], named[1::2], strict=True):
        yield (origin[0], destination[0]), (*origin[1:], *destination[1:])


def _in_trip_log(trip: Trip, names: Sequence[Any], degrees: Sequence[Any], part: _Part) -> tuple[Any, ...]:
    whole = (part.begun * (trip.end - trip.start) / 60, part.begun * trip.distance_m / 1000, trip.max_speed_kmh)
    return trip.start, trip.end, *names, *whole, *degrees, part.km, part.minutes, part.remark, part.begun


def trip_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    history = scope.reader.of(vehicle)
    found = history.trips(days.start, days.end, begun_before=True)
    use = history.use(days.start, days.end)
    for trip, (names, degrees) in zip(found, _ends(found, scope), strict=True):
        yield _row(vehicle, trip, use, days, partial(_in_trip_log, trip, names, degrees))


def _in_logbook(
    trip: Trip, ends: tuple[Sequence[Any], Sequence[Any]], odometer_km: float | None, entry: LogbookEntry, part: _Part
) -> tuple[Any, ...]:
    names, degrees = ends
    km = part.begun * trip.distance_m / 1000
    whole = (km, km if entry.private else None, odometer_km)
    within = (part.km, part.km if entry.private else None, part.remark)
    return trip.start, trip.end, *names, *whole, entry.driver, entry.purpose, *degrees, *within, part.begun


def logbook(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    history = scope.reader.of(vehicle)
    found = history.trips(days.start, days.end, begun_before=True)
    use = history.use(days.start, days.end)
    odometers = meters.odometer_km(vehicle, [trip.end for trip in found])
    for trip, ends, odometer_km, entry in zip(
        found, _ends(found, scope), odometers, history.logbook(found), strict=True
    ):
        yield _row(vehicle, trip, use, days, partial(_in_logbook, trip, ends, odometer_km, entry))
