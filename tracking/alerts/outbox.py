"""Chooses the next message for a destination, and stores the outcome of sending it.

Sending is slow and can fail, so it cannot be part of the transaction that raises an alert. That transaction only
inserts a `Delivery` row for each destination (see `lifecycle`). A row is in the outbox while it has a `due_at`.

A `Courier` calls `claim`, sends the message outside any transaction, and calls `mark`. The claim is a lease, which
keeps other workers from sending the same rows, and which expires if its worker dies.

- Delivery is at least once. A row is marked only after sending, so a crash in between repeats the message.
- A failed message is retried with exponential back-off until it is sent or withdrawn. If some recipients got it, the
  others are retried for a limited time.
- Critical alerts go first, then first attempts, then retries. An all-clear never overtakes its alert.
- The messages of a flapping alert are held, and then claimed together as one digest (see `digests`).
- The destination's settings are checked again at each claim, since they may have changed while the row was queued.
- A rate limit pauses the whole destination. The pause is stored, so it binds every worker and survives a restart.
"""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import transaction
from django.db.models import Case, F, Q, QuerySet, Value, When
from django.db.models.functions import Coalesce

from tracking import clock
from tracking.alerts import digests, facts, lifecycle
from tracking.alerts.transport import urls
from tracking.alerts.transport.sending import Outcome
from tracking.models import Alert, Delivery, Destination, bulk
from tracking.runner import leases

log = logging.getLogger(__name__)
Event = Delivery.Event
Status = Delivery.Status

LONGEST_RETRY_S = 60
# A message that got no answer may have arrived, so it is retried more slowly: each retry may be a duplicate.
UNANSWERED_RETRY_S = 15
LONGEST_UNANSWERED_RETRY_S = 900
MISSED_RECIPIENTS_TRIED_FOR = timedelta(minutes=15)
LONGEST_PAUSE_S = 3600  # This caps a pause that a Retry-After header asks for.

_ALARMS_FIRST = Case(When(Q(alert__severity="critical") & ~Q(event=Event.CLEARED), then=0), default=1)


class Claim(NamedTuple):
    """A claim holds the deliveries that make up one message, and the lease on them."""

    deliveries: list[Delivery]
    lease: leases.HeldLease


def _unleased() -> QuerySet[Delivery]:
    return Delivery.objects.filter(due_at__isnull=False).exclude(pk__in=leases.taken("delivery"))


def _rows(deliveries: Sequence[Delivery]) -> QuerySet[Delivery]:
    return Delivery.objects.filter(pk__in=[delivery.pk for delivery in deliveries])


def destinations_with_work(now: datetime) -> list[int]:
    # The worker asks four times a second, and mostly nothing is queued. Raw SQL tells that far faster than the ORM.
    if not bulk.fetch(f"SELECT 1 FROM {Delivery._meta.db_table} WHERE due_at IS NOT NULL LIMIT 1", []):
        return []
    due = _unleased().filter(due_at__lte=now).exclude(destination__paused_until__gt=now)
    return list(due.values_list("destination", flat=True).distinct())


def claim(destination_id: int, now: datetime) -> Claim | None:
    """Takes the destination's next message, or returns None if nothing is due.

    On the way it withdraws the messages that are not wanted any more, and puts off those that must wait.
    """
    while True:
        with transaction.atomic():
            destination = Destination.objects.select_for_update(no_key=True).filter(pk=destination_id).first()
            chosen = _next_deliveries(destination, now) if destination else []
            if not (destination and chosen):
                return None
            groups = [group.pk for group in destination.groups.all()]
            unwanted = [delivery for delivery in chosen if not _is_wanted(delivery, destination, groups)]
            if not (unwanted or _postpone(chosen[0], now)):
                return _lease(chosen, destination, now)
            _rows(unwanted).withdraw()  # type: ignore[attr-defined]
        lifecycle.review(Alert.objects.filter(pk__in=[delivery.alert_id for delivery in unwanted or chosen[:1]]))
        now = max(now, clock.moment())  # a panic that has just been queued must not wait for the rest


def _next_deliveries(destination: Destination, now: datetime) -> list[Delivery]:
    """Returns the deliveries of the next message. For a disabled destination, it returns a batch to withdraw."""
    waiting = _unleased().filter(destination=destination).select_related("alert__vehicle__profile", "destination")
    if not destination.enabled:
        return list(waiting[:500])
    if destination.paused_until and destination.paused_until > now:
        return []
    # First attempts go before retries, so that a message that keeps being rejected blocks no other.
    first = waiting.filter(due_at__lte=now).order_by(_ALARMS_FIRST, "attempts", "due_at", "pk").first()
    if not first:
        return []
    return list(digests.held_with(first, waiting).order_by("pk")) if first.status == Status.HELD else [first]


def _earlier_messages(all_clear: Delivery) -> QuerySet[Delivery]:
    """Returns the first messages and escalations of the same alert to the same destination as this all-clear."""
    return Delivery.objects.filter(alert=all_clear.alert_id, destination=all_clear.destination_id).exclude(
        event=Event.CLEARED
    )


def _is_wanted(delivery: Delivery, destination: Destination, groups: list[int]) -> bool:
    """Returns whether the delivery should still be sent, given the destination's current settings."""
    alert = delivery.alert
    topic = facts.topic(alert, alert.vehicle.group_id if alert.vehicle else None)
    if not (destination.enabled and destination.as_domain(groups).may_see(topic)):
        return False
    if delivery.unanswered and alert.acknowledged_at:
        return False  # The message has probably arrived, and someone knows of the alert anyway.
    return delivery.event != Event.CLEARED or _earlier_messages(delivery).exclude(status=Status.CANCELLED).exists()


def _postpone(delivery: Delivery, now: datetime) -> bool:
    """Postpones an all-clear that would overtake its alert, or holds a flapping alert's message for a digest.

    Returns True if the delivery must wait.
    """
    if delivery.status != Status.PENDING:
        return False
    if delivery.event == Event.CLEARED:
        if ahead := _earlier_messages(delivery).filter(sent_at=None, due_at__isnull=False).first():
            due_at = max(ahead.due_at or now, now + timedelta(seconds=0.5))
            _rows([delivery]).exclude(due_at=None).update(status=ahead.status, due_at=due_at)
            return True
        flapping = _earlier_messages(delivery).filter(status=Status.DIGESTED).exists()
    else:
        flapping = digests.is_flapping(delivery, now)
    if flapping:
        _rows([delivery]).exclude(due_at=None).update(status=Status.HELD, due_at=digests.next_at(delivery, now))
    return flapping


def _lease(deliveries: list[Delivery], destination: Destination, now: datetime) -> Claim | None:
    """Leases the deliveries and counts the attempt. Returns None if another worker holds any of them."""
    lease = leases.take("delivery", [delivery.pk for delivery in deliveries])
    if lease is None:
        return None
    _rows(deliveries).update(attempts=F("attempts") + 1, first_tried_at=Coalesce("first_tried_at", Value(now)))
    _pause(destination.pk, now, urls.seconds_between_messages(destination.url))
    return Claim(deliveries, lease)


def _pause(destination: int, now: datetime, seconds: float) -> None:
    """Sends nothing to the destination for `seconds`. A longer pause that is in force stays as it is."""
    if seconds:
        until = now + timedelta(seconds=min(seconds, LONGEST_PAUSE_S))
        Destination.objects.filter(pk=destination).exclude(paused_until__gt=until).update(paused_until=until)


def mark(claim: Claim, outcome: Outcome, now: datetime) -> None:
    """Stores what became of a message, and releases its lease."""
    _store_outcome(claim.deliveries, outcome, now)
    claim.lease.release()


def _store_outcome(deliveries: list[Delivery], outcome: Outcome, now: datetime) -> None:
    first = deliveries[0]
    rows = _rows(deliveries)
    if outcome.error:
        log.warning("could not notify %s: %s", first.destination, outcome.error)
    _pause(first.destination_id or 0, now, outcome.retry_after_s)
    retry_at = now + timedelta(seconds=_retry_after_s(first, outcome))
    unanswered = F("unanswered") + int(outcome.unanswered)
    if outcome.error and not outcome.reached:
        with transaction.atomic():
            rows.update(error=outcome.error, unanswered=unanswered)
            rows.exclude(due_at=None).update(due_at=retry_at)
        return
    # Recipients that were missed are retried, except for a digest, whose text would differ by then.
    sent_at = first.sent_at or now
    single = len(deliveries) == 1
    unfinished = outcome.error and single and retry_at < sent_at + MISSED_RECIPIENTS_TRIED_FOR
    rows.update(
        status=Status.SENT if single else Status.DIGESTED,
        sent_at=sent_at,
        due_at=retry_at if unfinished else None,
        error=outcome.error,
        reached=sorted(outcome.reached) if unfinished else [],
        unanswered=unanswered,
    )
    lifecycle.review(Alert.objects.filter(pk__in=[delivery.alert_id for delivery in deliveries]))


def _retry_after_s(delivery: Delivery, outcome: Outcome) -> float:
    if outcome.unanswered:
        return min(LONGEST_UNANSWERED_RETRY_S, UNANSWERED_RETRY_S * 2 ** min(delivery.unanswered, 10))
    backing_off = min(LONGEST_RETRY_S, 2 ** min(delivery.attempts + 1, 10))
    return max(backing_off, min(outcome.retry_after_s, LONGEST_PAUSE_S))


def try_again_now(destination: Destination, now: datetime) -> None:
    """Ends the destination's pause and back-off, after an admin has changed its settings."""
    Destination.objects.filter(pk=destination.pk).update(paused_until=None)
    owed = destination.deliveries.filter(due_at__gt=now)
    (owed.exclude(status=Status.HELD, attempts=0) if destination.enabled else owed).update(due_at=now)


def failing() -> QuerySet[Delivery]:
    """Returns the queued deliveries that have been tried and have reached nobody yet."""
    return Delivery.objects.filter(due_at__isnull=False, sent_at=None, first_tried_at__isnull=False)
