"""Decides whether a fix and its speed are believed. The marker, the rules, the track, trips and reports all ask here.

GPS receivers now and then give a position that is far off, or a sudden false speed. One such fix would move the marker,
raise a zone alert and add kilometres to a trip. But a real jump, as after a ferry or a tunnel, looks the same at first,
so only later fixes can tell them apart.

A `Track` holds a radio's last believed fix. Once three fixes agree, a fix that the vehicle cannot have reached at its
reported speeds is *held* back. The next fix then either returns to the track, which makes the held fix a *stray*, or
lies near the held fix and *bears it out*. A fix with a poor accuracy is *vague*, and is ignored unless such fixes
show a drive, which `coarse` decides.

- Doubt never freezes a marker: after three held fixes that agree with nothing, the newest is believed.
- Doubt is not stored in a record. Ingest calls `judge` as fixes arrive, and history uses
  `Hindsight` as they are read. So a backlog that arrives later corrects the verdicts.
- `plainly_fits` is only a fast path, and must leave the track exactly as `judge` would.

Latitudes and longitudes are integers, in the units of the wire (`UNITS_PER_DEGREE`).
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from msgspec import Struct

from tracking.domain import coarse
from tracking.domain.coarse import Sighting as Sighting
from tracking.domain.geometry import METRES_PER_UNIT
from tracking.domain.geometry import east_of as east_of
from tracking.domain.geometry import metres_between as metres_between

T = TypeVar("T")

# These are the verdicts of `judge`. A fix is believed unless its verdict is in HOLDS.
FITS = 0  # The fix and its speed are believed.
SPEED_DOUBTED = 1  # The position is believed, but the speed is not.
BEARS_OUT = 2  # The fix confirms the held fixes, so all are believed.
HELD = 3  # The fix is held back, together with any that are held already.
HELD_INSTEAD = 4  # The fix is held back, and the fixes held before it were strays.
VAGUE = 5  # The fix's accuracy is too poor to say anything new.
HOLDS = (HELD, HELD_INSTEAD, VAGUE)

SETTLED_FIXES = 3  # Until this many fixes agree, there is no track against which to doubt a fix.
STANDING_BELOW_KMH = 3
SLOW_KMH = 5  # A standing receiver can report nearly this speed.
ERROR_M = 100  # An ordinary fix can be off by this much.
IMPOSSIBLE_KMH = 300

_ACCELERATION = 2.0  # No vehicle is assumed to gain speed faster, in m/s².
_SPRINT_M_S = 45  # Between two fixes, the mean speed may exceed the reported speeds by this much.
_SETTING_OFF_KMH = 45  # From a standstill, the mean speed may exceed the final speed by this much.
_CLOCK_SKEW_S = 5  # The times in a modem's different streams can differ by this much.
_STANDING_FOR_S = 180  # Two standing fixes that are further apart in time say nothing of what lay between.
# A reflected signal can put a parked vehicle some streets away for several fixes in a row. So within this distance it
# takes this many fixes, and this long, to bear a held fix out.
_REFLECTION_M = 1_000
_REFLECTION_FIXES = 3
_REFLECTION_S = 20
_MOST_SCATTERED = 3  # After this many held fixes that agree with nothing, the track is given up.
_SURELY_ELSEWHERE = 5  # No mast is this many times its accuracy from the phone.
_MOST_VAGUE = 3  # This many vague fixes in a row that have a speed or are surely elsewhere are judged like any other.
_VAGUE_WAITS_S = 1800  # With hindsight, a vague fix waits this long to be found on the way to a believed one.
_MOST_WAITING = 2000
_SPIKE_RISE_KMH = 30  # A speed is doubted only if it has risen by more than this.
_SPIKE_FROM_KMH = 60  # A speed up to this is never doubted.
_RARE_KMH = 130  # A higher speed is doubted more readily.
_SPARSE_S = 60  # Fixes that are further apart can hide a real burst of speed.


class Held(Struct, array_like=True, gc=False):
    """The latest of the fixes that are being held back together."""

    since: int
    lat: int
    lon: int
    at: int
    count: int = 1  # How many fixes are held at this place.
    scattered: int = 1  # How many different places have been held in a row.


class Track(Struct, array_like=True, gc=False):
    """The last fix that was believed. It is stored within `State`, so a new field goes last."""

    at: int = 0
    lat: int = 0
    lon: int = 0
    speed_kmh: int = 0  # The reported speed, or else the speed that the last step implies.
    agreeing: int = 0  # How many fixes in a row agree, counted up to SETTLED_FIXES.
    standing: bool = False  # Both the speed and the last step say that the vehicle stands.
    held: Held | None = None
    reported_kmh: int | None = None  # The last reported speed, kept only while `speed_kmh` is implied.
    vague: int = 0  # How many fixes in a row had a poor accuracy, and yet had a speed or were surely elsewhere.
    run: coarse.Run | None = None


def is_impossible(metres: float, seconds: float) -> bool:
    """Returns whether no vehicle could cover the distance in the time, whatever its speeds say."""
    return metres > ERROR_M + IMPOSSIBLE_KMH / 3.6 * seconds


def is_poor(accuracy_m: int | None) -> bool:
    return accuracy_m is not None and accuracy_m > ERROR_M


def _is_too_vague(track: Track, at: int, lat: int, lon: int, speed_kmh: int | None, accuracy_m: int) -> bool:
    """Returns whether to ignore a fix for its poor accuracy, and updates `track.vague` and `track.run`."""
    if not is_poor(accuracy_m):
        track.vague = 0
        track.run = None
        return False
    if not (track.agreeing or track.at):  # The first fix is not believed, but movement is measured from it.
        track.at = at
        track.lat, track.lon = lat, lon
    if not track.agreeing:  # The place that is measured from may be as wrong as this one.
        accuracy_m *= 2
    is_elsewhere = metres_between(track.lat, track.lon, lat, lon) > _SURELY_ELSEWHERE * accuracy_m
    track.vague = min(track.vague + 1, _MOST_VAGUE) if is_elsewhere or (speed_kmh or 0) >= SLOW_KMH else 0
    run = track.run
    advances = run.advances_to(at, lat, lon, accuracy_m) if run and run.at >= track.at else None
    if run is None or advances is None:
        run = track.run = coarse.Run(track.lat, track.lon, at, at)
        advances = run.advances_to(at, lat, lon, accuracy_m)
    return track.vague < _MOST_VAGUE and not (advances and run.is_a_drive)


def judge(track: Track, at: int, lat: int, lon: int, speed_kmh: int | None, accuracy_m: int | None = None) -> int:
    """Returns the verdict on a fix, and moves the track to the fix if it is believed. Pass fixes oldest first."""
    if accuracy_m is not None and _is_too_vague(track, at, lat, lon, speed_kmh, accuracy_m):
        return VAGUE
    metres = metres_between(track.lat, track.lon, lat, lon)
    seconds = at - track.at
    settled = track.agreeing >= SETTLED_FIXES
    if track.agreeing and _is_in_reach(track, metres, max(0, seconds), speed_kmh) and not _stays_away(track, lat, lon):
        verdict = FITS
        if not settled:
            track.agreeing += 1
        if settled and speed_kmh and speed_kmh > _SPIKE_FROM_KMH and _is_spike(track, metres, seconds, speed_kmh):
            verdict = SPEED_DOUBTED
            speed_kmh = track.speed_kmh
    elif not settled:
        verdict = FITS
        track.agreeing = 1
        seconds = 0
    else:
        verdict = _hold(track, at, lat, lon, metres)
        if verdict in HOLDS:
            return verdict
    if speed_kmh is not None:
        track.speed_kmh = speed_kmh
        track.standing = speed_kmh < SLOW_KMH and metres < ERROR_M / 2
        track.reported_kmh = None
    elif seconds >= 3:
        track.reported_kmh = track.speed_kmh if track.reported_kmh is None else track.reported_kmh
        track.speed_kmh = min(IMPOSSIBLE_KMH, round(3.6 * metres / seconds))
        track.standing = track.standing and metres < ERROR_M / 2
    track.at = at
    track.lat, track.lon = lat, lon
    track.held = None
    return verdict


def plainly_fits(track: Track, at: int, lat: int, lon: int, speed_kmh: int) -> bool:
    """Moves the track as `judge` would and returns True, if the fix obviously fits. Otherwise it changes nothing.

    This is the fast path for most fixes.
    """
    if track.held or track.agreeing < SETTLED_FIXES or track.reported_kmh is not None:
        return False
    before_kmh = track.speed_kmh
    slow = speed_kmh < SLOW_KMH
    # Leaving out the cosine of the latitude can only overrate the distance.
    most_m = math.hypot(lat - track.lat, lon - track.lon) * METRES_PER_UNIT
    if speed_kmh > before_kmh + _SPIKE_RISE_KMH or at < track.at or (slow and most_m >= ERROR_M / 2):
        return False
    driving_s = 0 if track.standing else (at - track.at) / 2
    if most_m > ERROR_M + before_kmh / 3.6 * (_CLOCK_SKEW_S + driving_s):
        return False
    track.at = at
    track.lat, track.lon = lat, lon
    track.speed_kmh = speed_kmh
    track.standing = slow
    return True


def _is_in_reach(track: Track, metres: float, seconds: int, speed_kmh: int | None) -> bool:
    """Returns whether the vehicle can have gone `metres` in `seconds`, given its speeds at both ends."""
    before = track.speed_kmh / 3.6
    if metres <= ERROR_M + before * seconds / 2:  # This is the usual case.
        return True
    if speed_kmh is None:
        way = before * seconds + min(_ACCELERATION * seconds / 2, _SPRINT_M_S) * seconds
    else:
        way = ((before + speed_kmh / 3.6) / 2 + min(_ACCELERATION * seconds / 4, _SPRINT_M_S)) * seconds
    if track.standing and seconds <= _STANDING_FOR_S:
        end_kmh = _SETTING_OFF_KMH if speed_kmh is None else speed_kmh
        mean_kmh = end_kmh + _SETTING_OFF_KMH if end_kmh >= SLOW_KMH else end_kmh
        way = min(way, mean_kmh / 3.6 * seconds)
    return metres <= ERROR_M + before * _CLOCK_SKEW_S + way


def _stays_away(track: Track, lat: int, lon: int) -> bool:
    """Returns whether the fix is much nearer to the held fix than to the track.

    Such a fix is no return to the track, even if enough time has passed to bring it within reach.
    """
    if not (held := track.held):
        return False
    return metres_between(held.lat, held.lon, lat, lon) < metres_between(track.lat, track.lon, lat, lon) / 2


def _is_spike(track: Track, metres: float, seconds: int, speed_kmh: int) -> bool:
    """Returns whether the speed is a sudden rise that the distance covered does not bear out."""
    before_kmh = track.speed_kmh
    pace_kmh = 3.6 * metres / max(1, seconds)
    if seconds <= 0 and track.reported_kmh is not None:  # Another stream has brought this fix already.
        before_kmh = track.reported_kmh
        pace_kmh = track.speed_kmh
    rise = speed_kmh - before_kmh
    if rise <= _SPIKE_RISE_KMH or (seconds > _SPARSE_S and speed_kmh <= _RARE_KMH):
        return False
    unrisen_kmh = before_kmh + rise * (0.4 if 0 < seconds <= 2 else 0.2)  # A short step is mostly noise.
    if speed_kmh > _RARE_KMH:
        return pace_kmh < max(unrisen_kmh, speed_kmh / 3)
    # A pace far below both speeds, as after a U-turn, says little about either.
    denies_both = pace_kmh < before_kmh / 2 - 5
    return pace_kmh < unrisen_kmh and not denies_both


def _hold(track: Track, at: int, lat: int, lon: int, from_track_m: float) -> int:
    """Returns the verdict on a fix that does not fit the track, by comparing it with the held fix."""
    if not (held := track.held):
        track.held = Held(at, lat, lon, at)
        return HELD
    from_held_m = metres_between(held.lat, held.lon, lat, lon)
    if at == held.at and from_held_m < 1:  # This is the same fix, from another stream.
        return HELD
    if from_held_m < from_track_m and not is_impossible(from_held_m, at - held.at):
        reflection = track.standing and from_track_m < _REFLECTION_M and from_held_m < ERROR_M / 2
        if reflection and (held.count + 1 < _REFLECTION_FIXES or 0 <= at - held.since < _REFLECTION_S):
            held.lat, held.lon = lat, lon
            held.at = at
            held.count = held.count + 1
            return HELD
        if from_held_m >= ERROR_M / 2:  # The vehicle is moving, although its speeds did not say so.
            track.agreeing = 1
        return BEARS_OUT
    if held.scattered + 1 >= _MOST_SCATTERED:  # Doubt must never freeze a marker.
        track.agreeing = 1
        return FITS
    track.held = Held(at, lat, lon, at, scattered=held.scattered + 1)
    return HELD_INSTEAD


class Hindsight(Generic[T]):
    """Judges a stream of items, and gives each back once later fixes can no longer change its verdict.

    A held fix that is borne out later comes as FITS, and a stray as HELD. `fix_of` returns an item's fix, or None if
    the item has no position. Such an item FITS.
    """

    def __init__(self, fix_of: Callable[[T], Sighting | None]) -> None:
        self._fix_of = fix_of
        self._track = Track()
        self._waiting: list[tuple[T, int]] = []

    def take(self, item: T) -> list[tuple[T, int]]:
        """Returns the items whose verdicts are now final, in their order and each with its verdict."""
        fix = self._fix_of(item)
        track = self._track
        if fix is None:
            return self._wait(item, FITS, None) if self._waiting else [(item, FITS)]
        if not self._waiting and fix[3] is not None and fix[4] is None and plainly_fits(track, *fix[:3], fix[3]):
            return [(item, FITS)]
        before = (track.at, track.lat, track.lon, None, None) if track.agreeing else None
        verdict = judge(track, *fix)
        if verdict in (HELD, VAGUE):
            return self._wait(item, verdict, fix[0])
        decided = self.finish()
        if verdict == HELD_INSTEAD:
            self._waiting.append((item, HELD))
            return decided
        if verdict == BEARS_OUT:
            decided = [(each, FITS if was == HELD else was) for each, was in decided]
        self._believe_the_approach(before, decided, fix)
        return [*decided, (item, FITS if verdict == BEARS_OUT else verdict)]

    def finish(self) -> list[tuple[T, int]]:
        """Returns the items that still wait, with their verdicts so far."""
        waiting = self._waiting
        self._waiting = []
        return waiting

    def _wait(self, item: T, verdict: int, at: int | None) -> list[tuple[T, int]]:
        """Makes the item wait, and returns those that have waited long enough. A held fix waits for the next fix."""
        waiting = self._waiting
        waiting.append((item, verdict))
        count = 0
        while count < len(waiting) and waiting[count][1] != HELD:
            fix = self._fix_of(waiting[count][0])
            if fix and (at or fix[0]) - fix[0] <= _VAGUE_WAITS_S and len(waiting) - count <= _MOST_WAITING:
                break
            count += 1
        decided = waiting[:count]
        del waiting[:count]
        return decided

    def _believe_the_approach(self, before: Sighting | None, decided: list[tuple[T, int]], found: Sighting) -> None:
        vague = {n: fix for n, (each, was) in enumerate(decided) if was == VAGUE and (fix := self._fix_of(each))}
        if vague:
            is_moving = is_poor(found[4]) or (found[3] or 0) >= SLOW_KMH
            places = list(vague)
            for index in coarse.approach(before, list(vague.values()), found, is_moving=is_moving):
                decided[places[index]] = decided[places[index]][0], FITS


def judged(things: Iterable[T], fix_of: Callable[[T], Sighting | None]) -> Iterator[tuple[T, int]]:
    """Yields each item with the verdict of `Hindsight`, in the same order."""
    hindsight = Hindsight(fix_of)
    for item in things:
        yield from hindsight.take(item)
    yield from hindsight.finish()
