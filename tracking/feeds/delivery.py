"""Serves the feeds: a thread for each, in the one worker that holds its lease, so that positions stay in order."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable

from django.db import DatabaseError, InterfaceError, connection
from django.db.models import Q

from tracking import clock
from tracking.alerts import site_alerts
from tracking.bus.feed_queue import Parcel, Position
from tracking.feeds import backlog
from tracking.feeds.backlog import MAIN
from tracking.models import Alert, Feed, FeedProgress, Vehicle
from tracking.reader import HistoryReader

log = logging.getLogger(__name__)

LEASE_S = 15
_POLL_S, _LONGEST_RETRY_S, _REFUSED_RETRY_S = 0.3, 20, 60
_CHECK_EVERY_S = 15
_REFUSED_AT_ONCE = 5


class Run:
    """One feed's sending, for as long as its settings stay as they are."""

    def __init__(self, feed: Feed) -> None:
        from tracking.feeds import senders  # their libraries are slow to load, and few sites have a feed

        self.feed, self._senders, self._sender = feed, senders, senders.open_sender(feed)
        self._retry_at: dict[int, float] = {}  # by refused vehicle

    def step(self) -> bool:
        """Sends a parcel, and one for a few refused vehicles. False if there was none; raises if the receiver fails."""
        refused, now = backlog.refused_vehicles(self.feed.pk), time.monotonic()
        retries = sorted((self._retry_at.get(vehicle, -math.inf), vehicle) for vehicle in refused)
        due = [vehicle for at, vehicle in retries[:_REFUSED_AT_ONCE] if at <= now]
        return any([self._send(MAIN, refused), *(self._send(vehicle, set()) for vehicle in due)])

    def _keep_to_its_groups(self, parcel: Parcel) -> bool:
        """As they are now, not as they were when it was queued. False if the feed has been changed or deleted."""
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
        if not (taken := backlog.take(self.feed.pk, lane)):
            return False
        parcel, parked, queued = taken.parcel, list[Position](), len(taken.parcel)
        if not self._keep_to_its_groups(parcel):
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
                    refused.add(vehicle := parcel.positions[0].vehicle)
                    self._retry_at[vehicle] = time.monotonic() + _REFUSED_RETRY_S
                    if lane != MAIN:
                        return False
        finally:
            if len(parcel) < queued:
                backlog.settle(taken, parked, size - len(parcel) - len(parked), clock.now())

    def close(self) -> None:
        self._sender.close()


class _Thread(threading.Thread):
    def __init__(self, feed: Feed, give_way: Callable[[], None]) -> None:
        super().__init__(name=f"feed {feed.pk}", daemon=True)
        self.feed, self.stopping, self._give_way = feed, threading.Event(), give_way

    def run(self) -> None:
        run, rest_s, failures = Run(self.feed), 0.0, 0
        while not self.stopping.wait(rest_s):
            try:
                self._give_way()
                rest_s, failures = 0 if run.step() else _POLL_S, 0
            except (DatabaseError, InterfaceError):
                connection.close()
                rest_s = 1
            except Exception as error:
                rest_s, failures = min(2**failures, _LONGEST_RETRY_S), min(failures + 1, 10)
                self._note(error, is_news=failures == 1)
        run.close()
        connection.close()

    def _note(self, error: Exception, is_news: bool) -> None:
        text = str(error).replace("\0", "")[:500] or repr(error)
        if is_news:
            log.warning("the feed %s is failing, and will be tried again: %s", self.feed, text)
        try:
            FeedProgress.objects.filter(feed=self.feed.pk).update(error=text)
        except (DatabaseError, InterfaceError):
            connection.close()


class Feeder:
    def __init__(self, give_way: Callable[[], None], seen_to: Callable[[], float] = clock.now) -> None:
        """`give_way` lets a batch of ingest go first. `seen_to` gives the time by which old positions are dropped."""
        self._seen_to = seen_to
        self._id, self._give_way = uuid.uuid4().hex, give_way
        self._threads: dict[int, _Thread] = {}
        self._checked_at = self._leased_at = -math.inf

    def round(self) -> float:
        """Returns how long to rest."""
        feeds, now = Feed.objects.filter(enabled=True).in_bulk(), clock.now()
        self._threads = {
            pk: thread for pk, thread in self._threads.items() if thread.is_alive() and not thread.stopping.is_set()
        }
        if feeds.keys() - self._threads.keys() or time.monotonic() - self._leased_at > LEASE_S / 5:
            self._lease(list(feeds), now)
        own = set(FeedProgress.objects.filter(feed__in=feeds, worker=self._id).values_list("feed", flat=True))
        for pk, thread in self._threads.items():
            if pk not in own or (feeds[pk].url, feeds[pk].secret) != (thread.feed.url, thread.feed.secret):
                thread.stopping.set()
        for pk in own - self._threads.keys():
            self._threads[pk] = _Thread(feeds[pk], self._give_way)
            self._threads[pk].start()
        if time.monotonic() - self._checked_at > _CHECK_EVERY_S:
            self._checked_at = -math.inf if backlog.prune(self._seen_to()) else time.monotonic()
            site_alerts.check_feeds({feed: backlog.behind_s(feed.pk, now) for feed in feeds.values()}, now)
        return 1

    def _lease(self, feeds: list[int], now: float) -> None:
        if not feeds:
            return
        self._leased_at = time.monotonic()
        FeedProgress.objects.bulk_create([FeedProgress(feed_id=pk) for pk in feeds], ignore_conflicts=True)
        # One that ends far ahead is from before the clock was set back.
        free = Q(worker=self._id) | Q(leased_until__lt=now) | Q(leased_until__gt=now + 10 * LEASE_S)
        FeedProgress.objects.filter(free, feed__in=feeds).update(worker=self._id, leased_until=now + LEASE_S)

    def finish(self, seconds: float = 3) -> None:
        """Gives the leases up, so that the next worker need not wait for them."""
        deadline = time.monotonic() + seconds
        for thread in self._threads.values():
            thread.stopping.set()
        for thread in self._threads.values():
            thread.join(max(0, deadline - time.monotonic()))
        try:
            if self._threads:
                FeedProgress.objects.filter(worker=self._id).update(leased_until=0)
        except (DatabaseError, InterfaceError):
            connection.close()
