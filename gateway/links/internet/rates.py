"""How many records a second a sender may bring. A backlog passes at once; only a lasting flood is slowed."""

from collections.abc import Callable

BURST = 5_000
PER_DEVICE = 200  # records a second
PER_ALL_STRANGERS = 50  # records a second
_STRANGERS = -1
_MOST_KEPT = 50_000


class Rates:
    """A token bucket for each tracker that is in a vehicle, and one for all the others, whose ids anyone can invent."""

    def __init__(self, is_stranger: Callable[[int], bool]) -> None:
        self._is_stranger = is_stranger
        self._full_at: dict[int, float] = {}

    def wait_s(self, address: int, count: int, now: float, patience_s: float) -> float | None:
        """How long these records must wait. None if that is longer than the sender's patience: they are refused."""
        key, rate = (_STRANGERS, PER_ALL_STRANGERS) if self._is_stranger(address) else (address, PER_DEVICE)
        full_at = max(now, self._full_at.get(key, now)) + count / rate
        wait_s = full_at - now - BURST / rate
        if wait_s > patience_s:
            return None
        if len(self._full_at) > _MOST_KEPT:
            self._full_at = {_STRANGERS: self._full_at.get(_STRANGERS, now)}
        self._full_at[key] = full_at
        return max(0, wait_s)
