"""Finds out whether a vehicle went silent in a dead place, where recorders have had no signal before."""

from itertools import groupby
from statistics import median

from h3.api import basic_int as h3

from tracking.coverage.samples import RESOLUTION
from tracking.domain.report import RADIO_DOWN, REC
from tracking.history import records, sealed
from tracking.models import DeadSample

# This many rings of neighbouring cells, about 700 m, are searched, since the last report comes some way before the dead
# place.
_RINGS = 2
_REMEMBERED_HOURS = 90 * 24
_OUTAGES = 7  # The usual length of an outage is the median of this many of the latest outages.
_AROUND_S = 5_000  # The ends of an outage are looked for this long before and after a sample.


def explain(lat: float, lon: float, now: float) -> dict[str, object]:
    """Returns details for a `radio_lost` alert at this position, or an empty dict if no dead place is known there."""
    near = h3.grid_disk(h3.latlng_to_cell(lat, lon, RESOLUTION), _RINGS)
    samples = DeadSample.objects.filter(cell__in=near, hour__gte=now // 3600 - _REMEMBERED_HOURS).order_by("-time")
    outages: list[tuple[int, int, int]] = []
    found = False
    for address, at in samples.values_list("address", "time")[:100]:
        found = True
        is_counted = any(other == address and start <= at <= end for other, start, end in outages)
        if len(outages) < _OUTAGES and not is_counted:
            outages.append((address, *_outage(address, at)))
    if not found:
        return {}
    lengths = [end - start for _, start, end in outages if end > start]
    return {"dead_place": True, "usual_outage_s": round(median(lengths)) if lengths else None}


@sealed.passing_over_damage()
def _outage(address: int, at: int) -> tuple[int, int]:
    """Returns the times of the first record without radio, and of the first with radio again, around the time `at`."""
    recorded = (r for r in records.read(address, at - _AROUND_S, at + _AROUND_S) if r.source == REC)
    stretches = [(down, [r.at for r in run]) for down, run in groupby(recorded, lambda r: bool(r.flags & RADIO_DOWN))]
    for index, (down, times) in enumerate(stretches):
        if down and times[0] <= at <= times[-1]:
            following = stretches[index + 1][1][0] if index + 1 < len(stretches) else times[-1]
            # A record that follows long afterwards is the next morning's, and not the end of this outage.
            return times[0], following if following - times[-1] <= 600 else times[-1]
    return at, at
