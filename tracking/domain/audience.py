"""Decides which destinations want to hear of an alert."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from tracking.domain.hours import Hours
from tracking.domain.kinds import SEVERITIES


class Topic(NamedTuple):
    """What an alert is about."""

    kind: str
    severity: str
    vehicle: int | None = None  # This is None for the site's own alerts, such as a link's.
    group: int | None = None
    failing_destination: int | None = None


@dataclass(frozen=True, slots=True)
class Destination:
    id: int
    enabled: bool = True
    kinds: frozenset[str] = frozenset()  # An empty set means all kinds.
    min_severity: str = "info"
    groups: frozenset[int] = frozenset()  # An empty set means all groups.
    hours: Hours = Hours()  # noqa: RUF009  (it is frozen)
    escalate_to: int | None = None
    escalate_after_s: int = 600
    escalation_only: bool = False

    def may_see(self, topic: Topic) -> bool:
        """Returns whether the destination may be told of the topic at all.

        An alert with no vehicle, such as a link's, concerns every group. A destination is not told of its own failure.
        """
        if topic.vehicle is None:
            return topic.failing_destination != self.id
        return not self.groups or topic.group in self.groups

    def wants(self, topic: Topic) -> bool:
        """Returns whether the destination wants the alert as soon as it opens."""
        return not self.escalation_only and self.may_see(topic) and self._has_asked_for(topic)

    def wants_escalated(self, topic: Topic) -> bool:
        """Returns whether the destination accepts the alert as an escalation.

        Its kinds and severity apply here only if it takes nothing but escalations. So a chief can get critical alerts
        at once, and any other alert only when nobody acknowledges it.
        """
        return self.may_see(topic) and (self._has_asked_for(topic) or not self.escalation_only)

    def is_on_duty(self, now: float) -> bool:
        return self.enabled and self.hours.include(now)

    def _has_asked_for(self, topic: Topic) -> bool:
        grave_enough = SEVERITIES.index(topic.severity) >= SEVERITIES.index(self.min_severity)
        return grave_enough and (not self.kinds or topic.kind in self.kinds)


def chain_after(first: Destination, destinations: Mapping[int, Destination]) -> Iterator[Destination]:
    """Yields the destinations that `first` escalates to, one after another. A cycle is followed only once."""
    passed = {first.id}
    following = first.escalate_to
    while following is not None and following in destinations and following not in passed:
        yield destinations[following]
        passed.add(following)
        following = destinations[following].escalate_to
