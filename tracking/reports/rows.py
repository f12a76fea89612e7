"""Yields the rows of each kind of report table, for one vehicle. A row's values match the columns in `kinds`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import wording
from tracking.domain.instants import instant
from tracking.domain.periods import Periods
from tracking.domain.report import BASIC, Report
from tracking.domain.timing import DAY_S
from tracking.domain.zones import membership
from tracking.fleet.roster import Roster
from tracking.models import Alert, Vehicle
from tracking.places.loaded import Map
from tracking.places.naming import Namer
from tracking.reader import HistoryReader, Use
from tracking.reports.columns import Mean, Row
from tracking.reports.days import Days, is_midnight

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


def _use(vehicle: Vehicle, days: Days, reader: HistoryReader) -> Use:
    return reader.of(vehicle).use(days.start, days.end)


def _hours(periods: Periods, days: Days) -> list[float]:
    """Returns the hours of each day that are in the periods."""
    return list(map(float, periods.seconds_between(days.edges[:-1], days.edges[1:]) / _S_PER_HOUR))


def _km(use: Use, days: Days) -> list[float]:
    return list(map(float, np.diff(use.metres_by(days.edges)) / 1000))


def _has_ignition(vehicle: Vehicle, use: Use, days: Days) -> bool:
    """Returns True if idling can be measured: a profile marks the ignition, or a device reported it in the period."""
    is_wired = vehicle.profile is not None and vehicle.profile.ignition is not None
    return is_wired or bool(use.ignition_known.seconds_between(days.start, days.end))


def daily(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    use = _use(vehicle, days, scope.reader)
    crossed = use.crosses(days.edges).tolist()
    over_midnight = _("Includes part of a trip over midnight.")
    over_the_edge = _("Includes part of a trip that reaches beyond the period.")
    figures = zip(_km(use, days), _hours(use.driving, days), use.trips_begun(days.edges).tolist(), strict=True)
    for index, ((day, start, end), own) in enumerate(zip(days, figures, strict=True)):
        cuts = [at for at, is_crossed in zip((start, end), crossed[index : index + 2], strict=True) if is_crossed]
        remark = (over_midnight if all(map(is_midnight, cuts)) else over_the_edge) if cuts else ""
        yield Row(vehicle, day, start, end, (day, *own, remark))


def _alerts_of(vehicle: Vehicle, days: Days) -> QuerySet[Alert]:
    return vehicle.alert_set.filter(opened_at__gte=instant(days.start), opened_at__lt=instant(days.end))


def overview(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days = scope.days
    use = _use(vehicle, days, scope.reader)
    idle = _hours(use.idle, days) if _has_ignition(vehicle, use, days) else [None] * len(days.dates)
    opened = _alerts_of(vehicle, days).values_list("opened_at", flat=True)
    usable_until = vehicle.retired_at.timestamp() if vehicle.retired_at else clock.now()
    alerts = Counter(days.day_of(int(at.timestamp())) for at in opened)
    # A night or the last 24 hours is one day's work, although it has two dates.
    is_one_day = len(days.dates) == 2 and days.end - days.start <= DAY_S + _S_PER_HOUR
    is_used_throughout = is_one_day and any(_hours(use.driving, days))
    counted = (_km(use, days), use.trips_begun(days.edges).tolist(), idle)
    hours = (_hours(periods, days) for periods in (use.driving, use.in_contact, use.unknown))
    for (day, start, end), km, trips, idle_h, driving_h, contact_h, unknown_h in zip(
        days, *counted, *hours, strict=True
    ):
        could_be_used = start < usable_until or driving_h > 0
        days_used = Mean(100 * (driving_h > 0 or is_used_throughout), could_be_used)
        availability = Mean(100 * contact_h, driving_h)
        yield Row(
            vehicle, day, start, end, (km, trips, driving_h, idle_h, days_used, alerts[day], availability, unknown_h)
        )


def places(points: Sequence[Any], scope: Scope) -> list[tuple[Any, float | None, float | None]]:
    """Returns each point's name, latitude and longitude. A hidden point is None, and is named "Private"."""
    labels = iter(scope.namer.labels([(point.lat, point.lon) for point in points if point]))
    return [(next(labels), point.lat, point.lon) if point else (_("Private"), None, None) for point in points]


def _zone_names(points: Sequence[Any], scope: Scope) -> list[str]:
    """Returns the names of the zones in which each point lies. A hidden point is None, and lies in none."""
    shown = [Report(BASIC, lat=point.north, lon=point.east) for point in points if point]
    sides = iter(Roster.current().zones.locate(shown))
    zones = (membership(None, next(sides)) if point else [] for point in points)
    return [", ".join(sorted(scope.zone_names.get(zone, "") for zone in own)) for own in zones]


def stop_log(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each stop. A start or an end that lies outside the period is left empty."""
    history = scope.reader.of(vehicle)
    stops = history.stops(scope.days.start, scope.days.end)
    use = history.use(scope.days.start, scope.days.end)
    pieces = [(stop, *piece) for stop in stops for piece in scope.pieces(stop.start, stop.end)]
    idle_s = use.idle.seconds_between([piece[1] for piece in pieces], [piece[2] for piece in pieces]).tolist()
    points = [piece[0].place for piece in pieces]
    about = (idle_s, places(points, scope), _zone_names(points, scope))
    has_ignition = _has_ignition(vehicle, use, scope.days)
    for (stop, start, end), idled_s, (name, lat, lon), zones in zip(pieces, *about, strict=True):
        ends = (None if stop.began_before else start, None if stop.goes_on else end)
        minutes = ((end - start) / 60, idled_s / 60 if has_ignition else None)
        values = (*ends, *minutes, name, zones, lat, lon, int(start == stop.start))
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def input_hours(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """Yields a row for each named input on each day on which that input was observed."""
    days = scope.days
    use = _use(vehicle, days, scope.reader)
    figures = {}
    for name, (on, observed) in use.inputs(vehicle.devices(days.start, days.end)).items():
        km = (use.metres_during(on, days.edges) / 1000).tolist()
        figures[name] = list(zip(_hours(on, days), _hours(observed, days), km, strict=True))
    for index, (day, start, end) in enumerate(days):
        for name, by_day in figures.items():
            on_h, observed_h, on_km = by_day[index]
            if observed_h:
                yield Row(vehicle, day, start, end, (day, name, on_h, observed_h, on_km))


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
    for line in scope.reader.of(vehicle).roadwork(scope.imported, days.edges):
        day = days.day_of(line.at)
        figures = (line.matched_m / 1000, line.unmatched_m / 1000, line.milliseconds / 1000 / _S_PER_HOUR)
        values = (day, names.get(line.activity, ""), line.road, line.since, line.at, *figures)
        yield Row(vehicle, day, line.since, line.at, values, line.road)
