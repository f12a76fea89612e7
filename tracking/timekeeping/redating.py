"""Gives true times to the records that arrived while the site time was wrong.

A move of the site time only queues a task. The worker carries it out in small, idempotent steps.
"""

from collections.abc import Iterator

import msgspec
from django.db import transaction
from django.db.models import Q

from tracking.domain import retiming
from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.report import Report
from tracking.domain.retiming import Shift
from tracking.domain.state import State
from tracking.domain.timing import CLOCK_AHEAD_S, DAY_S
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.history import changes, columns, records, sealed, storing
from tracking.history.changes import Carried
from tracking.models import Chore, Misdated, RadioDay, TripNote
from tracking.office import notes

_NAME = "redating"
_STEP_S = 6 * 3600  # One transaction covers this much of one radio's history.
_LONGEST_BACKLOG_S = 30 * DAY_S


class _Task(msgspec.Struct):
    shift: Shift
    given_s: dict[int, int]  # For each address, the error that the radio's clock was wrongly given.


def _tasks() -> list[_Task]:
    return msgspec.convert(Chore.status_of(_NAME).get("tasks", []), list[_Task], str_keys=True)


def _affects_records(shift: Shift, given_s: dict[int, int]) -> bool:
    return shift.wrong_since is not None or bool(given_s) or shift.by_s > CLOCK_AHEAD_S


def plan(shift: Shift, given_s: dict[int, int]) -> None:
    """Queues a task for the shift, if the shift can affect any record."""
    if _affects_records(shift, given_s):
        with Chore.editing(_NAME) as row:
            row.status = {"tasks": msgspec.to_builtins([*_tasks(), _Task(shift, given_s)], str_keys=True)}


@sealed.passing_over_damage()
def move_trip_notes(shift: Shift, given_s: dict[int, int]) -> None:
    """Moves each trip's note as far as its records will be moved, so that a private trip stays private."""
    task = _Task(shift, given_s)
    earliest = shift.suspect_since + min(0, shift.by_s) - _LONGEST_BACKLOG_S
    for note in TripNote.objects.filter(ended_at__gte=instant(earliest)) if _affects_records(shift, given_s) else ():
        _move_note(note, task)


def follow_pending_moves(note: TripNote) -> None:
    """Moves a new note as far as the tasks that are still queued will move its trip's records."""
    for task in _tasks():
        _move_note(note, task)


def _move_note(note: TripNote, task: _Task) -> None:
    start, end = notes.span(note)
    changed = _changed_records(note.address, start, end + 1, task) if note.address else []
    if by_s := next((new.at - old.at for old, new in changed if new.at != old.at), 0):
        notes.move(note, by_s)


def is_pending() -> bool:
    return bool(_tasks())


def steps() -> Iterator[None]:
    """Carries out the queued tasks in order, and yields after each step."""
    while tasks := _tasks():
        yield from _carry_out(tasks[0])
        with Chore.editing(_NAME) as row:
            if _tasks()[:1] == tasks[:1]:  # Another worker may have finished the task already.
                row.status = {"tasks": row.status["tasks"][1:]}


def _carry_out(task: _Task) -> Iterator[None]:
    """Redates every radio's day that the task may affect, and yields after each step.

    A record is stored near its wrong time of arrival, or near the true time if it had its own date. Both are searched.
    """
    shift = task.shift
    for offset_s in (0, round(shift.by_s)):
        start = int(shift.suspect_since) - _LONGEST_BACKLOG_S + offset_s
        end = int(shift.wrong_until) + CLOCK_AHEAD_S + offset_s
        days = RadioDay.objects.filter(day__range=(start // DAY_S, end // DAY_S))
        if shift.wrong_since is None:
            misdated = Misdated.objects.filter(time__range=(start, end)).values("address")
            days = days.filter(Q(address__in=task.given_s) | Q(address__in=misdated))
        else:  # A sealed day from before the error began has received no record since.
            days = days.exclude(has_rows=False, day__lt=(shift.wrong_since + offset_s) // DAY_S - 1)
        for address, day in sorted(days.values_list("address", "day"), key=lambda row: -row[1]):
            for at in range(day * DAY_S, (day + 1) * DAY_S, _STEP_S):
                if at < end:
                    _redate(address, at, at + _STEP_S, task)
                    yield


@sealed.passing_over_damage()
def _redate(address: int, start: int, end: int, task: _Task) -> None:
    if not _changed_records(address, start, end, task):  # Most periods have nothing to change, and need no lock.
        return
    with transaction.atomic():
        states = radios.lock([address])
        moves = _changed_records(address, start, end, task)
        storing.remove([old for old, _new in moves], states)
        storing.store([new for _old, new in moves], states)
        _reset_stored_to(address, states[address])
        radios.save(states, Roster.current().deadlines(states))


def _changed_records(address: int, start: int, end: int, task: _Task) -> list[tuple[Report, Report]]:
    """Returns a pair for each record that the task changes: as it is stored, and as it should be."""
    rows = Misdated.objects.filter(address=address, time__gte=start, time__lt=end)
    claimed = {(at, digest): gmt for at, digest, gmt in rows.values_list("time", "digest", "gmt")}
    found = []
    for old in records.read(address, start, end):
        new = msgspec.structs.replace(old)
        if retiming.redate(new, task.shift, task.given_s.get(address), claimed.get((old.at, old.digest))):
            found.append((old, new))
    return found


def _reset_stored_to(address: int, state: State) -> None:
    """Sets `stored_to` to the time of the latest record, because ingest is slower while that is in the future."""
    if latest := next(columns.of_radio(Carried(address, BEGINNING, END), ["time"], backwards=True), None):
        latest_at = int(latest["time"][-1])
        if latest_at < state.stored_to:  # New records may now come at times that a reader takes for settled.
            changes.mark_rewritten(state, latest_at + 1, state.stored_to)
        state.stored_to = latest_at
