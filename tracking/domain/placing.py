"""Turns a vehicle's reports into the fixes from which trips are found, and notes when the vehicle was lost.

A report with no believed position still tells something, so the last fix is repeated at two such moments:

- when the ignition goes off soon after it, as in a garage;
- when the ignition comes on, or a silent device wakes, and the next fix is a drive away. The trip then starts at the
  key, although the receiver needs minutes to find itself.

A vehicle that stood at its last fix is there until it is heard elsewhere. One that was moving is *lost*, and its place
is unknown until its next fix, unless that fix shows that it had only been parking. It is also lost between two devices
that are heard far apart, since the second may have been on a workbench.
"""

from typing import NamedTuple

from tracking.domain.belief import SLOW_KMH, is_poor
from tracking.domain.clocks import RIGHT_WITHIN_S
from tracking.domain.geometry import distance_m
from tracking.domain.instants import BEGINNING, END
from tracking.domain.motion import GAP_KMH, STOP_RADIUS_M, STOP_S, driving_in_gap_s, gap_hides_stop
from tracking.domain.report import AT_REST, REC, RSS, UNITS_PER_DEGREE, Report
from tracking.domain.stops import Fix, apart_m

ELSEWHERE_M = 300  # A standing vehicle that is found this far away is at a different place.
_PARKING_BELOW_KMH = 20  # A slower vehicle may be about to park.
_FURTHEST_TO_PARK_M = 1500  # A vehicle goes at most this far after its last fix, if it is parking.
_FASTEST_START_KMH = 130  # No vehicle keeps up a higher speed from the moment at which its key is turned.


class Loss(NamedTuple):
    """The last fix of a vehicle that was moving."""

    fix: Fix
    speed_kmh: float
    near_m: float  # If it was parking, it cannot have got further than this.

    def was_parking(self, found: Fix) -> bool:
        """Returns whether the next fix shows that the vehicle has stood about there.

        Being found at the same place is no proof by itself, since a valley with no signal is left by the same road.
        """
        is_slow = min(self.speed_kmh, found.speed_kmh or 0) < _PARKING_BELOW_KMH
        return is_slow and apart_m(self.fix, found) <= self.near_m


class _Movement:
    """Judges from the latest fixes whether the vehicle is moving."""

    def __init__(self, fix: Fix) -> None:
        self.last = fix
        self.step_m = 0.0
        self.speed_kmh: float = fix.speed_kmh or 0  # The reported speed, or else that of the last step.
        self._anchor = fix  # The first of the latest fixes that lie together.
        self._creeping_since = fix.at

    def follow(self, fix: Fix) -> None:
        self.step_m = apart_m(self.last, fix)
        has_left = apart_m(self._anchor, fix) > STOP_RADIUS_M
        if has_left:
            self._anchor = fix
        if fix.speed_kmh is not None:
            self.speed_kmh = fix.speed_kmh
        elif fix.at > self.last.at:
            self.speed_kmh = 3.6 * self.step_m / (fix.at - self.last.at)
        if not 2 <= self.speed_kmh < SLOW_KMH:
            self._creeping_since = fix.at
        self.last = fix

    @property
    def is_moving(self) -> bool:
        """A parked receiver reports small speeds too, so a small speed counts only while the place changes."""
        at = self.last.at
        gets_on = at - self._anchor.at < STOP_S
        if self.speed_kmh < SLOW_KMH:
            return gets_on and at - self._creeping_since >= STOP_S
        return gets_on or (self.last.speed_kmh or 0) >= 2 * SLOW_KMH


class Placer:
    """Takes a vehicle's reports, the oldest first and with their doubts marked."""

    def __init__(self, silence_s: int) -> None:
        self.lost: list[tuple[int, int]] = []  # The periods from each loss to the next fix.
        self.last_loss: Loss | None = None  # `finish` sets this if the vehicle has not been found again.
        self._longest_silence_s = max(silence_s, STOP_S)
        self._movement: _Movement | None = None
        self._address = -1  # This device made the last fix.
        self._key_off = False
        self._heard_at = BEGINNING
        self._recorded_at = BEGINNING
        # These tell what has been heard since the last fix.
        self._has_parked = False
        self._woke_at: int | None = None
        self._off_at: int | None = None  # The ignition was off then, and all the time before.

    def take(self, report: Report, running: bool | None) -> list[Fix]:
        """Returns the fixes that the report gives. `running` says whether the ignition is on."""
        if report.source == REC and report.lat is not None:
            self._recorded_at = report.at
        # Skip an RSS report if the ignition was off, as the key may have been turned since. Also skip it just after a
        # recorded fix, because a recorder's clock can be slightly slow without being detected.
        elif report.source == RSS and (self._key_off or report.at - self._recorded_at < RIGHT_WITHIN_S):
            return []
        key_off = running is False
        if report.lat is None or report.lon is None or report.doubtful:
            fixes = self._take_unplaced(report, running)
        else:
            speed_kmh = None if report.speed_doubtful else report.speed_kmh
            fix = Fix(report.at, report.lat / UNITS_PER_DEGREE, report.lon / UNITS_PER_DEGREE, speed_kmh, key_off)
            fixes = self._take_fix(fix, is_new_device=report.address != self._address)
            self._address = report.address
        if report.flags & AT_REST and self._may_be_parking(report.at):
            self._has_parked = True
        self._key_off = key_off
        self._heard_at = report.at
        return fixes

    def finish(self) -> None:
        """Notes the vehicle as lost, if it was moving at its last fix and has not gone slowly under a roof."""
        if loss := self._loss():
            self.last_loss = loss
            is_under_a_roof = loss.speed_kmh < _PARKING_BELOW_KMH and self._heard_at - loss.fix.at >= STOP_S
            if not is_under_a_roof:
                self.lost.append((loss.fix.at, END))

    def _loss(self) -> Loss | None:
        """Returns the last fix, if the vehicle was moving then and has not been heard to park."""
        movement = self._movement
        if not movement or self._has_parked or not movement.is_moving:
            return None
        return Loss(movement.last, movement.speed_kmh, ELSEWHERE_M + min(2 * movement.step_m, _FURTHEST_TO_PARK_M))

    def _may_be_parking(self, at: int) -> bool:
        """Returns whether the vehicle cannot be far from its last fix at this time."""
        if not (movement := self._movement):
            return False
        return not movement.is_moving or movement.speed_kmh / 3.6 * (at - movement.last.at) <= _FURTHEST_TO_PARK_M

    def _take_unplaced(self, report: Report, running: bool | None) -> list[Fix]:
        if not self._movement:
            return []
        at = report.at
        if running is not False:
            if self._is_coarse_fix_nearby(report, self._movement.last):
                self._woke_at = at
            wakes = at - self._heard_at > self._longest_silence_s and (running is None or self._woke_at is None)
            if self._key_off or wakes:
                self._woke_at = at
            return []
        has_run = self._woke_at is not None
        self._woke_at = None
        if self._key_off:
            self._off_at = self._off_at and at
            return []
        self._off_at = None
        if has_run or not self._may_be_parking(at):
            return []
        self._has_parked = True
        self._off_at = at
        return [self._movement.last._replace(at=at, speed_kmh=0, key_off=True)]

    def _is_coarse_fix_nearby(self, report: Report, last: Fix) -> bool:
        """Returns whether the report suggests that the vehicle has not left yet."""
        if report.lat is None or report.lon is None or not (report.extras and is_poor(report.extras.accuracy_m)):
            return False
        metres = distance_m(last.lat, last.lon, report.lat / UNITS_PER_DEGREE, report.lon / UNITS_PER_DEGREE)
        return metres <= ELSEWHERE_M and not self._loss()

    def _take_fix(self, fix: Fix, *, is_new_device: bool) -> list[Fix]:
        fixes = [fix]
        if self._movement:
            fixes[:0] = self._across_the_gap(self._movement.last, fix, is_new_device)
            self._movement.follow(fix)
        else:
            self._movement = _Movement(fix)
        # A vehicle that goes on at speed with its ignition off is being towed.
        self._has_parked = fix.key_off and (not self._key_off or (fix.speed_kmh or 0) < _PARKING_BELOW_KMH)
        self._woke_at = None
        self._off_at = fix.at if fix.key_off else None
        return fixes

    def _across_the_gap(self, last: Fix, fix: Fix, is_new_device: bool) -> list[Fix]:
        """Returns the made-up fixes between two real ones, and notes whether the vehicle was lost between them."""
        is_gap = fix.at - last.at > STOP_S
        setting_off = self._setting_off(last, fix)
        is_refitted = is_gap and is_new_device and not setting_off and apart_m(last, fix) > _FURTHEST_TO_PARK_M
        loss = self._loss() if is_gap else None
        was_switched_off = loss and setting_off and loss.speed_kmh < GAP_KMH
        if is_refitted or (loss and not (was_switched_off or loss.was_parking(fix))):
            self.lost.append((last.at, fix.at))
        if setting_off:
            return [setting_off]
        if is_refitted:
            # What is covered with the ignition off is no trip.
            return [last._replace(speed_kmh=0, key_off=True), fix._replace(speed_kmh=0, key_off=True)]
        if self._off_at is not None and self._off_at > last.at and not fix.key_off:
            return [last._replace(at=self._off_at, speed_kmh=0, key_off=True)]
        return []

    def _setting_off(self, last: Fix, fix: Fix) -> Fix | None:
        """Returns the last fix repeated at the time at which the device woke, if the drive since fits that time."""
        if self._woke_at is None:
            return None
        metres = apart_m(last, fix)
        seconds = fix.at - self._woke_at
        speed_kmh = fix.speed_kmh if metres > STOP_RADIUS_M else 0
        has_waited = gap_hides_stop(seconds, driving_in_gap_s(metres, speed_kmh, speed_kmh))
        if has_waited or metres > _FASTEST_START_KMH / 3.6 * seconds:
            return None
        return last._replace(at=self._woke_at, speed_kmh=speed_kmh, key_off=False)
