"""Decides what the site time is, when the server's wall clock may be wrong.

A site often has no NTP, so its wall clock can step, or be years off after a restart. The site time (`tracking.clock`)
therefore runs on through any step of the wall clock, and changes only by a deliberate `Move`. A `Reckoning` is the
stored state behind that decision. `resume`, `follow_wall`, `follow_fleet` and `confirm` each take one kind of news and
update the reckoning, and the last three return the move to make, if any. The caller moves the stored times (see
`retiming`) and then calls `apply_move`.

- A step of up to a day is followed, since that is how clocks are usually put right, unless the fleet's GPS has just
  agreed with the site time. A larger step is followed only if it mends an earlier error.
- After a restart the site time cannot be earlier than it was. A later time is accepted, but stays in doubt if the gap
  is over a day, because a long stop looks just like a clock that has jumped.
- The fleet's GPS times (see `witnesses`) outvote the wall clock, and an admin outvotes both.

Whatever the site time does, `seen_to` advances only by time that the server has seen pass, or when an admin confirms
the date. Anything irreversible, such as deleting old history, goes by `seen_to`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from tracking.domain.clocks import ALERT_FROM_S
from tracking.domain.timing import DAY_S
from tracking.domain.witnesses import AGREES_WITHIN_S, Testimony, majority

SAME_WITHIN_S = 2  # Two times that differ by less count as the same.
_LARGEST_FOLLOWED_S = DAY_S  # A larger step of the wall clock, or a longer stop, is doubted.
_EARLIEST = 1_735_689_600  # 2025 began before any release, so an earlier date means an unset clock.
_VOUCHED_FOR_S = 900  # The fleet's agreement outvotes the wall clock for this long.
_RESTART_S = 5  # A restart takes at least this long.
_QUORUM = 3  # This many steady devices can move the site time on their own.
_NEAR_S = 900  # If the wall clock is days from the site time, a device this close to the wall clock agrees with it.
_LONGEST_STOP_S = 366 * DAY_S  # No site is assumed to be switched off for longer.
_LONGEST_OUTAGE_S = 30 * DAY_S  # No site is assumed to run for longer without its database.


class Move(NamedTuple):
    """A change of the site time by `by_s` seconds."""

    by_s: float
    # Everything dated from this time on (read before the move) is off by `by_s`. None means that the start of the error
    # is not known.
    wrong_since: float | None = None


class Reckoning(Struct):
    """What is known about the site time. Times are site time, in Unix seconds.

    It is stored by field name, so a new field needs a default.
    """

    at: float  # When the reckoning was last brought up to date.
    seen_to: float  # How far time has been seen to pass. Stops and jumps do not count.
    running_since: float  # Waits that were timed from this moment on move with the site time.
    wall_error_s: float = 0  # How far the wall clock is ahead of the site time.
    jumped_s: float = 0  # How far the site time has jumped on the evidence of the wall clock alone.
    is_guessed: bool = False  # The length of the last stop is not known.
    unchecked_since: float | None = None  # Nothing has confirmed the site time since this moment.
    vouched_at: float | None = None  # When the fleet last agreed with the site time.
    was_vouched: bool = False  # The fleet has agreed with the site time since the last start.
    was_seconded: bool = False  # Like `was_vouched`, but a report that may be from a backlog counts too.
    overruled_s: float | None = None  # How far ahead the fleet was when an admin overruled it.
    stepped_at: float = 0  # When the wall clock last stepped, or the site time moved.
    moves: int = 0  # How many moves have been made.
    moved_s: float = 0  # The sum of all moves.

    @classmethod
    def beginning(cls, at: float) -> "Reckoning":
        return cls(at, seen_to=at, running_since=at, unchecked_since=at)

    @property
    def is_doubted(self) -> bool:
        return max(abs(self.wall_error_s), abs(self.jumped_s)) >= ALERT_FROM_S

    def sure_time(self, now: float) -> float:
        """Returns `now` without any jump ahead that is still unconfirmed."""
        return now - max(0.0, self.jumped_s)

    def is_vouched(self) -> bool:
        """Returns whether the fleet has agreed with the site time in the last 15 minutes."""
        return self.vouched_at is not None and self.at - self.vouched_at < _VOUCHED_FOR_S


def resume(known: Reckoning, wall: float, ran_until: float = 0) -> None:
    """Sets the site time at a restart. If the wall clock has gone back, `follow_wall` then treats that as a step.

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
    """Brings the reckoning up to `now`, and counts the time in between as seen."""
    known.seen_to = min(now, known.seen_to + max(0.0, now - known.at))
    known.at = now


def follow_wall(known: Reckoning, error_s: float) -> Move | None:
    """Decides whether to follow a step of the wall clock, which is `error_s` ahead of the site time."""
    before_s = known.wall_error_s
    known.wall_error_s = error_s
    if abs(error_s - before_s) < SAME_WITHIN_S:
        return None
    known.stepped_at = known.at
    known.overruled_s = None
    if abs(error_s) < SAME_WITHIN_S:  # The wall clock has come back to the site time.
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
    """Returns the testimonies of the majority that agrees, or an empty list.

    If the wall clock is days from the site time, a device within minutes of the wall clock counts as showing its time.
    """
    error_s = known.wall_error_s
    if abs(error_s) <= _LARGEST_FOLLOWED_S:
        return majority(testimonies)
    return majority(
        [each._replace(ahead_s=error_s) if abs(each.ahead_s - error_s) < _NEAR_S else each for each in testimonies]
    )


def follow_fleet(known: Reckoning, testimonies: Sequence[Testimony]) -> Move | None:
    """Decides whether to move the site time to the time that most devices show.

    One device is enough if it only chooses between times that the server's own clocks have offered. But a backlog can
    show any earlier time, such as the time of a stop, so as a rule only a steady device can confirm an earlier time.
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
    """Moves the site time to the wall clock, which an admin says is right, and ends all doubt."""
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
    """Updates the reckoning for a move that has been made."""
    known.at += move.by_s
    known.running_since = min(known.running_since + move.by_s, known.at)
    known.wall_error_s -= move.by_s
    known.moves += 1
    known.moved_s += move.by_s
    known.seen_to = min(known.seen_to, known.at)
    known.stepped_at = known.unchecked_since = known.at
    if known.vouched_at is not None:
        known.vouched_at += move.by_s
