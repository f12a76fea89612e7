"""Raises and corrects alerts for records that arrive behind newer records.

A radio's state only moves forward, so the live rules cannot judge an older record. Nor can that record be judged alone:
its neighbours in time may arrive before it, after it, or never.

So `raise_late` runs the rules again over the stored history around the new records (see `rules.replay`). That yields
*episodes*, the periods in which a rule held. An episode that matches an existing alert corrects that alert's times. An
episode with no alert becomes a late alert, provided that the new records can have caused it.

- Replaying the same history again raises no second alert, so a backlog may come in any order and in any pieces.
- A late record belongs to the vehicle that had the radio when the record was made.
- A replay never opens or clears a live condition. A late alert is stored already cleared, and an open alert stays open.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain, islice

from django.db.models import Q

from tracking.alerts import lifecycle, raising
from tracking.domain.instants import BEGINNING, instant
from tracking.domain.kinds import MOMENTARY
from tracking.domain.presence import LINGER_S
from tracking.domain.report import Report
from tracking.domain.rules import Episode, replay, stop_dwelling
from tracking.domain.state import State
from tracking.domain.watch import Watch
from tracking.domain.zones import LONGEST_STEP_S
from tracking.fleet import radios
from tracking.fleet.roster import AssignedPeriod, Roster
from tracking.history import believed, records
from tracking.models import Alert

_CONTEXT_S = 300  # At least this much history is replayed on each side of a late record.
_FILLED_SHARE = 0.8  # A gap counts as filled once this share of its expected records has arrived.


def _by_assignment(reports: Sequence[Report], roster: Roster) -> Iterator[tuple[int, AssignedPeriod, list[int]]]:
    """Yields the address, the assignment and the sorted report times, for each assignment that has reports."""
    times: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    periods = {}
    for report in reports:
        if held := roster.assignment_at(report.address, report.at):
            times[report.address, held.start].append(report.at)
            periods[report.address, held.start] = held
    for key, held in periods.items():
        yield key[0], held, sorted(times[key])


def raise_late(behind: Sequence[Report], states: Mapping[int, State], roster: Roster) -> None:
    """Replays the rules around the reports in `behind`, and raises or corrects the alerts that they call for."""
    with_rules = [each for each in _by_assignment(behind, roster) if each[1].watch.rules.all]
    if not with_rules:
        return
    earliest = instant(min(times[0] - _context_s(held.watch) for _, held, times in with_rules))
    recent = Alert.objects.filter(Q(cleared_at=None) | Q(cleared_at__gte=earliest), cause__startswith="rule:")
    raised = defaultdict(list)
    for alert in recent.filter(vehicle__in=[held.watch.vehicle for _, held, _ in with_rules]).order_by(
        "opened_at", "pk"
    ):
        raised[alert.vehicle_id].append(alert)
    new = []
    corrected = []
    changed_states = {}
    for address, held, times in with_rules:
        state = states[address]
        since = _contradicting_since(address, state) or BEGINNING
        alerts = [alert for alert in raised[held.watch.vehicle] if alert.raised_at.timestamp() >= since]
        for episode, touched in list(_episodes(address, held, times, alerts, roster, since)):
            if since == BEGINNING and stop_dwelling(held.watch.rules, state, episode):
                changed_states[address] = state
            if match := _pop_matching(alerts, episode):
                if _correct_times(match, episode, roster):
                    corrected.append(match)
            elif touched:
                alert = raising.draft(held.watch.vehicle or 0, episode.start, roster)
                alert.late = True
                alert.cleared_at = alert.cleared_at or instant(episode.until)
                new.append(alert)
    radios.save(changed_states, roster.deadlines(changed_states))
    Alert.objects.bulk_update(corrected, ["opened_at", "cleared_at", "lat", "lon", "late", "detail"], batch_size=100)
    lifecycle.announce(corrected)
    lifecycle.open_new(new)


def _contradicting_since(address: int, state: State) -> int | None:
    """Returns when records began to arrive whose dates overlap older records, or None if none do.

    A slow clock produces such records. Until its error is known, they are replayed apart from the older records. If the
    two were interleaved, each record with a button down would look like a new press.
    """
    unsure = state.clock.unsure
    if not (state.clock.run and unsure):
        return None
    after = records.read(address, unsure.earliest, min(unsure.arrived_from, unsure.latest + _CONTEXT_S) + 1)
    contradicted = any(each.inputs is not None and each.arrived < unsure.arrived_from for each in after)
    return unsure.arrived_from if contradicted else None


def _duration_s(watch: Watch) -> int:
    """Returns the longest duration that any of the vehicle's rules requires."""
    return max(rule.for_s for rule in watch.rules.all)


def _context_s(watch: Watch) -> int:
    """Returns how much history to replay on each side of a late record."""
    return max(_CONTEXT_S, min(2 * watch.period_s, 7200)) + _duration_s(watch)


def _episodes(
    address: int, held: AssignedPeriod, times: list[int], alerts: list[Alert], roster: Roster, arrived_from: int
) -> Iterator[tuple[Episode, bool]]:
    """Yields each episode near the new records, and whether those records can have caused the episode."""
    context = _context_s(held.watch)
    inputs = {rule.cause for rule in held.watch.rules.inputs}
    spans = [(alert.opened_at.timestamp(), alert.cleared_at.timestamp()) for alert in alerts if alert.cleared_at]
    # Each cluster has the times of its first and last new record, and the time up to which history is read.
    clusters: list[list[int]] = []
    for at in times:
        if not clusters or at - context > clusters[-1][2]:
            clusters.append([at, at, at])
        # A record within a cleared alert may split that alert, so the replay must reach the alert's end.
        reach = max([at, *(int(end) for start, end in spans if start <= at < end)]) + context
        clusters[-1][1:] = at, max(reach, clusters[-1][2])
    for first, last, reach in clusters:
        since = max(held.start, first - context)
        until = min(held.end, reach + 1)
        # The look back is limited: old fixes are slow to find, and do not show whether a later fix is a stray.
        look_back_s = believed.CONTEXT_FIXES * max(_CONTEXT_S, held.watch.period_s)
        before = islice(records.backwards(address, max(held.start, since - look_back_s), since), believed.CONTEXT_FIXES)
        stored = chain(reversed(list(before)), records.read(address, since, until))
        marked = believed.marked(report for report in stored if report.arrived >= arrived_from)
        reports = [report for report in marked if report.at >= since]
        sides = roster.zones.locate(reports)
        following = next((r.at for r in reports if r.at > last and r.lat is not None), reach)
        for episode in replay(held.watch.rules, reports, sides, held.watch.period_s):
            # Every rule except an input rule depends on several minutes of fixes, and a zone crossing can be dated back
            # by as long.
            slack_s = 0 if episode.start.cause in inputs else LINGER_S
            yield episode, first - slack_s <= episode.start.at <= following + slack_s + _duration_s(held.watch)


def _pop_matching(alerts: list[Alert], episode: Episode) -> Alert | None:
    """Returns the first alert that matches the episode, or None.

    The alert is removed from the list once the episode is known to be over, so that no alert stands for two episodes.
    """
    start = instant(episode.start.at)
    until = instant(episode.until)
    for alert in alerts:
        if alert.detail.get("estimated"):
            fits = abs((start - alert.opened_at).total_seconds()) < LONGEST_STEP_S
        elif alert.opened_at < start:
            fits = episode.from_the_first and (alert.cleared_at is None or alert.cleared_at > start)
        else:
            fits = (
                alert.opened_at < until or alert.opened_at == start or (alert.opened_at == until and not episode.ended)
            )
        if fits and alert.cause == episode.start.cause:
            if episode.ended or alert.kind in MOMENTARY:  # Otherwise the alert may continue after a gap in the records.
                alerts.remove(alert)
            return alert
    return None


def _correct_times(alert: Alert, episode: Episode, roster: Roster) -> bool:
    """Gives the alert its episode's times, and returns whether it changed. An open alert stays open."""
    before = (alert.opened_at, alert.cleared_at)
    if instant(episode.start.at) < alert.opened_at or alert.detail.get("estimated"):
        redrafted = raising.draft(alert.vehicle_id or 0, episode.start, roster)
        alert.opened_at = redrafted.opened_at
        alert.lat, alert.lon = redrafted.lat, redrafted.lon
        alert.late = True
        if alert.kind in MOMENTARY:
            alert.detail = redrafted.detail
    if alert.kind in MOMENTARY:
        alert.cleared_at = alert.opened_at
    elif alert.cleared_at:
        until = instant(episode.until)
        alert.cleared_at = until if episode.ended else max(until, alert.cleared_at)
    return raising.update_figure(alert, episode.start) or before != (alert.opened_at, alert.cleared_at)


def note_filled(backlog: Sequence[Report], roster: Roster) -> None:
    """Notes on each cleared `radio_lost` alert how far the backlog has filled the gap in the records."""
    times = {held.watch.vehicle: (held, at) for _, held, at in _by_assignment(backlog, roster)}
    if not times:
        return
    earliest = instant(min(at[0] for _, at in times.values()))
    filled = []
    for alert in Alert.objects.filter(kind="radio_lost", vehicle__in=times, cleared_at__gte=earliest):
        held, made = times[alert.vehicle_id]
        start = datetime.fromisoformat(alert.detail["silent_since"]).timestamp()
        end = alert.cleared_at.timestamp() if alert.cleared_at else start
        if count := sum(start < at <= end for at in made):
            count += alert.detail.get("backlog_records", 0)
            expected = (end - start) / held.watch.period_s - 2
            alert.detail |= {"backlog_records": count, "gap_filled": count >= _FILLED_SHARE * expected}
            filled.append(alert)
    Alert.objects.bulk_update(filled, ["detail"], batch_size=100)
    lifecycle.announce(filled)
