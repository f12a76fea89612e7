"""Assigns radios to vehicles, and keeps the radios' live state in step with changes of configuration.

Records are stored by radio address, and a vehicle's history is read through its assignments. So changing an
assignment's dates moves history between vehicles without touching a record. Two things do not follow by themselves: the
radio's live state, and the open alerts. After each change `refresh` brings both up to date. If a radio has changed
hands, it rebuilds the state from the records that belong to the new assignment.

An address belongs to one vehicle at a time, and a vehicle has at most one open assignment. Each change of an assignment
takes the configuration lock first, and then the locks of the radios.
"""

from collections.abc import Collection, Iterable
from contextlib import nullcontext
from datetime import datetime, timedelta

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Max, Q
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import audit, swaps
from tracking.alerts import lifecycle, raising
from tracking.domain import state as states
from tracking.domain import watch
from tracking.domain.address import kind_of, range_of
from tracking.domain.device import Device
from tracking.domain.instants import END, instant, span
from tracking.domain.kinds import Change
from tracking.domain.report import Extras
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.history import records, sealed
from tracking.models import Alert, Assignment, AuditEntry, PhoneKey, Site, Vehicle, labels
from tracking.office import notes

_REPLAYED_S = 86_400  # how much history is replayed to rebuild a radio's state


class AddressInUse(ValidationError):
    def __init__(self, held: Assignment) -> None:
        words = {"address": labels.written(held.address), "vehicle": held.vehicle}
        super().__init__(_("The address %(address)s belongs to %(vehicle)s.") % words)


@transaction.atomic
def assign(vehicle: Vehicle, address: int | None) -> None:
    """Gives a vehicle this radio from now on, or no radio. A retired vehicle that is given a radio is brought back.

    An address that was never assigned brings its history with it. In a swap it brings only the history since the
    vehicle's last radio fell silent, so that two tracks do not mix. If the replaced address was never heard, it is
    taken for a typing mistake: its assignment is deleted, and the new address takes its place from the start.
    """
    Site.lock_configuration()
    current = Assignment.objects.filter(vehicle=vehicle, ended_at=None).first()
    if current and current.address == address:
        return
    earlier = list(Assignment.objects.filter(address=address)) if address is not None else []
    if held := next((held for held in earlier if held.ended_at is None), None):
        raise AddressInUse(held)
    moved = {current.address} if current else set()
    locked = radios.lock(moved | ({address} if address is not None else set()))
    was_mistyped = current is not None and address is not None and _was_never_heard(locked.get(current.address))
    if current and was_mistyped:
        current.delete()
    elif current:
        current.ended_at = max(filter(None, [_boundary(locked.get(current.address)), current.started_at]))
        _keep_profile(current, vehicle.former_profile_id)
        current.save()
        _clear_alerts(vehicle.pk)
    if address is not None:
        if vehicle.retired_at:
            vehicle.retired_at = None
            vehicle.save(update_fields=["retired_at"])
        new = _next_assignment(vehicle, address, earlier, current if was_mistyped else None)
        new.save()
        notes.follow(new)
        if new.started_at or earlier:
            moved.add(address)
    _end_idle_keys()
    refresh(locked.keys(), moved)


def _keep_profile(ending: Assignment, profile: int | None) -> None:
    """Gives the vehicle's profile to a device that is being taken out, and to the earlier ones that were read by it."""
    ending.profile_id = profile
    earlier = Assignment.objects.filter(vehicle=ending.vehicle_id, profile=None).exclude(ended_at=None)
    earlier.filter(address__range=range_of(kind_of(ending.address))).update(profile=profile)


def _was_never_heard(state: State | None) -> bool:
    return state is None or (state.heard_at is None and state.stored_to < 0)


def _next_assignment(
    vehicle: Vehicle, address: int, earlier: list[Assignment], mistyped: Assignment | None
) -> Assignment:
    """Returns the unsaved assignment that gives `address` to the vehicle.

    `earlier` are the address's past assignments. `mistyped` is the assignment of a wrong address that it replaces.
    """
    if not earlier:
        return Assignment(vehicle=vehicle, address=address, started_at=_after_last_record(vehicle))
    last = max(earlier, key=lambda held: span(held.started_at, held.ended_at)[1])
    assert last.ended_at
    later = Assignment.objects.filter(vehicle=vehicle, ended_at__gt=last.ended_at)
    since = _entered_at(mistyped) if mistyped else _boundary(None)
    was_replaced_by_mistake = mistyped and last.vehicle_id == vehicle.pk
    if was_replaced_by_mistake and since - last.ended_at <= timedelta(seconds=2) and not later.exists():
        last.profile = None
        last.ended_at = None  # The radio never left the vehicle, so its old assignment is reopened.
        return last
    return Assignment(vehicle=vehicle, address=address, started_at=max(since, last.ended_at))


def _entered_at(mistyped: Assignment) -> datetime:
    """Returns when the mistyped address was given to its vehicle. The assignment itself may have been dated back."""
    logged = AuditEntry.objects.filter(subject="vehicle", subject_id=mistyped.vehicle_id, changes__has_key="address")
    last_swap = Assignment.objects.filter(vehicle=mistyped.vehicle_id).aggregate(at=Max("ended_at"))["at"]
    known = filter(None, [mistyped.started_at, last_swap, logged.aggregate(at=Max("at"))["at"]])
    return max(known, default=_boundary(None)).replace(microsecond=0)


def _clear_alerts(vehicle: int) -> None:
    """Withdraws the open alerts that the vehicle's radio raised. Removing a radio sends no all-clear."""
    raised = Alert.objects.filter(vehicle=vehicle, cleared_at=None).exclude(kind="service_due")
    lifecycle.withdraw(raised.values_list("pk", flat=True))


def _end_idle_keys() -> None:
    """Deletes the keys of phones that are in no vehicle, so that a former contractor's phone cannot go on sending."""
    PhoneKey.objects.exclude(address__in=Assignment.objects.filter(ended_at=None).values("address")).delete()


def _after_last_record(vehicle: Vehicle) -> datetime | None:
    """Returns the second after the vehicle's last stored record, or None if it has no records."""
    held = list(Assignment.objects.filter(vehicle=vehicle))
    heard = radios.read(each.address for each in held)
    ends = (min(heard[a.address].stored_to + 1, span(None, a.ended_at)[1]) for a in held if a.address in heard)
    return instant(max(ends, default=0) or None)


def _boundary(state: State | None) -> datetime:
    """Returns the current whole second, or the next one if the radio already has a record in the current second."""
    now = int(clock.now())
    return instant(now + 1 if state and state.stored_to >= now else now)


@transaction.atomic
def retire(vehicle: Vehicle) -> None:
    """Frees the vehicle's radio and marks the vehicle as retired. Its history, alerts and reports stay."""
    assign(vehicle, None)
    vehicle.retired_at = clock.moment()
    vehicle.save()


def check_dates(assignment: Assignment) -> None:
    """Raises ValidationError if the dates are impossible, or conflict with another assignment."""
    start, end = span(assignment.started_at, assignment.ended_at)
    if end < start:
        raise ValidationError(_("An assignment cannot end before it starts."))
    if any(edge > clock.now() + 2 for edge in (start, end) if edge != END):
        raise ValidationError(_("An assignment cannot start or end in the future."))
    if end == END and assignment.vehicle.retired_at:
        raise ValidationError(_("A retired vehicle cannot carry a radio."))
    related = Q(address=assignment.address) | Q(vehicle=assignment.vehicle_id)
    for other in Assignment.objects.filter(related).exclude(pk=assignment.pk):
        other_start, other_end = span(other.started_at, other.ended_at)
        if other.address == assignment.address and (max(start, other_start) < min(end, other_end)):
            raise AddressInUse(other)
        if end == other_end == END:
            raise ValidationError(_("This vehicle already has a radio; end that assignment first."))


@transaction.atomic
def mend(assignment: Assignment, *, whole_swap: bool = False) -> None:
    """Saves an assignment, and moves the other side of a swap with it. See `swaps.other_sides`."""
    Site.lock_configuration()
    stored = Assignment.objects.filter(pk=assignment.pk).first()
    changes = [(stored, assignment), *(swaps.other_sides(stored, assignment, whole=whole_swap) if stored else [])]
    radios.lock({each.address for _stored, each in changes})
    # The assignments that shrink are saved first, so that no two overlap on the way.
    for _stored, each in sorted(changes, key=lambda change: _grows(*change)):
        with nullcontext() if each is assignment else audit.further_change(each):
            save_dated(each)


def _grows(stored: Assignment | None, changed: Assignment) -> bool:
    if not stored:
        return True
    old_start, old_end = span(stored.started_at, stored.ended_at)
    new_start, new_end = span(changed.started_at, changed.ended_at)
    return new_start < old_start or new_end > old_end


@transaction.atomic
def save_dated(assignment: Assignment, *, remove: bool = False) -> None:
    """Saves or removes a dated assignment. Tracks and reports follow, since they are read through assignments."""
    Site.lock_configuration()
    stored = Assignment.objects.filter(pk=assignment.pk).first()
    live = [each for each in (stored, None if remove else assignment) if each and each.ended_at is None]
    locked = radios.lock({each.address for each in live})
    if stored:
        notes.keep_alerts_private(stored, None if remove else assignment)
    if remove:
        assignment.delete()
    else:
        for name in ("started_at", "ended_at"):
            if moment := getattr(assignment, name):
                setattr(assignment, name, moment.replace(microsecond=0))
        check_dates(assignment)
        if stored and assignment.ended_at and not (stored.ended_at or assignment.profile_id):
            _keep_profile(assignment, assignment.vehicle.profile_id)
        if not assignment.ended_at:
            assignment.profile = None
        assignment.save()
        notes.follow(assignment)
    stays_open = len(live) == 2 and len({(each.vehicle_id, each.address) for each in live}) == 1
    if stays_open:
        # Only the start has moved, so the state is kept unless its position is missing or predates the new start.
        start = span(assignment.started_at, None)[0]
        moved = {address for address, state in locked.items() if not state.position or state.position[0] < start}
    else:
        moved = set(locked)
    if moved and stored and stored.ended_at is None:
        _clear_alerts(stored.vehicle_id)
    _end_idle_keys()
    refresh(locked.keys(), moved)


@transaction.atomic
def refresh(addresses: Collection[int], moved: Collection[int] = ()) -> None:
    """Brings deadlines and alerts in line with the configuration. `moved` radios have changed hands."""
    if not (locked := radios.lock(addresses)):
        return
    roster = Roster(locked.keys())
    now = clock.now()
    raised = []
    for address in locked:
        expected = roster.watch(address)
        if address in moved:
            locked[address] = _replayed_state(address, locked[address], expected)
        changes: list[Change] = []
        watch.reconsider(locked[address], expected, now, changes)
        raised += [(expected.vehicle, change) for change in changes if expected.vehicle]
    raising.record(raised, roster)
    radios.save(locked, roster.deadlines(locked))


@sealed.passing_over_damage()
def _replayed_state(address: int, old: State, expected: watch.Watch) -> State:
    """Returns a new state, made by replaying the radio's last day of records, but none from before it changed hands."""
    state = old.afresh()
    since = expected.since
    start = old.stored_to - _REPLAYED_S
    for report in records.read(address, start if since is None else max(start, since), END):
        states.hear(state, report.arrived, old.link)
        states.apply(state, report)
    # If a radio on the air has a button held down, the press counts for the new vehicle, whenever it began.
    on_the_air = old.heard_at is not None and old.radio == "ok"
    if on_the_air and state.lines is None and old.lines is not None and expected.rules.active(old.lines):
        state.heard_at = old.heard_at
        state.link = old.link
        state.lines = old.lines
        state.inputs = old.inputs
        state.device = old.device and Device(Extras(known_lines=old.known_lines))
    return state


def refresh_vehicles(vehicles: Iterable[Vehicle]) -> None:
    refresh(list(Assignment.objects.filter(ended_at=None, vehicle__in=vehicles).values_list("address", flat=True)))


@transaction.atomic
def forget(addresses: Iterable[int]) -> None:
    """Takes unmapped radios off the map until they are heard again. Their records stay."""
    Site.lock_configuration()
    locked = radios.lock(addresses)
    gone = set(radios.unmapped().values_list("address", flat=True)) & locked.keys()
    radios.save({address: locked[address].afresh() for address in gone}, dict.fromkeys(gone))
