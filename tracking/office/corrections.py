"""Takes a corrected reading's mistake out of the values that were counted from it and then stored.

The meters and the logbook are counted afresh on each read. Two things are not: the reading that is carried past deleted
history (see `meters.carry_to`), and the due values that Mark done has planned.
"""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from django.db.models import Q

from tracking.domain.instants import instant
from tracking.history import sealed
from tracking.models import Reading, Service, Vehicle
from tracking.office.tracked import METERS, Meter, Tracked, typed


def _last_before(readings: Sequence[Reading], at: datetime) -> Reading | None:
    return next((each for each in reversed(readings) if each.at <= at), None)


@sealed.passing_over_damage()
def note_tracked(kept_from: int) -> None:
    """Notes what had been tracked up to each reading that retention is about to pass.

    It must run before the carried reading is moved. If one of these readings is deleted or moved later, the meter can
    then be counted from the reading before it, although the trips between the two are gone.
    """
    for meter in METERS:
        passed = Reading.objects.filter(at__lt=instant(kept_from), is_carried=False).exclude(Q((meter.shown, None)))
        for reading in passed.filter(Q((meter.tracked, None))).order_by("at", "pk").select_related("vehicle"):
            readings = list(reading.vehicle.readings.all())
            own = typed(readings, meter)
            total = 0.0
            if base := next((earlier for earlier, later in pairwise(own) if later == reading), None):
                since_base = Tracked(reading.vehicle, meter, readings).between(base.at, reading.at)
                total = (getattr(base, meter.tracked) or 0) + since_base
            Reading.objects.filter(pk=reading.pk).update(**{meter.tracked: total})


class Correction:
    """A vehicle's reading `old` has just been replaced by `new` in the database. Either may be None."""

    def __init__(self, vehicle: Vehicle, old: Reading | None, new: Reading | None) -> None:
        self._new = new
        self._is_typed = not any(each.is_carried for each in (old, new) if each)
        self._after = list(vehicle.readings.all())
        self._before = [each for each in self._after if each != new] + ([old] if old else [])
        self._tracked = {meter: Tracked(vehicle, meter, self._before) for meter in METERS}

    def _counted_from(self, base: Reading, meter: Meter, at: datetime) -> float:
        return meter.of(base) + self._tracked[meter].between(base.at, at)

    def _bases(self, meter: Meter, at: datetime) -> tuple[Reading | None, Reading | None]:
        """Returns the readings that a time was counted from, and is now. The first one also counts back."""
        before, after = typed(self._before, meter), typed(self._after, meter)
        old, new = (_last_before(each, at) or next(iter(each), None) for each in (before, after))
        return old, new

    @staticmethod
    def _differ(meter: Meter, old: Reading | None, new: Reading | None) -> bool:
        return (old and (old.at, meter.of(old))) != (new and (new.at, meter.of(new)))

    def replan(self, service: Service) -> bool:
        """Moves the due values that Mark done counted from a changed reading. Returns True if it must be saved."""
        is_changed = False
        for meter in METERS:
            due = getattr(service, meter.due)
            every = getattr(service, meter.every)
            if not (service.done_at and due and every):
                continue
            old, new = self._bases(meter, service.done_at)
            if not (new and self._differ(meter, old, new) and (old or service.before_done)):
                continue
            # There is no old reading if the only one was deleted, and has now been typed again.
            was = self._counted_from(old, meter, service.done_at) if old else due - every
            # With nothing to undo, an admin may have typed the value. It then follows only if it is the planned one.
            if service.before_done or abs(was + every - due) <= 1:
                setattr(service, meter.due, max(0, round(due + self._counted_from(new, meter, service.done_at) - was)))
                is_changed = True
        return is_changed

    def carry(self) -> None:
        """Counts the carried reading again, or deletes it if no typed reading is left before it."""
        carried = next((each for each in self._after if each.is_carried), None)
        if not (carried and self._is_typed):
            return
        for meter in METERS:
            if self._new:
                total = self._tracked[meter].total_at(self._new.at) if meter.is_in(self._new) else None
                Reading.objects.filter(pk=self._new.pk).update(**{meter.tracked: total})
            old, new = self._bases(meter, carried.at)
            if self._differ(meter, old, new):
                value = self._counted_from(new, meter, carried.at) if new and new.at <= carried.at else None
                setattr(carried, meter.shown, value)
        if any(meter.is_in(carried) for meter in METERS):
            carried.save()
        else:
            carried.delete()
