"""An alert as REST and the websocket give it."""

from datetime import datetime
from typing import Any

from tracking.alerts import wording
from tracking.models import Alert

RELATED = "vehicle__profile"  # what `item` reads besides the alert


def _iso(moment: datetime | None) -> str | None:
    return moment.isoformat() if moment else None


def item(alert: Alert) -> dict[str, Any]:
    """`title`, `subject`, `explanation` and `progress` are in the active language."""
    return {
        "id": alert.pk,
        "kind": alert.kind,
        "severity": alert.severity,
        "vehicle": alert.vehicle_id,
        "subject": wording.subject(alert),
        "title": wording.title(alert),
        "explanation": wording.explanation(alert),
        "detail": alert.detail,
        "lat": alert.lat,
        "lon": alert.lon,
        "opened_at": _iso(alert.opened_at),
        "cleared_at": _iso(alert.cleared_at),
        "acknowledged_at": _iso(alert.acknowledged_at),
        "acknowledged_by": alert.acknowledged_by or None,
        "note": alert.note,
        "late": alert.late,
        "inhibited_by": alert.inhibited_by_id,
        "cause": alert.cause,
        "shelved_until": _iso(alert.vehicle.shelved_until if alert.vehicle else None),
        "stage": alert.stage,
        "waiting_for": alert.waiting_for or None,
        "review_at": _iso(alert.notify_at),
        "progress": wording.progress(alert),
    }
