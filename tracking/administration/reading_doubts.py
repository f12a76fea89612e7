"""Recognises a meter reading that cannot follow from the one before it, or lead to the one after it.

Like the rest of `doubts`, it only asks: a meter may have been replaced. The next reading is then compared with the new
meter's. A reading is seldom typed at the minute that it was read, so each limit has some slack.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from django.utils import formats
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from tracking.alerts.wording import duration, local_time
from tracking.history import sealed
from tracking.models import Reading
from tracking.office import tracked
from tracking.office.tracked import HOUR_METER, ODOMETER, Meter

_ROUNDING = 1  # One person types the tenths, and the next does not.
_DIGIT_FACTOR = 5  # A digit too many makes a number at least this many times larger, wherever it is put.


class _Limits(NamedTuple):
    unit: str
    opening: Any  # This is the sentence that names the two readings.
    most_in: Callable[[float], float]  # Returns how far the meter can run in so many hours.
    slack: float
    least_share: float  # The meter runs at least this share of what is tracked,
    most_share: float  # and at most this share.
    when_new: float  # Below this value, a meter multiplies within days.
    ordinary_per_h: float  # Up to this rate, a meter that has multiplied may well have done so by use.


_LIMITS = {
    ODOMETER: _Limits(
        unit="km",
        opening=gettext_lazy("The odometer would go from %(first)s (%(since)s) to %(second)s (%(until)s)."),
        most_in=lambda hours: min(130 * hours, 1000 + 50 * hours),
        slack=50,
        least_share=0.75,
        most_share=1.25,
        when_new=1000,
        ordinary_per_h=4,
    ),
    HOUR_METER: _Limits(
        unit="h",
        opening=gettext_lazy("The engine hours would go from %(first)s (%(since)s) to %(second)s (%(until)s)."),
        most_in=lambda hours: hours,
        slack=1,
        least_share=0.5,  # The ignition may be on with the engine off.
        most_share=1.25,
        when_new=50,
        ordinary_per_h=1 / 6,
    ),
}


def _amount(value: float, meter: Meter) -> str:
    number = formats.number_format(f"{value:.1f}".removesuffix(".0"), force_grouping=True)
    return f"{number} {_LIMITS[meter].unit}"


def _reason(meter: Meter, earlier: Reading, later: Reading, history: tracked.Tracked) -> str | None:
    """Returns why one reading cannot follow from another, or None if it can."""
    limits = _LIMITS[meter]
    gained = meter.of(later) - meter.of(earlier)
    hours = (later.at.timestamp() - earlier.at.timestamp()) / 3600
    words = {"gained": _amount(gained, meter), "time": duration(3600 * hours)}
    if gained < -_ROUNDING:
        return _("That is backwards. Is a digit missing or extra, or has the meter been replaced?")
    if gained > limits.most_in(hours) + limits.slack:
        return _("That is %(gained)s in %(time)s, which is more than is possible.") % words
    seen = history.between(earlier.at, later.at)
    words["tracked"] = _amount(seen, meter)
    if gained < limits.least_share * seen - limits.slack:
        return _("That is only %(gained)s, although %(tracked)s were tracked.") % words
    unexplained = gained - limits.most_share * seen - limits.slack
    if unexplained <= 0:
        return None
    is_multiplied = meter.of(later) >= _DIGIT_FACTOR * max(meter.of(earlier) + seen, limits.when_new)
    if is_multiplied and unexplained > limits.ordinary_per_h * hours:
        return _("That looks like a digit too many in one, or too few in the other.")
    if meter is HOUR_METER and not tracked.has_ignition(later.vehicle, earlier.at, later.at):
        return None
    if unexplained > sum(map(limits.most_in, tracked.unseen_h(later.vehicle, earlier.at, later.at))):
        return _("That is %(gained)s, although only %(tracked)s were tracked.") % words
    return None


def _is_unchanged(meter: Meter, reading: Reading, stored: Reading | None) -> bool:
    names = ("vehicle_id", "at", meter.shown)
    return stored is not None and all(getattr(reading, name) == getattr(stored, name) for name in names)


@sealed.passing_over_damage()
def about_reading(reading: Reading, stored: Reading | None) -> list[str]:
    """Doubts each meter that is changing. A carried reading is no witness, since it was counted from a typed one."""
    readings = list(Reading.objects.filter(vehicle=reading.vehicle_id))
    found = []
    for meter, limits in _LIMITS.items():
        if not meter.is_in(reading) or _is_unchanged(meter, reading, stored):
            continue
        others = [each for each in tracked.typed(readings, meter) if each.pk != reading.pk]
        count = sum((each.at, each.pk) < (reading.at, reading.pk or float("inf")) for each in others)
        pairs = [(each, reading) for each in others[:count][-1:]] + [(reading, each) for each in others[count:][:1]]
        history = tracked.Tracked(reading.vehicle, meter, readings)
        for earlier, later in pairs:
            if reason := _reason(meter, earlier, later, history):
                values = {"first": _amount(meter.of(earlier), meter), "second": _amount(meter.of(later), meter)}
                times = {"since": local_time(earlier.at), "until": local_time(later.at)}
                found.append(f"{limits.opening % (values | times)} {reason}")
    return found
