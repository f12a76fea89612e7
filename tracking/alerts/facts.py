"""Reads from the database the inputs of the state machine in `domain.alert_life`."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from django.db import connection

from tracking.domain.alert_facts import Facts, Inhibition, Message, World
from tracking.domain.audience import Topic
from tracking.models import Alert, Delivery, Destination, Site, Vehicle, bulk


def world(now: datetime, heard_to: float | None = None) -> World:
    """Returns the destinations and the time, which are the same for all alerts."""
    if bulk.on_postgres():  # The lock keeps a destination from being deleted before its messages are queued.
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT 1 FROM {Destination._meta.db_table} FOR KEY SHARE")
    groups = defaultdict(list)
    for destination, group in Destination.groups.through.objects.values_list("destination", "group"):
        groups[destination].append(group)
    return World(now.timestamp(), {d.pk: d.as_domain(groups[d.pk]) for d in Destination.objects.all()}, heard_to)


def topic(alert: Alert, group: int | None) -> Topic:
    return Topic(alert.kind, alert.severity, alert.vehicle_id, group, alert.detail.get("destination"))


def of_alerts(alerts: Sequence[Alert]) -> list[Facts]:
    """Returns the facts of each alert, in the same order. The alerts may be unsaved."""
    rows = Vehicle.objects.filter(pk__in={alert.vehicle_id for alert in alerts if alert.vehicle_id})
    vehicles = {pk: (group, until) for pk, group, until in rows.values_list("pk", "group", "shelved_until")}
    causes = Alert.objects.in_bulk({alert.inhibited_by_id for alert in alerts} - {None})
    messages = _messages([alert.pk for alert in alerts if alert.pk])
    in_dead_place = [bool(alert.detail.get("dead_place")) for alert in alerts]
    delay_s = Site.load().dead_place_delay_s if any(in_dead_place) else 0
    found = []
    for alert, delayed in zip(alerts, in_dead_place, strict=True):
        group, shelved_until = vehicles.get(alert.vehicle_id or 0, (None, None))
        cause = causes.get(alert.inhibited_by_id)
        facts = Facts(
            topic(alert, group),
            acknowledged=alert.acknowledged_at is not None,
            cleared=alert.cleared_at is not None,
            shelved_until=_seconds(shelved_until),
            dead_place_until=_seconds(alert.raised_at) + delay_s if delayed else 0,
            inhibition=_inhibition(alert, cause) if cause else None,
            reopened_at=_seconds(alert.reopened_at),
            messages=tuple(messages[alert.pk]),
            withdrawn="withdrawn" in alert.detail,
        )
        found.append(facts)
    return found


def _seconds(moment: datetime | None) -> float:
    return moment.timestamp() if moment else 0


def _inhibition(alert: Alert, cause: Alert) -> Inhibition:
    """Returns how long the cause inhibits the alert. After an outage, a vehicle gets its full time to report."""
    until = cause.cleared_at.timestamp() + alert.detail["allowance_s"] if cause.cleared_at else None
    return Inhibition(until, alert.acknowledged_with_cause)


def _messages(alerts: list[int]) -> defaultdict[int, list[Message]]:
    """Returns each alert's first messages and escalations, without its all-clears."""
    rows = Delivery.objects.filter(alert__in=alerts, destination__isnull=False).exclude(event=Delivery.Event.CLEARED)
    found = defaultdict(list)
    columns = ("alert", "destination", "event", "created_at", "sent_at", "due_at", "unanswered", "status")
    for row in rows.order_by("pk").values_list(*columns, named=True):
        message = Message(
            row.destination,
            row.created_at.timestamp(),
            escalation=row.event == Delivery.Event.ESCALATED,
            delivered=row.sent_at is not None,
            withdrawn=row.sent_at is None and row.due_at is None,
            unanswered=row.unanswered > 0,
            digest_at=_seconds(row.due_at) if row.status == Delivery.Status.HELD else None,
        )
        found[row.alert].append(message)
    return found
