"""Tells a drive from a parked phone, when both give only *coarse* fixes, whose accuracy is poor.

Indoors, a phone is put at a mast for minutes on end, and then at another. Those places are a kilometre or two from the
truth, but they get no further. So coarse fixes show a drive only if they *advance*: three times over, a fix must be
further from where they began than any fix before it, by more than its own accuracy.

That takes a few kilometres, so history adds hindsight. Once a fix is believed, `approach` picks the coarse fixes that
led up to it. Latitudes and longitudes are in the units of the wire.
"""

from collections.abc import Sequence

from msgspec import Struct

from tracking.domain.geometry import metres_between

Sighting = tuple[int, int, int, int | None, int | None]  # Time, latitude, longitude, speed and accuracy.

_FIRST_ADVANCE = 1.5  # The first advance must be this many times the accuracy from where the fixes began.
_FEWEST_ADVANCES = 3
_STALLED_S = 600  # Fixes that get no further for this long have stopped advancing.
_CLOSER_M = 50  # In an approach, each fix is at least this much closer than the one before.
_SHORTEST_APPROACH_M = 500
_FEWEST_FROM_NOWHERE = 5
_LONGEST_DETOUR = 1.5  # A fix of an approach may lengthen the straight way by this factor.


class Run(Struct, array_like=True, gc=False):
    """Some coarse fixes in a row. It is stored within `State`, so a new field goes last."""

    lat: int  # `lat` and `lon` are the believed position at which the run began.
    lon: int
    at: int  # The time of the latest fix.
    advanced_at: int
    reach_m: int = 0  # The distance of the last advance from the beginning.
    advances: int = 0

    def advances_to(self, at: int, lat: int, lon: int, accuracy_m: int) -> bool | None:
        """Returns whether the fix is an advance, or None if the run is over because it has stalled or turned back."""
        metres = metres_between(self.lat, self.lon, lat, lon)
        self.at = at
        if metres > max(_FIRST_ADVANCE * accuracy_m, self.reach_m + accuracy_m):
            self.advanced_at = at
            self.reach_m = round(metres)
            self.advances += 1
            return True
        is_over = metres < self.reach_m - accuracy_m or at - self.advanced_at > _STALLED_S
        return None if is_over else False

    @property
    def is_a_drive(self) -> bool:
        return self.advances >= _FEWEST_ADVANCES


def _apart_m(a: Sighting, b: Sighting) -> float:
    return metres_between(a[1], a[2], b[1], b[2])


def _closing_in(run: Sequence[Sighting], found: Sighting) -> list[int]:
    """Returns the indexes of the last fixes of the run that come ever closer to `found`, the oldest first."""
    chain = []
    reach_m = 0.0
    next_at = found[0]
    for index in reversed(range(len(run))):
        fix = run[index]
        metres = _apart_m(fix, found)
        if metres > reach_m + _CLOSER_M:
            chain.append(index)
            reach_m = metres
            next_at = fix[0]
        elif metres < reach_m - (fix[4] or 0) or next_at - fix[0] > _STALLED_S:
            break
    return chain[::-1]


def approach(before: Sighting | None, run: Sequence[Sighting], found: Sighting, *, is_moving: bool) -> list[int]:
    """Returns the indexes of the coarse fixes in `run` that show the way from `before` to `found`.

    Both of those are believed fixes, and `before` is None if there was none. `is_moving` says that `found` shows
    movement by itself. The picked fixes are further apart than their accuracy, so their errors add little distance.
    """
    chain = _closing_in(run, found)
    if len(chain) < _FEWEST_ADVANCES - is_moving:
        return []
    picked = []
    if before is None:
        before = run[chain[0]]
        # With no place to start from, a few masts that happen to close in must not pass for a drive.
        has_speeds = all(run[index][3] for index in chain)
        is_far = _apart_m(before, found) >= max(_SHORTEST_APPROACH_M, before[4] or 0)
        if not (has_speeds or (is_far and len(chain) >= _FEWEST_FROM_NOWHERE)):
            return []
        picked.append(chain[0])
    longest_m = _LONGEST_DETOUR * _apart_m(before, found)
    last = before
    for index in chain:
        fix = run[index]
        is_on_the_way = _apart_m(before, fix) + _apart_m(fix, found) <= longest_m
        if is_on_the_way and min(_apart_m(last, fix), _apart_m(fix, found)) >= (fix[4] or 0):
            picked.append(index)
            last = fix
    return picked
