"""Decides what time it is, when the server's wall clock may be wrong.

The site has a time of its own (`tracking.clock`), which runs on through any step of the wall clock. A `Reckoning` is
what is known about that time. Each function here takes one kind of news, updates the reckoning, and returns the `Move`
that the site's time must make, if any.

- A step of up to a day is followed, since that is how clocks are usually put right, unless the fleet's GPS has just
  agreed with the site's time. A larger step is followed only if it puts an earlier error right.
- After a restart the time cannot be earlier than it was. A later time is taken, but doubted if the gap is over a day.
- The fleet's GPS times outvote the wall clock, and an admin outvotes both.

Apart from all that, `seen_to` advances only as time is seen to pass. Whatever cannot be undone goes by it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from tracking.domain.clocks import ALERT_FROM_S
from tracking.domain.timing import DAY_S
from tracking.domain.witnesses import AGREES_WITHIN_S, Testimony, majority

SAME_WITHIN_S = 2
_LARGEST_FOLLOWED_S = DAY_S
_EARLIEST = 1_735_689_600  # 2025, which is before any release
_VOUCHED_FOR_S = 900
_RESTART_S = 5  # the least that a restart takes
_QUORUM = 3
_NEAR_S = 900  # a device that is so close to a wall clock that is days away counts as agreeing with it
_LONGEST_STOP_S = 366 * DAY_S
_LONGEST_OUTAGE_S = 30 * DAY_S  # of the database


class Move(NamedTuple):
    by_s: float
    # From this time on, before the move, whatever was dated is off by as much. None if that is not known.
    wrong_since: float | None = None


class Reckoning(Struct):
    """Times are the site's, in Unix seconds. It is stored, so a new field has a default."""

    at: float  # when it was last brought up to date
    seen_to: float
    running_since: float  # waits that were timed from here on move with the site's time
    wall_error_s: float = 0  # how far the wall clock is ahead of the site's time
    jumped_s: float = 0  # how far the site's time has jumped on the wall clock's word alone
    is_guessed: bool = False  # the length of the last stop is not known
    unchecked_since: float | None = None  # since when nothing has confirmed the time
    vouched_at: float | None = None  # when the fleet last agreed with it
    was_vouched: bool = False  # the fleet has agreed with it at some time since the last start
    was_seconded: bool = False  # the same, if only by a report that may have been queued
    overruled_s: float | None = None  # how far off a fleet is that an admin has overruled
    stepped_at: float = 0  # when the wall clock last stepped
    moves: int = 0
    moved_s: float = 0  # their sum

    @classmethod
    def beginning(cls, at: float) -> "Reckoning":
        return cls(at, seen_to=at, running_since=at, unchecked_since=at)

    @property
    def is_doubted(self) -> bool:
        return max(abs(self.wall_error_s), abs(self.jumped_s)) >= ALERT_FROM_S

    def sure_time(self, now: float) -> float:
        """The time without a jump ahead that nothing has borne out."""
        return now - max(0.0, self.jumped_s)

    def is_vouched(self) -> bool:
        return self.vouched_at is not None and self.at - self.vouched_at < _VOUCHED_FOR_S


def resume(known: Reckoning, wall: float, ran_until: float = 0) -> None:
    """Sets the time at which the site starts again. If the wall clock has gone back, `follow_wall` judges that next.

    The last run may have gone on until `ran_until` without being able to store the reckoning.
    """
    if known.at < ran_until < known.at + _LONGEST_OUTAGE_S:
        known.at = ran_until
    possible = [at for at in (wall, wall - known.wall_error_s) if at >= known.at - SAME_WITHIN_S]
    if abs(known.wall_error_s) <= _LARGEST_FOLLOWED_S:  # whether someone has set it meanwhile does not show
        possible = possible[-1:]
    start = min(possible, default=known.at + _RESTART_S)
    is_long_gap = start - known.at > _LARGEST_FOLLOWED_S
    was_sure = not (known.jumped_s or known.is_guessed)
    if was_sure:
        known.running_since = start
    if was_sure or known.was_seconded:  # an error that shows later is then put down to this restart
        known.unchecked_since = max(start, known.at + SAME_WITHIN_S)  # the last run's last second is not in question
    if is_long_gap:
        known.jumped_s += start - known.at
    if possible:
        known.wall_error_s = wall - start
        known.vouched_at = None
    known.is_guessed |= is_long_gap or not possible
    known.at = start
    known.was_vouched = False
    known.was_seconded = False


def advance(known: Reckoning, now: float) -> None:
    known.seen_to = min(now, known.seen_to + max(0.0, now - known.at))
    known.at = now


def follow_wall(known: Reckoning, error_s: float) -> Move | None:
    """`error_s` is how far the wall clock is ahead of the site's time now."""
    before_s, known.wall_error_s = known.wall_error_s, error_s
    if abs(error_s - before_s) < SAME_WITHIN_S:
        return None
    known.stepped_at = known.at
    known.overruled_s = None
    if abs(error_s) < SAME_WITHIN_S:  # it is back
        return None
    if abs(error_s) < ALERT_FROM_S:
        return Move(error_s)

    is_possible = known.at + error_s >= known.seen_to - SAME_WITHIN_S
    undoes_jump = abs(known.jumped_s + error_s) < abs(known.jumped_s) / 2
    comes_nearer = abs(error_s) < abs(before_s) / 2 and error_s > 0
    is_set_at_last = known.at < _EARLIEST < known.at + error_s
    if (undoes_jump and is_possible) or (comes_nearer and known.is_guessed) or is_set_at_last:
        known.jumped_s, known.is_guessed = 0, False
        return Move(error_s, known.unchecked_since)
    if abs(error_s) <= _LARGEST_FOLLOWED_S and not known.is_vouched():
        known.jumped_s += error_s
        return Move(error_s)
    if not known.is_guessed:
        known.unchecked_since = known.at
    return None


def fleet_majority(known: Reckoning, testimonies: Sequence[Testimony]) -> list[Testimony]:
    """The majority. Where the wall clock is days away, a device that is only minutes from it is on its side."""
    error_s = known.wall_error_s
    if abs(error_s) <= _LARGEST_FOLLOWED_S:
        return majority(testimonies)
    return majority(
        [each._replace(ahead_s=error_s) if abs(each.ahead_s - error_s) < _NEAR_S else each for each in testimonies]
    )


def follow_fleet(known: Reckoning, testimonies: Sequence[Testimony]) -> Move | None:
    """One device is enough where it only chooses between times that the server's own clocks have offered.

    A queued record can show any earlier time, such as that of a stop. So only a steady device can bear one out.
    """
    if not (most := fleet_majority(known, testimonies)):
        return None
    ahead_s = max(each.ahead_s for each in most)  # the way here can only make a report look older
    steady = sum(each.is_steady for each in most)
    if abs(ahead_s) < AGREES_WITHIN_S:
        known.was_seconded = True
        if known.is_guessed and known.jumped_s <= 0 and not steady:
            return None
        known.vouched_at, known.unchecked_since, known.was_vouched = known.at, None, True
        known.jumped_s, known.is_guessed = 0, False
        return None
    if known.overruled_s is not None and abs(ahead_s - known.overruled_s) < 6 * AGREES_WITHIN_S:
        return None

    undoes_gap = abs(known.jumped_s + ahead_s) < known.jumped_s / 2 and known.at + ahead_s >= known.seen_to
    shows_stop = known.jumped_s <= 0 < ahead_s < _LONGEST_STOP_S
    if abs(ahead_s - known.wall_error_s) < AGREES_WITHIN_S:
        ahead_s = known.wall_error_s
    elif not steady and known.jumped_s < _LONGEST_STOP_S:
        return None
    elif abs(ahead_s + known.jumped_s) < AGREES_WITHIN_S:
        ahead_s = -known.jumped_s
    elif not (steady >= _QUORUM or (known.is_guessed and steady and (undoes_gap or shows_stop))):
        return None
    known.vouched_at = known.at
    known.jumped_s, known.is_guessed = 0, False
    return Move(ahead_s, known.unchecked_since)


def confirm(known: Reckoning) -> Move | None:
    """An admin says that the wall clock is right."""
    error_s = known.wall_error_s
    known.jumped_s, known.is_guessed = 0, False
    if abs(error_s) < SAME_WITHIN_S:
        known.seen_to, known.unchecked_since = known.at, None
        return None
    known.seen_to = known.at + error_s
    known.overruled_s = -error_s if known.vouched_at is not None else None
    known.vouched_at = None
    return Move(error_s, known.unchecked_since)


def apply_move(known: Reckoning, move: Move) -> None:
    """Brings the reckoning to the time after the move."""
    known.at += move.by_s
    known.running_since = min(known.running_since + move.by_s, known.at)
    known.wall_error_s -= move.by_s
    known.moves += 1
    known.moved_s += move.by_s
    known.seen_to = min(known.seen_to, known.at)
    known.stepped_at = known.unchecked_since = known.at
    if known.vouched_at is not None:
        known.vouched_at += move.by_s
