"""The inputs and outputs of the state machine in `alert_life`. Times are Unix seconds."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from tracking.domain.audience import Destination, Topic


class Stage(StrEnum):
    """How far notifying has come. The values are stored. The first three always have a reason and a time of review."""

    HELD = "held"  # No message is on its way yet.
    DUE = "due"  # Messages are on their way, and none has been delivered.
    ESCALATING = "escalating"  # A message has been delivered, and more follow unless someone acknowledges.
    TOLD = "told"  # A message has been delivered, and nobody is left to escalate to.
    UNWANTED = "unwanted"  # No destination wants the alert, so it shows only on the console.
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"  # The cause has ended, and no message is owed.


class Reason(StrEnum):
    """What an alert is waiting for. The values are stored."""

    SHELVED = "shelved"
    DEAD_PLACE = "dead_place"
    INHIBITED = "inhibited"
    OFF_DUTY = "off_duty"
    DISABLED = "disabled"
    SENDING = "sending"
    DIGEST = "digest"
    UNACKNOWLEDGED = "unacknowledged"


class Event(StrEnum):
    # The alert is new, its time of review has come, a message was delivered or withdrawn, or settings changed.
    REVIEW = "review"
    INHIBIT = "inhibit"  # A wider outage has been found to account for the alert.
    ACKNOWLEDGE = "acknowledge"
    CLEAR = "clear"


class Life(NamedTuple):
    stage: Stage
    reason: Reason | None = None
    review_at: float | None = None  # When the alert is reviewed, if no event comes first.


class Wait(NamedTuple):
    until: float
    reason: Reason


class Message(NamedTuple):
    """A message that tells a destination of the alert. Recovery messages are not included."""

    destination: int
    queued_at: float
    escalation: bool = False
    delivered: bool = False
    withdrawn: bool = False
    unanswered: bool = False  # The message was handed over with no answer, so it may have arrived.
    digest_at: float | None = None  # The message is held for the digest that goes out at this time.


class Inhibition(NamedTuple):
    """A wider outage that accounts for the alert."""

    until: float | None = None  # When the vehicle's time to report after the outage ends. None while the outage lasts.
    acknowledged_with_cause: bool = False  # The alert was acknowledged only as part of the outage.


@dataclass(frozen=True, slots=True)
class Facts:
    """What is known of one alert, including the effect of the event that is being handled."""

    topic: Topic
    acknowledged: bool = False
    cleared: bool = False
    shelved_until: float = 0
    dead_place_until: float = 0
    inhibition: Inhibition | None = None
    reopened_at: float = 0  # When the alert outlasted a wider outage. Earlier messages do not count.
    messages: tuple[Message, ...] = ()
    # The alert was cleared because nothing watches for it any more, not because its cause ended.
    withdrawn: bool = False

    def next_digest_at(self, now: float) -> float | None:
        return min((each.digest_at for each in self.messages if each.digest_at and each.digest_at > now), default=None)

    @property
    def current_messages(self) -> list[Message]:
        return [message for message in self.messages if message.queued_at >= self.reopened_at]


class World(NamedTuple):
    now: float
    destinations: Mapping[int, Destination]
    # Everything that arrived before this time has been stored. None if that is not known.
    heard_to: float | None = None


class Step(NamedTuple):
    """The alert's next state, and the destinations that get a message now."""

    life: Life
    tell: tuple[int, ...] = ()
    escalate: tuple[int, ...] = ()
    recover: tuple[int, ...] = ()
    stop_escalating: bool = False  # Escalations that are still on their way are withdrawn.
    reopen: bool = False  # The alert leaves the wider outage, and loses any acknowledgement that came from the outage.
