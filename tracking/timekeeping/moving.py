"""Shifts the stored times when the site time moves.

A wait keeps its length, so its start and its end move by as much as the site time does. A date stays as it is, unless
it is known to come from a wrong site time. Then it moves too, and `redating` does the same for history.

A new column that times a wait must be added to `_TIMES`.
"""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.db.models import DateTimeField, F, Model, Q
from django.db.models.functions import Greatest

from tracking import models
from tracking.alerts import deadlines, lifecycle, storage
from tracking.domain import retiming
from tracking.domain.instants import instant
from tracking.domain.reckoning import Move, Reckoning
from tracking.domain.retiming import Shift
from tracking.domain.timing import DAY_S, SECOND_AHEAD_S
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, Radio, Site
from tracking.timekeeping import redating


class _Times(NamedTuple):
    model: type[Model]
    fields: tuple[str, ...]
    waiting: Q | None  # This selects the rows in which the fields time a wait. It is None if they are only dates.


_ALL = Q(pk__isnull=False)
_OPEN_OR_WAITING = Q(notify_at__isnull=False) | Q(cleared_at=None)
_ACTIVE_DELIVERY = Q(alert__in=Alert.objects.filter(_OPEN_OR_WAITING)) | Q(due_at__isnull=False)
_TIMES = (
    _Times(models.Delivery, ("created_at", "first_tried_at", "due_at"), _ACTIVE_DELIVERY),
    _Times(models.Delivery, ("sent_at",), None),
    _Times(Alert, ("raised_at", "reopened_at", "notify_at"), _OPEN_OR_WAITING),
    # These move as waits, because silences are compared with an outage's times.
    _Times(Alert, ("opened_at", "cleared_at"), Q(vehicle=None)),
    _Times(Alert, ("acknowledged_at",), None),
    _Times(models.Destination, ("paused_until",), _ALL),
    _Times(models.Vehicle, ("shelved_until",), _ALL),
    _Times(models.Vehicle, ("retired_at",), None),
    _Times(models.Gateway, ("beat_at", "ingested_to"), _ALL),
    _Times(models.Outage, ("down_at", "up_at"), _ALL),
    _Times(models.WorkerBeat, ("beat_at",), _ALL),
    _Times(models.Beat, ("at",), _ALL),
    _Times(models.Trace, ("until",), _ALL),
    _Times(models.BaseStation, ("heard_at",), _ALL),
    _Times(models.FeedBatch, ("queued_at",), _ALL),
    _Times(models.FeedProgress, ("sent_at",), _ALL),
    _Times(models.Lease, ("until",), _ALL),
    _Times(models.ScheduleRun, ("next_try_at",), _ALL),
    _Times(models.User, ("checked_at", "vouched_until"), _ALL),
    _Times(models.Schedule, ("since",), None),
    _Times(models.AuditEntry, ("at",), None),
)


def move(known: Reckoning, move: Move) -> None:
    """Shifts everything. Call it in the transaction that stores the move, with the reckoning from before the move."""
    deadlines.lock_out_checks()
    # This makes every process reload its roster, and so learn of the move before it stores another report.
    Site.touch()
    shift = Shift.of(known, move)
    disproved_errors = _move_states(shift)
    redating.move_trip_notes(shift, disproved_errors)
    for times in _TIMES:
        for name in times.fields:
            _move_field(times, name, shift)
    if shift.wrong_since is not None:
        _move_assignments(shift)
        _move_shares(shift, shift.wrong_since)
    _move_alerts(shift)
    _withdraw_clock_alerts(disproved_errors, shift)
    # These scheduled reports' periods lie in the future. What was sent for them was empty, so they are sent again when
    # they are due.
    models.ScheduleRun.objects.filter(due_at__gt=shift.now + shift.by_s).delete()
    storage.move_backups(shift.wait)
    redating.plan(shift, disproved_errors)


def question_recorders_errors(since: float) -> None:
    """Marks the recorders' clock errors that were first measured since then, by a site time that nothing confirmed."""
    latest_eras = {address: state.clock.eras[-1] for address, state in radios.read_morse().items() if state.clock.eras}
    suspects = [address for address, era in latest_eras.items() if era.witness.shown - era.error_s >= since - 1]
    states = radios.lock(suspects)
    for state in states.values():
        state.clock.may_be_servers_error = True
    radios.save(states, Roster().deadlines(states))


def _move_states(shift: Shift) -> dict[int, int]:
    """Shifts every radio's state. Returns the supposed error of each radio whose clock proves to have been right."""
    states = radios.lock(Radio.objects.values_list("address", flat=True))
    errors = {address: retiming.shift_state(state, shift) for address, state in states.items()}
    radios.save(states, Roster().deadlines(states))
    return {address: error_s for address, error_s in errors.items() if error_s is not None}


def _move_field(times: _Times, name: str, shift: Shift) -> None:
    """Shifts one column, in the rows where it times a wait or was dated by the wrong time."""
    is_datetime = isinstance(times.model._meta.get_field(name), DateTimeField)

    def value(seconds: float) -> Any:
        return instant(seconds) if is_datetime else seconds

    chosen = Q(pk__in=[])
    if times.waiting is not None:
        chosen |= times.waiting & Q(**{f"{name}__gte": value(shift.waits_since)})
    if shift.wrong_since is not None:
        chosen |= Q(**{f"{name}__range": (value(shift.wrong_since), value(shift.wrong_until))})
    by = timedelta(seconds=shift.by_s) if is_datetime else shift.by_s
    times.model._default_manager.filter(chosen).update(**{name: F(name) + by})


def _move_assignments(shift: Shift) -> None:
    """Shifts the assignments that were dated by the wrong time. One UPDATE sets both ends, so they cannot cross."""

    def moved(edge: datetime | None) -> datetime | None:
        return edge and instant(round(shift.date(edge.timestamp())))

    since = instant(shift.wrong_since)
    for held in models.Assignment.objects.filter(Q(started_at__gte=since) | Q(ended_at__gte=since)):
        start = moved(held.started_at)
        end = moved(held.ended_at)
        end = max(start, end) if start and end else end
        models.Assignment.objects.filter(pk=held.pk).update(started_at=start, ended_at=end)


def _move_shares(shift: Shift, wrong_since: float) -> None:
    """Shifts the end of shared links that were set while the time was far ahead, or they would stay open too long."""
    if shift.by_s < -DAY_S:
        # By now these entries of the audit log have been moved to their true times.
        edits = models.AuditEntry.objects.filter(subject="share", at__gte=instant(wrong_since + shift.by_s))
        edited = [int(entry.subject_id) for entry in edits if "expires_at" in entry.changes]
        ending = models.Share.objects.filter(pk__in=edited, expires_at__gt=instant(wrong_since))
        ending.update(expires_at=F("expires_at") + timedelta(seconds=shift.by_s))


def _move_alerts(shift: Shift) -> None:
    """Shifts back the alerts that would lie in the future, and corrects `silent_since`, which is stored as text."""
    after = instant(shift.now + shift.by_s + SECOND_AHEAD_S)
    by = timedelta(seconds=shift.by_s)
    if shift.by_s < 0:
        Alert.objects.filter(opened_at__gt=after).update(opened_at=F("opened_at") + by)
        Alert.objects.filter(cleared_at__gt=after).update(cleared_at=Greatest(F("cleared_at") + by, F("opened_at")))
    since = instant(min(shift.waits_since, shift.now) + min(0, shift.by_s))
    silent = list(Alert.objects.filter(kind="radio_lost", raised_at__gte=since))
    for alert in silent:
        at = datetime.fromisoformat(alert.detail["silent_since"]).timestamp()
        alert.detail["silent_since"] = instant(shift.date(at)).isoformat()
    Alert.objects.bulk_update(silent, ["detail"], batch_size=100)
    lifecycle.announce(Alert.objects.filter(_OPEN_OR_WAITING).values_list("pk", flat=True))


def _withdraw_clock_alerts(addresses: dict[int, int], shift: Shift) -> None:
    """Deletes these radios' `clock_wrong` alerts, or withdraws them as mistaken if anyone may know of them."""
    roster = Roster()
    vehicles = [roster.watch(address).vehicle for address in addresses]
    blamed = Alert.objects.filter(kind="clock_wrong", cleared_at=None, vehicle__in=vehicles)
    blamed.filter(deliveries=None, acknowledged_at=None).delete()
    lifecycle.withdraw(blamed.values_list("pk", flat=True), "server_clock", instant(shift.now + shift.by_s))
