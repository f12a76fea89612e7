"""A vehicle's timeline in any period: its trips, its stops, the stretches in which its place is unknown, and its use.

Every page and report is a view of this. It is put together from the cached `chapters`. Nothing here hides private
trips: pages and report tables read through `tracking.reader`.
"""

from bisect import bisect_right
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from tracking import clock
from tracking.domain.instants import BEGINNING, END
from tracking.domain.motion import STOP_S
from tracking.domain.periods import Periods
from tracking.domain.placing import Loss
from tracking.domain.stays import Point, Stay
from tracking.domain.stops import LONGEST_PAUSE_S, Fix
from tracking.domain.timing import DAY_S
from tracking.history import chapters, derived, records
from tracking.history.chapters import StoredTrip
from tracking.history.use import Use
from tracking.models import Vehicle


class Stop(NamedTuple):
    place: Point | None  # The place is None if `tracking.reader` has hidden it.
    start: int  # The start and the end are clipped to the period.
    end: int
    began_before: bool
    goes_on: bool


class Timeline:
    """A period includes its start but not its end."""

    def __init__(self, vehicle: Vehicle, start: int, end: int) -> None:
        self.vehicle = vehicle
        self.start = start
        self.end = end
        # The second on each side shows whether a stay reaches beyond the period.
        self.chapters = list(derived.read(chapters.METHOD, vehicle, start - 1, end + 1))

    @cached_property
    def _all_trips(self) -> list[StoredTrip]:
        """Returns the chapters' trips without duplicates.

        A trip over midnight is in two chapters. The earlier copy is used, unless the later copy ends later.
        """
        found: list[StoredTrip] = []
        for _stretch, chapter in self.chapters:
            if found and chapter.trips and chapter.trips[0].start == found[-1].start:
                found[-1] = max(found[-1], chapter.trips[0], key=lambda trip: trip.end.at)
            listed_to = found[-1].end.at if found else BEGINNING
            found += [trip for trip in chapter.trips if trip.start.at >= listed_to and trip.end.at > listed_to]
        return found

    @property
    def trips(self) -> list[StoredTrip]:
        """Returns the trips that touch the period, unclipped."""
        return [trip for trip in self._all_trips if trip.end.at >= self.start and trip.start.at < self.end]

    @cached_property
    def known_until(self) -> int:
        """Returns until when a stay can last: the present, or when the vehicle's last device was taken out."""
        now = int(clock.now())
        carried_until = max((span.end for span in records.spans(self.vehicle, BEGINNING, now)), default=now)
        return max([carried_until, *(chapter.heard_at for _stretch, chapter in self.chapters[-1:])])

    @cached_property
    def _stays(self) -> list[Stay]:
        """Returns the chapters' stays, joined where they go on over midnight."""
        found: list[Stay] = []
        found_again: dict[Loss, Fix | None] = {}
        for stretch, chapter in self.chapters:
            own = chapter.stays
            if (loss := chapter.last_loss) and own and stretch.end < END - DAY_S:
                if loss not in found_again:
                    found_again[loss] = self._next_fix(loss)
                if fix := found_again[loss]:
                    place = Point.of(loss.fix) if loss.was_parking(fix) else None
                    own = [*own[:-1], Stay(own[-1].start, own[-1].end, place)]
            if found and own and found[-1].end == own[0].start == stretch.start and found[-1].goes_on_in(own[0]):
                found[-1] = found[-1].joined(own[0])
                own = own[1:]
            found += own
        until = self.known_until
        return [Stay(stay.start, min(stay.end, until), stay.place) for stay in found if stay.start < until]

    def _next_fix(self, loss: Loss) -> Fix | None:
        """Returns the fix after a loss, which lies further ahead than a chapter looks."""
        found = next(records.of_vehicle(self.vehicle, loss.fix.at + 1, END, fixes_only=True), None)
        if found is None:
            return None
        place = Point(found.at, found.lat or 0, found.lon or 0)
        return Fix(found.at, place.lat, place.lon, found.speed_kmh)

    @cached_property
    def _listed(self) -> list[Stay]:
        """Returns the stays within the period, but not the time since a vehicle on the move has last reported."""
        found = self._stays
        if found and (last := found[-1]).end == self.known_until:
            has_halted = any(trip.under_way and trip.end.at == last.start for trip in self._all_trips[-1:])
            if (has_halted or not last.place) and last.end - last.start < max(STOP_S, 2 * self.vehicle.period_s):
                found = found[:-1]
        return [stay for stay in found if stay.start < self.end and stay.end > self.start]

    @cached_property
    def stops(self) -> list[Stop]:
        found = []
        for stay in self._listed:
            if stay.place:
                began_before = stay.start < self.start or self._is_first_sighting(stay)
                goes_on = stay.end > self.end or stay.end == self.known_until
                found.append(
                    Stop(stay.place, max(stay.start, self.start), min(stay.end, self.end), began_before, goes_on)
                )
        return found

    def _is_first_sighting(self, stay: Stay) -> bool:
        follows_trip = self._all_trips and self._all_trips[0].start.at < stay.start
        return stay is self._stays[0] and not (follows_trip or self.chapters[0][1].before)

    @cached_property
    def unknown(self) -> Periods:
        """Returns the time in the period for which the vehicle's place is unknown, since it was lost while moving."""
        lost = [stay for stay in self._listed if not stay.place]
        return Periods([max(stay.start, self.start) for stay in lost], [min(stay.end, self.end) for stay in lost])

    @cached_property
    def use(self) -> Use:
        return Use([chapter for _stretch, chapter in self.chapters], self._all_trips, lambda: self.unknown)

    def _next_stay(self, at: int) -> Stay | None:
        index = bisect_right(self._stays, at, key=attrgetter("end"))
        return self._stays[index] if index < len(self._stays) else None

    def _loss_after(self, at: int) -> Stay | None:
        """Returns the unknown stay that goes on after this time, or that the chapters begin with if that is later."""
        stay = self._next_stay(at)
        return stay if stay and not stay.place and stay.start <= max(at, self.chapters[0][0].start) else None

    def left_at(self, fix_at: int) -> int | None:
        """Returns until when the vehicle is known to have stayed at a fix after which it fell silent, or else None."""
        stay = self._next_stay(fix_at)
        if stay and stay.place and stay.place.at == fix_at:
            return stay.end
        return fix_at if self._loss_after(fix_at) else None

    def is_lost_after(self, at: int) -> bool:
        return self._loss_after(at) in self._listed

    def known_parts(self, start: int, end: int) -> list[tuple[int, int]]:
        """Returns the parts of a visit to some area, leaving out where the vehicle was lost for long or still is."""
        parts = [(start, end)]
        for stay in self._long_losses:
            since, until = parts[-1] if parts else (end, end)
            if stay.start < until and stay.end > since:
                before = [(since, stay.start)] if since <= stay.start else []
                parts[-1:] = before + ([(stay.end, until)] if stay.end < until else [])
        return parts

    @cached_property
    def _long_losses(self) -> list[Stay]:
        lost = (stay for stay in self._stays if not stay.place)
        return [stay for stay in lost if stay.end - stay.start > LONGEST_PAUSE_S or stay.end == self.known_until]
