"""From the spool to the database: decode a batch, ingest it, and only then forget it."""

import gc
import logging
from collections.abc import Sequence
from operator import itemgetter

from django.db import DatabaseError, DataError, IntegrityError, InterfaceError

from gateway.protocol import decoders, trackers
from gateway.protocol import payload as morse
from gateway.protocol.refusal import Refused
from gateway.spool import Item, Spool
from gateway.tally import Tally
from tracking.domain.address import format_address, is_tracker
from tracking.domain.timing import date_report
from tracking.ingest.admission import MAX_UNMAPPED
from tracking.ingest.live_state import Noise
from tracking.ingest.pipeline import ingest

log = logging.getLogger(__name__)

# A batch is whatever has gathered, so it is small when traffic is light and grows to share its costs under load.
LARGEST_BATCH = 40_000
LARGEST_TRACKERS_BATCH = 2_000  # a MORSE panic may have to wait for one


def is_outage(error: Exception) -> bool:
    """The database is down, locked or full, as opposed to objecting to these rows."""
    return isinstance(error, DatabaseError | InterfaceError) and not isinstance(error, DataError | IntegrityError)


def drain_once(spool: Spool, tally: Tally, *, of_trackers: bool = False) -> int:
    """Returns the number of datagrams dealt with. In an outage it raises, and they stay in the spool."""
    gc.disable()  # a batch's objects all die with it, so searching them for cycles is wasted
    try:
        batch = spool.peek(LARGEST_TRACKERS_BATCH, in_order=True) if of_trackers else spool.peek(LARGEST_BATCH)
        if batch.items:
            if failed := _store_or_split(batch.items, tally):
                spool.set_aside(failed)
            spool.remove(batch)
        return len(batch.items)
    finally:
        gc.enable()


def _store_or_split(items: Sequence[Item], tally: Tally, retried: bool = False) -> list[tuple[Item, str]]:
    """Returns those that cannot be stored, each with its error."""
    try:
        _store(items, tally)
        return []
    except Exception as error:
        if is_outage(error):
            raise
        if half := len(items) // 2:
            return _store_or_split(items[:half], tally) + _store_or_split(items[half:], tally)
        if isinstance(error, IntegrityError) and not retried:  # an admin may have deleted something meanwhile
            return _store_or_split(items, tally, retried=True)
        [(arrived, link, address, payload)] = items
        address = trackers.sender(payload) if is_tracker(address) else address
        sender = format_address(address)
        log.exception("set aside a datagram from %s that could not be stored: %s", sender, payload.hex().upper())
        tally.refuse(Refused("set aside", repr(error)), arrived / 1e6, link, payload, address)
        return [(items[0], repr(error))]


def _store(items: Sequence[Item], tally: Tally) -> None:
    reports, undecodable = [], []
    named = {item[2]: trackers.sender(item[3]) for item in items} if is_tracker(items[0][2]) else {}
    for arrived, link, address, payload in sorted(items, key=itemgetter(2)):  # by radio, as every later step goes
        try:
            report = decoders.decode(address, payload) if named else morse.decode(payload)
        except Refused as why:
            undecodable.append((Noise(address, arrived / 1e6, link), why.with_traceback(None), payload))
            continue
        report.address, report.link = address, link
        date_report(report, arrived / 1e6)
        reports.append(report)
    outcome = ingest(reports, [noise for noise, _, _ in undecodable], named.values())
    tally.ingested(items, outcome.stored, outcome.repeats)
    for noise, reason, payload in undecodable:
        tally.refuse(reason, noise.arrived, noise.link, payload, named.get(noise.address, noise.address))
    too_many = Refused("too many unmapped radios", f"the limit is {MAX_UNMAPPED}")
    for report in outcome.turned_away:
        tally.refuse(too_many, report.arrived, report.link, b"", named.get(report.address, report.address))
