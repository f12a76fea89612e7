"""One batch, one transaction: history, state, alerts, notifications and feeds. Publishing follows the commit."""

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
from tracking.ingest import retiming, trackers
from tracking.ingest.admission import admit
from tracking.ingest.live_state import Noise, update_states
from tracking.models import bulk


class Outcome(NamedTuple):
    stored: int
    repeats: int
    turned_away: list[Report]  # from new addresses, with the limit of unmapped ones reached


@transaction.atomic
@sealed.passing_over_damage()
def ingest(
    received: Sequence[Report], noise: Sequence[Noise] = (), named: Collection[Named] = (), moved_s: float | None = None
) -> Outcome:
    """`received` are dated reports, each radio's in order of arrival; `noise` is what could not be decoded.

    `named` are the addresses of the phones and trackers among the senders. `moved_s` is the clock's, from when
    they were dated: if the site's time has moved since, it raises TimeMoved and stores nothing.
    """
    states = radios.lock({report.address for report in received} | {each.address for each in noise})
    roster = Roster.current()  # read under the locks, so that it is at least as new as the states
    if moved_s not in (None, clock.moved_s()):
        raise clock.TimeMoved
    reports, turned_away = admit(received, noise, states, roster)
    retimed = retiming.time_truly(reports, states, roster)
    if named:
        trackers.label_new(named, states)
        trackers.complete_inputs(reports, states)
        sos.sort_out(reports, roster.site.non_call_events)

    with bulk.overlapped():
        fresh = storing.store(reports, states)
        recorder.note(fresh, states)
        changes, behind, from_backlogs = update_states(states, reports, fresh, noise, roster, clock.now())
        radios.save(states, roster.deadlines(states))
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
    """History, coverage and feeds only: nothing is heard, moves on the map or raises an alert."""
    states = radios.create({report.address for report in reports})
    roster = Roster.current()
    fresh = storing.store(reports, states)
    recorder.note(fresh, states)
    samples.add(fresh, [], roster)
    samples.hear_bases(fresh)
    collecting.collect(fresh, states, roster)
    radios.save(states, roster.deadlines(states))
    return Outcome(len(fresh), len(reports) - len(fresh), [])
