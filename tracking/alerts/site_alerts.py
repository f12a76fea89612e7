"""Alerts about the site itself: its links, gateways, destinations, feeds, backups and disks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from django.db import transaction
from django.db.models import Min
from django.utils import timezone

from tracking.alerts import lifecycle, outbox, storage
from tracking.domain.instants import instant
from tracking.models import Alert, Feed, Gateway, Schedule

ALL_LINKS = "link:*"  # no MORSE radio at all is heard, though no link is known to be broken
FAILING_AFTER_S = 300


def still_open(*kinds: str) -> dict[str, Alert]:
    """By cause."""
    return {alert.cause: alert for alert in Alert.objects.filter(vehicle=None, cleared_at=None, kind__in=kinds)}


@transaction.atomic
def begin(kind: str, cause: str, label: str, at: float, severity: str = "", **detail: object) -> Alert:
    """Returns the one that is open already, if there is one."""
    if not (alert := still_open(kind).get(cause)):
        alert = Alert(kind=kind, cause=cause, label=label, severity=severity, opened_at=instant(at), detail=detail)
        lifecycle.open_new([alert])
    return alert


@transaction.atomic
def end(alert: Alert) -> None:
    lifecycle.lock([alert.pk, *alert.inhibited.filter(cleared_at=None).values_list("pk", flat=True)])
    lifecycle.clear({alert.pk: timezone.now()})
    lifecycle.review(alert.inhibited.all())


def _keep_open(kind: str, causes: dict[str, dict[str, Any]], now: float, among: str = "") -> None:
    """Of this kind, and with causes that begin as `among`, exactly these are open afterwards.

    Each has a `label`, and any details.
    """
    running = {cause: alert for cause, alert in still_open(kind).items() if cause.startswith(among)}
    for cause in sorted(causes.keys() - running.keys()):
        begin(kind, cause, at=now, **causes[cause])
    for cause in sorted(running.keys() - causes.keys()):
        end(running[cause])


def check_gateways(gateways: Sequence[Gateway], present: Sequence[Gateway], now: float, *, settled: bool) -> None:
    """`settled` says that the database has been answering for a while, so a gateway has had time to catch up."""
    _check_links(gateways, present)
    full = {f"spool:{each.pk}": {"label": str(each)} for each in present if each.status.get("spool_full")}
    _keep_open("spool_full", full, now)
    if settled:
        stuck = {f"ingest:{each.pk}": {"label": str(each)} for each in present if each.status.get("stuck")}
        _keep_open("ingest_stuck", stuck, now)


def _check_links(gateways: Sequence[Gateway], present: Sequence[Gateway]) -> None:
    """A link is down when every gateway that has it says so, or is gone."""
    running, seen = still_open("link_down"), defaultdict(list)
    for gateway in gateways:
        for link in gateway.status.get("links", ()):
            gone = {"broken_at": gateway.beat_at, "error": ""}
            seen[f"link:{link['name']}"].append(link if gateway in present else link | gone)
    for cause, views in seen.items():
        if all(view["broken_at"] for view in views):
            if cause not in running:
                link = max(views, key=lambda view: view["broken_at"])
                begin("link_down", cause, link["name"], link["broken_at"], link=link["id"], error=link["error"])
        elif cause in running and any(_works_at(view) > running[cause].opened_at.timestamp() for view in views):
            end(running[cause])
    for cause in sorted(running.keys() - seen.keys() - {ALL_LINKS}):
        if cause.startswith("link:"):
            end(running[cause])


def _works_at(link: dict[str, Any]) -> float:
    """Phones and trackers may all be asleep, so for their links an open port is enough."""
    return float(max(link["traffic_at"] or 0, link.get("listening_at") or 0))


def check_destinations(now: float) -> None:
    """Once open, the alert stays until no message to that destination is failing any more."""
    running, failing = still_open("delivery_failing"), {}
    tried = outbox.failing().values("destination", "destination__name").annotate(since=Min("first_tried_at"))
    for row in tried:
        cause = f"destination:{row['destination']}"
        if cause in running or row["since"].timestamp() <= now - FAILING_AFTER_S:
            failing[cause] = {"label": row["destination__name"], "destination": row["destination"]}
    _keep_open("delivery_failing", failing, now, "destination:")


def check_feeds(behind_s: Mapping[Feed, float], now: float) -> None:
    """Once open, the alert stays until the feed has nearly caught up."""
    running, failing = still_open("delivery_failing"), {}
    for feed, seconds in behind_s.items():
        if seconds >= FAILING_AFTER_S / (5 if (cause := f"feed:{feed.pk}") in running else 1):
            failing[cause] = {"label": feed.name, "severity": "warning", "feed": feed.pk}
    _keep_open("delivery_failing", failing, now, "feed:")


def check_schedules(failing: Iterable[Schedule], now: float) -> None:
    causes = {f"schedule:{s.pk}": {"label": s.name, "severity": "warning", "schedule": s.pk} for s in failing}
    _keep_open("delivery_failing", causes, now, "schedule:")


def check_storage(now: float, *, settled: bool) -> None:
    """Until it has `settled`, a worker that has just started may not have looked at its disks."""
    backups = storage.Backups.load()
    _keep_open("backup_failed", {"backup": {"label": backups.host}} if backups.is_failing(now) else {}, now)
    if settled:
        low = {
            f"disk:{disk.host}:{disk.folder}"[:300]: {
                "label": disk.host,
                "free_mb": disk.free_bytes // 2**20,
                "backups": disk.only_backups,
            }
            for disk in storage.disks(now)
            if disk.is_low
        }
        _keep_open("disk_low", low, now)
