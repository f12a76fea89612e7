"""The worker's round: deadlines that have passed, and notifications that were held back."""

from datetime import timedelta
from functools import lru_cache

from django.db import connection, transaction
from django.db.models import F

from tracking.alerts import causes, outbox, raising
from tracking.coverage import dead_places
from tracking.domain import watch
from tracking.domain.instants import instant
from tracking.domain.kinds import Change
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, Gateway, Outage, Radio, WorkerBeat, bulk

GONE_AFTER_S = 20
_SWEEP_LOCK = 0x4D4F5253


def sweep(now: float, working_since: float = 0) -> None:
    """`working_since` is when this worker started, or last failed to reach the database."""
    with transaction.atomic():
        if bulk.on_postgres():  # workers take turns, so that each sees the causes that the last one opened
            with connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_SWEEP_LOCK])
        bulk.insert(WorkerBeat, ("id", "beat_at"), [(1, now)], "(id) DO UPDATE SET beat_at = excluded.beat_at")
        gateways = list(Gateway.objects.defer("samples"))
        # A gateway that is restarting, or has only just got the database back, is waited for.
        present = [gateway for gateway in gateways if now - max(gateway.beat_at, working_since) < GONE_AFTER_S]
        causes.check_gateways(gateways, present, now)
        # Silence is judged only up to what every gateway has stored, and not at all while none listens.
        if present:
            horizon = min(now, *(gateway.ingested_to for gateway in present))
            causes.clear_heard()
            _expire(horizon)
            _release(horizon)


def _expire(now: float) -> None:
    if not (due := list(Radio.objects.filter(due_at__lte=now).values_list("address", flat=True))):
        return
    states, roster = radios.lock(due), Roster.current()
    recent = Outage.objects.filter(up_at__gte=min(state.heard_at or now for state in states.values()))
    outages = list(recent.order_by("down_at").values_list("down_at", "up_at"))
    others, lost = [], {}
    for address, state in states.items():
        expected, changes = roster.watch(address), list[Change]()
        watch.expire(state, expected, now, outages, changes)
        for change in changes:
            if change.cause == "radio_lost" and expected.vehicle:
                lost[address] = raising.draft(expected.vehicle, change, roster)
            elif expected.vehicle:
                others.append((expected.vehicle, change))
    raising.record(others, roster)
    if lost:
        _raise_silent(lost, states, roster, outages, now)
    radios.save(states, {a: watch.next_due(state, roster.watch(a), outages) for a, state in states.items()})


def _raise_silent(
    lost: dict[int, Alert], states: dict[int, State], roster: Roster, outages: watch.Outages, now: float
) -> None:
    shared = causes.find(roster, outages, now)
    explain = lru_cache(None)(dead_places.explain)
    for address, alert in lost.items():
        state, expected = states[address], roster.watch(address)
        allowance = watch.allowance_s(state, expected)
        alert.detail = {"silent_since": instant(state.heard_at or now).isoformat(), "allowance_s": allowance}
        if cause := causes.covering(shared, state, allowance, now):
            alert.inhibited_by = cause
            alert.notify_at = cause.cleared_at and cause.cleared_at + timedelta(seconds=allowance)
        elif alert.lat is not None and alert.lon is not None:
            alert.detail |= explain(round(alert.lat, 3), round(alert.lon, 3), now)
            if alert.detail.get("dead_place") and roster.site.dead_place_delay_s:
                alert.notify_at = instant(now + roster.site.dead_place_delay_s)
    raising.save_opened(list(lost.values()))


def _release(now: float) -> None:
    held = Alert.objects.filter(notify_at__lte=instant(now))
    if due := list(held.select_for_update().order_by("pk")):
        rows = Alert.objects.filter(pk__in=[alert.pk for alert in due])
        # Acknowledging the cause said nothing of a vehicle that is still missing after it.
        inherited = rows.filter(acknowledged_at=F("inhibited_by__acknowledged_at"))
        inherited.update(acknowledged_at=None, acknowledged_by="", note="")
        rows.update(notify_at=None, inhibited_by=None)
        outbox.notify(list(rows))
        raising.announce(due)
