"""Derived data about a vehicle's driving: its trips, where it rested between them, and the sums of its use.

`domain.trips` finds trips in a stream of fixes. This module runs it once for each *stretch* (see `derived`), which is
about a UTC day, and puts the cached results together for any period. The difficulty is that trips ignore midnight.

- `whole_trips` reads a margin on each side of the stretch, and widens the margin until every trip that crosses an edge
  has both its ends. `long_trip_cutting` bounds the margin, by cutting a trip that never ends.
- A stretch stores every trip that touches it, whole. A trip over midnight is thus stored twice, and `each_once` drops
  the duplicate when stretches are put together.
- Rests, idling and sums are clipped to the stretch, so those of several stretches are simply concatenated.
- Sums are kept for each quarter of an hour, so that they can be added up into days in any time zone.

The Structs here are stored by position. Do not reorder their fields, and increase `derived.VERSION` if a result
changes. Nothing here hides private trips: pages and report tables read through `tracking.reader`.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from statistics import median_low

import numpy as np
from msgspec import Struct

from tracking.domain.belief import metres_between
from tracking.domain.clocks import RIGHT_WITHIN_S
from tracking.domain.instants import BEGINNING
from tracking.domain.motion import STOP_S
from tracking.domain.periods import Periods
from tracking.domain.report import REC, RSS, UNITS_PER_DEGREE, Report
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.timing import DAY_S
from tracking.domain.trips import GAP_S, QUARTER_S, Fix, Trip, trips_of_believed
from tracking.domain.usage import WIDTH, Setup, Sums, usage
from tracking.fleet.roster import Roster
from tracking.history import believed, derived, long_trip_cutting
from tracking.history.fixes import Point, Seen, seen
from tracking.models import Vehicle

_FIRST_MARGIN_S = 3600
_WIDEST_MARGIN_S = long_trip_cutting.LONGEST_S + 2 * DAY_S
_ELSEWHERE_M = 300  # A standing vehicle that is found this far away is at a different place.


class StoredTrip(Struct, array_like=True, gc=False):
    start: Point
    end: Point
    distance_m: float
    max_speed_kmh: int | None
    under_way: bool  # The records end before the vehicle comes to a stop.


class Rest(Struct, array_like=True, gc=False):
    """A rest is a run of fixes between trips that lie close together.

    A stop has several rests if it lasts over midnight, or if the vehicle is towed.
    """

    middle: Point  # This is the median position, with the time of the first fix.
    until: int
    fixes: int


class Driving(Struct, array_like=True, gc=False):
    """This is the derived value for one stretch."""

    trips: list[StoredTrip]  # Every trip that touches the stretch is here, unclipped.
    idle: list[tuple[int, int]]
    rests: list[Rest]
    seen: Seen  # Here `last_at` is the time of the last record, even if that is no fix.
    sums: bytes  # This is `usage.Sums`, stored column by column, which compresses better.


def _fixes(reports: Iterable[Report], wiring: Setup) -> Iterator[Fix]:
    """Yields the believed fixes, each with the ignition as it was last reported.

    If the ignition goes off in a report with no believed position, as under a roof, the last fix is repeated at that
    time.
    """
    key_off = False
    address = None
    last = None
    recorded_at = BEGINNING
    for report in reports:
        if report.source == REC and report.lat is not None:
            recorded_at = report.at
        # Skip an RSS report if the ignition was off, as the key may have been turned since. Also skip it just after a
        # recorded fix, because a recorder's clock can be slightly slow without being detected.
        elif report.source == RSS and (key_off or report.at - recorded_at < RIGHT_WITHIN_S):
            continue
        # What one device has said of the ignition does not hold for the next, nor for a phone that has stopped saying.
        if report.address != address or (report.extras and report.lines is None and not wiring.is_wired):
            key_off = False
        address = report.address
        was_off = key_off
        known = report.known_lines if wiring.is_wired or report.extras else 0
        if wiring.ignition is not None and report.lines is not None and known >> wiring.ignition & 1:
            key_off = not (report.lines ^ wiring.inverted) >> wiring.ignition & 1
        if report.lat is not None and report.lon is not None and not report.doubtful:
            speed_kmh = None if report.speed_doubtful else report.speed_kmh
            last = Fix(report.at, report.lat / UNITS_PER_DEGREE, report.lon / UNITS_PER_DEGREE, speed_kmh, key_off)
            yield last
        elif last and key_off and not was_off:
            yield last._replace(at=report.at, speed_kmh=0, key_off=True)


def whole_trips(reader: derived.Reader, setup: Setup) -> tuple[list[Report], list[Trip]]:
    """Returns the records that were read, and the trips that touch the reader's stretch.

    The margins around the stretch are widened until the trips that cross its edges have both their ends.
    """
    start, end = reader.start, reader.end
    before = max(_FIRST_MARGIN_S, setup.holds_s)
    after = before
    while True:
        reports = reader.around(before, after)
        found = (t for t in trips_of_believed(_fixes(reports, setup)) if t.end.at >= start and t.start.at < end)
        trips = [part for trip in found for part in long_trip_cutting.parts(trip, reports, start, end)]
        if trips and before < _WIDEST_MARGIN_S and trips[0].start.at < start - before + LONGEST_PAUSE_S:
            before = min(4 * before, _WIDEST_MARGIN_S)
        elif trips and after < _WIDEST_MARGIN_S and trips[-1].end.at > end + after - LONGEST_PAUSE_S:
            after = min(4 * after, _WIDEST_MARGIN_S)
        else:
            return reports, trips
        del reports, trips  # Free these before the wider read, so that both are not in memory at once.


def setup_of(vehicle: Vehicle, roster: Roster) -> Setup:
    """Returns the vehicle's wiring and limits, which are all that its trips depend on besides the records."""
    wiring = vehicle.wiring
    silence_s = roster.site.limits.longest_silence_s(vehicle.period_s)
    return Setup(wiring.inverted, wiring.ignition, max(GAP_S, silence_s), silence_s, vehicle.profile_id is not None)


def _point(fix: Fix) -> Point:
    return Point(fix.at, round(fix.lat * UNITS_PER_DEGREE), round(fix.lon * UNITS_PER_DEGREE))


def is_elsewhere(a: Point, lat: int | None, lon: int | None) -> bool:
    return metres_between(a.north, a.east, lat or 0, lon or 0) > _ELSEWHERE_M


def _rests(reports: list[Report], trips: list[Trip], start: int, end: int) -> Iterator[Rest]:
    """Yields the rests between the trips from `start` to `end`, except any that is shorter than a stop."""
    placed = list(believed.fixes(reports))
    times = [fix.at for fix in placed]
    for since, until in ~Periods([t.start.at for t in trips], [t.end.at for t in trips]) & Periods([start], [end]):
        groups: list[tuple[Point, list[Report]]] = []
        for fix in placed[bisect_left(times, since) : bisect_right(times, until)]:
            if not groups or is_elsewhere(groups[-1][0], fix.lat, fix.lon):
                groups.append((Point(fix.at, fix.lat or 0, fix.lon or 0), []))
            groups[-1][1].append(fix)
        for first, some in groups:
            if some[-1].at - first.at >= STOP_S:
                middle = Point(first.at, median_low(f.lat or 0 for f in some), median_low(f.lon or 0 for f in some))
                yield Rest(middle, some[-1].at, len(some))


def _work_out(reader: derived.Reader) -> Driving:
    setup = setup_of(reader.vehicle, reader.roster)
    reports, trips = whole_trips(reader, setup)
    used = usage(reports, trips, setup, reader.start, reader.end)
    stored = []
    for trip in trips:
        # A trip that ends under a roof is over once the modem has long gone on reporting with no fix.
        under_way = trip.under_way and reports[-1].at - trip.end.at < LONGEST_PAUSE_S
        stored.append(StoredTrip(_point(trip.start), _point(trip.end), trip.distance_m, trip.max_speed_kmh, under_way))
    rests = list(_rests(reports, trips, reader.start, reader.end))
    around = seen(reports, reader.start)
    around.last_at = reports[-1].at if reports else None
    return Driving(stored, list(used.idle), rests, around, used.sums.T.astype("<i8").tobytes())


METHOD = derived.Method("trips", Driving, _work_out, setup_of)


def around(vehicle: Vehicle, start: int, end: int) -> list[Driving]:
    """Returns the values of the stretches that touch the period or come within a quarter of an hour of it."""
    return [value for _, value in derived.read(METHOD, vehicle, start - QUARTER_S, end + QUARTER_S)]


def each_once(stretches: list[Driving]) -> list[StoredTrip]:
    """Returns the trips of consecutive stretches, without duplicates.

    A trip over midnight is in two stretches. The earlier stretch's copy is used, unless the later copy ends later.
    """
    found: list[StoredTrip] = []
    for stretch in stretches:
        if found and stretch.trips and stretch.trips[0].start == found[-1].start:
            found[-1] = max(found[-1], stretch.trips[0], key=lambda trip: trip.end.at)
        listed_to = found[-1].end.at if found else BEGINNING
        found += [trip for trip in stretch.trips if trip.start.at >= listed_to and trip.end.at > listed_to]
    return found


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[StoredTrip]:
    """Returns the trips that touch the period, unclipped."""
    return [t for t in each_once(around(vehicle, start, end)) if t.end.at >= start and t.start.at < end]


def starting(vehicle: Vehicle, start: int, end: int) -> list[StoredTrip]:
    """Returns the trips that start within the period, so that adjoining periods never share a trip."""
    return [trip for trip in overlapping(vehicle, start, end) if trip.start.at >= start]


def sums(vehicle: Vehicle, start: int, end: int) -> Sums:
    """Returns a row for each quarter of an hour with anything to count, in all stretches that touch the period."""
    stretches = derived.read(METHOD, vehicle, start, end)
    tables = [np.frombuffer(value.sums, "<i8").reshape(WIDTH, -1).T for _, value in stretches]
    return np.concatenate([np.zeros((0, WIDTH), dtype=np.int64), *tables])
