"""The history table: storing each report once, and reading a radio's or a vehicle's back in order."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter

from django.db import connection

from tracking.domain.instants import BEGINNING, span
from tracking.domain.report import MISDATED, Report
from tracking.domain.state import State
from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.models import Misdated, RadioDay, Record, Vehicle, bulk

_KEY = ("bucket", "address", "time", "digest")
VALUES = (
    "source",
    "fix",
    "lat",
    "lon",
    "speed_kmh",
    "azimuth",
    "height",
    "inputs",
    "flags",
    "no",
    "base",
    "dq",
    "rss",
)
# A row becomes a Report by position, so the columns are listed from its fields.
_STORED_FIELDS = Report.__struct_fields__[: Report.__struct_fields__.index("address") + 1]
_READ = ", ".join({"at": '"time"', "arrived": '"time" + delay_s'}.get(name, f'"{name}"') for name in _STORED_FIELDS)
_TABLE = Record._meta.db_table
_CHUNK_S = 3 * 3600
_FIRST_LOOK_BACK_S = 600


def store(reports: Sequence[Report], states: Mapping[int, State]) -> list[Report]:
    """Stores those not stored before, and returns them in order of arrival. Their radios must be locked."""
    _redate_repeats(reports)
    doubtful = [r for r in reports if r.at <= states[r.address].stored_to and _may_be_stored(r, states[r.address])]
    known = bulk.existing(Record, _KEY, [(r.at // BUCKET_S, r.address, r.at, r.digest) for r in doubtful])
    fresh, rows, days = [], [], set()
    for r in reports:
        row = (
            r.at // BUCKET_S, r.address, r.at, r.digest, int(r.arrived) - r.at, r.source, r.fix, r.lat, r.lon,
            r.speed_kmh, r.azimuth, r.height, r.inputs, r.flags, r.no, r.base, r.dq, r.rss,
        )  # fmt: skip
        if (key := row[:4]) in known:
            continue
        known.add(key)
        fresh.append(r)
        rows.append(row)
        state = states[r.address]
        if r.at // DAY_S != state.stored_to // DAY_S:
            days.add((r.address, r.at // DAY_S))
        if r.at > state.stored_to:
            state.stored_to = r.at
    rows.sort(key=itemgetter(0))  # a gateway's come by address, so now each page is visited once
    bulk.insert(Record, (*_KEY, "delay_s", *VALUES), rows)
    bulk.insert(RadioDay, ("address", "day"), sorted(days))
    return fresh


def _may_be_stored(report: Report, state: State) -> bool:
    """The usual report is later than all that its radio has sent, by its time or else its number."""
    run = state.run
    return report.at < state.stored_to or not (run and run[0] == report.recorder and (report.no or 0) > run[2])


def _redate_repeats(reports: Sequence[Report]) -> None:
    """Gives the repeat of a misdated record the time of its first arrival, so that its key is the same."""
    ahead = [report for report in reports if report.gmt is not None and report.gmt > report.arrived + 5]
    if not ahead:
        return
    addresses, listed = bulk.among("address", sorted({report.address for report in ahead}))
    times, claimed = bulk.among("gmt", sorted({report.gmt or 0 for report in ahead}))
    source = f"{Misdated._meta.db_table} WHERE {addresses} AND {times}"
    first = {tuple(row[:3]): row[3] for row in bulk.select('address, gmt, digest, "time"', source, [listed, claimed])}
    new = []
    for report in ahead:
        key = (report.address, report.gmt, report.digest)
        if key in first:
            report.at = first[key]
        elif report.flags & MISDATED:
            first[key] = report.at
            new.append((*key, report.at))
    bulk.insert(Misdated, ("address", "gmt", "digest", "time"), new)


def _order(report: Report) -> tuple[int, int, int]:
    return report.at, report.no or 0, report.digest


def _windows(address: int, start: int, end: int) -> list[tuple[int, int]]:
    """Short spans that cover the radio's records between two times, oldest first."""
    if end - start <= _CHUNK_S:
        return [(start, end)] if start < end else []
    days = RadioDay.objects.filter(address=address, day__range=(start // DAY_S, (end - 1) // DAY_S)).order_by("day")
    return [
        (max(at, start), min(at + _CHUNK_S, end))
        for day in days.values_list("day", flat=True)
        for at in range(day * DAY_S, (day + 1) * DAY_S, _CHUNK_S)
        if at < end and at + _CHUNK_S > start
    ]


def _source(start: int, end: int, condition: str, params: Sequence[object]) -> tuple[str, list[object]]:
    buckets, listed = bulk.among("bucket", range(start // BUCKET_S, (end - 1) // BUCKET_S + 1))
    return f'{_TABLE} WHERE {buckets} AND {condition} AND "time" >= %s AND "time" < %s', [listed, *params, start, end]


def _select(start: int, end: int, condition: str, params: Sequence[object]) -> list[Report]:
    rows = bulk.select(_READ, *_source(start, end, condition, params))
    return sorted([Report(*row) for row in rows], key=_order)


def read(address: int, start: int, end: int) -> Iterator[Report]:
    """Oldest first, a few hours at a time: no cursor stays open, and memory stays flat."""
    for window in _windows(address, start, end):
        yield from _select(*window, "address = %s", [address])


def spans(vehicle: Vehicle, start: int, end: int) -> list[tuple[int, int, int]]:
    """The address, start and end of each radio that the vehicle carried within a period."""
    held = ((each.address, *span(each.started_at, each.ended_at)) for each in vehicle.assignments.all())
    return [(address, max(start, since), min(end, until)) for address, since, until in held]


def of_vehicle(vehicle: Vehicle, start: int, end: int) -> Iterator[Report]:
    return heapq.merge(*(read(*each) for each in spans(vehicle, start, end)), key=_order)


def fixes(reports: Iterable[Report]) -> Iterator[Report]:
    return (report for report in reports if report.lat is not None)


def fixes_before(vehicle: Vehicle, end: int, start: int = BEGINNING) -> Iterator[Report]:
    """The latest first."""
    return heapq.merge(*(backwards(*each) for each in spans(vehicle, start, end)), key=_order, reverse=True)


def backwards(address: int, start: int, end: int) -> Iterator[Report]:
    """A radio's fixes, the latest first. Most callers want only the last few, so the spans that are read grow."""
    length_s = _FIRST_LOOK_BACK_S
    while start < end:
        since = max(start, end - length_s)
        for window in reversed(_windows(address, since, end)):
            yield from reversed(_select(*window, "address = %s AND lat IS NOT NULL", [address]))
        end, length_s = since, length_s * 200


def remove(reports: Sequence[Report]) -> None:
    """Only to store them again under another time, in the same transaction."""
    keys = [(r.at // BUCKET_S, r.address, r.at, r.digest) for r in reports]
    with connection.cursor() as cursor:
        cursor.executemany(
            f'DELETE FROM {_TABLE} WHERE bucket = %s AND address = %s AND "time" = %s AND digest = %s', keys
        )


def of_fleet(start: int, end: int) -> list[Report]:
    """Every radio's fixes within a short period."""
    return _select(start, end, "lat IS NOT NULL", [])


def count_fixes(vehicle: Vehicle, start: int, end: int) -> int:
    total = 0
    for address, since, until in spans(vehicle, start, end):
        for window in _windows(address, since, until):
            source, params = _source(*window, "address = %s AND lat IS NOT NULL", [address])
            total += bulk.select("n", f"(SELECT count(*) n FROM {source}) counted", params)[0][0]
    return total
