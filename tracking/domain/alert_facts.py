"""What the state machine in `alert_life` is given, and what it answers. Times are Unix seconds."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from tracking.domain.audience import Destination, Topic


class Stage(StrEnum):
    """These are stored. The first three always come with a reason and a time."""

    HELD = "held"  # no message is on its way
    DUE = "due"  # messages are on their way, and none has got through
    ESCALATING = "escalating"  # one has got through, and more will follow unless someone acknowledges
    TOLD = "told"  # one has got through, and nobody is left to escalate to
    UNWANTED = "unwanted"  # no destination wants it, so it is only on the console
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"  # its cause has ended, and no message is owed


class Reason(StrEnum):
    """What an alert is waiting for. These are stored."""

    SHELVED = "shelved"
    DEAD_PLACE = "dead_place"
    INHIBITED = "inhibited"
    OFF_DUTY = "off_duty"
    DISABLED = "disabled"
    SENDING = "sending"
    DIGEST = "digest"
    UNACKNOWLEDGED = "unacknowledged"


class Event(StrEnum):
    REVIEW = "review"  # it is new, its time has come, a message has got through or been withdrawn, or settings changed
    INHIBIT = "inhibit"
    ACKNOWLEDGE = "acknowledge"
    CLEAR = "clear"


class Life(NamedTuple):
    stage: Stage
    reason: Reason | None = None
    review_at: float | None = None  # when it is looked at again, if nothing happens before


class Wait(NamedTuple):
    until: float
    reason: Reason


class Message(NamedTuple):
    """One that tells a destination of the alert; not a recovery."""

    destination: int
    queued_at: float
    escalation: bool = False
    delivered: bool = False
    withdrawn: bool = False
    unanswered: bool = False  # it was handed over, so it may have arrived
    digest_at: float | None = None  # it is held for the digest that goes out then


class Inhibition(NamedTuple):
    """A wider outage accounts for the alert."""

    until: float | None = None  # None while the outage lasts
    acknowledged_with_cause: bool = False


@dataclass(frozen=True, slots=True)
class Facts:
    """Of one alert, with the event already in them."""

    topic: Topic
    acknowledged: bool = False
    cleared: bool = False
    shelved_until: float = 0
    dead_place_until: float = 0
    inhibition: Inhibition | None = None
    reopened_at: float = 0  # when it outlasted a wider outage; messages from before then do not count
    messages: tuple[Message, ...] = ()
    withdrawn: bool = False  # it is cleared because it is no longer watched for, and not because its cause has ended

    def next_digest_at(self, now: float) -> float | None:
        return min((each.digest_at for each in self.messages if each.digest_at and each.digest_at > now), default=None)

    @property
    def current_messages(self) -> list[Message]:
        return [message for message in self.messages if message.queued_at >= self.reopened_at]


class World(NamedTuple):
    now: float
    destinations: Mapping[int, Destination]
    heard_to: float | None = None  # all that arrived before this has been stored; None if that is not known


class Step(NamedTuple):
    """The alert's next state, and the destinations that get a message now."""

    life: Life
    tell: tuple[int, ...] = ()
    escalate: tuple[int, ...] = ()
    recover: tuple[int, ...] = ()
    stop_escalating: bool = False  # escalations that are still on their way are withdrawn
    reopen: bool = False  # it leaves the wider outage, and loses an acknowledgement that it had from there
