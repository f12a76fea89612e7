"""Sets of periods in time, such as all the periods in which an input was on."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.domain.instants import BEGINNING, END

Times = NDArray[np.int64]


class Periods:
    """A set of periods that supports `|`, `&` and `~`. Each period includes its start and not its end.

    Pass the periods in order of their starts. Periods that touch or overlap are joined.
    """

    def __init__(self, starts: ArrayLike, ends: ArrayLike) -> None:
        starts = np.asarray(starts, dtype=np.int64)
        ends = np.asarray(ends, dtype=np.int64)
        has_length = starts < ends
        starts = starts[has_length]
        ends = np.maximum.accumulate(ends[has_length])
        is_apart = starts[1:] > ends[:-1]
        self.starts: Times = np.concatenate([starts[:1], starts[1:][is_apart]])
        self.ends: Times = np.concatenate([ends[:-1][is_apart], ends[-1:]])

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.starts.tolist(), self.ends.tolist(), strict=True)

    def __invert__(self) -> "Periods":
        return Periods(np.r_[BEGINNING, self.ends], np.r_[self.starts, END])

    def __or__(self, other: "Periods") -> "Periods":
        starts = np.r_[self.starts, other.starts]
        ends = np.r_[self.ends, other.ends]
        order = starts.argsort()
        return Periods(starts[order], ends[order])

    def __and__(self, other: "Periods") -> "Periods":
        return ~(~self | ~other)

    def seconds_between(self, starts: ArrayLike, ends: ArrayLike) -> Times:
        """Returns, for each start and end, how many of the seconds between them are in the set."""
        return self._seconds_before(np.asarray(ends)) - self._seconds_before(np.asarray(starts))

    def _seconds_before(self, times: Times) -> Times:
        begun = self.starts.searchsorted(times, "right")
        whole = np.r_[0, np.cumsum(self.ends - self.starts)][begun]
        still_to_come = np.maximum(0, np.r_[BEGINNING, self.ends][begun] - times)
        seconds: Times = whole - still_to_come
        return seconds
