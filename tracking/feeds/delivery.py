"""Sends one feed's queue. Only the job that holds the feed's lease sends, so the positions stay in order."""

import logging
import math
import time

from django.db.models import Q

from tracking import clock
from tracking.bus.feed_queue import Parcel, Position
from tracking.domain import failures
from tracking.feeds import queue
from tracking.feeds.queue import MAIN
from tracking.models import Alert, Feed, FeedProgress, Vehicle
from tracking.reader import HistoryReader
from tracking.runner import leases
from tracking.runner.database import DATABASE_ERRORS
from tracking.runner.jobs import Job, JobRunner
from tracking.runner.priority import give_way

log = logging.getLogger(__name__)

_POLL_S = 0.3
_LONGEST_RETRY_S = 20
_REFUSED_RETRY_S = 60
_REFUSED_AT_ONCE = 5


class Run:
    """A run sends one feed's parcels over one connection, for as long as the feed's settings stay the same."""

    def __init__(self, feed: Feed) -> None:
        from tracking.feeds import senders  # Their libraries load slowly, and few sites have a feed.

        self.feed = feed
        self._senders = senders
        self._sender = senders.open_sender(feed)
        self._retry_at: dict[int, float] = {}  # When to try each refused vehicle again.

    def step(self) -> bool:
        """Sends one parcel from the main lane, and one each for a few refused vehicles that are due for a retry.

        Returns False if there was nothing to send. Raises the sender's error if the receiver fails.
        """
        refused = queue.refused_vehicles(self.feed.pk)
        now = time.monotonic()
        retries = sorted((self._retry_at.get(vehicle, -math.inf), vehicle) for vehicle in refused)
        due = [vehicle for at, vehicle in retries[:_REFUSED_AT_ONCE] if at <= now]
        return any([self._send(MAIN, refused), *(self._send(vehicle, set()) for vehicle in due)])

    def _filter_by_groups(self, parcel: Parcel) -> bool:
        """Removes from the parcel whatever is outside the feed's current groups, which may have changed.

        Returns False if the feed has been deleted, disabled or given another URL.
        """
        same = Feed.objects.filter(pk=self.feed.pk, url=self.feed.url, enabled=True)
        if not (groups := list(same.values_list("groups", flat=True))):
            return False
        if groups != [None]:
            named = Vehicle.objects.filter(pk__in={each.vehicle for each in parcel.positions}, group__in=groups)
            vehicles = set(named.values_list("pk", flat=True))
            parcel.positions = [each for each in parcel.positions if each.vehicle in vehicles]
            alerts = Alert.objects.filter(Q(vehicle=None) | Q(vehicle__group__in=groups), pk__in=parcel.alerts)
            parcel.alerts = sorted(alerts.values_list("pk", flat=True))
        return True

    def _send(self, lane: int, refused: set[int]) -> bool:
        """Sends a parcel from a lane, without private trips, and settles whatever was delivered even on failure."""
        if not (taken := queue.take(self.feed.pk, lane)):
            return False
        parcel = taken.parcel
        parked = list[Position]()
        queued = len(taken.parcel)
        if not self._filter_by_groups(parcel):
            return False
        parcel.positions = HistoryReader.for_public().without_private(parcel.positions, clock.now())
        size = len(parcel)
        try:
            while True:
                parked += [position for position in parcel.positions if position.vehicle in refused]
                parcel.positions = [position for position in parcel.positions if position.vehicle not in refused]
                try:
                    if parcel:
                        self._sender.send(parcel)
                    return True
                except self._senders.VehicleRefused:
                    vehicle = parcel.positions[0].vehicle
                    refused.add(vehicle)
                    self._retry_at[vehicle] = time.monotonic() + _REFUSED_RETRY_S
                    if lane != MAIN:
                        return False
        finally:
            if len(parcel) < queued:
                queue.settle(taken, parked, size - len(parcel) - len(parked), clock.now())

    def close(self) -> None:
        self._sender.close()


class SendFeed(Job):
    """This job sends a feed until the job is stopped or loses its lease."""

    def __init__(self, runner: JobRunner, feed: Feed) -> None:
        super().__init__(runner)
        self.name = f"feed {feed.pk}"
        self.feed = feed
        self._lease: leases.HeldLease | None = None
        self._run: Run | None = None
        self._failures = 0

    def run_once(self) -> float | None:
        self._lease = self._lease or leases.take("feed", [self.feed.pk])
        if not (self._lease and self._lease.is_held()):
            return None
        if not self._run:
            FeedProgress.objects.get_or_create(feed=self.feed)
            self._run = Run(self.feed)
        give_way()
        try:
            has_sent = self._run.step()
        except DATABASE_ERRORS:
            raise
        except Exception as error:
            return self._back_off(error)
        self._failures = 0
        return 0 if has_sent else _POLL_S

    def _back_off(self, error: Exception) -> float:
        """Notes the receiver's failure for the admin, and returns the seconds until the next try."""
        text = failures.explain(error).replace("\0", "")[:500]
        if not self._failures:
            log.warning("the feed %s is failing, and will be tried again: %s", self.feed, text)
        rest_s = min(2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._failures += 1
        FeedProgress.objects.filter(feed=self.feed.pk).update(error=text)
        return rest_s

    def close(self) -> None:
        if self._run:
            self._run.close()
        if self._lease:
            self._lease.release()
