"""Empties the outbox: a thread for each destination, so that a slow one delays nobody else.

A delivery is claimed by a short lease and marked only after success. A crash between the two sends
it again; nothing sends it never.
"""

import logging
import threading
import time
from datetime import datetime, timedelta

from django.db import DatabaseError, InterfaceError, connection, transaction
from django.db.models import F, Min, Q, QuerySet
from django.utils import timezone, translation

from tracking.alerts import transport, wording
from tracking.alerts.transport import Failure
from tracking.models import Delivery, Destination

log = logging.getLogger(__name__)
Event, Status = Delivery.Event, Delivery.Status

LEASE = timedelta(seconds=15)
LONGEST_RETRY_S = 60
PARTIAL_RETRIES = 2  # each repeats the message to the recipients that already have it
FLAP_MESSAGES = 3  # for one vehicle and cause within the window; further ones go into a digest
FLAP_WINDOW = timedelta(minutes=5)


def _unleased(now: datetime) -> QuerySet[Delivery]:
    return Delivery.objects.filter(Q(leased_until=None) | Q(leased_until__lt=now), due_at__isnull=False)


def _same_source(delivery: Delivery) -> QuerySet[Delivery]:
    return Delivery.objects.filter(destination=delivery.destination_id, alert__vehicle=delivery.alert.vehicle_id)


def _must_wait(delivery: Delivery, now: datetime) -> bool:
    """Puts off a recovery that would overtake its alert, and holds a flapping vehicle's messages for a digest."""
    row = Delivery.objects.filter(pk=delivery.pk)
    if delivery.event == Event.CLEARED:
        about = Delivery.objects.filter(alert=delivery.alert_id, destination=delivery.destination_id)
        told = about.filter(Q(event=Event.OPENED) | Q(attempts__gt=0), due_at__isnull=False)
        if first := told.exclude(pk=delivery.pk).first():
            row.update(status=first.status, due_at=max(first.due_at or now, now + timedelta(seconds=0.5)))
        return first is not None
    shelved_until = delivery.alert.vehicle.shelved_until if delivery.alert.vehicle else None
    if delivery.event == Event.ESCALATED and shelved_until and shelved_until > now:
        row.update(due_at=min(shelved_until, now + timedelta(minutes=1)))
        return True
    recent = _same_source(delivery).filter(alert__cause=delivery.alert.cause, sent_at__gt=now - FLAP_WINDOW)
    if recent.filter(event=delivery.event).count() < FLAP_MESSAGES:
        return False
    digest_at = _same_source(delivery).filter(status=Status.HELD).aggregate(at=Min("due_at"))["at"]
    row.update(status=Status.HELD, due_at=digest_at or now + FLAP_WINDOW)
    return True


@transaction.atomic
def claim(destination_id: int, now: datetime) -> list[Delivery] | None:
    """The deliveries of one message; empty if the next one had to wait, None if nothing is due."""
    destination = Destination.objects.select_for_update(no_key=True).filter(pk=destination_id).first()
    waiting = _unleased(now).filter(destination=destination_id).select_related("alert__vehicle__profile", "destination")
    if destination and not destination.enabled:
        waiting.update(status=Status.CANCELLED, due_at=None)
    # First attempts go before retries, so that a message the far end rejects holds up no other.
    if not (first := waiting.filter(due_at__lte=now).order_by("attempts", "due_at", "pk").first()):
        return None
    if first.status == Status.HELD:
        claimed = list(waiting.filter(status=Status.HELD, alert__vehicle=first.alert.vehicle_id).order_by("pk"))
    else:
        claimed = [] if _must_wait(first, now) else [first]
    _rows(claimed).update(leased_until=now + LEASE, attempts=F("attempts") + 1)
    return claimed


def _rows(deliveries: list[Delivery]) -> QuerySet[Delivery]:
    return Delivery.objects.filter(pk__in=[delivery.pk for delivery in deliveries])


def send(deliveries: list[Delivery]) -> Failure | None:
    first = deliveries[0]
    with translation.override(first.destination.language):
        message = wording.digest(deliveries) if first.status == Status.HELD else wording.message(first)
    return transport.send(first.destination.url, message)


def send_trial(destination: Destination) -> str:
    """Returns the error, or nothing on success."""
    with translation.override(destination.language):
        message = wording.trial()
    failure = transport.send(destination.url, message)
    return failure.error if failure else ""


def mark(deliveries: list[Delivery], failure: Failure | None, now: datetime) -> None:
    first, error = deliveries[0], failure.error if failure else ""
    if failure:
        log.warning("could not notify %s: %s", first.destination, error)
    if failure and not (failure.partial and first.attempts >= PARTIAL_RETRIES):
        retry_at = now + timedelta(seconds=min(LONGEST_RETRY_S, 2 ** min(first.attempts + 1, 10)))
        _rows(deliveries).exclude(due_at=None).update(error=error, leased_until=None, due_at=retry_at)
    else:
        status = Status.DIGESTED if first.status == Status.HELD else Status.SENT
        _rows(deliveries).update(status=status, sent_at=now, due_at=None, leased_until=None, error=error)


class Courier:
    def __init__(self) -> None:
        self._threads: dict[int, threading.Thread] = {}
        self._sending: dict[int, list[Delivery]] = {}
        self._renewed = 0.0
        self._stopping = False

    def round(self) -> None:
        now = timezone.now()
        if self._sending and time.monotonic() - self._renewed > LEASE.total_seconds() / 5:
            in_flight = [delivery for claimed in list(self._sending.values()) for delivery in claimed]
            _rows(in_flight).exclude(leased_until=None).update(leased_until=now + LEASE)
            self._renewed = time.monotonic()
        for destination in _unleased(now).filter(due_at__lte=now).values_list("destination", flat=True).distinct():
            if not (destination in self._threads and self._threads[destination].is_alive()):
                self._threads[destination] = threading.Thread(target=self._serve, args=[destination], daemon=True)
                self._threads[destination].start()

    def finish(self, seconds: float = 5) -> None:
        """Lets the messages on their way be marked, so that a restart does not repeat them."""
        self._stopping, deadline = True, time.monotonic() + seconds
        for thread in self._threads.values():
            thread.join(max(0, deadline - time.monotonic()))

    def _serve(self, destination: int) -> None:
        try:
            while not self._stopping and (claimed := claim(destination, timezone.now())) is not None:
                if claimed:
                    self._sending[destination] = claimed
                    self._mark(claimed, send(claimed))
        except (DatabaseError, InterfaceError) as error:
            log.warning("the outbox cannot be read: %s", error)
        finally:
            self._sending.pop(destination, None)
            connection.close()

    def _mark(self, claimed: list[Delivery], failure: Failure | None) -> None:
        while not self._stopping:
            try:
                return mark(claimed, failure, timezone.now())
            except (DatabaseError, InterfaceError):  # forgetting a success would send it twice
                connection.close()
                time.sleep(0.5)
        return mark(claimed, failure, timezone.now())
