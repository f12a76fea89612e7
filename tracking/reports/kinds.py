"""Declares each kind of report table: its columns, and how it is summed and charted."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from django.utils.translation import gettext_lazy as _

from tracking.models import Vehicle
from tracking.reports import rows, trip_rows
from tracking.reports.columns import Column, Row, highest, mean, total
from tracking.reports.rows import Scope


class Kind(NamedTuple):
    title: Any
    of_vehicle: Callable[[Vehicle, Scope], Iterator[Row]]  # This yields one vehicle's rows.
    columns: Sequence[Column]  # A column with the key `count` is shown only in sums.
    charted: str  # The chart shows the column with this key.
    subject: str = ""  # Rows that differ in the column with this key are summed separately.
    adds_up: bool = True  # If False, a total over different subjects would be meaningless.
    summed_by: str = ""  # Rows are summed by this key of `tables.WAYS`, unless the request names another.
    # Without `adds_up`, the page shows each subject's totals of the two columns with these keys: hours and kilometres.
    tile: tuple[str, str] = ("", "")
    uses_the_map: bool = False
    needs_routing: bool = False
    charted_by: str = ""  # The chart goes by this key of `tables.WAYS`, if the subjects would make a poor chart.
    note: Any = ""  # The page shows this note to explain the figures.


def _count(heading: Any) -> Column:
    return Column("count", heading, combine=total)


def _place(key: str, heading: Any, *stands_for: str) -> Column:
    return Column(key, heading, "text", in_files="after time zone", stands_for=stands_for)


def _within(key: str, heading: Any, whole: Column) -> Column:
    return whole._replace(key=key, heading=heading, in_files="last", part_of=whole.key)


def _remark(on: str) -> Column:
    return Column("remark", _("Remark"), "text", in_files="last", remark_on=on)


def _degrees(key: str, heading: Any) -> Column:
    return Column(key, heading, digits=5)


_DAY = Column("day", _("Day"), "day")
_DISTANCE = Column("distance_km", _("Distance (km)"), digits=2, combine=total)
_DRIVING = Column("driving_h", _("Driving (h)"), digits=2, combine=total)
_TRIPS = Column("trips", _("Trips"), combine=total)
_DURATION = Column("duration_min", _("Duration (min)"), digits=1, combine=total, page_heading=_("Duration"))
_ENDS = (Column("started_at", _("Start"), "time"), Column("ended_at", _("End"), "time"))
_TRIP_PLACES = (
    _place("start_place", _("Start place"), "start_lat", "start_lon"),
    _place("end_place", _("End place"), "end_lat", "end_lon"),
)
_TRIP_DEGREES = (
    _degrees("start_lat", _("Start latitude")),
    _degrees("start_lon", _("Start longitude")),
    _degrees("end_lat", _("End latitude")),
    _degrees("end_lon", _("End longitude")),
)
_DISTANCE_WITHIN = _within("period_distance_km", _("Distance in the period (km)"), _DISTANCE)
_PRIVATE = Column("private_km", _("Private (km)"), digits=2, combine=total)
_OPEN_ENDS = _("A time is left out if it lies outside the period, or is not known.")

KINDS = {
    "overview": Kind(
        _("Fleet overview"),
        rows.overview,
        (
            _DISTANCE,
            _TRIPS,
            _DRIVING,
            Column("idle_h", _("Idling (h)"), digits=2, combine=total),
            Column("days_used_pct", _("Days in use (%)"), combine=mean),
            Column("alerts", _("Alerts"), combine=total),
            Column("radio_pct", _("Radio availability (%)"), digits=1, combine=mean),
            Column("unknown_h", _("Place unknown (h)"), digits=2, combine=total, in_files="last"),
        ),
        "distance_km",
        summed_by="vehicle",
        note=_(
            "A day with any driving is in use. Radio availability is the share of the driving time with live reports."
        ),
    ),
    "daily": Kind(_("Daily distance"), rows.daily, (_DAY, _DISTANCE, _DRIVING, _TRIPS, _remark("day")), "distance_km"),
    "trips": Kind(
        _("Trip log"),
        trip_rows.trip_log,
        (
            *_ENDS,
            *_TRIP_PLACES,
            _DURATION,
            _DISTANCE,
            Column("max_speed_kmh", _("Top speed (km/h)"), combine=highest),
            *_TRIP_DEGREES,
            _DISTANCE_WITHIN,
            _within("period_duration_min", _("Duration in the period (min)"), _DURATION),
            _remark("started_at"),
            _count(_("Trips")),
        ),
        "period_distance_km",
        uses_the_map=True,
    ),
    "logbook": Kind(
        _("Logbook"),
        trip_rows.logbook,
        (
            *_ENDS,
            *(place._replace(in_files="first") for place in _TRIP_PLACES),
            _DISTANCE,
            _PRIVATE,
            Column("odometer_km", _("Odometer (km)")),
            Column("driver", _("Driver"), "text"),
            Column("purpose", _("Purpose"), "text"),
            *_TRIP_DEGREES,
            _DISTANCE_WITHIN,
            _within("period_private_km", _("Private in the period (km)"), _PRIVATE),
            _remark("started_at"),
            _count(_("Trips")),
        ),
        "period_distance_km",
        uses_the_map=True,
        note=_("The odometer is that at the trip's end."),
    ),
    "stops": Kind(
        _("Stops"),
        rows.stop_log,
        (
            *_ENDS,
            _DURATION,
            Column("idle_min", _("Idling (min)"), digits=1, combine=total, page_heading=_("Idling")),
            _place("place", _("Place"), "lat", "lon", "zone"),
            Column("zone", _("Zone"), "text"),
            _degrees("lat", _("Latitude")),
            _degrees("lon", _("Longitude")),
            _count(_("Stops")),
        ),
        "count",
        note=_(
            "A time is left out if it lies outside the period, or is not known. A vehicle that was lost while moving "
            "has no stop: History shows that time as unknown."
        ),
        uses_the_map=True,
    ),
    "inputs": Kind(
        _("Input hours"),
        rows.input_hours,
        (
            _DAY,
            Column("input", _("Input"), "text"),
            Column("on_h", _("On (h)"), digits=2, combine=total),
            Column("observed_h", _("Observed (h)"), digits=2, combine=total),
            Column("on_km", _("On (km)"), digits=2, combine=total, in_files="after time zone"),
        ),
        "on_h",
        subject="input",
        adds_up=False,
        tile=("on_h", "on_km"),
    ),
    "roadwork": Kind(
        _("Treated roads"),
        rows.roadwork,
        (
            _DAY,
            Column("activity", _("Activity"), "text"),
            Column("road", _("Road"), "text"),
            *_ENDS,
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
        rows.zone_visits,
        (
            Column("zone", _("Zone"), "text"),
            Column("entered_at", _("Entered"), "time"),
            Column("left_at", _("Left"), "time"),
            _DURATION,
            _count(_("Visits")),
        ),
        "count",
        subject="zone",
        note=_OPEN_ENDS,
    ),
    "alerts": Kind(
        _("Alerts"),
        rows.alert_log,
        (
            Column("alert", _("Alert"), "text"),
            Column("opened_at", _("Opened"), "time"),
            Column("cleared_at", _("Cleared"), "time"),
            _place("place", _("Place")),
            Column("acknowledged_by", _("Acknowledged by"), "text"),
            Column("acknowledge_s", _("Time to acknowledge (s)"), combine=mean),
            Column("note", _("Note"), "text"),
            _count(_("Alerts")),
        ),
        "count",
        subject="alert",
        uses_the_map=True,
    ),
}
