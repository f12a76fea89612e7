"""Each kind of report's rows, for one vehicle and some days."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import items, wording
from tracking.domain import usage
from tracking.domain.instants import instant
from tracking.domain.report import BASIC, Report
from tracking.domain.zones import membership
from tracking.fleet.roster import Roster
from tracking.history import trips
from tracking.history.privacy import Hidden
from tracking.history.stops import stops as stops_of
from tracking.history.visits import Visit, visits
from tracking.models import Alert, Vehicle
from tracking.models.vehicle import INPUT_NAMES
from tracking.office import drivers, meters, notes
from tracking.places.loaded import Map
from tracking.places.naming import Namer
from tracking.reports.columns import Mean, Row
from tracking.reports.days import Days
from tracking.roadwork import logbook as work_log

_MM_A_KM, _S_AN_HOUR = 1e6, 3600


class Scope(NamedTuple):
    days: Days
    zone_names: dict[int, str]
    imported: Map | None
    namer: Namer
    hidden: Mapping[int, Hidden]  # by vehicle
    by_day: bool = False  # what lasts over midnight is to be cut there

    def pieces(self, start: int, end: int) -> list[tuple[int, int]]:
        return self.days.cut(start, end) if self.by_day else [(start, end)]


def _by_day(vehicle: Vehicle, days: Days) -> Iterator[tuple[tuple[Any, int, int], list[int]]]:
    return zip(days, days.add_up(trips.sums(vehicle, days.start, days.end)), strict=True)


def _has_ignition(vehicle: Vehicle, days: Days) -> bool:
    """Returns True if idling can be measured: a profile marks the ignition, or a tracker reported it in the period."""
    if vehicle.wiring.ignition is None:
        return False
    return bool(vehicle.profile_id or trips.sums(vehicle, days.start, days.end)[:, usage.IGNITION_KNOWN_S].any())


def _km(millimetres: int) -> float:
    return max(0, millimetres) / _MM_A_KM


def daily(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    for (day, start, end), sums in _by_day(vehicle, scope.days):
        values = (day, _km(sums[usage.MILLIMETRES]), sums[usage.DRIVING_S] / _S_AN_HOUR, sums[usage.TRIPS])
        yield Row(vehicle, day, start, end, values)


def _alerts_of(vehicle: Vehicle, days: Days) -> QuerySet[Alert]:
    return vehicle.alert_set.filter(opened_at__gte=instant(days.start), opened_at__lt=instant(days.end))


def overview(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    has_ignition = _has_ignition(vehicle, days)
    opened = _alerts_of(vehicle, days).values_list("opened_at", flat=True)
    usable_until = vehicle.retired_at.timestamp() if vehicle.retired_at else clock.now()
    alerts = Counter(days.day_of(int(at.timestamp())) for at in opened)
    for (day, start, end), sums in _by_day(vehicle, days):
        driving_s = sums[usage.DRIVING_S]
        driven = (_km(sums[usage.MILLIMETRES]), sums[usage.TRIPS], driving_s / _S_AN_HOUR)
        idle_h = sums[usage.IDLE_S] / _S_AN_HOUR if has_ignition else None
        could_be_used = start < usable_until or driving_s > 0
        shares = Mean(100 * (driving_s > 0), could_be_used), Mean(100 * sums[usage.CONTACT_S], driving_s)
        yield Row(vehicle, day, start, end, (*driven, idle_h, shares[0], alerts[day], shares[1]))


def trip_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    found = trips.starting(vehicle, scope.days.start, scope.days.end)
    for trip, (names, degrees) in zip(found, _ends(vehicle, found, scope), strict=True):
        start, end = trip.start.at, trip.end.at
        values = (start, end, *names, (end - start) / 60, trip.distance_m / 1000, trip.max_speed_kmh, *degrees, 1)
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def logbook(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    found = trips.starting(vehicle, scope.days.start, scope.days.end)
    odometers = meters.odometer_km(vehicle, [trip.end.at for trip in found])
    about = (_ends(vehicle, found, scope), odometers, drivers.of_trips(vehicle, found), notes.of_trips(vehicle, found))
    for trip, (names, degrees), odometer_km, driver, noted in zip(found, *about, strict=True):
        start, end, km = trip.start.at, trip.end.at, trip.distance_m / 1000
        values = (
            start,
            end,
            *names,
            km,
            km if noted.private else None,
            odometer_km,
            driver,
            noted.purpose,
            *degrees,
            1,
        )
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def _ends(vehicle: Vehicle, found: list[trips.StoredTrip], scope: Scope) -> list[tuple[Sequence[Any], Sequence[Any]]]:
    """Each trip's two places: their names, and their four degrees."""
    labels = scope.namer.labels([(point.lat, point.lon) for trip in found for point in (trip.start, trip.end)])
    degrees = [(trip.start.lat, trip.start.lon, trip.end.lat, trip.end.lon) for trip in found]
    ends: list[Any] = list(zip(zip(labels[::2], labels[1::2], strict=True), degrees, strict=True))
    for index, noted in enumerate(notes.of_trips(vehicle, found) if scope.hidden[vehicle.pk] else ()):
        if noted.private:
            ends[index] = ([_("Private")] * 2, [None] * 4)
    return ends


def stop_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """An end outside the period is left empty."""
    stops, idle = stops_of(vehicle, scope.days.start, scope.days.end)
    located = Roster.current().zones.locate(
        [Report(BASIC, lat=stop.place.north, lon=stop.place.east) for stop in stops]
    )
    pieces = [
        (stop, sides, *piece) for stop, sides in zip(stops, located, strict=True) for piece in scope.pieces(*stop[1:3])
    ]
    idle_s = idle.seconds_between([piece[2] for piece in pieces], [piece[3] for piece in pieces]).tolist()
    labels = scope.namer.labels([(stop.place.lat, stop.place.lon) for stop, *_ in pieces])
    has_ignition = _has_ignition(vehicle, scope.days)
    for (stop, sides, start, end), idled_s, label in zip(pieces, idle_s, labels, strict=True):
        zones = ", ".join(sorted(scope.zone_names.get(zone, "") for zone in membership(None, sides)))
        ends = (None if stop.began_before else start, None if stop.goes_on else end)
        minutes = ((end - start) / 60, idled_s / 60 if has_ignition else None)
        is_private = scope.hidden[vehicle.pk].has_middle_of(start, end)
        place = (_("Private"), "", None, None) if is_private else (label, zones, stop.place.lat, stop.place.lon)
        values = (*ends, *minutes, *place, int(start == stop.start))
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def input_hours(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    names = vehicle.wiring.names
    named = [
        (n, f"{name} ({INPUT_NAMES[n]})" if names.count(name) > 1 else name) for n, name in enumerate(names) if name
    ]
    for (day, start, end), sums in _by_day(vehicle, scope.days):
        for line, name in named if sums[usage.OBSERVED_S] else ():
            hours = sums[usage.ON_S + line] / _S_AN_HOUR, sums[usage.OBSERVED_S] / _S_AN_HOUR
            yield Row(vehicle, day, start, end, (day, name, *hours, _km(sums[usage.ON_MILLIMETRES + line])))


def _without_private(found: list[Visit], hidden: Hidden) -> Iterator[Visit]:
    for visit in found:
        for start, end in hidden.leaves(visit.start, visit.end):
            yield Visit(
                visit.zone, start, end, visit.began_before or start > visit.start, visit.goes_on or end < visit.end
            )


def zone_visits(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """An end outside the period is left empty."""
    found = visits(vehicle, scope.days.start, scope.days.end) if scope.zone_names else []
    for visit in _without_private(found, hidden) if (hidden := scope.hidden[vehicle.pk]) else found:
        for start, end in scope.pieces(visit.start, visit.end):
            ends = (None if visit.began_before else start, None if visit.goes_on else end)
            values = (scope.zone_names.get(visit.zone, ""), *ends, (end - start) / 60, int(start == visit.start))
            yield Row(vehicle, scope.days.day_of(start), start, end, values)


def alert_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """The time to acknowledge runs from when the alert was raised: nobody could answer a late one sooner."""
    alerts = list(_alerts_of(vehicle, scope.days).order_by("opened_at", "pk"))
    if scope.hidden[vehicle.pk]:
        items.mark_private(alerts)
    labels = iter(scope.namer.labels([(each.lat, each.lon or 0) for each in alerts if each.lat is not None]))
    for alert in alerts:
        label = None if alert.lat is None else next(labels)
        label = _("Private") if alert.is_private else label
        opened, cleared = alert.opened_at.timestamp(), alert.cleared_at and alert.cleared_at.timestamp()
        wait = (
            Mean((alert.acknowledged_at - alert.raised_at).total_seconds(), 1) if alert.acknowledged_at else Mean(0, 0)
        )
        values = (wording.title(alert), opened, cleared, label, alert.acknowledged_by, wait, alert.note, 1)
        yield Row(vehicle, scope.days.day_of(int(opened)), int(opened), int(opened), values)


def roadwork(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    names = {activity.pk: activity.name for activity in Roster.current().activities}
    days, hidden = scope.days, scope.hidden[vehicle.pk]
    for day, line in work_log.lines(vehicle, scope.imported, days.start, days.end, days.day_of, hidden):
        figures = (line.matched_m / 1000, line.unmatched_m / 1000, line.milliseconds / 1000 / _S_AN_HOUR)
        values = (day, names.get(line.activity, ""), line.road, line.since, line.at, *figures)
        yield Row(vehicle, day, line.since, line.at, values, line.road)
