"""A running gateway, which moves datagrams from its links to the database and publishes its own status.

Receiving must go on while the database is slow or down, so the two sides share only the spools:

- Each link has a thread that appends to a spool. The MORSE links share one spool. Each link that faces the internet has
  its own, so that a flood there cannot fill MORSE's spool or delay a panic.
- One drain thread stores a batch from each spool in turn, and returns to MORSE's between the others. A batch leaves its
  spool only after its transaction has committed. After an error the drain waits and retries. Light traffic first
  gathers for a moment (see `gathering`).
- Every second the drain writes a heartbeat to this gateway's `Gateway` row. The row says up to what time everything
  received has been stored, and the worker judges vehicles' silence only up to that time. A gap in all gateways'
  heartbeats is stored as an `Outage`, so that no vehicle is blamed for the gap.
- On PostgreSQL another thread writes the heartbeat while the drain waits for a lock.
- A last thread publishes the status on the channel layer, so that browsers see a database outage too.

Each spool is held by a file lock. The drain periodically looks for spools that no gateway holds, and stores what a dead
gateway left in them.
"""

import logging
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from django.conf import settings
from django.db import connection, transaction
from django.db.models import Max
from msgspec.structs import replace

from gateway import spool as spools
from gateway import status_row
from gateway.drain import drain_once
from gateway.gathering import gather
from gateway.known import Known
from gateway.links.link import Intake, Link
from gateway.pacing import Pace
from gateway.reserve import Reserve
from gateway.spool.mishaps import Untold
from gateway.tally import Tally
from tracking import clock
from tracking.alerts import site_alerts
from tracking.bus.publisher import publisher
from tracking.domain import failures
from tracking.domain.witnesses import Panel
from tracking.ingest import tails
from tracking.models import Chore, Gateway, Outage, Trace, bulk
from tracking.models.gateway import ALIVE_FOR_S, STUCK_AFTER_S
from tracking.runner.database import ignoring_outage
from tracking.runner.priority import right_of_way

log = logging.getLogger(__name__)

BEAT_S = 1.0  # the time between two heartbeats
_GATHER_S = 0.04  # the least time between the starts of two batches
_ADOPT_EVERY_S = 30  # how often to look for spools that no gateway holds
_FULL_SHOWN_S = 5  # how long the status says "spool full" after a refusal
_DRAIN_AT_STOP_S = 20  # how long a stop waits for the spools to empty
_STAND_IN_AFTER_S = 3  # the age of the last heartbeat at which another thread writes the next


class GatewayService:
    name = "gateway"

    def __init__(self, links: Sequence[Link]) -> None:
        """Opens the spools and binds the ports, so that a mistake is reported before any thread starts."""
        self._reserve = Reserve(settings.DATA_DIR)
        self._reserve.look()  # frees some room on a full disk, where the spool could not even be opened
        self._paces: defaultdict[spools.Spool, Pace] = defaultdict(Pace)
        self._panel = Panel()
        self._merger = tails.Merger()
        self._folder = settings.DATA_DIR / "spool"
        self._spool = spools.open_own(self._folder, settings.SPOOL_MAX_BYTES)
        self._tally = Tally()
        self._links = links
        self._trackers_folder = self._folder / "trackers"
        own = {link: self._open_trackers_spool() for link in links if link.faces_internet}
        self._trackers = list(own.values())
        for link in links:
            link.open()
        self._stop_links = threading.Event()
        self._stop = threading.Event()
        known = Known()
        intakes = {link: Intake(own.get(link, self._spool), self._tally, self._stop_links, known) for link in links}
        self._receivers = [
            threading.Thread(target=link.keep_running, args=[intakes[link]], daemon=True) for link in links
        ]
        self._drainer = threading.Thread(target=self._drain, daemon=True)
        self._started_at = clock.now()
        self._beat_at = 0.0
        self._is_row_saved = False
        self._adopted_at = 0.0
        self._drained_at = time.monotonic()  # when the drain last got through a batch, or found none
        self._beating = threading.Lock()
        self._error = ""
        self._refusals_told: float | None = None  # the spool's last `refused_at` that a heartbeat has carried

    def _open_trackers_spool(self) -> spools.Spool:
        spool = spools.open_own(self._trackers_folder, settings.SPOOL_MAX_BYTES)
        spool.appended = self._spool.appended  # one event wakes the drain thread, whichever spool has grown
        return spool

    @property
    def ran_until(self) -> float:
        """Returns the last arrival that the previous run left in a spool, or 0.

        Spools are written even while the database is down, so this can be later than any stored time.
        """
        return max(spool.inherited_until for spool in (self._spool, *self._trackers))

    @property
    def _depth(self) -> int:
        return self._spool.depth + sum(spool.depth for spool in self._trackers)

    def _heard_to(self, now: float) -> float:
        """Returns the time up to which vehicles' silence can be judged.

        A tracker's queue holds this time back by `WAIT_FOR_BACKLOG_S` at most, so that a flood cannot delay other
        vehicles' silence alerts.
        """
        waited_to = (max(spool.stored_to(now), now - spools.WAIT_FOR_BACKLOG_S) for spool in self._trackers)
        return min([self._spool.heard_to(now), *waited_to])

    def start(self) -> None:
        self._drained_at = time.monotonic()
        self._started_at = clock.now()
        helpers = [threading.Thread(target=each, daemon=True) for each in (self._announce, self._beat_for_the_drain)]
        for thread in (*self._receivers, self._drainer, *helpers):
            thread.start()

    def ready(self) -> bool:
        threads = (*self._receivers, self._drainer)
        receiving = all(thread.is_alive() for thread in threads) and not any(link.crashed for link in self._links)
        return receiving and bool(self._beat_at) and not self._error and not self._is_stuck()

    def _is_stuck(self) -> bool:
        return time.monotonic() - self._drained_at > STUCK_AFTER_S

    def stop(self) -> None:
        """Spools what the kernel still holds, then stores the whole queue if the database is up."""
        self._stop_links.set()
        for thread in self._receivers:
            thread.join(5)
        self._stop.set()
        self._spool.appended.set()
        self._drainer.join(_DRAIN_AT_STOP_S)
        if self._depth:
            log.warning("%d datagrams stay in the spool for the next start", self._depth)

    def _status(self, stopped: bool = False) -> dict[str, Any]:
        now = clock.now()
        spool = self._spool
        refused_at = spool.refused_at
        every_spool = [spool, *self._trackers]
        trackers_stored_to = min((each.stored_to(now) for each in self._trackers), default=now)
        # The map is current during a recorder's long backlog, so the backlog counts only while storing fails.
        stored_to = min(spool.stored_to(now, backlog=bool(self._error)), trackers_stored_to)
        return {
            "id": spool.id,
            "from": publisher.id,
            "host": socket.gethostname(),
            "at": now,
            "started_at": self._started_at,
            "stopped": stopped,
            "error": self._error,
            "stuck": self._is_stuck(),
            "behind_s": now - stored_to,
            "trackers_stored_to": trackers_stored_to,
            "spool_depth": self._depth,
            # The flag stays set until a heartbeat has carried it to the database, which may be much later.
            "spool_full": bool(
                refused_at and (abs(now - refused_at) < _FULL_SHOWN_S or refused_at != self._refusals_told)
            ),
            "disk_full": self._reserve.is_needed,
            "set_aside": sum(each.set_aside_count for each in every_spool),
            "links": [link.status(now) for link in self._links],
            **self._tally.counts(),
        }

    def _announce(self) -> None:
        """Publishes the status every second on the channel layer, which works while the database is down."""
        while not self._stop.wait(BEAT_S):
            self._reserve.look()
            publisher.publish("gateway", self._status())

    def _beat_for_the_drain(self) -> None:
        """Writes the heartbeat while the drain thread waits for a lock.

        The links still receive meanwhile, and without a heartbeat they would be reported as down.
        """
        while bulk.on_postgres() and not self._stop.wait(BEAT_S):  # SQLite's one lock would stop the worker too
            if self._beat_at and time.monotonic() - self._beat_at > _STAND_IN_AFTER_S:
                with ignoring_outage(), closing(connection):  # the drain logs an outage
                    self._beat()

    def _beat(self, stopped: bool = False) -> None:
        with self._beating:
            self._store_status(stopped)

    def _store_status(self, stopped: bool) -> None:
        """Writes the heartbeat, records an outage if no gateway ran just before it, and raises the spools' alerts."""
        moved_s = clock.moved_s()
        began = time.monotonic()
        refused_at = self._spool.refused_at
        status = self._status(stopped)
        now = status["at"]
        was_row_saved = self._is_row_saved
        self._is_row_saved = False  # until the commit, since a heartbeat that fails loses its samples
        bulk.tune_for_ingest()  # at each heartbeat, because an error replaces the connection
        with transaction.atomic():
            Chore.catch_up_clock()
            if clock.moved_s() != moved_s:  # the site's time has just moved, so this status is out of date
                return
            self._note_outage(now)
            status_row.save(status, self._heard_to(now), self._tally, whole=stopped or not was_row_saved)
        self._is_row_saved = True
        for spool in (self._spool, *self._trackers):
            self._tell_mishaps(spool, now)
        self._tally.traced = frozenset(Trace.objects.filter(until__gt=now).values_list("address", flat=True))
        self._beat_at = began  # not the present, because a heartbeat that waited for a lock is old already
        if refused_at != self._refusals_told:  # keep the flag up a little longer, so that the worker sees it
            self._refusals_told = refused_at and max(refused_at, now)
            self._spool.refused_at = self._refusals_told

    def _note_outage(self, now: float) -> None:
        """Stores an outage if no gateway has run just before this heartbeat."""
        last = Gateway.objects.aggregate(at=Max("beat_at"))["at"] or Outage.objects.aggregate(at=Max("up_at"))["at"]
        if last and (now - last > ALIVE_FOR_S or not (self._beat_at or self._is_another_running(now))):
            Outage.objects.create(down_at=last, up_at=now)

    def _is_another_running(self, now: float) -> bool:
        return Gateway.objects.exclude(pk=self._spool.id).filter(stopped=False, beat_at__gt=now - ALIVE_FOR_S).exists()

    def _tell_mishaps(self, spool: spools.Spool, now: float) -> None:
        """Raises alerts for a spool's damage and past refusals, except a refusal that raised its alert at the time."""
        untold = spool.mishaps.untold
        host = socket.gethostname()
        if spool.refused_at and abs(now - spool.refused_at) < 2 * _FULL_SHOWN_S:  # the worker may yet raise the alert
            untold = replace(untold, refused_at=None)
        if untold == Untold():
            return
        with transaction.atomic():
            if untold.damages:
                site_alerts.tell("spool_damaged", f"spool:{spool.id}", host, now, is_whole=untold.is_whole)
            if untold.refused_at and not site_alerts.was_full_since(untold.refused_at):
                site_alerts.tell("spool_full", f"spool:{spool.id}", host, min(now, untold.refused_at), past=True)
        spool.mishaps.forget(untold)

    def _adopt_orphans(self) -> None:
        """Takes over the spools that no gateway holds. A MORSE spool is emptied here and now."""
        self._adopted_at = time.monotonic()
        try:
            for orphan in spools.open_orphans(self._folder, settings.SPOOL_MAX_BYTES):
                with closing(orphan):
                    while drain_once(orphan, self._tally, pace=self._paces[orphan]):
                        self._drained_at = time.monotonic()
                        self._beat()
                        self._drain_each_once()
                    self._tell_mishaps(orphan, clock.now())
                    del self._paces[orphan]
            # An orphaned tracker spool may hold a flood, so it joins the others and is drained in turns.
            for orphan in spools.open_orphans(self._trackers_folder, settings.SPOOL_MAX_BYTES):
                if orphan.depth or orphan.mishaps.untold != Untold():
                    self._trackers = [*self._trackers, orphan]
                else:
                    orphan.close()
        except spools.SpoolError as error:
            log.error("%s", error)

    def _drain_each_once(self) -> None:
        """Stores one batch from each spool: MORSE's first, and MORSE's again after each of the others."""
        self._drain_once(self._spool)
        for spool in self._trackers:
            if spool.depth and self._drain_once(spool) and self._spool.depth:
                self._drain_once(self._spool)

    def _drain_once(self, spool: spools.Spool) -> int:
        is_morse = spool is self._spool
        # A lazy removal needs another look at the empty spool. Only MORSE's gets one, and only until the gateway stops.
        lazily = is_morse and not self._stop.is_set()
        pace = self._paces[spool]
        return drain_once(spool, self._tally, of_trackers=not is_morse, pace=pace, panel=self._panel, lazily=lazily)

    def _drain(self) -> None:
        """Runs the drain thread, until the gateway is stopping and the spools are empty or cannot be stored."""
        while True:
            began = time.monotonic()
            stopping = self._stop.is_set()
            try:
                if began - self._beat_at >= BEAT_S:
                    self._beat()
                if began - self._adopted_at >= _ADOPT_EVERY_S:
                    self._adopt_orphans()
                if not stopping:
                    gather([self._spool, *self._trackers])
                    began = time.monotonic()
                self._spool.appended.clear()
                with right_of_way():
                    self._drain_each_once()
                self._merger.step()
                self._drained_at = time.monotonic()
                if self._error:
                    log.info("storing again; %d datagrams wait in the spool", self._depth)
                    self._error = ""
                if stopping and not self._depth:
                    self._beat(stopped=True)
                    tails.merge()
                    break
            except Exception as error:
                if not self._error:
                    log.warning("cannot store, so the spool keeps it all: %s", error, exc_info=True)
                self._error = failures.explain(error)
                connection.close()
                if stopping:
                    break
                self._stop.wait(0.5)
            if not self._depth and not self._stop.is_set():
                self._spool.appended.wait(BEAT_S / 4)
            # The drain always pauses, or on SQLite no other thread would ever get the write lock.
            time.sleep(max(0.003, began + _GATHER_S - time.monotonic()))
        connection.close()
