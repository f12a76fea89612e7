"""Tells an outside monitor each minute that the whole site works.

If the heartbeat stops, the monitor raises an alarm.
"""

import asyncio
import logging
import time
from contextlib import suppress
from urllib.parse import urlsplit

import requests
from django.conf import settings

from tracking import clock
from tracking.alerts import site_alerts
from tracking.domain import failures
from tracking.live import health
from tracking.models import Beat
from tracking.runner.database import DATABASE_ERRORS, DatabaseThread
from tracking.runner.jobs import Job

log = logging.getLogger(__name__)

EVERY_S = 60
_RETRY_S = 10
_WEB_EVERY_S = 3  # A web process records this often that it is alive.
_WEB_ALIVE_FOR_S = 15


def troubles(now: float) -> list[str]:
    """Returns the names of the problems that keep the site from receiving, showing or notifying."""
    beats = health.read_beats()
    found: list[str] = health.assess(beats.gateways, beats.worker_at, True, now)["problems"]
    if not Beat.objects.filter(name="web", at__gt=now - _WEB_ALIVE_FOR_S).exists():
        found.append("web")
    # Silence alone is no problem, because on some sites all vehicles are silent every night. So ignore the alert for
    # all links, and the alert of any link that is connected.
    links = [link for status in health.alive(beats.gateways, now) for link in status["links"]]
    only_quiet = {site_alerts.ALL_LINKS, *(f"link:{link['name']}" for link in links if link["connected"])}
    broken = site_alerts.still_open("link_down", "ingest_stuck", "delivery_failing")
    # Ignore a failing feed, scheduled report or mobile network too, since the site can still tell someone.
    own = (cause for cause in broken.keys() - only_quiet if not cause.startswith(("feed:", "schedule:", "mobile:")))
    return found + sorted({broken[cause].kind for cause in own})


class Heartbeat(Job):
    name = "heartbeat"
    _next_at = 0.0  # The next heartbeat is due at this monotonic time. It is 0 while the site is not working.

    @classmethod
    def is_wanted(cls) -> bool:
        return bool(settings.HEARTBEAT_URL)

    def run_once(self) -> float:
        due_at = self._next_at
        self._next_at = 0.0
        found = troubles(clock.now())
        if found or not self.runner.is_ready():
            if due_at:
                log.warning("the heartbeat is held back: %s", ", ".join(found) or "worker")
        elif (now := time.monotonic()) < due_at:
            self._next_at = due_at
        elif self._fetch():
            self._next_at = now + EVERY_S
            Beat.note("heartbeat")
        else:
            self._next_at = now + _RETRY_S
        return 1.0

    def _fetch(self) -> bool:
        """Requests the monitor's URL, and returns whether that succeeded."""
        try:
            with requests.get(settings.HEARTBEAT_URL, timeout=10, stream=True) as response:
                problem = "" if response.ok else failures.explain_status(response.status_code)
        except requests.RequestException as error:
            problem = failures.explain(error)
        if problem:
            log.warning("the heartbeat did not reach %s: %s", urlsplit(settings.HEARTBEAT_URL).hostname, problem)
        return not problem


async def show_web_is_alive() -> None:
    """Records periodically that a web process is alive. It runs on that process's event loop, and so stops with it."""
    database = DatabaseThread("web beat")
    while True:
        with suppress(*DATABASE_ERRORS):
            await database.run(Beat.note, "web")
        await asyncio.sleep(_WEB_EVERY_S)
