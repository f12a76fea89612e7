"""Keeps the alerts of private trips in step with the trips' notes.

An alert is hidden while it lies in one of its vehicle's hidden periods. But a note can move to another vehicle or
another time, and alerts do not move with it. So before a note moves, its alerts are marked as private themselves.
"""

from collections.abc import Collection

from django.db.models import QuerySet

from tracking import clock
from tracking.bus.publisher import publish_on_commit
from tracking.domain.instants import END, instant
from tracking.models import Alert, TripNote


def _within(note: TripNote, vehicles: Collection[int]) -> QuerySet[Alert]:
    since = instant(max(note.hidden_from or 0, 0))
    until = instant(min(note.hidden_to or END, clock.now()))
    return Alert.objects.filter(vehicle__in=vehicles, opened_at__range=(since, until))


def mark(note: TripNote) -> None:
    if note.private:
        alerts = list(_within(note, [note.vehicle_id]))
        for alert in alerts:
            alert.detail["private"] = True
        Alert.objects.bulk_update(alerts, ["detail"], batch_size=100)


def unmark(note: TripNote, vehicles: Collection[int]) -> None:
    """Takes the marks off again, for a trip that is made public. `vehicles` are all that it may have been noted for."""
    marked = _within(note, vehicles).filter(detail__has_key="private")
    # Two private trips in a row share the stop between them.
    for other in TripNote.objects.filter(private=True, address=note.address, hidden_to__gte=note.hidden_from or 0):
        if (other.hidden_from or 0) <= (note.hidden_to or END):
            marked = marked.exclude(pk__in=_within(other, vehicles))
    alerts = list(marked)
    for alert in alerts:
        del alert.detail["private"]
    Alert.objects.bulk_update(alerts, ["detail"], batch_size=100)


def refresh_consoles(note: TripNote) -> None:
    """Has the consoles read the alerts of a trip again, once it has been made private or public."""
    shown = _within(note, [note.vehicle_id]).filter(acknowledged_at=None)
    if ids := list(shown.values_list("pk", flat=True)):
        publish_on_commit("alerts", ids)
