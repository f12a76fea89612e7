"""Moves one batch from a spool to the database: decodes it, ingests it, and only then deletes it from the spool.

A crash between the last two steps repeats the batch, which is safe because ingest is idempotent. If a batch fails for
any reason but an outage, it is halved until the datagram at fault is found, and that datagram is set aside.
"""

import gc
import logging
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NamedTuple

from django.db import DataError, IntegrityError

from gateway.errors import UNEXPECTED
from gateway.pacing import Pace
from gateway.protocol import decoders, trackers
from gateway.protocol import payload as morse
from gateway.protocol.refusal import Refused
from gateway.spool import Batch, Item, Spool
from gateway.tally import Tally
from tracking import clock
from tracking.domain.address import Named, format_address, is_tracker
from tracking.domain.report import Report
from tracking.domain.timing import date_report
from tracking.domain.witnesses import Panel
from tracking.fleet.roster import Roster
from tracking.ingest.admission import MAX_UNMAPPED
from tracking.ingest.live_state import Noise
from tracking.ingest.pipeline import ingest
from tracking.runner.database import DATABASE_ERRORS
from tracking.timekeeping import site_time

log = logging.getLogger(__name__)

# A batch is whatever has gathered in the spool. It is small in light traffic, and under load it grows, which spreads
# its fixed costs over more datagrams.
LARGEST_BATCH = 40_000
LARGEST_TRACKERS_BATCH = 2_000  # smaller, because a MORSE panic may have to wait for a trackers' batch


def is_outage(error: Exception) -> bool:
    """Returns True if the database is down, locked or full, and False if it objects to the rows themselves."""
    return isinstance(error, DATABASE_ERRORS) and not isinstance(error, DataError | IntegrityError)


def drain_once(
    spool: Spool,
    tally: Tally,
    *,
    of_trackers: bool = False,
    pace: Pace | None = None,
    panel: Panel | None = None,
    lazily: bool = False,
) -> int:
    """Stores one batch, and returns its size. In an outage it raises, and the batch stays in the spool.

    With a `pace`, old records may be postponed to later batches. With a `panel`, the devices' clocks are compared with
    the site's time first. See `Spool.remove` for `lazily`.
    """
    gc.disable()  # a batch's objects are all freed with it, so searching them for cycles is wasted time
    try:
        batch = spool.peek(LARGEST_TRACKERS_BATCH, in_order=True) if of_trackers else spool.peek(LARGEST_BATCH)
        if any(batch.keys):
            with pace.timing() if pace else nullcontext():
                spool.remove(batch, _store_batch(spool, batch, tally, pace, panel), lazily=lazily)
        return len(batch.items) or sum(map(len, batch.keys))
    except clock.TimeMoved:  # nothing was stored, and the batch must be dated again by the new time
        return drain_once(spool, tally, of_trackers=of_trackers, pace=pace, panel=panel, lazily=lazily)
    finally:
        gc.enable()


class _Decoded(NamedTuple):
    items: Sequence[Item]
    reports: list[Report]
    origins: list[int]  # for each report, the index of its item
    undecodable: list[tuple[Noise, Refused, bytes]]
    named: dict[int, Named]  # the trackers among the senders, by address; empty for a MORSE batch


def _store_batch(spool: Spool, batch: Batch, tally: Tally, pace: Pace | None, panel: Panel | None) -> list[Item]:
    """Stores the batch, and returns the items that `pace` has postponed."""
    items = batch.dated(clock.now())
    postponed = set[int]()
    decoded = None
    with suppress(Exception):  # `_store_or_split` finds the item at fault
        decoded = _decode(items)
    if decoded and panel:
        own = decoded.reports
        if batch.inherited_to:  # what an earlier run received is no evidence about this run's clock
            own = [
                each
                for each, index in zip(own, decoded.origins, strict=True)
                if batch.items[index][0] > batch.inherited_to
            ]
        _check_site_time(panel, own, batch.moved_s)
    if decoded and pace and (waiting := pace.too_old_for_now(decoded.reports)):
        postponed = {decoded.origins[index] for index in waiting}
        decoded = _without(decoded, postponed)
        items = list(decoded.items)
    failed = _store_or_split(items, tally, batch.moved_s, decoded) if items else []
    if failed:
        spool.set_aside(failed)
    return [batch.items[index] for index in sorted(postponed)]


def _without(decoded: _Decoded, postponed: set[int]) -> _Decoded:
    """Returns the batch without the items at these indexes, each of which has a report."""
    kept = [index for index in range(len(decoded.items)) if index not in postponed]
    new_index = {old: new for new, old in enumerate(kept)}
    reports = [report for report, old in zip(decoded.reports, decoded.origins, strict=True) if old in new_index]
    origins = [new_index[old] for old in decoded.origins if old in new_index]
    items = [decoded.items[index] for index in kept]
    named = {item[2]: decoded.named[item[2]] for item in items} if decoded.named else {}
    return _Decoded(items, reports, origins, decoded.undecodable, named)


def _check_site_time(panel: Panel, reports: Sequence[Report], moved_s: float) -> None:
    """Lets the devices' clocks correct the site's time, and raises TimeMoved if that time has moved.

    This runs before the batch is stored, so that no record is retimed by a clock that the same batch proves wrong.
    """
    roster = Roster.current()
    if clock.moved_s() == moved_s:
        testimonies = panel.hear(reports, clock.now(), moved_s, lambda address: bool(roster.watch(address).vehicle))
        site_time.follow_fleet(testimonies)
    if clock.moved_s() != moved_s:
        raise clock.TimeMoved


def _store_or_split(
    items: Sequence[Item], tally: Tally, moved_s: float, decoded: _Decoded | None = None, retried: bool = False
) -> list[tuple[Item, str]]:
    """Stores the items, halving them after a failure. Returns each item that cannot be stored, with its error."""
    try:
        _store(decoded or _decode(items), tally, moved_s)
        return []
    except Exception as error:
        if is_outage(error) or isinstance(error, clock.TimeMoved):
            raise
        if half := len(items) // 2:
            return _store_or_split(items[:half], tally, moved_s) + _store_or_split(items[half:], tally, moved_s)
        if isinstance(error, IntegrityError) and not retried:  # an admin may have deleted something meanwhile
            return _store_or_split(items, tally, moved_s, retried=True)
        [(arrived, link, address, payload)] = items
        with suppress(ValueError):  # damage may have spoilt the sender's name too
            address = trackers.sender(payload) if is_tracker(address) else address
        sender = format_address(address)
        log.exception("set aside a datagram from %s that could not be stored: %s", sender, payload.hex().upper())
        tally.refuse(Refused("set aside", UNEXPECTED), arrived / 1e6, link, payload, address)
        return [(items[0], repr(error))]


def _decode(items: Sequence[Item]) -> _Decoded:
    named = {item[2]: trackers.sender(item[3]) for item in items} if is_tracker(items[0][2]) else {}
    decoded = _Decoded(items, [], [], [], named)
    addresses = [item[2] for item in items]
    for index in sorted(range(len(items)), key=addresses.__getitem__):  # sorted by radio, as every later step expects
        arrived, link, address, payload = items[index]
        try:
            report = decoders.decode(address, payload) if named else morse.decode(payload)
        except Refused as why:
            decoded.undecodable.append((Noise(address, arrived / 1e6, link), why.with_traceback(None), payload))
            continue
        report.address = address
        report.link = link
        date_report(report, arrived / 1e6)
        decoded.reports.append(report)
        decoded.origins.append(index)
    return decoded


def _store(decoded: _Decoded, tally: Tally, moved_s: float | None = None) -> None:
    items, reports, _origins, undecodable, named = decoded
    outcome = ingest(reports, [noise for noise, _, _ in undecodable], named.values(), moved_s)
    tally.ingested(items, outcome.stored, outcome.repeats)
    for noise, reason, payload in undecodable:
        tally.refuse(reason, noise.arrived, noise.link, payload, named.get(noise.address, noise.address))
    too_many = Refused("too many unmapped radios", f"the limit is {MAX_UNMAPPED}")
    for report in outcome.turned_away:
        tally.refuse(too_many, report.arrived, report.link, b"", named.get(report.address, report.address))
