"""Decides live whether a vehicle is moving, standing or being towed. `stops` uses the same limits with hindsight."""

from msgspec import Struct

from tracking.domain.belief import SLOW_KMH, STANDING_BELOW_KMH, east_of, metres_between

STOP_S = 180  # A vehicle that gets nowhere for this long has stopped.
STOP_RADIUS_M = 50  # Fixes within this radius lie together. It is doubled for a fix whose speed is slow.
STEP_M = 25  # A good fix wanders by less than this.
GAP_KMH = 40  # This speed is assumed for the distance covered during a gap in the fixes.
_SURELY_MOVING_KMH = 10
_CARRIED_OFF_M = 1_000  # A vehicle that is this far away has moved, even if it stands at both ends.


def stay_radius_m(speed_kmh: int | None) -> int:
    return 2 * STOP_RADIUS_M if (speed_kmh or 0) < SLOW_KMH else STOP_RADIUS_M


def driving_in_gap_s(metres: float, speed_before: int | None, speed_after: int | None) -> int:
    """Estimates how much of a gap in the fixes was spent driving.

    A vehicle that crawls at both ends of the gap, such as a sweeper, is assumed to have gone only a little faster in
    it.
    """
    slower = min(speed_before or 0, speed_after or 0)
    assumed_kmh = min(1.5 * slower, GAP_KMH) if slower >= 2 else GAP_KMH
    return round(metres * 3.6 / assumed_kmh)


def gap_hides_stop(seconds: int, driving_s: int) -> bool:
    return seconds > STOP_S + 2 * driving_s


class Motion(Struct, array_like=True, gc=False):
    """A vehicle's present movement. It is stored within `State`, so a new field goes last."""

    lat: int  # `lat` and `lon` are the centre of the latest fixes that lie together.
    lon: int
    at: int
    still_since: int
    speed_kmh: int | None = None
    count: int = 1  # How many fixes that centre is the mean of.
    moving: bool = False
    key_off: bool = False  # The ignition was off for all of those fixes.
    towed: bool = False

    def has_stopped_since(self, at: int, lat: int, lon: int, speed_kmh: int | None) -> bool:
        """Returns whether the gap before this fix was long enough to hide a stop."""
        if at - self.at <= STOP_S:
            return False
        driving_s = driving_in_gap_s(metres_between(self.lat, self.lon, lat, lon), self.speed_kmh, speed_kmh)
        return gap_hides_stop(at - self.at, driving_s)

    def skip_to(self, at: int, lat: int, lon: int) -> None:
        """Moves to a fix after a gap, without concluding that the vehicle moved or stopped in the gap."""
        if metres_between(self.lat, self.lon, lat, lon) > stay_radius_m(None):
            self.lat, self.lon = lat, lon
            self.count = 1
            self.still_since = at

    def follow(self, at: int, lat: int, lon: int, speed_kmh: int | None, key_off: bool) -> None:
        """Updates the movement from a believed fix. Pass fixes oldest first."""
        metres = metres_between(self.lat, self.lon, lat, lon)
        speed = speed_kmh or 0
        left = metres > stay_radius_m(speed_kmh)
        if left:
            self.still_since = at
            # If the vehicle stands at both ends, a short jump is more likely a reflected signal.
            if speed_kmh is None or max(speed, self.speed_kmh or 0) >= STANDING_BELOW_KMH or metres > _CARRIED_OFF_M:
                self.moving = True
                self.towed = key_off and self.key_off
        elif speed >= _SURELY_MOVING_KMH or (speed >= 2 and metres > STEP_M):
            self.still_since = at
        elif at - self.still_since >= STOP_S or (key_off and not self.towed):
            self.moving = self.towed = False
        if left or key_off != self.key_off:
            self.lat, self.lon = lat, lon
            self.count = 1
        else:
            self.count += 1
            self.lat += round((lat - self.lat) / self.count)
            self.lon += round(east_of(self.lon, lon) / self.count)
        self.at = at
        self.speed_kmh = speed_kmh
        self.key_off = key_off
        self.towed = self.towed and key_off
