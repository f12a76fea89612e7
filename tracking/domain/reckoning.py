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
    start = _start_by_wall_clock(known, wall)
    if start is None:
        start = known.at + _RESTART_S
        wall_went_back = True
    else:
        known.wall_error_s = wall - start
        known.vouched_at = None
        wall_went_back = False

    was_sure = not (known.jumped_s or known.is_guessed)
    if was_sure:
        known.running_since = start
    if was_sure or known.was_seconded:
        # An error that shows later is put down to this restart. The last run's final second is not in question.
        known.unchecked_since = max(start, known.at + SAME_WITHIN_S)

    stopped_for_s = start - known.at
    is_long_stop = stopped_for_s > _LARGEST_FOLLOWED_S
    if is_long_stop:
        known.jumped_s += stopped_for_s
    if is_long_stop or wall_went_back:
        known.is_guessed = True
    known.at = start
    known.was_vouched = False
    known.was_seconded = False


def _start_by_wall_clock(known: Reckoning, wall: float) -> float | None:
    """Returns the site time at a restart, or None if the wall clock would put that before the site stopped."""
    if_set_right = wall
    if_still_wrong = wall - known.wall_error_s
    possible = [at for at in (if_set_right, if_still_wrong) if at >= known.at - SAME_WITHIN_S]
    if not possible:
        return None
    # With a small error nothing shows whether the clock was set meanwhile, so the error is kept if possible.
    is_small_error = abs(known.wall_error_s) <= _LARGEST_FOLLOWED_S
    return possible[-1] if is_small_error else min(possible)


def advance(known: Reckoning, now: float) -> None:
    known.seen_to = min(now, known.seen_to + max(0.0, now - known.at))
    known.at = now


def follow_wall(known: Reckoning, error_s: float) -> Move | None:
    """`error_s` is how far the wall clock is ahead of the site's time now."""
    before_s = known.wall_error_s
    known.wall_error_s = error_s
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
    mends_earlier_error = (undoes_jump and is_possible) or (comes_nearer and known.is_guessed) or is_set_at_last
    if mends_earlier_error:
        known.jumped_s = 0
        known.is_guessed = False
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
    most = fleet_majority(known, testimonies)
    if not most:
        return None
    ahead_s = max(each.ahead_s for each in most)  # A delay in transit can only make a report look older.
    steady = sum(each.is_steady for each in most)

    if abs(ahead_s) < AGREES_WITHIN_S:
        known.was_seconded = True
        # A time that goes on from the last stop is just what a backlog from that stop would show.
        may_be_backlog = known.is_guessed and known.jumped_s <= 0 and not steady
        if not may_be_backlog:
            _vouch(known)
            known.unchecked_since = None
            known.was_vouched = True
        return None

    is_overruled = known.overruled_s is not None and abs(ahead_s - known.overruled_s) < 6 * AGREES_WITHIN_S
    by_s = None if is_overruled else _proven_error_s(known, ahead_s, steady)
    if by_s is None:
        return None
    _vouch(known)
    return Move(by_s, known.unchecked_since)


def _vouch(known: Reckoning) -> None:
    """Notes that the fleet has settled the time, which ends the doubt about any jump or stop."""
    known.vouched_at = known.at
    known.jumped_s = 0
    known.is_guessed = False


def _proven_error_s(known: Reckoning, ahead_s: float, steady: int) -> float | None:
    """Returns how far to move for a fleet that is `ahead_s` ahead, or None if `steady` devices are too few for that."""
    sides_with_wall_clock = abs(ahead_s - known.wall_error_s) < AGREES_WITHIN_S
    if sides_with_wall_clock:
        return known.wall_error_s
    # Unsteady devices may be sending a backlog, unless the jump is too long to have been a real stop.
    if not steady and known.jumped_s < _LONGEST_STOP_S:
        return None
    shows_time_before_jump = abs(ahead_s + known.jumped_s) < AGREES_WITHIN_S
    if shows_time_before_jump:
        return -known.jumped_s

    undoes_most_of_jump = abs(known.jumped_s + ahead_s) < known.jumped_s / 2 and known.at + ahead_s >= known.seen_to
    shows_length_of_stop = known.jumped_s <= 0 < ahead_s < _LONGEST_STOP_S
    settles_guess = known.is_guessed and steady and (undoes_most_of_jump or shows_length_of_stop)
    return ahead_s if steady >= _QUORUM or settles_guess else None


def confirm(known: Reckoning) -> Move | None:
    """An admin says that the wall clock is right."""
    error_s = known.wall_error_s
    known.jumped_s = 0
    known.is_guessed = False
    if abs(error_s) < SAME_WITHIN_S:
        known.seen_to = known.at
        known.unchecked_since = None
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
