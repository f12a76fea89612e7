"""The endpoints for monitoring: /healthz, and /metrics for Prometheus."""

import math
from collections.abc import Iterator, Sequence

from django.db import connection, transaction
from django.db.models import Count, Min
from django.http import HttpRequest, HttpResponse, JsonResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tracking import clock
from tracking.alerts import outbox, storage
from tracking.feeds import queue
from tracking.fleet import access, radios
from tracking.history import sealing
from tracking.history.status import Status
from tracking.live import health, parts
from tracking.live.hub import hub
from tracking.models import Alert, Delivery, Feed, Gateway, User, Vehicle, bulk
from tracking.models.alert import KINDS
from tracking.runner.database import DATABASE_ERRORS
from tracking.timekeeping import site_time


def _read_beats_with_timeout() -> health.Beats:
    """Reads the beats with a timeout, so that the health check fails instead of hanging on a lock.

    SQLite needs no timeout, because its readers never wait.
    """
    if not bulk.on_postgres():
        return health.read_beats()
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SET LOCAL statement_timeout = '2s'")
        return health.read_beats()


def healthz(request: HttpRequest) -> HttpResponse:
    ready = {part.name: part.ready() for part in parts.running}
    try:
        ready |= {"ingest": not health.is_ingest_stuck(_read_beats_with_timeout().gateways, clock.now()), "web": True}
    except DATABASE_ERRORS:
        ready["web"] = False
    return JsonResponse(ready, status=200 if all(ready.values()) else 503)


def _family(name: str, text: str, labels: str, samples: Sequence[tuple[object, ...]]) -> Metric:
    """Returns a metric family. `labels` is separated by spaces, and each sample is the labels' values and a number."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"morsefleet_{name}", text, labels=labels.split())
    for *values, value in samples:
        if isinstance(value, int | float):
            family.add_metric([str(each) for each in values], value)
    return family


class _SiteCollector(Collector):
    """Collects the metrics from the database, so that any web process can answer for all gateways and workers."""

    def collect(self) -> Iterator[Metric]:
        now = clock.now()
        gateways = list(Gateway.objects.defer("samples"))
        yield _family("gateway_up", "It is reporting", "gateway host", [(g.pk, g, g.is_alive(now)) for g in gateways])
        for name, key, text in [
            ("spool_depth", "spool_depth", "Datagrams waiting to be stored"),
            ("spool_age_seconds", "behind_s", "Age of the oldest, not counting a backlog that is being stored"),
            ("spool_full", "spool_full", "The spool is refusing datagrams"),
            ("spool_set_aside", "set_aside", "Datagrams that could not be stored"),
        ]:
            yield _family(name, text, "gateway", [(g.pk, g.status[key]) for g in gateways])
        for name, key, label in [
            ("datagrams_total", "types", "type"),
            ("refused_total", "refusals", "reason"),
            ("records_total", "outcomes", "outcome"),
        ]:
            counts: list[tuple[object, ...]] = [(g.pk, *item) for g in gateways for item in g.status[key].items()]
            yield _family(name, f"By {label}, since the gateway started", f"gateway {label}", counts)
        links = [
            (g, link | {"up": link["connected"] and g.is_alive(now)}) for g in gateways for link in g.status["links"]
        ]
        for name, key, text in [
            ("link_up", "up", "Its port or connection is open"),
            ("link_frames_total", "frames", "Frames received"),
            ("link_connections", "connections", "Open now, from phones or trackers"),
            ("link_restarts_total", "restarts", "Times that it failed and was restarted"),
            ("link_kernel_drops_total", "kernel_drops", "UDP datagrams that the kernel dropped"),
        ]:
            yield _family(name, text, "gateway link", [(g.pk, link["name"], link.get(key)) for g, link in links])
        still_open = dict(Alert.objects.filter(cleared_at=None).values_list("kind").annotate(Count("pk")))
        yield _family("alerts_open", "Not cleared", "kind", [(kind, still_open.get(kind, 0)) for kind in KINDS])
        owed = Delivery.objects.filter(due_at__isnull=False, status=Delivery.Status.PENDING)
        failing = outbox.failing().aggregate(since=Min("first_tried_at"))["since"]
        for name, text, value in [
            ("worker_age_seconds", "Since a worker last checked deadlines", now - health.read_beats().worker_at),
            ("alerts_unacknowledged", "Not acknowledged", Alert.objects.filter(acknowledged_at=None).count()),
            ("deliveries_pending", "Messages not yet sent", owed.count()),
            (
                "deliveries_failing_seconds",
                "Age of the oldest that fails",
                failing and (clock.moment() - failing).total_seconds(),
            ),
            ("vehicles", "Not retired", Vehicle.objects.filter(retired_at=None).count()),
            ("unmapped_radios", "Heard, with no vehicle", radios.unmapped().count()),
            ("websockets", "Open on this web process", len(hub.browsers)),
        ]:
            yield _family(name, text, "", [(value or 0,)])
        yield from self._feeds(now)
        yield from self._storage(now)

    def _feeds(self, now: float) -> Iterator[Metric]:
        feeds = [(feed.pk, feed.name, queue.standing(feed, now)) for feed in Feed.objects.filter(enabled=True)]
        yield _family("feed_waiting", "Not yet delivered", "feed name", [(*key, s.waiting) for *key, s in feeds])
        yield _family(
            "feed_behind_seconds", "Age of the oldest", "feed name", [(*key, s.behind_s) for *key, s in feeds]
        )

    def _storage(self, now: float) -> Iterator[Metric]:
        backups = storage.Backups.load()
        free = [(d.host, d.folder, d.free_bytes) for d in storage.disks(now)]
        yield _family("disk_free_bytes", "Where workers keep data and backups", "host folder", free)
        unsealed = sealing.waiting(sealing.last_closed_day(now)).count()
        for name, text, value in [
            ("backup_age_seconds", "Of the last verified one; +Inf if none", now - (backups.made_at or -math.inf)),
            ("backup_failing", "The last attempt failed, or is hours overdue", backups.is_failing(now)),
            (
                "clock_error_seconds",
                "How far the server's clock is ahead of the site's time",
                site_time.load().wall_error_s,
            ),
            ("history_days_unsealed", "Radios' closed days that wait to be sealed", unsealed),
            ("history_vehicles_waiting", "To have their trips and sums checked", Status.load().vehicles_waiting),
        ]:
            yield _family(name, text, "", [(value,)])


def metrics(request: HttpRequest) -> HttpResponse:
    secret = access.bearer(request.headers.get("Authorization", ""))
    user = access.token_user(secret) if secret else request.user
    if not isinstance(user, User):
        return JsonResponse({"detail": "Send a valid token."}, status=401, headers={"WWW-Authenticate": "Bearer"})
    if access.visible_groups(user) is not None:
        return JsonResponse(
            {"detail": "Metrics cover the whole fleet, and this user is limited to groups."}, status=403
        )
    registry = CollectorRegistry()
    registry.register(_SiteCollector())
    ProcessCollector(registry=registry)
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_LATEST)
