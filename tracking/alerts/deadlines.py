"""Runs the worker's checks for what no report announces: silent radios, waiting alerts and the site's own health.

Ingest stores each radio's next deadline in `Radio.due_at`. `check_silences` locks the radios whose deadlines have
passed and runs `watch.expire` on them. Before it raises Radio lost, it asks `causes` whether a wider outage explains
the silence. `review_alerts` advances the alerts whose waits are over, and `check_site` raises the site's own alerts.

A radio can look silent only because its reports are still in a spool. So deadlines are not compared with the present,
but with `heard_to`: the time up to which every running gateway has stored what it received.

- No silence is judged while no gateway is running, and an `Outage` does not count towards any silence.
- Any number of workers may run these checks. An advisory lock serialises them, so a cause is opened only once.
- A check that began before the site time moved is abandoned with `clock.TimeMoved`, since its `now` is stale.

`working_since` is when this worker started, or last failed to reach the database. Gateways get time to recover from
then on, since the same fault may have stopped them too.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

from django.db import transaction
from django.db.models import Q, QuerySet

from tracking import clock
from tracking.alerts import causes, lifecycle, raising, site_alerts
from tracking.coverage import dead_places
from tracking.domain import watch
from tracking.domain.address import FIRST_TRACKER, is_tracker
from tracking.domain.instants import instant
from tracking.domain.kinds import Change
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, Chore, Gateway, Outage, Radio, bulk

GONE_AFTER_S = 20  # A gateway with no beat for this long counts as gone.
_SETTLED_AFTER_S = 5  # After this long, gateways have had time to catch up, and the disks have been checked.
_SILENCE_LOCK = 0x4D4F5253
_SITE_LOCK = 0x4D4F5254


def _take_lock(lock: int) -> None:
    """Takes an advisory lock until the transaction ends."""
    if bulk.on_postgres():  # On SQLite, a transaction already locks the whole database.
        bulk.execute("SELECT pg_advisory_xact_lock(%s)", [lock])


def lock_out_checks() -> None:
    """Blocks every worker's checks of silences and of the site until the caller's transaction ends."""
    _take_lock(_SITE_LOCK)
    _take_lock(_SILENCE_LOCK)


@contextmanager
def _locked_transaction(lock: int, moved_s: float) -> Iterator[None]:
    """Opens a transaction under the lock, so that each worker sees the alerts that the previous worker opened.

    `moved_s` is `clock.moved_s()` from the start of the check. Raises `TimeMoved` if the site time has moved since.
    """
    with transaction.atomic():
        _take_lock(lock)
        Chore.catch_up_clock()
        if clock.moved_s() != moved_s:
            raise clock.TimeMoved
        yield


def _present(gateways: Sequence[Gateway], now: float, working_since: float) -> list[Gateway]:
    """Returns the gateways that are running, or that may be restarting or reconnecting to the database."""
    return [gateway for gateway in gateways if now - max(gateway.beat_at, working_since) < GONE_AFTER_S]


def _heard_to(now: float, working_since: float) -> float:
    """Returns the time up to which every present gateway has stored its live traffic, or 0 if none is present."""
    present = _present(list(Gateway.objects.only("beat_at", "ingested_to")), now, working_since)
    return min(now, min((gateway.ingested_to for gateway in present), default=0))


def _keep_latest_beats(gateways: Sequence[Gateway], last_beats: dict[str, float], now: float) -> None:
    """Keeps each gateway's `beat_at` from going backwards between checks.

    A gateway that is waiting for a lock counts as beating now, but the beat that it finally stores has an older time.
    """
    for gateway in gateways:
        seen_at = last_beats.get(gateway.pk, 0)
        # A remembered beat in the future means that the clock was set back, so it is dropped.
        if gateway.beat_at < seen_at <= now:
            gateway.beat_at = seen_at
        last_beats[gateway.pk] = gateway.beat_at


def check_site(now: float, working_since: float = 0, last_beats: dict[str, float] | None = None) -> None:
    """Opens and clears the alerts about gateways, links, destinations, backups and disks.

    The caller keeps `last_beats` from one call to the next. This check reads neither radios nor history, so it still
    runs when a lock on those tables has stopped ingest.
    """
    with _locked_transaction(_SITE_LOCK, clock.moved_s()):
        gateways = Gateway.read_all(now)
        if last_beats is not None:
            _keep_latest_beats(gateways, last_beats, now)
        settled = now - working_since > _SETTLED_AFTER_S
        site_alerts.check_gateways(gateways, _present(gateways, now, working_since), now, settled=settled)
        site_alerts.check_destinations(now)
        site_alerts.check_storage(now, settled=settled)


def review_alerts(now: float, working_since: float = 0, *, all_waiting: bool = False) -> None:
    """Reviews the alerts whose time of review has come, or with `all_waiting` every waiting alert."""
    waiting = Alert.objects.all() if all_waiting else Alert.objects.filter(notify_at__lte=instant(now))
    lifecycle.review(waiting, _heard_to(now, working_since))


def check_silences(now: float, working_since: float = 0) -> None:
    """Ends the wider outages that are over, and handles the radios whose deadlines have passed."""
    moved_s = clock.moved_s()
    if not (heard_to := _heard_to(now, working_since)):
        return
    for cause in causes.heard_again():
        with _locked_transaction(_SILENCE_LOCK, moved_s):
            site_alerts.end(cause)
    for trackers, judged_to in ((False, heard_to), (True, min(heard_to, _trackers_stored_to(now, working_since)))):
        if _due_radios(judged_to, trackers).exists():
            with _locked_transaction(_SILENCE_LOCK, moved_s):
                _expire(judged_to, trackers)


def _trackers_stored_to(now: float, working_since: float) -> float:
    """Returns the time up to which every present gateway has stored the trackers' records.

    Trackers' deadlines wait for those spools however far behind they are. MORSE radios' deadlines wait only briefly.
    """
    present = _present(list(Gateway.objects.defer("samples")), now, working_since)
    return min((gateway.status.get("trackers_stored_to", now) for gateway in present), default=0)


def _due_radios(now: float, trackers: bool) -> QuerySet[Radio]:
    own = Q(address__gte=FIRST_TRACKER) if trackers else Q(address__lt=FIRST_TRACKER)
    return Radio.objects.filter(own, due_at__lte=now)


def _expire(now: float, trackers: bool) -> None:
    """Locks the radios that are due, raises their alerts, and stores their next deadlines."""
    if not (due := list(_due_radios(now, trackers).values_list("address", flat=True))):
        return
    states = radios.lock(due)
    roster = Roster.current()
    recent = Outage.objects.filter(up_at__gte=min(state.heard_at or now for state in states.values()))
    outages = list(recent.order_by("down_at").values_list("down_at", "up_at"))
    other_changes = []
    lost = {}
    for address, state in states.items():
        expected = roster.watch(address)
        changes = list[Change]()
        watch.expire(state, expected, now, outages, changes)
        for change in changes:
            if change.cause == "radio_lost" and expected.vehicle:
                lost[address] = raising.draft(expected.vehicle, change, roster)
            elif expected.vehicle:
                other_changes.append((expected.vehicle, change))
    raising.record(other_changes, roster)
    if lost:
        _raise_radio_lost(lost, states, roster, outages, now)
    radios.save(states, {a: watch.next_due(state, roster.watch(a), outages) for a, state in states.items()})


def _raise_radio_lost(
    lost: dict[int, Alert], states: dict[int, State], roster: Roster, outages: watch.Outages, now: float
) -> None:
    """Opens the drafted Radio lost alerts, each with the wider outage or the dead place that explains it."""
    wider_outages = causes.find(roster, outages, now, trackers=any(map(is_tracker, lost)))
    explain = lru_cache(None)(dead_places.explain)
    for address, alert in lost.items():
        state = states[address]
        expected = roster.watch(address)
        allowance = watch.allowance_s(state, expected)
        alert.detail = {"silent_since": instant(state.heard_at or now).isoformat(), "allowance_s": allowance}
        if cause := causes.covering(wider_outages, address, state, allowance, now):
            alert.inhibited_by = cause
        elif alert.lat is not None and alert.lon is not None and not state.device:
            # Only MORSE radios have dead places.
            alert.detail |= explain(round(alert.lat, 3), round(alert.lon, 3), now)
    lifecycle.open_new(list(lost.values()))
