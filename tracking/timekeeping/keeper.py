"""Keeps a long-running process's clock in step with the site time.

One process at a time is the *keeper*: it watches its wall clock and updates the stored `Reckoning`. The other processes
only follow the moves of the site time. One of them takes over when the reckoning has not been updated for a while.
"""

import logging
import math
import threading
import time

from django.db import connection

from tracking import clock
from tracking.domain.reckoning import Reckoning
from tracking.models import bulk
from tracking.timekeeping import site_time

log = logging.getLogger(__name__)

_ROUND_S = 0.5
_STORE_EVERY_S = 3
_TAKE_OVER_AFTER_S = 10
_AGREE_WITHIN_S = 10


class Keeper:
    def __init__(self) -> None:
        self._is_keeper = True
        self._last_at = 0.0  # This is `Reckoning.at`, as last seen.
        self._changed_at = -math.inf  # This is the uptime at which `_last_at` changed.

    def begin(self, ran_until: float = 0) -> None:
        """Sets this process's time. Call it before anything is dated. See `reckoning.resume` for `ran_until`."""
        if bulk.on_postgres() and (known := self._kept_by_another()):
            is_wall_right = abs(clock.wall() - known.at) < _AGREE_WITHIN_S
            clock.start_at(clock.wall() if is_wall_right else known.at, known.moves, known.moved_s)
        else:
            site_time.resume(ran_until)
        self._remember(site_time.load())

    @staticmethod
    def _kept_by_another() -> Reckoning | None:
        """Returns the stored reckoning if another process appears to be keeping it, and otherwise None.

        If the wall clock disagrees with the reckoning, no clock can tell whether it is fresh, so it is polled for a
        change.
        """
        first = site_time.load()
        if not site_time.is_stored():
            return None
        if abs(clock.wall() - first.at) < _AGREE_WITHIN_S and not first.is_doubted:
            return first
        deadline = time.monotonic() + _STORE_EVERY_S + 2 * _ROUND_S
        while time.monotonic() < deadline:
            time.sleep(0.1)
            if (known := site_time.load()).at != first.at:
                return known
        return None

    def _remember(self, known: Reckoning) -> None:
        self._last_at = known.at
        self._changed_at = clock.uptime()

    def round(self) -> None:
        """Follows any move of the site time, and updates the reckoning if this process is the keeper."""
        known = site_time.load()
        clock.catch_up(known.moves, known.moved_s)
        if known.at != self._last_at:
            self._is_keeper = not bulk.on_postgres()  # On SQLite there is no other process to be the keeper.
            self._remember(known)
        unchanged_s = clock.uptime() - self._changed_at
        self._is_keeper |= unchanged_s > _TAKE_OVER_AFTER_S
        if self._is_keeper and (unchanged_s >= _STORE_EVERY_S or site_time.wall_has_stepped(known)):
            site_time.follow_wall()
            self._remember(site_time.load())

    def start(self) -> None:
        threading.Thread(target=self._run, name="clock", daemon=True).start()

    def _run(self) -> None:
        is_failing = False
        while True:
            time.sleep(_ROUND_S)
            try:
                self.round()
                is_failing = False
            except Exception as error:  # The site time keeps running without the database.
                if not is_failing:
                    log.warning("the reckoning of time cannot be stored: %s", error)
                is_failing = True
                connection.close()
