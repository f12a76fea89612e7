"""Empties the outbox: a job for each destination, so that a slow one delays nobody else."""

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
    """One message, or a digest of several."""
    first, destination = deliveries[0], deliveries[0].destination
    assert destination  # it was read with the claim
    try:
        with translation.override(destination.language):
            text = messages.about(first) if len(deliveries) == 1 else messages.digest(deliveries)
    except Exception as error:  # it must show in the log as failing, and hold up no other
        log.exception("a message could not be written")
        return Outcome(f"The message could not be written: {failures.explain(error)}")
    return sending.send(destination.url, text, short=destination.short, reached=first.reached)


def send_trial(destination: Destination) -> str:
    """Returns the error, or nothing on success."""
    with translation.override(destination.language):
        text = messages.trial()
    if not (error := sending.send(destination.url, text, short=destination.short).error):
        Beat.note("trial")
    return error


class Courier(Job):
    """Sends one destination's messages until none is due."""

    def __init__(self, runner: JobRunner, destination: int) -> None:
        super().__init__(runner)
        self.name = f"destination {destination}"
        self._destination = destination
        # What has been sent and is still to be marked. Forgetting it in a database outage would send it twice.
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
