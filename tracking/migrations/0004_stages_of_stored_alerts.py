"""Gives stored alerts their stage. Those that are waiting for something are looked at again as soon as a worker runs."""

from typing import Any

from django.db import migrations
from django.db.models import Exists, F, OuterRef, Q
from django.utils import timezone


def set_stages(apps: Any, editor: Any) -> None:
    alerts = apps.get_model("tracking", "Alert").objects.using(editor.connection.alias)
    deliveries = apps.get_model("tracking", "Delivery").objects.using(editor.connection.alias)
    now = timezone.now()
    messages = deliveries.filter(alert=OuterRef("pk")).exclude(event="cleared")
    unacknowledged, still_open = Q(acknowledged_at=None), Q(cleared_at=None)

    # Each line overrides those before it.
    alerts.update(stage="unwanted")
    alerts.filter(Exists(messages.exclude(sent_at=None))).update(stage="told")
    alerts.exclude(still_open).update(stage="cleared")
    alerts.exclude(unacknowledged).update(stage="acknowledged")
    alerts.exclude(notify_at=None).update(stage="held", waiting_for="dead_place", notify_at=now)
    shelved = alerts.filter(still_open, ~Exists(messages), vehicle__shelved_until__gt=now)
    shelved.update(stage="held", waiting_for="shelved", notify_at=now)
    owed = alerts.filter(unacknowledged, Exists(messages.exclude(due_at=None)))
    owed.update(stage="due", waiting_for="sending", notify_at=now)
    alerts.filter(still_open, inhibited_by__isnull=False).update(stage="held", waiting_for="inhibited", notify_at=now)
    # It may have found nobody on duty, or its chain may have stopped short.
    alerts.filter(Q(stage="told") | Q(stage="unwanted", severity="critical")).update(notify_at=now)
    alerts.filter(still_open, acknowledged_at=F("inhibited_by__acknowledged_at")).update(acknowledged_with_cause=True)

    # An escalation was queued beforehand, whoever it was for. Now it is queued when its time comes.
    planned = deliveries.filter(event="escalated", status="pending", attempts=0, due_at__isnull=False)
    planned.update(status="cancelled", due_at=None)
    deliveries.filter(attempts__gt=0).update(first_tried_at=F("created_at"))


class Migration(migrations.Migration):
    dependencies = [("tracking", "0003_alert_life")]
    operations = [migrations.RunPython(set_stages, migrations.RunPython.noop)]
