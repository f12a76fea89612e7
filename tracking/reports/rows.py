"""Yields the rows of each kind of report table, for one vehicle. A row's values match the columns in `kinds`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import wording
from tracking.domain import usage
from tracking.domain.instants import instant
from tracking.domain.report import BASIC, Report
from tracking.domain.zones import membership
from tracking.fleet.roster import Roster
from tracking.models import Alert, Vehicle
from tracking.models.vehicle import INPUT_NAMES
from tracking.office import meters
from tracking.places.loaded import Map
from tracking.places.naming import Namer
from tracking.reader import HistoryReader, Trip
from tracking.reports.columns import Mean, Row
from tracking.reports.days import Days

_MM_PER_KM = 1e6
_S_PER_HOUR = 3600


class Scope(NamedTuple):
    """A scope holds what the rows of all vehicles in one table share."""

    days: Days
    zone_names: dict[int, str]
    imported: Map | None
    namer: Namer
    reader: HistoryReader
    by_day: bool = False  # If True, a stop or a visit that lasts over midnight gets a row for each day.

    def pieces(self, start: int, end: int) -> list[tuple[int, int]]:
        return self.days.cut(start, end) if self.by_day else [(start, end)]


def _by_day(vehicle: Vehicle, scope: Scope) -> Iterator[tuple[tuple[Any, int, int], list[int]]]:
    """Yields each day as (date, start, end), with the vehicle's sums for that day."""
    days = scope.days
    return zip(days, days.add_up(scope.reader.of(vehicle).sums(days.start, days.end)), strict=True)


def _has_ignition(vehicle: Vehicle, scope: Scope) -> bool:
    """Returns True if idling can be measured: a profile marks the ignition, or a tracker reported it in the period."""
    if vehicle.wiring.ignition is None:
        return False
    if vehicle.profile_id:
        return True
    sums = scope.reader.of(vehicle).sums(scope.days.start, scope.days.end)
    return bool(sums[:, usage.IGNITION_KNOWN_S].any())


def _km(millimetres: int) -> float:
    return max(0, millimetres) / _MM_PER_KM


def daily(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    for (day, start, end), sums in _by_day(vehicle, scope):
        values = (day, _km(sums[usage.MILLIMETRES]), sums[usage.DRIVING_S] / _S_PER_HOUR, sums[usage.TRIPS])
        yield Row(vehicle, day, start, end, values)


def _alerts_of(vehicle: Vehicle, days: Days) -> QuerySet[Alert]:
    return vehicle.alert_set.filter(opened_at__gte=instant(days.start), opened_at__lt=instant(days.end))


def overview(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    has_ignition = _has_ignition(vehicle, scope)
    opened = _alerts_of(vehicle, days).values_list("opened_at", flat=True)
    usable_until = vehicle.retired_at.timestamp() if vehicle.retired_at else clock.now()
    alerts = Counter(days.day_of(int(at.timestamp())) for at in opened)
    for (day, start, end), sums in _by_day(vehicle, scope):
        driving_s = sums[usage.DRIVING_S]
        driven = (_km(sums[usage.MILLIMETRES]), sums[usage.TRIPS], driving_s / _S_PER_HOUR)
        idle_h = sums[usage.IDLE_S] / _S_PER_HOUR if has_ignition else None
        could_be_used = start < usable_until or driving_s > 0
        days_used = Mean(100 * (driving_s > 0), could_be_used)
        availability = Mean(100 * sums[usage.CONTACT_S], driving_s)
        yield Row(vehicle, day, start, end, (*driven, idle_h, days_used, alerts[day], availability))


def _places(points: Sequence[Any], scope: Scope) -> list[tuple[Any, float | None, float | None]]:
    """Returns each point's name, latitude and longitude. A hidden point is None, and is named "Private"."""
    labels = iter(scope.namer.labels([(point.lat, point.lon) for point in points if point]))
    return [(next(labels), point.lat, point.lon) if point else (_("Private"), None, None) for point in points]


def _ends(found: Sequence[Trip], scope: Scope) -> Iterator[tuple[Sequence[Any], Sequence[Any]]]:
    """Yields the names of each trip's two places, and their latitudes and longitudes."""
    places = _places([point for trip in found for point in (trip.origin, trip.destination)], scope)
    for origin, destination in zip(places[::2], places[1::2], strict=True):
        yield (origin[0], destination[0]), (*origin[1:], *destination[1:])


def trip_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    found = scope.reader.of(vehicle).trips(scope.days.start, scope.days.end)
    for trip, (names, degrees) in zip(found, _ends(found, scope), strict=True):
        figures = ((trip.end - trip.start) / 60, trip.distance_m / 1000, trip.max_speed_kmh)
        values = (trip.start, trip.end, *names, *figures, *degrees, 1)
        yield Row(vehicle, scope.days.day_of(trip.start), trip.start, trip.end, values)


def logbook(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    history = scope.reader.of(vehicle)
    found = history.trips(scope.days.start, scope.days.end)
    odometers = meters.odometer_km(vehicle, [trip.end for trip in found])
    about = (_ends(found, scope), odometers, history.logbook(found))
    for trip, (names, degrees), odometer_km, entry in zip(found, *about, strict=True):
        km = trip.distance_m / 1000
        figures = (km, km if entry.private else None, odometer_km)
        values = (trip.start, trip.end, *names, *figures, entry.driver, entry.purpose, *degrees, 1)
        yield Row(vehicle, scope.days.day_of(trip.start), trip.start, trip.end, values)


def _zone_names(points: Sequence[Any], scope: Scope) -> list[str]:
    """Returns the names of the zones in which each point lies. A hidden point is None, and lies in none."""
    shown = [Report(BASIC, lat=point.north, lon=point.east) for point in points if point]
    sides = iter(Roster.current().zones.locate(shown))
    zones = (membership(None, next(sides)) if point else [] for point in points)
    return [", ".join(sorted(scope.zone_names.get(zone, "") for zone in own)) for own in zones]


def stop_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each stop. A start or an end that lies outside the period is left empty."""
    stops, idle = scope.reader.of(vehicle).stops(scope.days.start, scope.days.end)
    pieces = [(stop, *piece) for stop in stops for piece in scope.pieces(stop.start, stop.end)]
    idle_s = idle.seconds_between([piece[1] for piece in pieces], [piece[2] for piece in pieces]).tolist()
    points = [piece[0].place for piece in pieces]
    about = (idle_s, _places(points, scope), _zone_names(points, scope))
    has_ignition = _has_ignition(vehicle, scope)
    for (stop, start, end), idled_s, (name, lat, lon), zones in zip(pieces, *about, strict=True):
        ends = (None if stop.began_before else start, None if stop.goes_on else end)
        minutes = ((end - start) / 60, idled_s / 60 if has_ignition else None)
        values = (*ends, *minutes, name, zones, lat, lon, int(start == stop.start))
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def input_hours(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each named input on each day on which the inputs were observed."""
    names = vehicle.wiring.names
    named = [
        (n, f"{name} ({INPUT_NAMES[n]})" if names.count(name) > 1 else name) for n, name in enumerate(names) if name
    ]
    for (day, start, end), sums in _by_day(vehicle, scope):
        for line, name in named if sums[usage.OBSERVED_S] else ():
            hours = sums[usage.ON_S + line] / _S_PER_HOUR, sums[usage.OBSERVED_S] / _S_PER_HOUR
            yield Row(vehicle, day, start, end, (day, name, *hours, _km(sums[usage.ON_MILLIMETRES + line])))


def zone_visits(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each visit. A start or an end that lies outside the period is left empty."""
    found = scope.reader.of(vehicle).zone_visits(scope.days.start, scope.days.end) if scope.zone_names else []
    for visit in found:
        for start, end in scope.pieces(visit.start, visit.end):
            ends = (None if visit.began_before else start, None if visit.goes_on else end)
            values = (scope.zone_names.get(visit.zone, ""), *ends, (end - start) / 60, int(start == visit.start))
            yield Row(vehicle, scope.days.day_of(start), start, end, values)


def alert_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each alert.

    The time to acknowledge counts from when the alert was raised, and not from when its cause began, because nobody
    could answer a late alert sooner.
    """
    alerts = scope.reader.mark_alerts(_alerts_of(vehicle, scope.days).order_by("opened_at", "pk"))
    labels = iter(scope.namer.labels([(each.lat, each.lon or 0) for each in alerts if each.lat is not None]))
    for alert in alerts:
        label = None if alert.lat is None else next(labels)
        label = _("Private") if alert.is_private else label
        opened = alert.opened_at.timestamp()
        cleared = alert.cleared_at and alert.cleared_at.timestamp()
        wait = (
            Mean((alert.acknowledged_at - alert.raised_at).total_seconds(), 1) if alert.acknowledged_at else Mean(0, 0)
        )
        values = (wording.title(alert), opened, cleared, label, alert.acknowledged_by, wait, alert.note, 1)
        yield Row(vehicle, scope.days.day_of(int(opened)), int(opened), int(opened), values)


def roadwork(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    names = {activity.pk: activity.name for activity in Roster.current().activities}
    days = scope.days
    for day, line in scope.reader.of(vehicle).roadwork(scope.imported, days.start, days.end, days.day_of):
        figures = (line.matched_m / 1000, line.unmatched_m / 1000, line.milliseconds / 1000 / _S_PER_HOUR)
        values = (day, names.get(line.activity, ""), line.road, line.since, line.at, *figures)
        yield Row(vehicle, day, line.since, line.at, values, line.road)
