"""The rate limit on a sender's records. A backlog passes at once, and only a lasting flood is slowed."""

from collections.abc import Callable

BURST = 5_000  # the size of a bucket, in records
PER_DEVICE = 200  # records a second
PER_ALL_STRANGERS = 50  # records a second
_STRANGERS = -1  # the key of the bucket that strangers share
_MOST_KEPT = 50_000  # buckets; beyond this, the devices' buckets are reset


class Rates:
    """Each tracker in a vehicle has a token bucket. All others share one, because anyone can invent an id."""

    def __init__(self, is_stranger: Callable[[int], bool]) -> None:
        self._is_stranger = is_stranger
        self._full_at: dict[int, float] = {}  # when each bucket will have refilled

    def wait_s(self, address: int, count: int, now: float, patience_s: float) -> float | None:
        """Returns how long `count` records must wait, or None to refuse them if that is longer than `patience_s`."""
        key, rate = (_STRANGERS, PER_ALL_STRANGERS) if self._is_stranger(address) else (address, PER_DEVICE)
        full_at = max(now, self._full_at.get(key, now)) + count / rate
        wait_s = full_at - now - BURST / rate
        if wait_s > patience_s:
            return None
        if len(self._full_at) > _MOST_KEPT:
            self._full_at = {_STRANGERS: self._full_at.get(_STRANGERS, now)}
        self._full_at[key] = full_at
        return max(0, wait_s)
