"""Sends the messages in the outbox. Each destination has its own job, so a slow destination delays no other."""

import logging

from django.utils import translation

from tracking import clock
from tracking.alerts import messages, outbox
from tracking.alerts.transport import sending
from tracking.alerts.transport.sending import Outcome
from tracking.domain import failures
from tracking.models import Beat, Delivery, Destination
from tracking.runner.database import ignoring_outage
from tracking.runner.jobs import Job, JobRunner

log = logging.getLogger(__name__)


def send(deliveries: list[Delivery]) -> Outcome:
    """Writes and sends the message for one delivery, or the digest for several deliveries."""
    first = deliveries[0]
    destination = deliveries[0].destination
    assert destination  # The claim has loaded it.
    try:
        with translation.override(destination.language):
            text = messages.about(first) if len(deliveries) == 1 else messages.digest(deliveries)
    except Exception as error:  # The delivery must be logged as failed, and must not block other messages.
        log.exception("a message could not be written")
        return Outcome(f"The message could not be written: {failures.explain(error)}")
    return sending.send(destination.url, text, short=destination.short, reached=first.reached)


def send_trial(destination: Destination) -> str:
    """Sends a test message. Returns the error, or "" on success."""
    with translation.override(destination.language):
        text = messages.trial()
    error = sending.send(destination.url, text, short=destination.short).error
    if not error:
        Beat.note("trial")
    return error


class Courier(Job):
    """This job sends one destination's messages until none is due."""

    def __init__(self, runner: JobRunner, destination: int) -> None:
        super().__init__(runner)
        self.name = f"destination {destination}"
        self._destination = destination
        # This keeps an outcome until it is stored, so that a database outage does not send the message twice.
        self._unmarked: tuple[outbox.Claim, Outcome] | None = None

    def run_once(self) -> float | None:
        if not self._unmarked:
            claim = outbox.claim(self._destination, clock.moment())
            if claim is None:
                return None
            self._unmarked = (claim, send(claim.deliveries))
        outbox.mark(*self._unmarked, clock.moment())
        self._unmarked = None
        return 0

    def close(self) -> None:
        if self._unmarked:
            with ignoring_outage():
                outbox.mark(*self._unmarked, clock.moment())
