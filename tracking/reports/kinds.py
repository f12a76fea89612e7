"""The kinds of report: each has columns, and makes the rows of one vehicle for some days."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from tracking.alerts import wording
from tracking.domain import usage
from tracking.domain.instants import instant
from tracking.domain.report import BASIC, Report
from tracking.domain.zones import membership
from tracking.fleet.roster import Roster
from tracking.history import trips
from tracking.history.stops import stops as stops_of
from tracking.history.visits import visits
from tracking.models import Alert, Vehicle
from tracking.models.vehicle import INPUT_NAMES
from tracking.places.loaded import Map
from tracking.places.naming import Namer
from tracking.reports.columns import Column, Mean, Row, highest, mean, total
from tracking.reports.days import Days
from tracking.roadwork import logbook

_MM_A_KM, _S_AN_HOUR = 1e6, 3600


class Scope(NamedTuple):
    days: Days
    zone_names: dict[int, str]
    imported: Map | None
    namer: Namer
    by_day: bool = False  # what lasts over midnight is to be cut there

    def pieces(self, start: int, end: int) -> list[tuple[int, int]]:
        return self.days.cut(start, end) if self.by_day else [(start, end)]


def _by_day(vehicle: Vehicle, days: Days) -> Iterator[tuple[tuple[Any, int, int], list[int]]]:
    return zip(days, days.add_up(trips.sums(vehicle, days.start, days.end)), strict=True)


def _km(millimetres: int) -> float:
    return max(0, millimetres) / _MM_A_KM


def _daily(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    for (day, start, end), sums in _by_day(vehicle, scope.days):
        values = (day, _km(sums[usage.MILLIMETRES]), sums[usage.DRIVING_S] / _S_AN_HOUR, sums[usage.TRIPS])
        yield Row(vehicle, day, start, end, values)


def _alerts_of(vehicle: Vehicle, days: Days) -> QuerySet[Alert]:
    return vehicle.alert_set.filter(opened_at__gte=instant(days.start), opened_at__lt=instant(days.end))


def _overview(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    days, has_ignition = scope.days, vehicle.wiring.ignition is not None
    opened = _alerts_of(vehicle, days).values_list("opened_at", flat=True)
    usable_until = vehicle.retired_at.timestamp() if vehicle.retired_at else time.time()
    alerts = Counter(days.day_of(int(at.timestamp())) for at in opened)
    for (day, start, end), sums in _by_day(vehicle, days):
        driving_s = sums[usage.DRIVING_S]
        driven = (_km(sums[usage.MILLIMETRES]), sums[usage.TRIPS], driving_s / _S_AN_HOUR)
        idle_h = sums[usage.IDLE_S] / _S_AN_HOUR if has_ignition else None
        could_be_used = start < usable_until or driving_s > 0
        shares = Mean(100 * (driving_s > 0), could_be_used), Mean(100 * sums[usage.CONTACT_S], driving_s)
        yield Row(vehicle, day, start, end, (*driven, idle_h, shares[0], alerts[day], shares[1]))


def _trips(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    found = trips.starting(vehicle, scope.days.start, scope.days.end)
    labels = scope.namer.labels([(point.lat, point.lon) for trip in found for point in (trip.start, trip.end)])
    for trip, start_place, end_place in zip(found, labels[::2], labels[1::2], strict=True):
        start, end = trip.start, trip.end
        figures = ((end.at - start.at) / 60, trip.distance_m / 1000, trip.max_speed_kmh)
        values = (start.at, end.at, start_place, end_place, *figures, start.lat, start.lon, end.lat, end.lon, 1)
        yield Row(vehicle, scope.days.day_of(start.at), start.at, end.at, values)


def _stops(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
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
    has_ignition = vehicle.wiring.ignition is not None
    for (stop, sides, start, end), idled_s, label in zip(pieces, idle_s, labels, strict=True):
        zones = ", ".join(sorted(scope.zone_names.get(zone, "") for zone in membership(None, sides)))
        ends = (None if stop.began_before else start, None if stop.goes_on else end)
        minutes = ((end - start) / 60, idled_s / 60 if has_ignition else None)
        values = (*ends, *minutes, label, zones, stop.place.lat, stop.place.lon, int(start == stop.start))
        yield Row(vehicle, scope.days.day_of(start), start, end, values)


def _inputs(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    names = vehicle.wiring.names
    named = [
        (n, f"{name} ({INPUT_NAMES[n]})" if names.count(name) > 1 else name) for n, name in enumerate(names) if name
    ]
    for (day, start, end), sums in _by_day(vehicle, scope.days):
        for line, name in named if sums[usage.OBSERVED_S] else ():
            hours = sums[usage.ON_S + line] / _S_AN_HOUR, sums[usage.OBSERVED_S] / _S_AN_HOUR
            yield Row(vehicle, day, start, end, (day, name, *hours, _km(sums[usage.ON_MILLIMETRES + line])))


def _zones(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """An end outside the period is left empty."""
    for visit in visits(vehicle, scope.days.start, scope.days.end) if scope.zone_names else ():
        for start, end in scope.pieces(visit.start, visit.end):
            ends = (None if visit.began_before else start, None if visit.goes_on else end)
            values = (scope.zone_names.get(visit.zone, ""), *ends, (end - start) / 60, int(start == visit.start))
            yield Row(vehicle, scope.days.day_of(start), start, end, values)


def _alerts(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    """The time to acknowledge runs from when the alert was raised: nobody could answer a late one sooner."""
    alerts = list(_alerts_of(vehicle, scope.days).order_by("opened_at", "pk"))
    labels = iter(scope.namer.labels([(each.lat, each.lon or 0) for each in alerts if each.lat is not None]))
    for alert in alerts:
        label = None if alert.lat is None else next(labels)
        opened, cleared = alert.opened_at.timestamp(), alert.cleared_at and alert.cleared_at.timestamp()
        wait = (
            Mean((alert.acknowledged_at - alert.raised_at).total_seconds(), 1) if alert.acknowledged_at else Mean(0, 0)
        )
        values = (wording.title(alert), opened, cleared, label, alert.acknowledged_by, wait, alert.note, 1)
        yield Row(vehicle, scope.days.day_of(int(opened)), int(opened), int(opened), values)


def _roadwork(vehicle: Vehicle, scope: Scope) -> Iterator[Row]:
    names = {activity.pk: activity.name for activity in Roster.current().activities}
    for day, line in logbook.lines(vehicle, scope.imported, scope.days.start, scope.days.end, scope.days.day_of):
        figures = (line.matched_m / 1000, line.unmatched_m / 1000, line.milliseconds / 1000 / _S_AN_HOUR)
        values = (day, names.get(line.activity, ""), line.road, line.since, line.at, *figures)
        yield Row(vehicle, day, line.since, line.at, values, line.road)


class Kind(NamedTuple):
    title: Any
    of_vehicle: Callable[[Vehicle, Scope], Iterator[Row]]
    columns: Sequence[Column]  # one with the key `count` is shown only in sums
    charted: str  # the key of a column
    subject: str = ""  # the key of a column that sums keep apart
    adds_up: bool = True  # over those subjects
    summed_by: str = ""  # unless it is asked for otherwise
    tile: tuple[str, str] = ("", "")  # if it does not add up: the keys of each subject's hours and kilometres
    uses_the_map: bool = False
    needs_routing: bool = False
    charted_by: str = ""  # where its subjects would make a poor chart
    note: Any = ""  # what its figures mean


def _count(heading: Any) -> Column:
    return Column("count", heading, combine=total)


def _place(key: str, heading: Any, *stands_for: str) -> Column:
    return Column(key, heading, "text", follows_time_zone=True, stands_for=stands_for)


def _degrees(key: str, heading: Any) -> Column:
    return Column(key, heading, digits=5)


_DAY = Column("day", _("Day"), "day")
_DISTANCE = Column("distance_km", _("Distance (km)"), digits=2, combine=total)
_DRIVING = Column("driving_h", _("Driving (h)"), digits=2, combine=total)
_TRIPS = Column("trips", _("Trips"), combine=total)
_DURATION = Column("duration_min", _("Duration (min)"), digits=1, combine=total, page_heading=_("Duration"))
_ENDS = (Column("started_at", _("Start"), "time"), Column("ended_at", _("End"), "time"))
_OPEN_ENDS = _("A time is left out if it lies outside the period, or outside the vehicle's records.")

KINDS = {
    "overview": Kind(
        _("Fleet overview"),
        _overview,
        (
            *(_DISTANCE, _TRIPS, _DRIVING),
            Column("idle_h", _("Idling (h)"), digits=2, combine=total),
            Column("days_used_pct", _("Days in use (%)"), combine=mean),
            Column("alerts", _("Alerts"), combine=total),
            Column("radio_pct", _("Radio availability (%)"), digits=1, combine=mean),
        ),
        "distance_km",
        summed_by="vehicle",
        note=_(
            "A day with any driving is in use. Radio availability is the share of the driving time with live reports."
        ),
    ),
    "daily": Kind(_("Daily distance"), _daily, (_DAY, _DISTANCE, _DRIVING, _TRIPS), "distance_km"),
    "trips": Kind(
        _("Trip log"),
        _trips,
        (
            *_ENDS,
            _place("start_place", _("Start place"), "start_lat", "start_lon"),
            _place("end_place", _("End place"), "end_lat", "end_lon"),
            *(_DURATION, _DISTANCE),
            Column("max_speed_kmh", _("Top speed (km/h)"), combine=highest),
            *(_degrees("start_lat", _("Start latitude")), _degrees("start_lon", _("Start longitude"))),
            *(_degrees("end_lat", _("End latitude")), _degrees("end_lon", _("End longitude"))),
            _count(_("Trips")),
        ),
        "distance_km",
        uses_the_map=True,
    ),
    "stops": Kind(
        _("Stops"),
        _stops,
        (
            *(*_ENDS, _DURATION),
            Column("idle_min", _("Idling (min)"), digits=1, combine=total, page_heading=_("Idling")),
            _place("place", _("Place"), "lat", "lon", "zone"),
            Column("zone", _("Zone"), "text"),
            *(_degrees("lat", _("Latitude")), _degrees("lon", _("Longitude"))),
            _count(_("Stops")),
        ),
        "count",
        note=_OPEN_ENDS,
        uses_the_map=True,
    ),
    "inputs": Kind(
        _("Input hours"),
        _inputs,
        (
            *(_DAY, Column("input", _("Input"), "text")),
            Column("on_h", _("On (h)"), digits=2, combine=total),
            Column("observed_h", _("Observed (h)"), digits=2, combine=total),
            Column("on_km", _("On (km)"), digits=2, combine=total, follows_time_zone=True),
        ),
        "on_h",
        subject="input",
        adds_up=False,
        tile=("on_h", "on_km"),
    ),
    "roadwork": Kind(
        _("Treated roads"),
        _roadwork,
        (
            *(_DAY, Column("activity", _("Activity"), "text"), Column("road", _("Road"), "text"), *_ENDS),
            Column("treated_km", _("On roads (km)"), digits=2, combine=total),
            Column("unmatched_km", _("Not matched (km)"), digits=2, combine=total),
            Column("working_h", _("Working (h)"), digits=2, combine=total),
        ),
        "treated_km",
        subject="activity",
        adds_up=False,
        tile=("working_h", "treated_km"),
        needs_routing=True,
        charted_by="road",
        note=_("Every pass counts. What could not be matched to a road is measured as driven, and counted apart."),
        uses_the_map=True,
    ),
    "zones": Kind(
        _("Zone visits"),
        _zones,
        (
            Column("zone", _("Zone"), "text"),
            *(Column("entered_at", _("Entered"), "time"), Column("left_at", _("Left"), "time")),
            *(_DURATION, _count(_("Visits"))),
        ),
        "count",
        subject="zone",
        note=_OPEN_ENDS,
    ),
    "alerts": Kind(
        _("Alerts"),
        _alerts,
        (
            Column("alert", _("Alert"), "text"),
            *(Column("opened_at", _("Opened"), "time"), Column("cleared_at", _("Cleared"), "time")),
            _place("place", _("Place")),
            Column("acknowledged_by", _("Acknowledged by"), "text"),
            Column("acknowledge_s", _("Time to acknowledge (s)"), combine=mean),
            *(Column("note", _("Note"), "text"), _count(_("Alerts"))),
        ),
        "count",
        subject="alert",
        uses_the_map=True,
    ),
}
