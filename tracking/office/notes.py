"""Trip notes, which hold a trip's purpose and privacy, and the periods that private trips hide.

Trips are derived data and have no identity: a backlog can move, split or join them. A `TripNote` therefore covers a
period, and applies to whichever trips overlap that period when it is read.

Hiding a private trip alone would hide little, because the previous trip ends where it starts, and the next trip starts
where it ends. So a private note also stores a wider *hidden period*, from `hidden_from` to `hidden_to`. That period
covers the stops on both sides, and the neighbouring trips while they are near those stops. This module computes the
period, and `history.privacy` looks it up.

Privacy must survive every change to history:

- Until the vehicle has driven away again, the hidden period ends at `END`. The worker shortens it with `update_hidden`.
- Before retention deletes the start of a trip, `carry_to` extends the note over the rest of that trip.
- When a mended assignment gives trips to another vehicle, `follow` takes their notes along. Their alerts stay with the
  first vehicle, and so are marked as private themselves.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from django.db.models import QuerySet

from tracking import clock
from tracking.domain import instants
from tracking.domain.belief import metres_between
from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.report import Report
from tracking.domain.stays import Point
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.timing import DAY_S
from tracking.history import believed, long_trip_joining, sealed, trips
from tracking.history.trips import StoredTrip
from tracking.models import Assignment, TripNote, Vehicle
from tracking.office import private_alerts

HIDDEN_WITHIN_M = 500  # A neighbouring trip is hidden while it is this near the stop next to a private trip.
_LONGEST_NEAR_S = 1800  # At most this much of a neighbouring trip is hidden.
# The search for a neighbouring trip widens in these steps. The first nearly always finds it.
_SEARCH_WINDOWS_S = (DAY_S, 40 * DAY_S, 3660 * DAY_S)


class Noted(NamedTuple):
    purpose: str = ""
    private: bool = False


def span(note: TripNote) -> tuple[int, int]:
    return int(note.started_at.timestamp()), int(note.ended_at.timestamp())


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[TripNote]:
    return list(
        vehicle.trip_notes.filter(started_at__lt=instant(end), ended_at__gt=instant(start)).order_by("started_at")
    )


def of_trips(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[Noted]:
    """Returns what is noted for each of some consecutive trips.

    A trip that overlaps several notes has all their purposes, and is private if any of them is.
    """
    if not (found and vehicle.trip_notes.exists()):
        return [Noted()] * len(found)
    found = long_trip_joining.wholes(vehicle, found)
    own: list[list[TripNote]] = [[] for _ in found]
    starts = [trip.start.at for trip in found]
    ends = [trip.end.at for trip in found]
    for note in overlapping(vehicle, starts[0], ends[-1]):
        start, end = span(note)
        for index in range(bisect_right(ends, start), bisect_left(starts, end)):
            own[index].append(note)
    return [
        Noted("; ".join(dict.fromkeys(n.purpose for n in notes if n.purpose)), any(n.private for n in notes))
        for notes in own
    ]


def _previous_trip(vehicle: Vehicle, at: int) -> StoredTrip | None:
    for window_s in _SEARCH_WINDOWS_S:
        if earlier := [trip for trip in trips.overlapping(vehicle, at - window_s, at) if trip.end.at <= at]:
            return earlier[-1]
    return None


def _next_trip(vehicle: Vehicle, at: int) -> StoredTrip | None:
    for window_s in _SEARCH_WINDOWS_S:
        if later := [trip for trip in long_trip_joining.overlapping(vehicle, at, at + window_s) if trip.start.at >= at]:
            return later[0]
        if at + window_s > clock.now():
            break
    return None


def _is_away(fix: Report, place: Point) -> bool:
    return metres_between(place.north, place.east, fix.lat or 0, fix.lon or 0) > HIDDEN_WITHIN_M


def _hidden_from(vehicle: Vehicle, previous: StoredTrip | None) -> int:
    """Returns when the trip before a private one came near its end for the last time."""
    if previous is None:
        return BEGINNING
    earliest = max(previous.start.at, previous.end.at - _LONGEST_NEAR_S)
    fixes = believed.fixes(believed.of_vehicle(vehicle, earliest, previous.end.at))
    return max((fix.at for fix in fixes if _is_away(fix, previous.end)), default=earliest) + 1


def _hidden_to(vehicle: Vehicle, following: StoredTrip | None) -> int:
    """Returns when the trip after a private one got away from its start, or END if that is still to come."""
    if following is None:
        return END
    # It always ends at a fix, since an alert that opens with no fix has the last one's position.
    for fix in believed.fixes(believed.of_vehicle(vehicle, following.start.at, following.end.at + 1)):
        if _is_away(fix, following.start) or fix.at >= following.start.at + _LONGEST_NEAR_S:
            return fix.at
    return END if following.under_way else following.end.at


def set_hidden(vehicle: Vehicle, notes: Sequence[TripNote]) -> list[TripNote]:
    """Sets the period that each private note hides, without saving it. Returns the notes that have changed."""
    notes = [note for note in notes if note.private]
    if not notes:
        return []
    first = min(span(note)[0] for note in notes)
    last = max(span(note)[1] for note in notes)
    found = long_trip_joining.overlapping(vehicle, first, last)
    starts = [trip.start.at for trip in found]
    ends = [trip.end.at for trip in found]
    changed = []
    for note in notes:
        start, end = span(note)
        before = bisect_right(ends, start)
        after = bisect_left(starts, end)
        previous = found[before - 1] if before else _previous_trip(vehicle, min([first, *starts]))
        following = found[after] if after < len(found) else _next_trip(vehicle, max([last, *ends]))
        since = _hidden_from(vehicle, previous)
        until = _hidden_to(vehicle, following)
        if before >= after and note.hidden_from is not None and note.hidden_to is not None:
            # The note's trip has been pruned, and its neighbours may have been too, so the period must not grow.
            since = note.hidden_from
            until = min(until, note.hidden_to)
        if (note.hidden_from, note.hidden_to) != (since, until):
            note.hidden_from, note.hidden_to = since, until
            changed.append(note)
    return changed


@sealed.passing_over_damage()
def update_hidden(notes: QuerySet[TripNote]) -> None:
    """Brings the periods that these notes hide up to date with their vehicles' trips."""
    for vehicle in Vehicle.objects.filter(pk__in=notes.values("vehicle")).prefetch_related("assignments"):
        changed = set_hidden(vehicle, list(notes.filter(vehicle=vehicle)))
        TripNote.objects.bulk_update(changed, ["hidden_from", "hidden_to"], batch_size=100)


@sealed.passing_over_damage()
def carry_to(at: int) -> None:
    """Extends the notes of each trip that goes on past `at` to that trip's end, before history up to `at` is pruned."""
    earlier = TripNote.objects.filter(ended_at__lt=instant(at + DAY_S))
    for vehicle in Vehicle.objects.filter(pk__in=earlier.values("vehicle")):
        for trip in long_trip_joining.overlapping(vehicle, at - LONGEST_PAUSE_S, at + 1):
            # The rest of a trip that is under way may still arrive as a backlog.
            reaches = max(trip.end.at, at + LONGEST_PAUSE_S) if trip.under_way else trip.end.at
            start, end = instant(trip.start.at), instant(reaches)
            vehicle.trip_notes.filter(ended_at__gt=start, ended_at__lt=end).update(ended_at=end)


def keep_alerts_private(stored: Assignment, new: Assignment | None) -> None:
    """Marks the alerts of the private trips that an assignment is about to lose. `new` is None if it is being deleted.

    Those trips may go to another vehicle along with their notes, but their alerts stay where they are.
    """
    start, end = END, END
    if new and (new.vehicle_id, new.address) == (stored.vehicle_id, stored.address):
        start, end = instants.span(new.started_at, new.ended_at)
    for note in TripNote.objects.filter(private=True, vehicle=stored.vehicle_id, address=stored.address):
        since, until = span(note)
        if since < start or until > end:
            private_alerts.mark(note)


def move(note: TripNote, by_s: int) -> None:
    """Moves a note to the time to which its trip's records are about to be moved."""
    private_alerts.mark(note)
    note.started_at += timedelta(seconds=by_s)
    note.ended_at += timedelta(seconds=by_s)
    if note.hidden_from is not None and note.hidden_to is not None:
        # Both times are hidden, until the worker has moved the records and worked the period out again.
        note.hidden_from = max(BEGINNING, note.hidden_from + min(0, by_s))
        note.hidden_to = min(END, note.hidden_to + max(0, by_s))
    note.save()


def follow(assignment: Assignment) -> None:
    """Moves the notes of the radio's trips within the assignment to the assignment's vehicle.

    Those trips may have been noted while they counted as another vehicle's. A note that reaches beyond the assignment
    is copied, so that both vehicles have it.
    """
    start, end = instants.span(assignment.started_at, assignment.ended_at)
    of_radio = list(TripNote.objects.filter(address=assignment.address))
    own = {span(note) for note in of_radio if note.vehicle_id == assignment.vehicle_id}
    for note in of_radio:
        since, until = span(note)
        if since < end and until > start and (since, until) not in own:
            private_alerts.mark(note)
            note.pk = note.pk if start <= since and until <= end else None
            note.vehicle = Vehicle.objects.get(pk=assignment.vehicle_id)
            set_hidden(note.vehicle, [note])
            note.save()
