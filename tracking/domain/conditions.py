"""An admin's rule, and the conditions that a kind of rule can watch for.

A condition is a function that takes a rule and a `Situation`, and returns whether the rule holds. Its alert opens when
that becomes True, and clears when it becomes False. A condition returns None if the report does not tell. It is asked
for each report that brings a newer fix or newer inputs, both live and when late records are replayed.
"""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec import Struct

from tracking.domain.hours import Hours
from tracking.domain.motion import STOP_S, Motion
from tracking.domain.report import Report


@dataclass(frozen=True, slots=True)
class Rule:
    """An admin's rule, free of Django. `models.Rule.as_domain` copies its kind's fields into those of the same names.

    A new field goes last and has a default, because programs may pass the fields by position.
    """

    cause: str  # the key of the rule's alerts, such as "rule:7"
    id: int
    kind: str
    input: int = 0
    level: int = 1
    speed_kmh: int = 0
    for_s: int = 0
    zone: int | None = None
    hours: Hours | None = None

    def is_in_force(self, at: float) -> bool:
        return self.hours is None or self.hours.include(at)


class Situation(Struct, gc=False):
    """The facts that a condition judges. The report is in the units of the wire, with None for what it lacks."""

    report: Report
    has_moved: bool  # the report has a believed fix; it is True for a standing vehicle too
    is_running: bool | None  # the ignition as it was last reported; None if it is not wired or not known
    motion: Motion | None  # None until the vehicle's first fix
    is_open: bool = False  # the rule held before this report


Condition = Callable[[Rule, Situation], bool | None]


def is_idling(rule: Rule, now: Situation) -> bool | None:
    if now.motion is None:
        return None
    has_stood = now.motion.at - now.motion.still_since >= max(1, rule.for_s)
    return bool(now.is_running) and not now.motion.key_off and has_stood and (now.has_moved or now.is_open)


def is_moving(rule: Rule, now: Situation) -> bool | None:
    if now.motion is None:
        return None
    is_moving_now = now.has_moved and now.motion.still_since == now.report.at
    return now.motion.moving and (is_moving_now or now.is_open)


def is_towed(rule: Rule, now: Situation) -> bool | None:
    if now.motion is None:
        return None
    # The key may have been turned since it was last reported, so only a report with inputs can open the alert.
    may_open = now.report.inputs is not None and now.report.at - now.motion.at < STOP_S
    return now.motion.towed and not now.is_running and (may_open or now.is_open)
