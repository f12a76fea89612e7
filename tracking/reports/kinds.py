"""Reports: a header and rows for some vehicles and whole days, cut in the site's time zone."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from tracking.alerts import wording
from tracking.domain.instants import instant
from tracking.domain.trips import GAP_S
from tracking.fleet.roster import Roster
from tracking.history import records, trips
from tracking.history.visits import visits
from tracking.models import Vehicle, Zone
from tracking.reports.days import Days

Row = Sequence[Any]


def _place(lat: float, lon: float) -> tuple[float, float]:
    return round(lat, 5), round(lon, 5)


def _trips(vehicle: Vehicle, days: Days) -> Iterator[Row]:
    for trip in trips.starting(vehicle, days.start, days.end):
        minutes, km = round((trip.end.at - trip.start.at) / 60, 1), round(trip.distance_m / 1000, 2)
        places = (*_place(trip.start.lat, trip.start.lon), *_place(trip.end.lat, trip.end.lon))
        yield instant(trip.start.at), instant(trip.end.at), minutes, km, trip.max_speed_kmh, *places


def _daily(vehicle: Vehicle, days: Days) -> Iterator[Row]:
    metres, seconds, begun = ([0.0] * len(days.dates) for _ in range(3))
    for trip in trips.overlapping(vehicle, days.start, days.end):
        for quarter, distance in trip.metres.items():
            for index, _second in days.split(quarter, quarter + 1):
                metres[index] += distance
        for index, driven in days.split(trip.start.at, trip.end.at):
            seconds[index] += driven
        for index, _second in days.split(trip.start.at, trip.start.at + 1):
            begun[index] += 1
    for index, day in enumerate(days.dates):
        yield day, round(max(0, metres[index]) / 1000, 2), round(seconds[index] / 3600, 2), int(begun[index])


def _inputs(vehicle: Vehicle, days: Days) -> Iterator[Row]:
    """An input holds until the next report, but not across a gap: what nobody saw is not counted."""
    wiring, longest = vehicle.wiring, max(GAP_S, Roster.current().site.limits.longest_silence_s(vehicle.period_s))
    seconds = [[0] * 9 for _ in days.dates]
    observed = [0] * len(days.dates)
    reports = (r for r in records.of_vehicle(vehicle, days.start - longest, days.end + longest) if r.inputs is not None)
    for report, following in pairwise(reports):
        if following.at - report.at <= longest:
            on = (report.lines or 0) ^ wiring.inverted
            for index, held in days.split(report.at, following.at):
                observed[index] += held
                for line in range(on.bit_length()):
                    seconds[index][line] += held * (on >> line & 1)
    for index, day in enumerate(days.dates):
        for line, name in enumerate(wiring.names):
            if name and observed[index]:
                yield day, name, round(seconds[index][line] / 3600, 2), round(observed[index] / 3600, 2)


def _zones(vehicle: Vehicle, days: Days) -> Iterator[Row]:
    """An end outside the period is left empty."""
    names = dict(Zone.objects.values_list("pk", "name"))
    for zone, entered_at, left_at, seconds in (
        visits(vehicle, Roster.current().zones, days.start, days.end) if names else ()
    ):
        yield names.get(zone, ""), instant(entered_at), instant(left_at), round(seconds / 60, 1)


def _alerts(vehicle: Vehicle, days: Days) -> Iterator[Row]:
    """The time to acknowledge runs from when the alert was raised: nobody could answer a late one sooner."""
    within = Q(opened_at__gte=instant(days.start), opened_at__lt=instant(days.end))
    for alert in vehicle.alert_set.filter(within).order_by("opened_at", "pk"):
        wait = alert.acknowledged_at and round((alert.acknowledged_at - alert.raised_at).total_seconds())
        yield wording.title(alert), alert.opened_at, alert.cleared_at, alert.acknowledged_by, wait, alert.note


class Kind(NamedTuple):
    title: Any
    columns: Sequence[Any]
    of_vehicle: Callable[[Vehicle, Days], Iterator[Row]]
    summed: Sequence[int] = ()  # which of the columns have a total


KINDS = {
    "daily": Kind(_("Daily distance"), (_("Day"), _("Distance (km)"), _("Driving (h)"), _("Trips")), _daily, (1, 2, 3)),
    "trips": Kind(
        _("Trip log"),
        (
            *(_("Start"), _("End"), _("Duration (min)"), _("Distance (km)"), _("Top speed (km/h)")),
            *(_("Start latitude"), _("Start longitude"), _("End latitude"), _("End longitude")),
        ),
        _trips,
        (2, 3),
    ),
    "inputs": Kind(_("Input hours"), (_("Day"), _("Input"), _("On (h)"), _("Observed (h)")), _inputs),
    "zones": Kind(_("Zone visits"), (_("Zone"), _("Entered"), _("Left"), _("Duration (min)")), _zones, (3,)),
    "alerts": Kind(
        _("Alerts"),
        (_("Alert"), _("Opened"), _("Cleared"), _("Acknowledged by"), _("Time to acknowledge (s)"), _("Note")),
        _alerts,
    ),
}


def header(kind: Kind) -> list[str]:
    return [str(_("Vehicle")), *map(str, kind.columns)]


def rows(kind: Kind, vehicles: Sequence[Vehicle], days: Days) -> Iterator[Row]:
    for vehicle in sorted(vehicles, key=lambda v: re.sub(r"\d+", lambda n: n[0].zfill(9), v.name.casefold())):
        for row in kind.of_vehicle(vehicle, days):
            yield vehicle.name, *row
