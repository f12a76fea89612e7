"""The state machine that decides whom to notify of an alert, and when.

Many things can delay a notification: a shelved vehicle, a known dead place, a wider outage that inhibits the alert, a
destination that is off duty or disabled, a digest. They combine with acknowledging, clearing and escalation, and no
combination may lose an alert. So all of it is decided here, with no I/O.

An alert's `Life` is a stage, the reason why it waits, and a time for its next review. `step` takes an event, the
`Facts` of the alert and the `World` around it, and returns a `Step`: the next life, and the destinations to message.
`_TABLE`, at the end, has a handler for every stage and event. The handlers decide from the facts, so an extra review is
harmless. `alerts.lifecycle` locks the alert, calls `step`, and writes the messages to the outbox in the same
transaction. The types are in `alert_facts`.

- An unacknowledged alert that some destination wants is either sent, or has a reason to wait and a time of review.
- If the cause ends before anyone has been told, only a critical alert is still sent.
- Every destination that may have been told of an alert is told when its cause ends.
"""

from collections.abc import Callable
from dataclasses import replace

from tracking.domain import escalation
from tracking.domain.alert_facts import Event, Facts, Life, Message, Reason, Stage, Step, Wait, World
from tracking.domain.escalation import LOOK_AGAIN_S

NEW = Life(Stage.DUE)
NEW_IN_DEAD_PLACE = Life(Stage.HELD, Reason.DEAD_PLACE)
_WAITS_FOR_A_PERSON = (Reason.OFF_DUTY, Reason.DISABLED)


def step(life: Life, event: Event, facts: Facts, world: World) -> Step:
    """Returns what follows from an event: the alert's next life, and the messages to queue."""
    result = _TRANSITIONS[life.stage][event](life, facts, world)
    # Every destination that was told of the alert is told of its end, even if it is off duty by then.
    if event is Event.CLEAR and not facts.withdrawn:
        told = {message.destination for message in facts.messages if message.unanswered or not message.withdrawn}
        return result._replace(recover=tuple(sorted(told)))
    return result


def _unchanged(life: Life, facts: Facts, world: World) -> Step:
    return Step(life)


def _acknowledged(life: Life, facts: Facts, world: World) -> Step:
    return Step(Life(Stage.ACKNOWLEDGED), stop_escalating=True)


def _cleared(life: Life, facts: Facts, world: World) -> Step:
    return Step(Life(Stage.CLEARED))


def _hold_or_send(life: Life, facts: Facts, world: World) -> Step:
    """Holds the alert if an outage, a dead place or a shelf delays it, and otherwise sends it."""
    if facts.inhibition:
        if facts.cleared:
            return Step(Life(Stage.ACKNOWLEDGED if facts.acknowledged else Stage.CLEARED))
        if facts.inhibition.until is None:
            return _hold(Wait(world.now + LOOK_AGAIN_S, Reason.INHIBITED), facts)
        if wait := _wait_to_be_heard(facts.inhibition.until, Reason.INHIBITED, world):
            return _hold(wait, facts)
        # The alert has outlasted the outage, so it starts again on its own. An acknowledgement of the outage does not
        # cover a vehicle that is still missing afterwards.
        acknowledged = facts.acknowledged and not facts.inhibition.acknowledged_with_cause
        on_its_own = replace(facts, inhibition=None, acknowledged=acknowledged, reopened_at=world.now)
        return _hold_or_send(NEW, on_its_own, world)._replace(reopen=True)
    if life.reason is Reason.DEAD_PLACE:
        wait = _wait_to_be_heard(facts.dead_place_until, life.reason, world)
        if wait:
            return _hold(wait, facts)
    nobody_told = all(message.withdrawn for message in facts.current_messages)
    if nobody_told and facts.shelved_until > world.now:
        return _hold(Wait(facts.shelved_until, Reason.SHELVED), facts)
    return _send(life, facts, world)


def _wait_to_be_heard(until: float, reason: Reason, world: World) -> Wait | None:
    """Returns the wait that remains of a silent vehicle's time to report, or None if that time is up.

    The time is up only once everything that arrived before `until` has been stored.
    """
    if until > world.now or world.heard_to is None:
        return Wait(max(until, world.now), reason)
    if until > world.heard_to:
        return Wait(world.now + min(world.now - until + 0.5, 60), reason)
    return None


def _hold(wait: Wait, facts: Facts) -> Step:
    """Holds the alert until the wait ends, unless no message will be needed then.

    An acknowledgement ends a wait for someone to come on duty or be enabled. It does not end any other delay.
    """
    if facts.acknowledged and (facts.cleared or wait.reason in _WAITS_FOR_A_PERSON):
        return Step(Life(Stage.ACKNOWLEDGED), stop_escalating=True)
    if facts.cleared and facts.topic.severity != "critical":
        return Step(Life(Stage.CLEARED))
    return Step(Life(Stage.HELD, wait.reason, wait.until), stop_escalating=facts.acknowledged)


def _send(life: Life, facts: Facts, world: World) -> Step:
    """Queues the first messages and the escalations that are due, and works out the next stage.

    Until one message has been delivered, every destination that wants the alert gets a message as it comes on duty.
    """
    messages = facts.current_messages
    # The stage still shows a delivery after its destination, with its messages, has been deleted.
    delivered = life.stage in (Stage.TOLD, Stage.ESCALATING) or any(message.delivered for message in messages)
    tell, waits = ([], []) if delivered else _first_messages(life, messages, facts, world)
    if facts.acknowledged:
        return Step(Life(Stage.ACKNOWLEDGED), tuple(tell), stop_escalating=True)
    messages += [Message(destination, world.now) for destination in tell]
    escalate, later = escalation.plan(messages, facts, world)
    messages += [Message(destination, world.now, escalation=True) for destination in escalate]
    on_their_way = [message for message in messages if not (message.delivered or message.withdrawn)]
    waits += later
    sending = Wait(world.now + LOOK_AGAIN_S, Reason.SENDING)

    if delivered:
        if any(message.escalation for message in on_their_way):
            waits.append(sending)
        if not waits:
            return Step(Life(Stage.CLEARED if facts.cleared else Stage.TOLD))
        following = Life(Stage.ESCALATING, min(waits).reason, min(waits).until)
    elif on_their_way:
        digest_at = facts.next_digest_at(world.now)
        if digest_at and all(message.digest_at for message in on_their_way):
            sending = Wait(digest_at, Reason.DIGEST)
        following = Life(Stage.DUE, sending.reason, min([sending, *waits]).until)
    elif waits:
        return _hold(min(waits), facts)
    else:
        following = Life(Stage.CLEARED if facts.cleared else Stage.UNWANTED)
    return Step(following, tuple(tell), tuple(escalate))


def _first_messages(life: Life, messages: list[Message], facts: Facts, world: World) -> tuple[list[int], list[Wait]]:
    """Returns the destinations that get their first message now, and the waits for the others."""
    if facts.shelved_until > world.now:
        return [], [Wait(facts.shelved_until, Reason.SHELVED)]
    already_messaged = {message.destination for message in messages if not message.withdrawn}
    # An alert waits for a disabled destination only if it had a message for that destination, or is being held.
    awaited = world.destinations.keys() if life.stage is Stage.HELD else {message.destination for message in messages}
    untold = [
        each
        for each in world.destinations.values()
        if each.wants(facts.topic) and each.id not in already_messaged and (each.enabled or each.id in awaited)
    ]
    on_duty = [each.id for each in untold if each.is_on_duty(world.now)]
    return on_duty, escalation.wait_for_duty((each for each in untold if each.id not in on_duty), world.now)


_Transition = Callable[[Life, Facts, World], Step]
_EVENTS = (Event.REVIEW, Event.INHIBIT, Event.ACKNOWLEDGE, Event.CLEAR)
_TABLE: dict[Stage, tuple[_Transition, ...]] = {
    #                    REVIEW         INHIBIT        ACKNOWLEDGE    CLEAR
    Stage.HELD:         (_hold_or_send, _hold_or_send, _hold_or_send, _hold_or_send),
    Stage.DUE:          (_hold_or_send, _hold_or_send, _acknowledged, _hold_or_send),
    Stage.ESCALATING:   (_send,         _hold_or_send, _acknowledged, _send),
    Stage.TOLD:         (_send,         _hold_or_send, _acknowledged, _cleared),
    Stage.UNWANTED:     (_hold_or_send, _hold_or_send, _acknowledged, _cleared),
    Stage.ACKNOWLEDGED: (_unchanged,         _hold_or_send, _unchanged,         _unchanged),
    Stage.CLEARED:      (_unchanged,         _unchanged,         _acknowledged, _unchanged),
}  # fmt: skip
_TRANSITIONS = {stage: dict(zip(_EVENTS, row, strict=True)) for stage, row in _TABLE.items()}
