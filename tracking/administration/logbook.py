"""Edits a trip's purpose and privacy in the logbook."""

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.domain.instants import instant
from tracking.history import long_trip_joining, records
from tracking.history.trips import StoredTrip
from tracking.models import Assignment, AuditEntry, TripNote, Vehicle
from tracking.office import notes, private_alerts
from tracking.timekeeping import redating


def _note(vehicle: Vehicle, trip: StoredTrip, noted: notes.Noted) -> TripNote:
    period = {"started_at": instant(trip.start.at), "ended_at": instant(trip.end.at)}
    address = next((span.address for span in records.spans(vehicle, trip.start.at, trip.end.at + 1)), None)
    return TripNote(vehicle=vehicle, address=address, purpose=noted.purpose, private=noted.private, **period)


def edit(
    actor: Actor, vehicle: Vehicle, at: int, purpose: str | None, private: bool | None, *, may_reveal: bool
) -> notes.Noted:
    """Changes the note of the trip that was under way at `at`, and returns the note. None leaves a value as it is.

    Without `may_reveal`, the caller can neither make a private trip public nor read its purpose.
    """
    if not (found := long_trip_joining.overlapping(vehicle, at, at + 1)):
        raise ValidationError(_("The vehicle was on no trip at that time. Its trips may have changed; reload them."))
    trip = found[-1]
    hiding = _note(vehicle, trip, notes.Noted(private=True))
    notes.set_hidden(vehicle, [hiding])  # This is slow, so it runs before the lock is taken.
    with transaction.atomic():
        Vehicle.objects.select_for_update(no_key=True).filter(pk=vehicle.pk).first()
        [before] = notes.of_trips(vehicle, [trip])
        after = notes.Noted(
            before.purpose if purpose is None else purpose, before.private if private is None else private
        )
        if before.private and not after.private and not may_reveal:
            raise PermissionDenied(_("Only an admin can make a private trip public again."))
        if after != before:
            new = _note(vehicle, trip, after)
            if after.private:
                new.hidden_from = hiding.hidden_from
                new.hidden_to = hiding.hidden_to
            _replace(vehicle, trip, new)
            _entry(actor, new, before, after).save()
            redating.follow_pending_moves(new)
        if before.private and not after.private:
            carriers = Assignment.objects.filter(address=hiding.address or 0).values_list("vehicle", flat=True)
            private_alerts.unmark(hiding, {vehicle.pk, *carriers})
        if before.private != after.private:
            private_alerts.refresh_consoles(hiding)
    if after.private and not may_reveal and purpose is None:
        return after._replace(purpose="")
    return after


def _replace(vehicle: Vehicle, trip: StoredTrip, new: TripNote) -> None:
    """Replaces the notes that overlap a trip with `new`.

    An old note may cover other trips too, if its trip has been split since. Each of those trips gets a copy of it.
    """
    old = notes.overlapping(vehicle, trip.start.at, trip.end.at)
    kept: list[TripNote] = []
    for note in old:
        start, end = notes.span(note)
        others = [t for t in long_trip_joining.overlapping(vehicle, start + 1, end) if t.start.at != trip.start.at]
        kept += [_note(vehicle, other, notes.Noted(note.purpose, note.private)) for other in others]
    notes.set_hidden(vehicle, kept)
    TripNote.objects.filter(pk__in=[note.pk for note in old]).delete()
    TripNote.objects.bulk_create([*kept, new])


def _entry(actor: Actor, note: TripNote, before: notes.Noted, after: notes.Noted) -> AuditEntry:
    return audit.entry(actor, "changed", note, before._asdict(), after._asdict())
