"""Runs the state machine of `domain.alert_life` on stored alerts. No other module writes an alert's stage.

Ingest, the worker and dispatchers can all change the same alert at once, and a crash can come at any point. Neither may
lose a notification or queue it twice. So every change takes the same steps, in one transaction:

- `lock` locks the alerts' rows in the order of their ids, and before any of their deliveries, which avoids deadlocks.
- The caller's change is made, such as setting `cleared_at`.
- `_apply` reads the facts, calls `alert_life.step`, and saves the new stage and the time of the next review.
- The messages that the step asks for are inserted into the outbox as `Delivery` rows.
- `announce` queues the alerts for the feeds, and tells the consoles once the transaction has committed.

Nothing is sent from here: `outbox` and `courier` do that later. No timer is kept in memory either. An alert that waits
has a `notify_at`, and the worker calls `review` when that time comes. An extra review is harmless.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime

from django.db import connection, transaction
from django.db.models import Q, QuerySet

from tracking import clock
from tracking.alerts import facts
from tracking.bus import feed_queue
from tracking.bus.publisher import publish_on_commit
from tracking.domain import alert_life
from tracking.domain.alert_facts import Event, Life, Reason, Stage, Step
from tracking.domain.instants import instant
from tracking.domain.kinds import DEFAULT_SEVERITY
from tracking.models import Alert, Delivery

_AT_ONCE = 1_000  # This many alerts are locked by one query, or reviewed in one transaction.
# These waits have no known end. They are only polled, so a new time of review is not announced.
OPEN_ENDED = (Reason.INHIBITED, Reason.DISABLED, Reason.SENDING)


def announce(alerts: Iterable[Alert | int]) -> None:
    """Tells every console and every feed that these alerts have changed."""
    if ids := [alert if isinstance(alert, int) else alert.pk for alert in alerts]:
        publish_on_commit("alerts", ids)
        feed_queue.add_alerts(ids)


def open_new(alerts: Sequence[Alert]) -> None:
    """Saves new alerts and queues their first messages, in the caller's transaction."""
    if not alerts:
        return
    now = clock.moment()
    for alert in alerts:
        alert.raised_at = now
        alert.severity = alert.severity or DEFAULT_SEVERITY[alert.kind]
    world = facts.world(now)
    steps = []
    for alert, known in zip(alerts, facts.of_alerts(alerts), strict=True):
        life = alert_life.NEW_IN_DEAD_PLACE if known.dead_place_until > world.now else alert_life.NEW
        step = alert_life.step(life, Event.REVIEW, known, world)
        steps.append(step)
        _set_life(alert, step.life)
    Alert.objects.bulk_create(alerts)
    _queue_messages(zip(alerts, steps, strict=True), now)
    announce(alerts)


@transaction.atomic
def clear(ended_at: dict[int, datetime], withdrawn: Collection[int] = (), why: str = "settings") -> None:
    """Clears alerts. `ended_at` maps each alert's id to the time when it ended.

    An alert in `withdrawn` is cleared although its cause may persist, so no all-clear is sent for it.
    """
    alerts = [alert for alert in lock(ended_at) if alert.cleared_at is None]
    for alert in alerts:
        alert.cleared_at = max(ended_at[alert.pk], alert.opened_at)
    unwatched = [alert for alert in alerts if alert.pk in withdrawn]
    for alert in unwatched:
        alert.detail["withdrawn"] = why
    Alert.objects.bulk_update(unwatched, ["detail"], batch_size=100)
    _apply(Event.CLEAR, alerts)


def withdraw(ids: Iterable[int], why: str = "settings", at: datetime | None = None) -> None:
    """Clears alerts that are not being watched any more, with no all-clear. `wording` explains each `why`."""
    ended_at = dict.fromkeys(ids, at or clock.moment())
    clear(ended_at, ended_at.keys(), why)


@transaction.atomic
def acknowledge(ids: Iterable[int], username: str, note: str, with_cause: Collection[int] = ()) -> int:
    """Acknowledges the alerts that nobody has acknowledged yet, and returns their number.

    `with_cause` lists the alerts that are acknowledged only as part of the wider outage that inhibits them.
    """
    alerts = [alert for alert in lock(ids) if alert.acknowledged_at is None]
    now = clock.moment()
    for alert in alerts:
        alert.acknowledged_at = now
        alert.acknowledged_by = username
        alert.note = note
        alert.acknowledged_with_cause = alert.pk in with_cause
    _apply(Event.ACKNOWLEDGE, alerts)
    return len(alerts)


@transaction.atomic
def inhibit(ids: Iterable[int], cause: Alert) -> None:
    """Groups the open alerts under `cause`, the wider outage that explains them."""
    alerts = [alert for alert in lock(ids) if alert.cleared_at is None]
    for alert in alerts:
        alert.inhibited_by_id = cause.pk
    _apply(Event.INHIBIT, alerts)


@transaction.atomic
def revise(ids: Iterable[int], edit: Callable[[Alert], bool]) -> None:
    """Calls `edit` on each locked alert to correct its times or its vehicle, and saves the alert.

    If `edit` returns True, the alert starts again: it is sent anew, and needs a new acknowledgement.
    """
    alerts = lock(ids)
    for alert in alerts:
        if edit(alert):
            alert.reopened_at = clock.moment()
            _forget_acknowledgement(alert)
            _set_life(alert, alert_life.NEW)
        elif alert.stage == Stage.CLEARED and not alert.cleared_at:
            _set_life(alert, alert_life.NEW)
        alert.save()
    _apply(Event.REVIEW, alerts)
    announce(alerts)


def review(alerts: QuerySet[Alert], heard_to: float | None = None, *, also: Collection[Stage] = ()) -> None:
    """Runs the state machine again on the alerts that are waiting, or whose stage is in `also`.

    Only the worker passes `heard_to` (see `deadlines`). Without it, a wait for a silent vehicle to report does not end.
    """
    ids = sorted(alerts.filter(Q(notify_at__isnull=False) | Q(stage__in=also)).values_list("pk", flat=True))
    for start in range(0, len(ids), _AT_ONCE):
        with transaction.atomic():
            _apply(Event.REVIEW, lock(ids[start : start + _AT_ONCE]), heard_to)


def lock(ids: Iterable[int]) -> list[Alert]:
    """Locks and returns the alerts, in the order of their ids. To avoid deadlocks, lock alerts before deliveries."""
    ids = sorted(ids)
    rows = Alert.objects.select_for_update(no_key=True).order_by("pk")
    return [alert for at in range(0, len(ids), _AT_ONCE) for alert in rows.filter(pk__in=ids[at : at + _AT_ONCE])]


def _apply(event: Event, alerts: Sequence[Alert], heard_to: float | None = None) -> None:
    """Runs one event through the state machine for locked alerts, and stores and announces the results."""
    if not alerts:
        return
    now = clock.moment()
    world = facts.world(now, heard_to)
    steps = []
    changed = []
    to_announce = []
    for alert, known in zip(alerts, facts.of_alerts(alerts), strict=True):
        life = _life(alert)
        step = alert_life.step(life, event, known, world)
        steps.append(step)
        if step.reopen:
            alert.inhibited_by_id = None
            alert.reopened_at = now
            if known.inhibition and known.inhibition.acknowledged_with_cause:
                _forget_acknowledgement(alert)
        _set_life(alert, step.life)
        # The digest's time is stored separately, since `notify_at` may be the earlier time of an escalation.
        if step.life.reason is Reason.DIGEST:
            alert.detail["digest_at"] = known.next_digest_at(world.now)
            alert.save(update_fields=["detail"])
        if event is not Event.REVIEW or _life(alert) != life:
            changed.append(alert)
            is_same_wait = step.life.reason in OPEN_ENDED and (step.life.stage, step.life.reason) == life[:2]
            if event is not Event.REVIEW or not is_same_wait:
                to_announce.append(alert)
    _save(changed)
    _queue_messages(zip(alerts, steps, strict=True), now)
    announce(to_announce)


def _forget_acknowledgement(alert: Alert) -> None:
    alert.acknowledged_at = None
    alert.acknowledged_by = ""
    alert.note = ""
    alert.acknowledged_with_cause = False


def _life(alert: Alert) -> Life:
    reason = Reason(alert.waiting_for) if alert.waiting_for else None
    return Life(Stage(alert.stage), reason, alert.notify_at.timestamp() if alert.notify_at else None)


def _set_life(alert: Alert, life: Life) -> None:
    alert.stage = life.stage.value
    alert.waiting_for = str(life.reason or "")
    alert.notify_at = instant(life.review_at)


_SAVED_TIMES = ("cleared_at", "acknowledged_at", "notify_at", "reopened_at")
_SAVED_VALUES = ("stage", "waiting_for", "acknowledged_by", "acknowledged_with_cause", "note", "inhibited_by_id")


def _save(alerts: Sequence[Alert]) -> None:
    """Updates the alerts in raw SQL, since the ORM's `bulk_update` takes seconds when a whole fleet comes back."""
    columns = ", ".join(f"{name} = %s" for name in _SAVED_TIMES + _SAVED_VALUES)
    adapt = connection.ops
    rows = [
        (
            *(adapt.adapt_datetimefield_value(getattr(alert, name)) for name in _SAVED_TIMES),
            *(getattr(alert, name) for name in _SAVED_VALUES),
            alert.pk,
        )
        for alert in alerts
    ]
    with connection.cursor() as cursor:
        cursor.executemany(f"UPDATE {Alert._meta.db_table} SET {columns} WHERE id = %s", rows)


def _queue_messages(steps: Iterable[tuple[Alert, Step]], now: datetime) -> None:
    """Inserts the deliveries that the steps ask for, and withdraws the escalations that they stop."""
    new = []
    stopped = []
    for alert, step in steps:
        by_event = {
            Delivery.Event.OPENED: step.tell,
            Delivery.Event.ESCALATED: step.escalate,
            Delivery.Event.CLEARED: step.recover,
        }
        for event, destinations in by_event.items():
            new += [
                Delivery(alert=alert, destination_id=pk, event=event, created_at=now, due_at=now) for pk in destinations
            ]
        if step.stop_escalating:
            stopped.append(alert.pk)
    if stopped:
        Delivery.objects.filter(alert__in=stopped, event=Delivery.Event.ESCALATED).withdraw()
    Delivery.objects.bulk_create(new)
