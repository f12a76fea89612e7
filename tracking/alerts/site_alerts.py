"""Opens and clears the alerts about the site itself: its links, gateways, destinations, feeds, clock and storage.

These alerts have no vehicle. Each `check_` function is idempotent: it compares what is wrong now with what is open.
"""

import socket
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from django.db import transaction
from django.db.models import Min, Q

from tracking import clock
from tracking.alerts import lifecycle, outbox, storage
from tracking.domain.clocks import ALERT_FROM_S
from tracking.domain.instants import instant
from tracking.domain.reckoning import Move, Reckoning
from tracking.models import Alert, Destination, Feed, Gateway, Schedule, Site, bulk

ALL_LINKS = "link:*"  # This cause means that no MORSE radio at all is heard, although no link is known to be broken.
SPOOL_FULL = "Its spool is full."  # A link that has its own spool gives this as its error.
FAILING_AFTER_S = 300  # A destination or a feed raises an alert once it has been failing for this long.


def still_open(*kinds: str) -> dict[str, Alert]:
    """Returns the site's open alerts of these kinds, keyed by cause."""
    # The worker asks many times a second, and mostly there are none. Raw SQL tells that in a tenth of the ORM's time.
    found = bulk.fetch(f"SELECT kind FROM {Alert._meta.db_table} WHERE vehicle_id IS NULL AND cleared_at IS NULL", [])
    if not any(kind in kinds for (kind,) in found):
        return {}
    return {alert.cause: alert for alert in Alert.objects.filter(vehicle=None, cleared_at=None, kind__in=kinds)}


@transaction.atomic
def begin(kind: str, cause: str, label: str, at: float, severity: str = "", **detail: object) -> Alert:
    """Opens an alert and returns it. If the cause already has an open alert, it returns that alert instead."""
    if not (alert := still_open(kind).get(cause)):
        alert = Alert(kind=kind, cause=cause, label=label, severity=severity, opened_at=instant(at), detail=detail)
        lifecycle.open_new([alert])
    return alert


def tell(kind: str, cause: str, label: str, at: float, **detail: object) -> None:
    """Raises an alert for an event that is already over. The alert stays on the console until it is acknowledged."""
    moment = instant(at)
    lifecycle.open_new([Alert(kind=kind, cause=cause, label=label, opened_at=moment, cleared_at=moment, detail=detail)])


@transaction.atomic
def end(alert: Alert, *, withdrawn: bool = False) -> None:
    """Clears the alert, and reviews the alerts that it inhibits.

    `withdrawn` means that the alert's subject was removed or turned off instead of mended, so no all-clear is sent.
    """
    lifecycle.lock([alert.pk, *alert.inhibited.filter(cleared_at=None).values_list("pk", flat=True)])
    lifecycle.clear({alert.pk: clock.moment()}, withdrawn=[alert.pk] * withdrawn)
    lifecycle.review(alert.inhibited.all())


def _sync_alerts(kind: str, causes: dict[str, dict[str, Any]], now: float, among: str = "") -> None:
    """Opens an alert for each of `causes`, and ends the other alerts of this kind whose cause starts with `among`.

    `causes` maps each cause to its `label` and any other arguments for `begin`.
    """
    running = {cause: alert for cause, alert in still_open(kind).items() if cause.startswith(among)}
    for cause in sorted(causes.keys() - running.keys()):
        begin(kind, cause, at=now, **causes[cause])
    for cause in sorted(running.keys() - causes.keys()):
        end(running[cause], withdrawn=not _is_still_watched(running[cause]))


def _is_still_watched(alert: Alert) -> bool:
    """Returns False if the alert is ending only because its subject was deleted or turned off."""
    if alert.kind == "backup_failed":
        return bool(Site.load().backup_every_h) or (storage.Backups.load().made_at or 0) > alert.opened_at.timestamp()
    for name, model in (("destination", Destination), ("feed", Feed), ("schedule", Schedule)):
        if name in alert.detail:
            return model._default_manager.filter(pk=alert.detail[name], enabled=True).exists()
    return True


def check_gateways(gateways: Sequence[Gateway], present: Sequence[Gateway], now: float, *, settled: bool) -> None:
    """Checks the gateways' links, spools, disks and ingest.

    `settled` means that the database has been answering for long enough for a gateway to catch up.
    """
    _check_links(gateways, present)
    full = {f"spool:{each.pk}": {"label": str(each)} for each in present if each.status.get("spool_full")}
    _sync_alerts("spool_full", full, now)
    on_reserve = (each for each in present if each.status.get("disk_full"))
    no_room = {f"reserve:{each.pk}": {"label": str(each), "severity": "critical", "full": True} for each in on_reserve}
    _sync_alerts("disk_low", no_room, now, "reserve:")
    if settled:
        stuck = {f"ingest:{each.pk}": {"label": str(each)} for each in present if each.status.get("stuck")}
        _sync_alerts("ingest_stuck", stuck, now)


def was_full_since(at: float) -> bool:
    """Returns whether an alert about a full spool was open at time `at` or later."""
    of_full_spool = Q(kind="spool_full") | Q(kind="link_down", detail__error=SPOOL_FULL)
    return Alert.objects.filter(of_full_spool, Q(cleared_at=None) | Q(cleared_at__gte=instant(at))).exists()


def _check_links(gateways: Sequence[Gateway], present: Sequence[Gateway]) -> None:
    """Opens an alert for a link once every gateway that runs the link reports it broken, or is gone."""
    running = still_open("link_down")
    seen = defaultdict(list)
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
            end(running[cause], withdrawn=True)


def _works_at(link: dict[str, Any]) -> float:
    """Returns when the link last worked. For phones and trackers, which may all be asleep, an open port is enough."""
    return float(max(link["traffic_at"] or 0, link.get("listening_at") or 0))


def check_destinations(now: float) -> None:
    """Keeps an alert open for each failing destination, until none of its messages is failing."""
    running = still_open("delivery_failing")
    failing = {}
    tried = outbox.failing().values("destination", "destination__name").annotate(since=Min("first_tried_at"))
    for row in tried:
        cause = f"destination:{row['destination']}"
        if cause in running or row["since"].timestamp() <= now - FAILING_AFTER_S:
            failing[cause] = {"label": row["destination__name"], "destination": row["destination"]}
    _sync_alerts("delivery_failing", failing, now, "destination:")


def check_feeds(behind_s: Mapping[Feed, float], now: float) -> None:
    """Keeps an alert open for each feed that is far behind, until the feed has nearly caught up."""
    running = still_open("delivery_failing")
    failing = {}
    for feed, seconds in behind_s.items():
        cause = f"feed:{feed.pk}"
        if seconds >= FAILING_AFTER_S / (5 if cause in running else 1):
            failing[cause] = {"label": feed.name, "severity": "warning", "feed": feed.pk}
    _sync_alerts("delivery_failing", failing, now, "feed:")


def check_schedules(failing: Iterable[Schedule], now: float) -> None:
    causes = {f"schedule:{s.pk}": {"label": s.name, "severity": "warning", "schedule": s.pk} for s in failing}
    _sync_alerts("delivery_failing", causes, now, "schedule:")


def note_clock_move(known: Reckoning, move: Move) -> None:
    """Opens an alert before a large move of the site time, so that someone knows whatever the outcome."""
    if abs(move.by_s) >= ALERT_FROM_S:
        begin("server_clock", "clock", socket.gethostname(), known.at, error_s=round(move.by_s), finding="followed")


def check_clock(known: Reckoning) -> None:
    """Keeps one alert open, with the latest error, for as long as the site time is in doubt."""
    if not known.is_doubted:
        return _sync_alerts("server_clock", {}, known.at)
    if abs(known.wall_error_s) >= ALERT_FROM_S:
        detail = {
            "error_s": round(known.wall_error_s),
            "finding": "held" if known.vouched_at is None or known.is_guessed else "outvoted",
        }
    else:
        detail = {
            "error_s": round(known.jumped_s),
            "finding": "gap" if known.is_guessed and known.jumped_s > 0 else "followed",
        }
    alert = begin("server_clock", "clock", socket.gethostname(), known.at, **detail)  # type: ignore[arg-type]
    if alert.detail["finding"] != detail["finding"] or abs(alert.detail["error_s"] - detail["error_s"]) > 2:
        Alert.objects.filter(pk=alert.pk).update(detail=detail)
        lifecycle.announce([alert])
    return None


def check_storage(now: float, *, settled: bool) -> None:
    """Checks backups and disks. Disks wait until `settled`, since a new worker may not have measured them yet."""
    backups = storage.Backups.load()
    _sync_alerts("backup_failed", {"backup": {"label": backups.host}} if backups.is_failing(now) else {}, now)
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
        _sync_alerts("disk_low", low, now, "disk:")
