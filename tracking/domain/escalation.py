"""Decides where an alert goes when nobody acknowledges it."""

from collections.abc import Iterable

from tracking.domain.alert_facts import Facts, Message, Reason, Wait, World
from tracking.domain.audience import Destination, chain_after

# A wait whose end cannot be foreseen is reviewed this often. Whatever ends the wait also triggers a review.
LOOK_AGAIN_S = 300


def wait_for_duty(destinations: Iterable[Destination], now: float) -> list[Wait]:
    """Returns a wait for each destination. Pass only destinations that are off duty or disabled."""
    return [
        Wait(each.hours.next_start(now), Reason.OFF_DUTY) if each.enabled else Wait(now + LOOK_AGAIN_S, Reason.DISABLED)
        for each in destinations
    ]


def plan(messages: list[Message], facts: Facts, world: World) -> tuple[list[int], list[Wait]]:
    """Returns the destinations that get an escalation now, and the waits for later escalations.

    Each message starts its destination's timer, whether or not it is delivered. When the timer runs out, the first
    destination in the chain that is on duty gets an escalation, which starts a timer in turn. If none is on duty, the
    escalation waits.
    """
    timers = [message for message in messages if not (message.escalation and message.withdrawn)]
    escalated = {message.destination for message in timers if message.escalation}
    due_now: list[int] = []
    waits: list[Wait] = []
    for message in timers:  # The loop appends to the list as it goes.
        if not (source := world.destinations.get(message.destination)):
            continue
        chain = [each for each in chain_after(source, world.destinations) if each.wants_escalated(facts.topic)]
        if not chain or chain[0].id in escalated:
            continue
        runs_out_at = message.queued_at + source.escalate_after_s
        target = next((each for each in chain if each.id in escalated or each.is_on_duty(world.now)), None)
        if facts.shelved_until > max(runs_out_at, world.now):
            waits.append(Wait(facts.shelved_until, Reason.SHELVED))
        elif runs_out_at > world.now:
            waits.append(Wait(runs_out_at, Reason.UNACKNOWLEDGED))
        elif target is None:
            waits += wait_for_duty(chain, world.now)
        elif target.id not in escalated:
            due_now.append(target.id)
            escalated.add(target.id)
            timers.append(Message(target.id, world.now, escalation=True))
    return due_now, waits
