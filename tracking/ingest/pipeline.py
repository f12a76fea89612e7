"""The ingest pipeline: everything that happens to a batch of decoded reports, in one transaction.

1. Lock the senders' rows, and admit new addresses up to a limit (`admission`).
2. Take the errors of recorders' clocks out of the times (`retiming`), and complete trackers' inputs (`trackers`).
3. Store the reports that are not repeats (`history.storing`). Those are called *fresh*.
4. Run the reports through each radio's state and rules (`live_state`), and save the states.
5. Add the fresh reports to the coverage sums and to the feeds' queues.
6. Raise and clear alerts, and replay the rules around reports that arrived out of order (`alerts.backlog`).

A large fleet's small batches append their records and states to `tails`, which are merged later.

A batch is stored whole or not at all, and repeats are recognised. So the gateway can keep a batch in its spool until
the commit, and retry it after any failure. Rows are locked in address order, so several gateways can ingest at once
with no leader. Notifications are only queued here, and browsers are told only after the commit. A damaged sealed day
reads as empty, so that it cannot stop storing or alarms.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from django.db import transaction

from tracking import clock
from tracking.alerts import backlog, raising, sos
from tracking.coverage import recorder, samples
from tracking.domain.address import Named
from tracking.domain.report import Report
from tracking.feeds import collecting
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.history import sealed, storing
from tracking.ingest import retiming, tails, trackers
from tracking.ingest.admission import admit
from tracking.ingest.live_state import Noise, update_states
from tracking.models import bulk


class Outcome(NamedTuple):
    stored: int
    repeats: int
    turned_away: list[Report]  # Reports from new addresses, refused because of the limit on unmapped addresses.


@transaction.atomic
@sealed.passing_over_damage()
def ingest(
    received: Sequence[Report], noise: Sequence[Noise] = (), named: Collection[Named] = (), moved_s: float | None = None
) -> Outcome:
    """Processes one batch of live traffic.

    `received` holds dated reports, each radio's in order of arrival. `noise` holds the packets that could not be
    decoded. `named` holds the addresses of the phones and trackers among the senders. `moved_s` is what `clock.moved_s`
    returned when the reports were dated: if the site time has moved since, this raises `TimeMoved` and stores nothing.
    """
    states = radios.lock({report.address for report in received} | {each.address for each in noise})
    roster = Roster.current()  # Reading it under the locks makes the roster at least as new as the states.
    if moved_s not in (None, clock.moved_s()):
        raise clock.TimeMoved
    reports, turned_away = admit(received, noise, states, roster)
    retimed = retiming.time_truly(reports, states, roster)
    if named:
        trackers.label_new(named, states)
        trackers.complete_inputs(reports, states)
        sos.unflag_non_calls(reports, roster.site.non_call_events)

    to_tail = tails.pay_off(len(reports), len(states), roster)
    with bulk.overlapped():
        fresh = storing.store(reports, states, to_tail=to_tail)
        recorder.note(fresh, states)
        changes, behind, from_backlogs = update_states(states, reports, fresh, noise, roster, clock.now())
        radios.save(states, roster.deadlines(states), to_tail=to_tail)
        samples.add(fresh, behind, roster)
    samples.hear_bases(reports)
    collecting.collect(fresh, states, roster)

    raising.record(changes, roster)
    if named:
        sos.raise_all(reports, fresh, states, roster)
    backlog.raise_late(behind + retimed, states, roster)
    backlog.note_filled(from_backlogs, roster)
    return Outcome(len(fresh), len(reports) - len(fresh), turned_away)


@transaction.atomic
@sealed.passing_over_damage()
def ingest_past(reports: Sequence[Report]) -> Outcome:
    """Stores imported reports in history, coverage and feeds. No radio counts as heard, moves or raises an alert."""
    states = radios.create({report.address for report in reports})
    roster = Roster.current()
    fresh = storing.store(reports, states)
    recorder.note(fresh, states)
    samples.add(fresh, [], roster)
    samples.hear_bases(fresh)
    collecting.collect(fresh, states, roster)
    radios.save(states, roster.deadlines(states))
    return Outcome(len(fresh), len(reports) - len(fresh), [])
