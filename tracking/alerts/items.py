"""Serialises alerts for the REST API, the websocket and feeds, and looks up their places."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from tracking.alerts import wording
from tracking.history import privacy
from tracking.models import Alert
from tracking.places import loaded, naming

log = logging.getLogger(__name__)

RELATED = "vehicle__profile"  # Pass this to `select_related` for alerts that go to `item`.


def _iso(moment: datetime | None) -> str | None:
    return moment.isoformat() if moment else None


def mark_private(alerts: Sequence[Alert]) -> None:
    """Marks alerts on private trips, except open ones and unacknowledged critical ones."""
    past = [a for a in alerts if a.vehicle_id and a.cleared_at and (a.acknowledged_at or a.severity != "critical")]
    if times := [alert.opened_at.timestamp() for alert in past]:
        hidden = privacy.of_vehicles((alert.vehicle_id or 0 for alert in past), min(times) - 1, max(times))
        for alert, at in zip(past, times, strict=True):
            own = hidden[alert.vehicle_id or 0]
            # The first public fix still raises alerts about the hidden place, such as leaving its zone.
            alert.is_private = own.covers(at) or own.covers(at - 1) or "private" in alert.detail


def locate(alerts: Sequence[Alert], *, shows_private: bool = False) -> None:
    """Sets each alert's `place` or `is_private`. Only `tracking.reader` asks for private places to be shown.

    The places are looked up in memory. If that fails, the alerts go out without them.
    """
    if not shows_private:
        mark_private(alerts)
    if placed := [a for a in alerts if a.lat is not None and a.lon is not None and not a.is_private]:
        try:
            found = naming.Namer(loaded.without_waiting()).places([(each.lat or 0, each.lon or 0) for each in placed])
        except Exception:
            log.exception("alerts' places could not be looked up")
            return
        for alert, place in zip(placed, found, strict=True):
            alert.place = place


def place(alert: Alert) -> str | None:
    """Returns the name of the alert's place, or None. Call `locate` first."""
    return alert.place and naming.label(alert.place)


def item(alert: Alert) -> dict[str, Any]:
    """Returns the alert as a dictionary, worded in the active language. Call `locate` first."""
    return {
        "id": alert.pk,
        "kind": alert.kind,
        "severity": alert.severity,
        "vehicle": alert.vehicle_id,
        "subject": wording.subject(alert),
        "title": wording.title(alert),
        "explanation": wording.explanation(alert),
        "detail": {} if alert.is_private else alert.detail,
        "lat": None if alert.is_private else alert.lat,
        "lon": None if alert.is_private else alert.lon,
        "place": place(alert),
        "opened_at": _iso(alert.opened_at),
        "cleared_at": _iso(alert.cleared_at),
        "acknowledged_at": _iso(alert.acknowledged_at),
        "acknowledged_by": alert.acknowledged_by or None,
        "note": alert.note,
        "late": alert.late,
        "inhibited_by": alert.inhibited_by_id,
        "cause": "" if alert.is_private else alert.cause,
        "shelved_until": _iso(alert.vehicle.shelved_until if alert.vehicle else None),
        "stage": alert.stage,
        "waiting_for": alert.waiting_for or None,
        "review_at": _iso(alert.notify_at),
        "progress": wording.progress(alert),
    }
