"""Empties the outbox: a thread for each destination, so that a slow one delays nobody else."""

import logging
import threading
import time

from django.db import DatabaseError, InterfaceError, connection
from django.utils import translation

from tracking import clock
from tracking.alerts import messages, outbox
from tracking.alerts.transport import sending
from tracking.alerts.transport.sending import Outcome
from tracking.models import Beat, Delivery, Destination

log = logging.getLogger(__name__)


def send(deliveries: list[Delivery]) -> Outcome:
    """One message, or a digest of several."""
    first, destination = deliveries[0], deliveries[0].destination
    assert destination  # it was read with the claim
    try:
        with translation.override(destination.language):
            text = messages.about(first) if len(deliveries) == 1 else messages.digest(deliveries)
    except Exception as error:  # it must show in the log as failing, and hold up no other
        log.exception("a message could not be written")
        return Outcome(f"The message could not be written: {error!r}")
    return sending.send(destination.url, text, short=destination.short, reached=first.reached)


def send_trial(destination: Destination) -> str:
    """Returns the error, or nothing on success."""
    with translation.override(destination.language):
        text = messages.trial()
    if not (error := sending.send(destination.url, text, short=destination.short).error):
        Beat.note("trial")
    return error


class Courier:
    def __init__(self) -> None:
        self._threads: dict[int, threading.Thread] = {}
        self._sending: dict[int, list[Delivery]] = {}
        self._renewed = 0.0
        self._stopping = False

    def round(self) -> None:
        now = clock.moment()
        if self._sending and time.monotonic() - self._renewed > outbox.LEASE.total_seconds() / 5:
            in_flight = [delivery for claimed in list(self._sending.values()) for delivery in claimed]
            outbox.renew(in_flight, now)
            self._renewed = time.monotonic()
        for destination in outbox.destinations_with_work(now):
            if not (destination in self._threads and self._threads[destination].is_alive()):
                self._threads[destination] = threading.Thread(target=self._serve, args=[destination], daemon=True)
                self._threads[destination].start()

    def finish(self, seconds: float = 5) -> None:
        """Lets the messages on their way be marked, so that a restart does not repeat them."""
        self._stopping, deadline = True, time.monotonic() + seconds
        for thread in self._threads.values():
            thread.join(max(0, deadline - time.monotonic()))

    def _serve(self, destination: int) -> None:
        try:
            while not self._stopping and (claimed := outbox.claim(destination, clock.moment())) is not None:
                if claimed:
                    self._sending[destination] = claimed
                    self._mark(claimed, send(claimed))
        except (DatabaseError, InterfaceError) as error:
            log.warning("the outbox cannot be read: %s", error)
        finally:
            self._sending.pop(destination, None)
            connection.close()

    def _mark(self, claimed: list[Delivery], outcome: Outcome) -> None:
        while not self._stopping:
            try:
                return outbox.mark(claimed, outcome, clock.moment())
            except (DatabaseError, InterfaceError):  # forgetting a success would send it twice
                connection.close()
                time.sleep(0.5)
        return outbox.mark(claimed, outcome, clock.moment())
