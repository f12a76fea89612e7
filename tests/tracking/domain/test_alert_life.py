"""The state machine, driven through every order of events that Hypothesis can think of."""

from dataclasses import replace
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tracking.domain import alert_life
from tracking.domain.alert_facts import Event, Facts, Inhibition, Message, Reason, Stage, World
from tracking.domain.audience import Destination, Topic
from tracking.domain.hours import Hours

PRAGUE, HOUR, DAY = ZoneInfo("Europe/Prague"), 3600, 86_400
IDS, GROUP = [1, 2, 3, 4], 7
WAITING = (Stage.HELD, Stage.DUE, Stage.ESCALATING)


def destinations(number):
    return st.builds(
        Destination,
        id=st.just(number),
        enabled=st.sampled_from([True, True, False]),
        kinds=st.sampled_from([frozenset(), frozenset(), frozenset({"no_fix"})]),
        min_severity=st.sampled_from(["info", "info", "critical"]),
        groups=st.sampled_from([frozenset(), frozenset({GROUP}), frozenset({GROUP + 1})]),
        hours=st.sampled_from([Hours(), Hours(time(8), time(16)), Hours(time(22), time(6))]),
        escalate_to=st.sampled_from([None, *(other for other in IDS if other != number)]),
        escalate_after_s=st.sampled_from([1, 600]),
        escalation_only=st.booleans(),
    )


class OneAlert(RuleBasedStateMachine):
    """Plays the database, the worker and the courier. The checks use none of the machine's own judgements."""

    @initialize(
        everyone=st.tuples(*map(destinations, IDS)),
        severity=st.sampled_from(["warning", "critical"]),
        hour=st.sampled_from([3, 12, 19]),
        born=st.sets(st.sampled_from(["shelved", "dead place", "inhibited", "cleared"]), max_size=2),
    )
    def open(self, everyone, severity, hour, born):
        self.now = datetime(2026, 6, 10, hour, tzinfo=UTC).timestamp()
        self.destinations = {each.id: each for each in everyone}
        self.facts = Facts(
            Topic("radio_lost", severity, vehicle=1, group=GROUP),
            cleared="cleared" in born and "inhibited" not in born,
            shelved_until=self.now + 900 * ("shelved" in born),
            dead_place_until=self.now + 300,
            inhibition=Inhibition() if "inhibited" in born else None,
        )
        self.life = alert_life.NEW_IN_DEAD_PLACE if "dead place" in born else alert_life.NEW
        self.changed_since_it_settled = False
        self.happen(Event.REVIEW)

    def happen(self, event, **news):
        facts = replace(self.facts, **news)
        was_waiting = self.life.stage in WAITING
        step = alert_life.step(self.life, event, facts, World(self.now, self.destinations, self.now))
        if step.reopen:
            acknowledged = facts.acknowledged and not facts.inhibition.acknowledged_with_cause
            facts = replace(facts, inhibition=None, reopened_at=self.now, acknowledged=acknowledged)
        self.check_messages(step, facts, event)
        messages = [
            each._replace(withdrawn=True) if step.stop_escalating and each.escalation and not each.delivered else each
            for each in facts.messages
        ]
        messages += [Message(each, self.now) for each in step.tell]
        messages += [Message(each, self.now, escalation=True) for each in step.escalate]
        self.life, self.facts = step.life, replace(facts, messages=tuple(messages))
        self.changed_since_it_settled &= not was_waiting

    def check_messages(self, step, facts, event):
        live = {(each.destination, each.escalation) for each in self.current(facts) if not each.withdrawn}
        new = [*((each, False) for each in step.tell), *((each, True) for each in step.escalate)]
        assert len(set(new) - live) == len(new), "nobody gets the same message twice"
        for number, _escalation in new:
            destination = self.destinations[number]
            assert destination.enabled
            assert not destination.groups or GROUP in destination.groups
            assert destination.hours.include(self.now)
            assert facts.shelved_until <= self.now
            assert facts.inhibition is None
        assert not (step.escalate and facts.acknowledged)
        told = {each.destination for each in facts.messages if not each.withdrawn}
        assert set(step.recover) == (told if event is Event.CLEAR else set())

    @staticmethod
    def current(facts):
        return [each for each in facts.messages if each.queued_at >= facts.reopened_at]

    @rule(seconds=st.sampled_from([1, 40, 600, 5 * HOUR]))
    def time_passes(self, seconds):
        end = self.now + seconds
        while self.life.review_at is not None and self.life.review_at <= end:
            self.now = self.life.review_at
            self.happen(Event.REVIEW)
        self.now = end

    def on_their_way(self):
        return [n for n, each in enumerate(self.facts.messages) if not (each.delivered or each.withdrawn)]

    @precondition(lambda self: self.on_their_way())
    @rule(data=st.data())
    def the_courier_gets_to_a_message(self, data):
        messages, index = list(self.facts.messages), data.draw(st.sampled_from(self.on_their_way()))
        enabled = self.destinations[messages[index].destination].enabled
        messages[index] = messages[index]._replace(delivered=enabled, withdrawn=not enabled)
        self.happen(Event.REVIEW, messages=tuple(messages))

    @rule(changed=st.sampled_from(IDS).flatmap(destinations))
    def a_destination_changes(self, changed):
        self.destinations[changed.id] = changed
        self.changed_since_it_settled = True
        self.happen(Event.REVIEW)

    @rule(seconds=st.sampled_from([0, 900, DAY]))
    def it_is_shelved(self, seconds):
        self.happen(Event.REVIEW, shelved_until=self.now + seconds)

    @precondition(lambda self: not self.facts.acknowledged)
    @rule(with_cause=st.booleans())
    def it_is_acknowledged(self, with_cause):
        inhibition = self.facts.inhibition and self.facts.inhibition._replace(acknowledged_with_cause=with_cause)
        self.happen(Event.ACKNOWLEDGE, acknowledged=True, inhibition=inhibition)

    @precondition(lambda self: not self.facts.cleared)
    @rule()
    def it_clears(self):
        self.happen(Event.CLEAR, cleared=True)

    @precondition(lambda self: not (self.facts.cleared or self.facts.inhibition))
    @rule()
    def a_wider_outage_adopts_it(self):
        self.happen(Event.INHIBIT, inhibition=Inhibition())

    @precondition(lambda self: self.facts.inhibition and self.facts.inhibition.until is None)
    @rule()
    def the_wider_outage_ends(self):
        self.happen(Event.REVIEW, inhibition=self.facts.inhibition._replace(until=self.now + 35))

    def accepts(self, destination):
        return (
            not destination.kinds
            and destination.min_severity in ("info", self.facts.topic.severity)
            and (not destination.groups or GROUP in destination.groups)
        )

    def is_owed(self):
        """What ends before anyone is told is owed only if it is critical, and never once an outage explains it."""
        facts = self.facts
        ended = facts.cleared and (facts.topic.severity != "critical" or facts.inhibition)
        wanted = any(d.enabled and not d.escalation_only and self.accepts(d) for d in self.destinations.values())
        return wanted and not (facts.acknowledged or ended or self.changed_since_it_settled)

    @invariant()
    def an_alert_that_is_wanted_is_sent_or_has_a_reason_and_a_time(self):
        if self.is_owed() and not any(each.delivered for each in self.current(self.facts)):
            assert self.life.reason is not None
            assert self.life.review_at is not None

    @invariant()
    def only_a_waiting_alert_has_a_reason_and_a_time_and_that_is_near(self):
        assert (self.life.stage in WAITING) == (self.life.reason is not None) == (self.life.review_at is not None)
        assert self.life.review_at is None or self.now < self.life.review_at <= self.now + DAY

    @invariant()
    def the_reason_is_true(self):
        facts, reason = self.facts, self.life.reason
        assert reason is not Reason.SHELVED or facts.shelved_until > self.now
        assert reason is not Reason.INHIBITED or facts.inhibition
        assert reason is not Reason.DEAD_PLACE or facts.dead_place_until > self.now
        assert reason is not Reason.SENDING or self.on_their_way()
        if self.life.stage is Stage.HELD and reason in (Reason.OFF_DUTY, Reason.DISABLED):
            direct = [d for d in self.destinations.values() if not d.escalation_only and self.accepts(d)]
            assert not any(d.enabled and d.hours.include(self.now) for d in direct)

    def teardown(self):
        """Left alone with a working courier, it reaches someone, and every chain that it entered is followed."""
        if not hasattr(self, "life") or not self.is_owed():
            return
        if self.facts.inhibition and self.facts.inhibition.until is None:
            self.the_wider_outage_ends()
        for _ in range(12):
            working = {number for number, each in self.destinations.items() if each.enabled}
            messages = [
                m
                if m.delivered or m.withdrawn
                else m._replace(delivered=(ok := m.destination in working), withdrawn=not ok)
                for m in self.facts.messages
            ]
            self.happen(Event.REVIEW, messages=tuple(messages))
            self.time_passes(DAY)
        delivered = [each for each in self.current(self.facts) if each.delivered]
        assert delivered
        for message in delivered:
            target = self.destinations.get(self.destinations[message.destination].escalate_to)
            if target and target.enabled and target.hours == Hours() and self.accepts(target):
                assert (target.id, True) in {(each.destination, each.escalation) for each in delivered}


TestOneAlert = OneAlert.TestCase
TestOneAlert.settings = settings(max_examples=300, stateful_step_count=14)


@given(
    at=st.sampled_from([datetime(2026, 3, 28, tzinfo=UTC), datetime(2026, 10, 24, tzinfo=UTC)]).flatmap(
        lambda day: st.integers(0, 2 * 96).map(lambda quarters: day.timestamp() + 900 * quarters)
    ),
    clocks=st.lists(
        st.builds(time, st.sampled_from([1, 2, 3, 4, 22]), st.sampled_from([0, 15, 30])), min_size=2, max_size=2
    ),
)
@settings(max_examples=500)
def test_hours_next_start_at_the_first_instant_they_include_also_when_the_clocks_change(at, clocks):
    hours = Hours(*clocks, PRAGUE)
    assert hours.next_start(at) == next(at + 900 * n for n in range(300) if hours.include(at + 900 * n))


@pytest.mark.parametrize(("hour", "included"), [(21, False), (22, True), (23, True), (0, True), (5, True), (6, False)])
def test_overnight_hours_include_the_evening_and_the_morning(hour, included):
    assert Hours(time(22), time(6), PRAGUE).include(datetime(2026, 6, 10, hour, tzinfo=PRAGUE).timestamp()) == included
