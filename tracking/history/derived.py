"""A cache of values that are computed from a vehicle's records, such as its trips. It never serves a stale value.

Computing a year of trips from the records is slow, but the past can change: a backlog arrives, an assignment is mended,
a zone is redrawn. Invalidating the cache from every such place would be easy to forget. So each read validates instead.

A vehicle's history is cut into *stretches*. A stretch is a UTC day on which the vehicle has records, together with the
empty days after it. A `Method` computes a value for one stretch. It gets its records from a `Reader`, which remembers
how far before and after the stretch the method looked. The value is stored in `Derived` with that range and a *basis*:
a checksum of the radios and revisions in the range (see `changes`), the method's settings and `VERSION`.

- `read` recomputes the basis. If it differs, or the row is missing or damaged, `read` computes the value afresh.
- An open day changes all the time, so its value is kept in memory instead, and only brought up to date (`open_days`).
- Only `update` writes, and the worker calls it. So the worker decides how fast an answer is, but never what it is.
- Any row of `Derived` may be deleted at any time.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import zstandard
from django.db import IntegrityError, transaction

from tracking import clock
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S
from tracking.files import tables
from tracking.fleet.roster import Roster
from tracking.history import changes, open_days, records, sealing
from tracking.history.changes import Carried, Snapshot
from tracking.history.open_days import OpenDay, Value
from tracking.history.surroundings import Surroundings
from tracking.models import Derived, Vehicle, bulk
from tracking.runner.database import DATABASE_ERRORS

T = TypeVar("T")

# Increase this when a method changes, or a judgement in `domain` that a method uses. Everything is then recomputed.
VERSION = 5
_TABLE = Derived._meta.db_table
_NO_DAY = END // DAY_S
_DAYS_AT_ONCE = 400
_thread_local = threading.local()


class Stretch(NamedTuple):
    start: int
    end: int

    @property
    def day(self) -> int:
        return self.start // DAY_S


class Reader(Surroundings):
    """A method's only access to the records."""

    def __init__(
        self, vehicle: Vehicle, stretch: Stretch, roster: Roster, stale: Any = None, open_day: OpenDay | None = None
    ) -> None:
        """Takes as `stale` the stretch's previous value, of which a method may reuse what it knows is unchanged."""
        super().__init__(vehicle, *stretch, open_day)
        self.roster = roster
        self.stale = stale


class Method(Generic[T]):
    """One kind of derived value, and the function that computes it for a stretch.

    `settings` returns everything besides the records that the value depends on, as an object with a stable `repr`.
    """

    def __init__(
        self,
        name: str,
        kind: type[T],
        work_out: Callable[[Reader], T],
        settings: Callable[[Vehicle, Roster], object] = lambda vehicle, roster: None,
    ) -> None:
        self.name = name
        self.work_out = work_out
        self._settings = settings
        self._decode = msgspec.msgpack.Decoder(kind).decode

    def settings(self, vehicle: Vehicle, roster: Roster) -> object:
        return VERSION, self._settings(vehicle, roster)

    def encode(self, value: T) -> bytes:
        return zstandard.ZstdCompressor(9, write_checksum=True).compress(msgspec.msgpack.encode(value))

    def decode(self, data: bytes | None) -> T | None:
        """Returns the value, or None if the data is missing or damaged."""
        if not hasattr(_thread_local, "unpacker"):
            _thread_local.unpacker = zstandard.ZstdDecompressor()
        try:
            return self._decode(_thread_local.unpacker.decompress(data)) if data else None
        except (zstandard.ZstdError, msgspec.DecodeError, MemoryError):
            return None


def _stretches_of_days(days: Sequence[int]) -> list[Stretch]:
    return [Stretch(day * DAY_S, following * DAY_S) for day, following in pairwise([*days, _NO_DAY])]


def _days_around(span: Carried, first: int, last: int) -> list[int]:
    """Returns a radio's days with records from `first` to `last`, widened to the nearest such day on each side.

    If `first` has records itself, no earlier day is included.
    """
    lowest, highest = span.days
    own = f"{changes.TABLE} WHERE address = {span.address:d} AND day BETWEEN"
    since = f"COALESCE((SELECT max(day) FROM {own} {lowest:d} AND {min(first, highest):d}), {lowest:d})"
    until = f"COALESCE((SELECT min(day) FROM {own} {max(last + 1, lowest):d} AND {highest:d}), {highest:d})"
    return [day for (day,) in bulk.select("day", f"{own} {since} AND {until}")]


def _stretches(vehicle: Vehicle, start: int, end: int) -> list[Stretch]:
    carried = records.spans(vehicle, BEGINNING, END)
    days = {day for span in carried for day in _days_around(span, start // DAY_S, (end - 1) // DAY_S)}
    return [stretch for stretch in _stretches_of_days(sorted(days)) if stretch.start < end and stretch.end > start]


class Kept(NamedTuple):
    """What the cache holds for one stretch."""

    stretch: Stretch
    data: bytes | None
    is_valid: bool
    lacks_only_newest: bool  # The value is valid except for the live records that have arrived since.


def kept(method: Method[T], vehicle: Vehicle, start: int, end: int, roster: Roster) -> Iterator[Kept]:
    """Yields what is stored for each stretch that the period touches, oldest first, and computes nothing.

    A stretch that is in memory is not looked up, and comes as if nothing were stored.
    """
    stretches = _stretches(vehicle, start, end)
    latest = []
    while stretches and in_memory(method, vehicle, stretches[-1]) is not None:
        latest.append(Kept(stretches.pop(), None, False, False))
    settings = method.settings(vehicle, roster)
    own = "vehicle_id = %s AND method = %s AND day BETWEEN %s AND %s"
    for some in tables.batches(stretches, _DAYS_AT_ONCE):
        query = f"SELECT day, read_from, read_to, basis, noted_basis, data FROM {_TABLE} WHERE {own}"
        rows = {day: rest for day, *rest in bulk.fetch(query, [vehicle.pk, method.name, some[0].day, some[-1].day])}
        read_from = min((row[0] for row in rows.values()), default=0)
        read_to = max((row[1] for row in rows.values()), default=0)
        now = Snapshot(records.spans(vehicle, read_from, read_to))
        for stretch in some:
            first, last, basis, noted_basis, data = rows.get(stretch.day, (0, 0, None, None, None))
            is_valid = basis == now.basis(first, last, settings)
            lacks_only_newest = not is_valid and noted_basis == now.basis(first, last, settings, only_noted=True)
            yield Kept(stretch, data, is_valid, lacks_only_newest)
    yield from reversed(latest)


def in_memory(method: Method[T], vehicle: Vehicle, stretch: Stretch) -> T | None:
    """Returns the value that this process last worked out for an open stretch, which may be stale, or None."""
    day = open_days.known(vehicle.pk, stretch.start)
    known = day and day.values.get(method.name)
    return known.value if known and stretch.day > sealing.last_closed_day(clock.now()) else None


def current(
    method: Method[T], vehicle: Vehicle, stretch: Stretch, roster: Roster, stored: Callable[[], T | None]
) -> Value:
    """Returns the stretch's value as it is now. `stored` returns the value in the database, which may be stale."""
    first_open = (sealing.last_closed_day(clock.now()) + 1) * DAY_S
    day = open_days.get(vehicle.pk, stretch.start, first_open) if stretch.start >= first_open else None
    settings = stretch, method.settings(vehicle, roster)
    if day is None:
        return _worked_out(method, Reader(vehicle, stretch, roster, stored()), settings)
    carried = records.spans(vehicle, BEGINNING, END)
    with day.lock:
        day.catch_up(carried, roster.site.retention_days and _first_day(carried))
        known = day.values.get(method.name)
        if not (known and known.is_current and known.settings == settings):
            reader = Reader(vehicle, stretch, roster, known.value if known else stored(), day)
            known = day.values[method.name] = _worked_out(method, reader, settings)
        return known


def _worked_out(method: Method[T], reader: Reader, settings: object) -> Value:
    value = method.work_out(reader)
    return Value(value, settings, reader.read_from, reader.read_to)


def _first_day(carried: Sequence[Carried]) -> int | None:
    """Returns the radios' first day with records, which changes when retention deletes what an open day looked at."""
    among, listed = bulk.among("address", [each.address for each in carried])
    [(day,)] = bulk.fetch(f"SELECT min(day) FROM {changes.TABLE} WHERE {among}", [listed])
    return day


def read(method: Method[T], vehicle: Vehicle, start: int, end: int) -> Iterator[tuple[Stretch, T]]:
    """Yields each stretch that the period touches, with its current value, oldest first. Do not change a value."""
    roster = Roster.current()
    for stretch, data, is_valid, _ in kept(method, vehicle, start, end, roster):
        value = method.decode(data) if is_valid else None
        if value is None:
            value = current(method, vehicle, stretch, roster, partial(method.decode, data)).value
        yield stretch, value


@contextmanager
def _reporting_to(on_failure: Callable[[Exception], None]) -> Iterator[None]:
    """Passes an error to `on_failure` and goes on, unless it is an outage of the database."""
    try:
        yield
    except DATABASE_ERRORS:
        raise
    except Exception as error:
        on_failure(error)


def warm_up(
    methods: Sequence[Method[Any]], vehicle: Vehicle, start: int, on_failure: Callable[[Exception], None]
) -> None:
    """Brings the values of the stretches from `start` on up to date in memory."""
    roster = Roster.current()
    for stretch in (each for each in _stretches(vehicle, start, END) if each.start >= start):
        for method in methods:
            with _reporting_to(on_failure):
                current(method, vehicle, stretch, roster, partial(_stored_value, method, vehicle, stretch.day))


def update(
    methods: Sequence[Method[Any]],
    vehicle: Vehicle,
    first_day: int,
    last_day: int,
    on_failure: Callable[[Exception], None],
) -> Iterator[None]:
    """Computes and stores the values that are missing or stale, the newest first, and yields after each.

    The vehicle's assignments must be prefetched. An error in one day goes to `on_failure`, and holds up no other day.
    """
    roster = Roster.current()
    now = Snapshot(records.spans(vehicle, BEGINNING, END))
    source = f"{_TABLE} WHERE vehicle_id = %s AND day BETWEEN %s AND %s"
    rows = bulk.select("method, day, read_from, read_to, basis", source, [vehicle.pk, first_day, last_day])
    stored = {(name, day): rest for name, day, *rest in rows}
    all_settings = [method.settings(vehicle, roster) for method in methods]
    for stretch in reversed([each for each in _stretches_of_days(now.days) if first_day <= each.day <= last_day]):
        made = []
        for method, settings in zip(methods, all_settings, strict=True):
            read_from, read_to, basis = stored.pop((method.name, stretch.day), (0, 0, None))
            if basis != now.basis(read_from, read_to, settings):
                with _reporting_to(on_failure):
                    stored_value = partial(_stored_value, method, vehicle, stretch.day)
                    value = current(method, vehicle, stretch, roster, stored_value if basis else lambda: None)
                    made.append(_row(method, vehicle, stretch, value, now, settings))
                yield
        if made and not _save(made):
            return
    for gone in tables.batches(sorted(stored)):  # The vehicle has no records on the remaining days any more.
        for name in {name for name, _ in gone}:
            days = [day for each, day in gone if each == name]
            Derived.objects.filter(vehicle=vehicle, method=name, day__in=days).delete()
        yield


def _stored_value(method: Method[T], vehicle: Vehicle, day: int) -> T | None:
    rows = bulk.fetch(
        f"SELECT data FROM {_TABLE} WHERE vehicle_id = %s AND method = %s AND day = %s", [vehicle.pk, method.name, day]
    )
    return method.decode(rows[0][0]) if rows else None


def _row(
    method: Method[Any], vehicle: Vehicle, stretch: Stretch, value: Value, before: Snapshot, settings: object
) -> Derived:
    row = Derived(vehicle=vehicle, method=method.name, day=stretch.day, data=method.encode(value.value))
    row.read_from = value.read_from
    row.read_to = value.read_to
    row.basis = before.basis(row.read_from, row.read_to, settings)
    row.noted_basis = before.basis(row.read_from, row.read_to, settings, only_noted=True)
    return row


def _save(rows: list[Derived]) -> bool:
    """Stores the rows. Returns False if their vehicle has been deleted meanwhile."""
    key = ["vehicle", "method", "day"]
    values = ["read_from", "read_to", "basis", "noted_basis", "data"]
    try:
        with transaction.atomic():
            Derived.objects.bulk_create(rows, update_conflicts=True, unique_fields=key, update_fields=values)
    except IntegrityError:
        return False
    return True
