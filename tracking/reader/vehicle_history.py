"""One vehicle's history, with the places and purposes of its private trips taken out."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from tracking.domain.motion import STOP_S
from tracking.domain.passing import Area
from tracking.domain.report import Report
from tracking.domain.stays import Point
from tracking.files import position_files, tables
from tracking.history import believed, passes, records, track, visits
from tracking.history.passes import Pass
from tracking.history.privacy import Hidden
from tracking.history.timeline import Stop, Timeline
from tracking.history.trips import StoredTrip
from tracking.history.use import Use
from tracking.history.visits import Visit
from tracking.models import Vehicle
from tracking.office import drivers, notes
from tracking.places.loaded import Map
from tracking.roadwork import logbook as work_log


class Trip(Struct, gc=False):
    start: int
    end: int
    origin: Point | None  # None if it is hidden
    destination: Point | None
    distance_m: int
    max_speed_kmh: int | None
    under_way: bool
    driver_key: str | None


class LogbookEntry(NamedTuple):
    driver: str | None
    purpose: str
    private: bool


class VehicleHistory:
    """Made by `HistoryReader.of`. Times are Unix seconds, and a period includes its start but not its end."""

    def __init__(self, vehicle: Vehicle, hidden: Hidden) -> None:
        self._vehicle = vehicle
        self._hidden = hidden
        self._latest: Timeline | None = None

    def _timeline(self, start: int, end: int) -> Timeline:
        """Returns the period's timeline. It is kept, so that several questions about one period agree."""
        if not self._latest or (self._latest.start, self._latest.end) != (start, end):
            self._latest = Timeline(self._vehicle, start, end)
        return self._latest

    def fixes(self, start: int, end: int) -> Iterator[Report]:
        found = records.fixes(believed.of_vehicle(self._vehicle, start, end))
        return (fix for fix in found if not self._hidden.covers(fix.at)) if self._hidden else found

    def export(self, start: int, end: int, kind: str) -> Iterator[bytes]:
        """Returns the fixes as a file. If they do not fit the format, it raises ValidationError at once."""
        if kind == "xlsx":
            tables.check_fits_xlsx(records.count_fixes(self._vehicle, start, end))
        return position_files.write(self._vehicle, start, end, self.fixes(start, end), kind)

    def track(self, start: int, end: int, most: int = track.MOST_POINTS) -> dict[str, Any]:
        return track.track(self._vehicle, start, end, self._hidden, most)

    def use(self, start: int, end: int) -> Use:
        """Returns the distances and hours of use. They tell no place, so private trips count too."""
        return self._timeline(start, end).use

    def status(self, fix_at: int, at: int) -> Literal["reporting", "parked", "driving", "unknown"]:
        """Says what is known of the vehicle at a time, if its last fix was made at `fix_at`."""
        if at - fix_at <= max(STOP_S, 2 * self._vehicle.period_s):
            return "reporting"
        timeline = self._timeline(at - 1, at)
        if timeline.stops:
            return "parked"
        return "driving" if any(trip.end.at >= at for trip in timeline.trips) else "unknown"

    def trips(self, start: int, end: int, *, begun_before: bool = False) -> list[Trip]:
        """Returns the trips that start within the period, and with `begun_before` the one that goes on into it.

        A private trip also hides its neighbours' near ends.
        """
        touching = self._timeline(start, end).trips
        stored = [each for each in touching if each.start.at >= start or (begun_before and each.end.at > start)]
        found = [Trip(each.start.at, each.end.at, *astuple(each)) for each in stored]
        if self._hidden:
            for trip, noted in zip(found, notes.of_trips(self._vehicle, stored), strict=True):
                if noted.private or self._hidden.covers(trip.start - 1):
                    trip.origin = None
                if noted.private or self._hidden.covers(trip.end + 1):
                    trip.destination = None
        return found

    def logbook(self, found: Sequence[Trip]) -> list[LogbookEntry]:
        """Returns the driver and the note of each of some consecutive trips."""
        stored = [  # Drivers and notes do not depend on places.
            StoredTrip(Point(each.start, 0, 0), Point(each.end, 0, 0), 0, None, each.under_way, each.driver_key)
            for each in found
        ]
        names = drivers.of_trips(self._vehicle, stored)
        entries = []
        for driver, noted in zip(names, notes.of_trips(self._vehicle, stored), strict=True):
            purpose = "" if noted.private and self._hidden else noted.purpose
            entries.append(LogbookEntry(driver, purpose, noted.private))
        return entries

    def stops(self, start: int, end: int) -> list[Stop]:
        """Returns the stops, of which a hidden one has no place."""
        found = self._timeline(start, end).stops
        is_hidden = self._hidden.has_middle_of
        return [stop._replace(place=None) if is_hidden(stop.start, stop.end) else stop for stop in found]

    def _shown_parts(self, whole: Visit | Pass) -> Iterator[tuple[int, int, bool, bool]]:
        """Yields each part that may be shown: its start, its end, whether it began before, and whether it goes on."""
        for start, end in self._hidden.leaves(whole.start, whole.end):
            yield start, end, whole.began_before or start > whole.start, whole.goes_on or end < whole.end

    def zone_visits(self, start: int, end: int) -> list[Visit]:
        found = visits.visits(self._vehicle, start, end)
        return [Visit(visit.zone, *part) for visit in found for part in self._shown_parts(visit)]

    def passes(self, area: Area, start: int, end: int) -> list[Pass]:
        found = passes.passes(self._vehicle, area, start, end)
        return [
            Pass(*part, each.estimated, each.is_lost and part[1] == each.end)
            for each in found
            for part in self._shown_parts(each)
        ]

    def roadwork(self, imported: Map | None, edges: Sequence[int]) -> list[work_log.Line]:
        """Returns the work on each road, from each of `edges` to the next."""
        return work_log.lines(self._vehicle, imported, edges, self._hidden)
