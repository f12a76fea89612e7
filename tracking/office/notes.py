"""A trip's purpose and privacy. They are noted for a period, since a backlog can move, split or join trips."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from tracking import clock
from tracking.domain import instants
from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.timing import DAY_S
from tracking.history import long_trip_joining, sealed, trips
from tracking.history.trips import StoredTrip
from tracking.models import Alert, Assignment, TripNote, Vehicle

_LOOKS_S = (DAY_S, 40 * DAY_S, 3660 * DAY_S)  # for a neighbouring trip, which is nearly always near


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
    """One that was joined from several has all their purposes, and is private if any was."""
    if not (found and vehicle.trip_notes.exists()):
        return [Noted()] * len(found)
    found = long_trip_joining.wholes(vehicle, found)
    own: list[list[TripNote]] = [[] for _ in found]
    starts, ends = [trip.start.at for trip in found], [trip.end.at for trip in found]
    for note in overlapping(vehicle, starts[0], ends[-1]):
        start, end = span(note)
        for index in range(bisect_right(ends, start), bisect_left(starts, end)):
            own[index].append(note)
    return [
        Noted("; ".join(dict.fromkeys(n.purpose for n in notes if n.purpose)), any(n.private for n in notes))
        for notes in own
    ]


def _previous_end(vehicle: Vehicle, at: int) -> int:
    for look_s in _LOOKS_S:
        if earlier := [trip for trip in trips.overlapping(vehicle, at - look_s, at) if trip.end.at <= at]:
            return earlier[-1].end.at + 1
    return BEGINNING


def _next_start(vehicle: Vehicle, at: int) -> int:
    for look_s in _LOOKS_S:
        if later := [trip for trip in long_trip_joining.overlapping(vehicle, at, at + look_s) if trip.start.at >= at]:
            return later[0].start.at
        if at + look_s > clock.now():
            break
    return END


def set_hidden(vehicle: Vehicle, notes: Sequence[TripNote]) -> list[TripNote]:
    """From the end of the trip before each private one, to the start of the next. Returns those that have changed."""
    if not (notes := [note for note in notes if note.private]):
        return []
    first, last = min(span(note)[0] for note in notes), max(span(note)[1] for note in notes)
    found, changed = long_trip_joining.overlapping(vehicle, first, last), []
    starts, ends = [trip.start.at for trip in found], [trip.end.at for trip in found]
    for note in notes:
        start, end = span(note)
        before, after = bisect_right(ends, start), bisect_left(starts, end)
        since = ends[before - 1] + 1 if before else _previous_end(vehicle, min([first, *starts]))
        until = starts[after] if after < len(found) else _next_start(vehicle, max([last, *ends]))
        if before >= after and note.hidden_from is not None and note.hidden_to is not None:
            since, until = note.hidden_from, min(until, note.hidden_to)  # its trip is pruned, and so may the next be
        if (note.hidden_from, note.hidden_to) != (since, until):
            note.hidden_from, note.hidden_to = since, until
            changed.append(note)
    return changed


@sealed.passing_over_damage()
def carry_to(at: int) -> None:
    """History before then is about to be pruned. What was noted of a trip that goes on past it must reach the rest."""
    earlier = TripNote.objects.filter(ended_at__lt=instant(at + DAY_S))
    for vehicle in Vehicle.objects.filter(pk__in=earlier.values("vehicle")):
        for trip in long_trip_joining.overlapping(vehicle, at - LONGEST_PAUSE_S, at + 1):
            reaches = max(trip.end.at, at + LONGEST_PAUSE_S) if trip.under_way else trip.end.at  # the rest may be late
            start, end = instant(trip.start.at), instant(reaches)
            vehicle.trip_notes.filter(ended_at__gt=start, ended_at__lt=end).update(ended_at=end)


def _hide_alerts(note: TripNote) -> None:
    """The note may be leaving its vehicle, whose alerts from that trip would then tell its places."""
    if note.private:
        since, until = max(note.hidden_from or 0, 0), min(note.hidden_to or END, clock.now())
        alerts = list(Alert.objects.filter(vehicle=note.vehicle_id, opened_at__range=(instant(since), instant(until))))
        for alert in alerts:
            alert.detail["private"] = True
        Alert.objects.bulk_update(alerts, ["detail"], batch_size=100)


def follow(assignment: Assignment) -> None:
    """Its radio's trips may have been noted as another vehicle's. A note that reaches beyond it is kept by both."""
    start, end = instants.span(assignment.started_at, assignment.ended_at)
    of_radio = list(TripNote.objects.filter(address=assignment.address))
    own = {span(note) for note in of_radio if note.vehicle_id == assignment.vehicle_id}
    for note in of_radio:
        since, until = span(note)
        if since < end and until > start and (since, until) not in own:
            _hide_alerts(note)
            note.pk = note.pk if start <= since and until <= end else None
            note.vehicle = Vehicle.objects.get(pk=assignment.vehicle_id)
            set_hidden(note.vehicle, [note])
            note.save()
