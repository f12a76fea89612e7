"""Stores each report in history exactly once, whether its day is open or sealed.

A repeat is recognised by its key: the address, the time and the datagram's checksum. The usual report is later than its
radio's `stored_to`, so it cannot be a repeat and needs no look-up.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from operator import add, itemgetter

import numpy as np
from django.db import connection

from tracking.domain.address import is_tracker, number_of
from tracking.domain.report import MISDATED, Extras, Report
from tracking.domain.state import State
from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.history import changes, packing, record_tail, sealed
from tracking.history.changes import NEWEST_S
from tracking.models import Misdated, Record, TailRecord, bulk, labels

_KEY = ("bucket", "address", "time", "digest")


def _key(report: Report) -> tuple[int, ...]:
    return report.at // BUCKET_S, report.address, report.at, report.digest


def store(reports: Sequence[Report], states: Mapping[int, State], *, to_tail: bool = False) -> list[Report]:
    """Stores the reports that are not repeats, and returns them in order of arrival. Their radios must be locked."""
    _redate_repeats(reports)
    not_later = [r for r in reports if r.at <= states[r.address].stored_to]
    possible_repeats = [r for r in not_later if _may_be_stored(r, states[r.address])]
    known = bulk.existing(Record, _KEY, list(map(_key, possible_repeats)))
    known |= record_tail.keys_of({r.address for r in possible_repeats})
    known |= _keys_in_sealed_days(possible_repeats, states)
    fresh = _without_repeats(reports, known)
    rows = []
    days = set()
    for r in fresh:
        at = r.at
        row = (
            at // BUCKET_S, r.address, at, r.digest, int(r.arrived) - at, r.source, r.fix, r.lat, r.lon,
            r.speed_kmh, r.azimuth, r.height, r.inputs, r.flags, r.no, r.base, r.dq, r.rss,
        )  # fmt: skip
        rows.append(row)
        state = states[r.address]
        latest = state.stored_to
        # Only a radio's newest records may go without noting their day. See `changes`.
        if at // DAY_S != latest // DAY_S or at < latest - NEWEST_S or at < state.sealed_to:
            days.add((r.address, at // DAY_S))
        if at > latest:
            state.stored_to = at
    # The others lie beyond what was stored before this batch, and so are growth in whatever order they came.
    for r in _without_repeats(not_later, known):
        changes.mark_rewritten(states[r.address], r.at, r.at)
    names: tuple[str, ...] = (*_KEY, "delay_s", *sealed.VALUES)
    if is_tracker(max(states, default=0)):
        names = names + sealed.EXTRAS
        rows = list(map(add, rows, _extras(fresh)))
    # A gateway's reports come grouped by address. In order of bucket, each database page is visited only once.
    rows.sort(key=itemgetter(0))
    bulk.insert(TailRecord if to_tail else Record, names, rows)
    changes.note(days, states)
    return fresh


def _without_repeats(reports: Sequence[Report], known: set[tuple[int, ...]]) -> list[Report]:
    """Returns the first report of each key that is not in `known`."""
    if not known and len({report.digest for report in reports}) == len(reports):  # This is the usual batch.
        return list(reports)
    firsts: dict[tuple[int, ...], Report] = {}
    for report in reports:
        firsts.setdefault(_key(report), report)
    return [report for key, report in firsts.items() if key not in known]


def _extras(reports: Sequence[Report]) -> list[tuple[int | None, ...]]:
    """Returns each report's values in the order of `sealed.EXTRAS`.

    A driver's key is stored as a number, and its text as a label.
    """
    texts = {report.extras.driver_key for report in reports if report.extras}
    numbers = {text: number_of("driver", text) for text in texts if text}
    labels.remember(numbers.values())
    keys = {None: None, "": 0} | {text: int(number) for text, number in numbers.items()}
    return [
        (*(e.battery_pct, e.supply_mv, e.accuracy_m, e.satellites, e.odometer_m), keys[e.driver_key], *_lines(e))
        if (e := report.extras)
        else (None,) * len(sealed.EXTRAS)
        for report in reports
    ]


def _lines(extras: Extras) -> tuple[int, int | None]:
    return extras.known_lines, extras.carried_lines


def _by_day(reports: Iterable[Report]) -> dict[tuple[int, int], list[Report]]:
    found = defaultdict(list)
    for report in reports:
        found[report.address, report.at // DAY_S].append(report)
    return found


def _identities(columns: packing.Columns) -> list[tuple[int, int]]:
    return list(zip(columns["time"].tolist(), columns["digest"].tolist(), strict=True))


def _keys_in_sealed_days(reports: Sequence[Report], states: Mapping[int, State]) -> set[tuple[int, ...]]:
    found = set()
    for (address, day), some in _by_day(r for r in reports if r.at < states[r.address].sealed_to).items():
        period = min(report.at for report in some), max(report.at for report in some) + 1
        if columns := sealed.read(address, day, ("time", "digest"), *period):
            held = set(_identities(columns))
            found |= {_key(report) for report in some if (report.at, report.digest) in held}
    return found


def _may_be_stored(report: Report, state: State) -> bool:
    """Returns whether a report that is no later than `stored_to` may be a repeat.

    A report of that very second is certainly new if its record number is beyond the radio's current run.
    """
    run = state.run
    has_new_number = run and run[0] == report.recorder and (report.no or 0) > run[2]
    return report.at < state.stored_to or not has_new_number


def _redate_repeats(reports: Sequence[Report]) -> None:
    """Gives the repeat of a misdated report the time of its first arrival, so that both have the same key.

    A report whose date lies in the future is timed at its arrival. `Misdated` remembers that time.
    """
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


def remove(reports: Sequence[Report], states: Mapping[int, State]) -> None:
    """Deletes records, sealed or not. Use it only to store them again under other times, in the same transaction."""
    record_tail.merge()
    with connection.cursor() as cursor:
        match = " AND ".join(f'"{column}" = %s' for column in _KEY)
        cursor.executemany(f"DELETE FROM {Record._meta.db_table} WHERE {match}", list(map(_key, reports)))
    by_day = _by_day(reports)
    for (address, day), some in by_day.items():
        changes.mark_rewritten(states[address], min(r.at for r in some), max(r.at for r in some))
        may_be_sealed = day * DAY_S < states[address].sealed_to
        columns = sealed.read(address, day) if may_be_sealed else None
        if columns:
            gone = {(report.at, report.digest) for report in some}
            left = packing.take(columns, np.array([each not in gone for each in _identities(columns)], dtype=bool))
            sealed.save(address, day, left, sealed.pack(left))
    changes.note(set(by_day), states)
