"""Stores the reckoning of the site time, and carries out the decisions of `domain.reckoning`."""

import logging
from collections.abc import Callable, Sequence

import msgspec
from axes.models import AccessAttempt
from django.db.models import Max

from tracking import clock
from tracking.alerts import site_alerts
from tracking.domain import reckoning
from tracking.domain.instants import instant
from tracking.domain.reckoning import Move, Reckoning
from tracking.domain.witnesses import AGREES_WITHIN_S, Testimony
from tracking.models import Chore, Gateway, Outage
from tracking.models.gateway import CLOCK
from tracking.timekeeping import moving

log = logging.getLogger(__name__)

_VOUCH_EVERY_S = 60  # The fleet's continued agreement is written to the database only this often.


def load() -> Reckoning:
    """Returns the stored reckoning.

    A new, upgraded or restored site has none, and begins from the time at which a gateway last listened.
    """
    if status := Chore.status_of(CLOCK):
        return msgspec.convert(status, Reckoning)
    last_beat = Gateway.objects.aggregate(at=Max("beat_at"))["at"]
    return Reckoning.beginning(last_beat or Outage.objects.aggregate(at=Max("down_at"))["at"] or clock.now())


def is_stored() -> bool:
    return bool(Chore.status_of(CLOCK))


def seen_to() -> float:
    """Returns how far time has been seen to pass. Code that deletes by age must use this, and no later time."""
    return min(load().seen_to, clock.now())


def sure_time() -> float:
    """Returns the site time without any jump ahead that is still unconfirmed."""
    return load().sure_time(clock.now())


def borrow() -> None:
    """Sets this process's clock to the site time and stores nothing, as suits a short management command."""
    if is_stored():
        known = load()
        reckoning.resume(known, clock.wall())
        clock.start_at(known.at, known.moves, known.moved_s)


def resume(ran_until: float) -> None:
    """Sets and stores the site time, in the first process of a site that starts."""
    with Chore.editing(CLOCK) as row:
        known = load()
        if not known.was_vouched:
            moving.question_recorders_errors(known.running_since)
        reckoning.resume(known, clock.wall(), ran_until)
        clock.start_at(known.at, known.moves, known.moved_s)
        row.status = msgspec.to_builtins(known)
    _forget_future_lockouts()
    follow_wall()


def follow_wall() -> None:
    _update(_follow_wall)


def _follow_wall(known: Reckoning) -> Move | None:
    return reckoning.follow_wall(known, clock.wall() - clock.now())


def follow_fleet(testimonies: Sequence[Testimony]) -> None:
    """Moves or confirms the site time by the devices' clocks.

    The testimonies were measured against this process's time, so they are dropped if the site time moves meanwhile.
    """
    if not testimonies:
        return
    moved_s = clock.moved_s()
    known = load()
    if not (most := reckoning.fleet_majority(known, testimonies)):
        return
    was_just_vouched = known.vouched_at is not None and abs(clock.now() - known.vouched_at) < _VOUCH_EVERY_S
    if was_just_vouched and known.unchecked_since is None and abs(most[0].ahead_s) < AGREES_WITHIN_S:
        return

    def follow_unless_moved(current: Reckoning) -> Move | None:
        return reckoning.follow_fleet(current, testimonies) if current.moved_s == moved_s else None

    # A trial on a copy of the reckoning avoids taking the lock when nothing would change.
    trial = msgspec.structs.replace(known)
    if reckoning.follow_fleet(trial, testimonies) or trial != known or wall_has_stepped(trial):
        _update(_follow_wall, follow_unless_moved)


def confirm() -> None:
    """Accepts an admin's word that the server's clock is right."""
    _update(_follow_wall, reckoning.confirm)


def confirm_unless_contradicted() -> None:
    """Does what `confirm` does, unless the fleet's GPS has just vouched for the site time.

    In that case the site time stays as it is, and counts as seen.
    """

    def decide(known: Reckoning) -> Move | None:
        if not known.is_vouched():
            return reckoning.confirm(known)
        known.seen_to = known.at
        return None

    _update(_follow_wall, decide)


def wall_has_stepped(known: Reckoning) -> bool:
    return abs(clock.wall() - clock.now() - known.wall_error_s) >= reckoning.SAME_WITHIN_S


def _update(*decisions: Callable[[Reckoning], Move | None]) -> None:
    """Locks the reckoning, runs each decision on it in turn, and makes the moves that they return.

    The site time and the stored waits move in one transaction.
    """
    with Chore.editing(CLOCK) as row:
        known = load()
        clock.catch_up(known.moves, known.moved_s)
        reckoning.advance(known, clock.now())
        stepped_at = known.stepped_at
        for decide in decisions:
            if move := decide(known):
                log.warning("the site's time moves by %+.0f s", move.by_s)
                site_alerts.note_clock_move(known, move)  # This comes first, so that the alert's own times move too.
                moving.move(known, move)
                reckoning.apply_move(known, move)
        if known.stepped_at != stepped_at:
            _forget_future_lockouts()
        row.status = msgspec.to_builtins(known)
    clock.catch_up(known.moves, known.moved_s)
    with Chore.editing(CLOCK):
        site_alerts.check_clock(load())


def _forget_future_lockouts() -> None:
    """Deletes failed logins that are dated in the future, which would lock a user out until then.

    django-axes dates them by the wall clock, which may have been ahead.
    """
    AccessAttempt.objects.filter(attempt_time__gt=instant(clock.wall() + 60)).delete()
