"""Alerts from records that arrive behind newer ones.

Such a record cannot be judged alone: its neighbours may come before it, after it, or never. So the
rules are run again over the stored history around it, and each episode that they find is matched with
an alert already raised, or else becomes a late one. Live conditions are left as they are.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from django.db.models import Q

from tracking.alerts import raising
from tracking.domain.instants import instant
from tracking.domain.kinds import MOMENTARY
from tracking.domain.report import RADIO_DOWN, REC, Report
from tracking.domain.rules import Episode, replay
from tracking.fleet.roster import Roster, Tenure
from tracking.history import records
from tracking.models import Alert

_CONTEXT_S = 300
_FILLED_SHARE = 0.8


def _by_tenure(reports: Sequence[Report], roster: Roster) -> Iterator[tuple[int, Tenure, list[int]]]:
    """Late data belongs to whoever had the radio when it was recorded."""
    times: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    tenures = {}
    for report in reports:
        if held := roster.tenure(report.address, report.at):
            times[report.address, held.start].append(report.at)
            tenures[report.address, held.start] = held
    for key, held in tenures.items():
        yield key[0], held, sorted(times[key])


def raise_late(behind: Sequence[Report], roster: Roster) -> None:
    found: defaultdict[int, list[tuple[Episode, bool]]] = defaultdict(list)
    for address, held, times in _by_tenure(behind, roster):
        if held.watch.rules.all and held.watch.vehicle:
            found[held.watch.vehicle] += _episodes(address, held, times, roster)
    if not (starts := [episode.start.at for episodes in found.values() for episode, _ in episodes]):
        return
    recent = Q(cleared_at=None) | Q(cleared_at__gte=instant(min(starts)))
    raised = defaultdict(list)
    for alert in Alert.objects.filter(recent, vehicle__in=found, cause__startswith="rule:").order_by("opened_at", "pk"):
        raised[alert.vehicle_id, alert.cause].append(alert)
    new, mended = [], []
    for vehicle, episodes in found.items():
        for episode, touched in episodes:
            if match := _claim(raised[vehicle, episode.start.cause], episode):
                if _mend(match, episode, roster):
                    mended.append(match)
            elif touched:
                alert = raising.draft(vehicle, episode.start, roster)
                alert.late, alert.cleared_at = True, alert.cleared_at or instant(episode.until)
                new.append(alert)
    Alert.objects.bulk_update(mended, ["opened_at", "cleared_at", "lat", "lon", "late"], batch_size=100)
    raising.announce(mended)
    raising.save_opened(new)


def _episodes(address: int, held: Tenure, times: list[int], roster: Roster) -> Iterator[tuple[Episode, bool]]:
    """Each episode near the new records, and whether they can have brought it about."""
    watch = held.watch
    duration = max(rule.for_s for rule in watch.rules.all)
    context = max(_CONTEXT_S, min(2 * watch.period_s, 7200)) + duration
    clusters = [[times[0], times[0]]]
    for at in times:
        if at - clusters[-1][1] > 2 * context:
            clusters.append([at, at])
        clusters[-1][1] = at
    for first, last in clusters:
        reports = list(records.read(address, max(held.start, first - context), min(held.end, last + context + 1)))
        sides = roster.zones.locate([(r.lat, r.lon) for r in reports])
        following = next((r.at for r in reports if r.at > last and r.lat is not None), last)
        for episode in replay(watch.rules, reports, sides, watch.period_s):
            yield episode, first <= episode.start.at <= following + duration


def _claim(alerts: list[Alert], episode: Episode) -> Alert | None:
    """Takes from the list the first alert that overlaps the episode, so that no alert stands for two."""
    start, until = instant(episode.start.at), instant(episode.until)
    for alert in alerts:
        began_in_time = (
            alert.opened_at < until or alert.opened_at == start or (alert.opened_at == until and not episode.ended)
        )
        if began_in_time and (alert.opened_at >= start or alert.cleared_at is None or alert.cleared_at > start):
            alerts.remove(alert)
            return alert
    return None


def _mend(alert: Alert, episode: Episode, roster: Roster) -> bool:
    """Gives an alert the times that the fuller history shows. An open one stays open."""
    before = (alert.opened_at, alert.cleared_at)
    if instant(episode.start.at) < alert.opened_at:
        earlier = raising.draft(alert.vehicle_id or 0, episode.start, roster)
        alert.opened_at, alert.lat, alert.lon, alert.late = earlier.opened_at, earlier.lat, earlier.lon, True
    if alert.kind in MOMENTARY:
        alert.cleared_at = alert.opened_at
    elif alert.cleared_at:
        until = instant(episode.until)
        alert.cleared_at = until if episode.ended else max(until, alert.cleared_at)
    return before != (alert.opened_at, alert.cleared_at)


def note_filled(fresh: Sequence[Report], behind: Sequence[Report], roster: Roster) -> None:
    """Shows on a `radio_lost` alert that the recorder has made up for the silence."""
    recorded = {id(r): r for r in fresh if r.source == REC and (r.flags & RADIO_DOWN or r.delayed)}
    recorded |= {id(r): r for r in behind if r.source == REC}
    times = {held.watch.vehicle: (held, at) for _, held, at in _by_tenure(list(recorded.values()), roster)}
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
    raising.announce(filled)
