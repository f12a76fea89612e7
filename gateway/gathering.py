"""Lets light traffic gather for a moment before it is stored, unless somebody is calling for help.

A commit writes the same few pages, and makes the same queries, for one datagram as for twenty. So with a commit for
each datagram, a small site would spend most of its disk writes on those. The datagrams wait in the spool, where they
are already on disk. The hub sends a lone batch on at once, which gives back most of the time that is spent here.
While no browser, program or feed is there to see the delay, a batch gathers for longer.
"""

import time
from collections.abc import Sequence

from gateway.protocol import decoders
from gateway.spool import Item, Spool
from tracking import clock
from tracking.domain.report import SOS
from tracking.fleet.roster import Roster
from tracking.runner import attention

WAIT_S = 0.15  # from the arrival of a batch's first datagram
UNWATCHED_WAIT_S = 1.0
ENOUGH = 20  # datagrams that are worth a commit


def gather(spools: Sequence[Spool]) -> None:
    """Returns when what the spools hold should be stored. They must share one `appended` event."""
    now = clock.now()
    waited_s = now - min(spool.stored_to(now) for spool in spools)
    first_at = time.monotonic() - waited_s
    appended = spools[0].appended
    while True:
        appended.clear()
        if not _is_light(spools):
            return
        roster = Roster.current()
        if any(_is_urgent(item, roster) for spool in spools if spool.depth for item in spool.peek(ENOUGH).items):
            return
        while not appended.is_set():
            is_watched = attention.is_paid() or roster.feeds
            left_s = first_at + (WAIT_S if is_watched else UNWATCHED_WAIT_S) - time.monotonic()
            if left_s <= 0:
                return
            appended.wait(min(left_s, WAIT_S))  # somebody may begin to watch meanwhile


def _is_light(spools: Sequence[Spool]) -> bool:
    return 0 < sum(spool.depth for spool in spools) < ENOUGH and not any(spool.has_backlog for spool in spools)


def _is_urgent(item: Item, roster: Roster) -> bool:
    """Returns True for an SOS, a tracker's panic event, and inputs that satisfy one of the vehicle's rules."""
    _arrived, _link, address, payload = item
    try:
        report = decoders.decode(address, payload)
    except Exception:  # the drain refuses the datagram, or sets it aside
        return False
    if report.flags & SOS or report.event is not None:
        return True
    return report.lines is not None and bool(roster.watch(address).rules.active(report.lines))
