"""Admits new addresses, up to a limit on unmapped addresses, so that a faulty link cannot fill the map."""

from collections.abc import Sequence
from operator import attrgetter

from tracking.domain.address import kind_of, range_of
from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.ingest.live_state import Noise

MAX_UNMAPPED = 1_000  # The limit applies to each kind of device.


def admit(
    reports: Sequence[Report], noise: Sequence[Noise], states: dict[int, State], roster: Roster
) -> tuple[Sequence[Report], list[Report]]:
    """Adds the admitted radios to `states`. Returns the reports that were admitted, and those that were refused."""
    unheard = {address for address, state in states.items() if state.heard_at is None}
    senders = dict.fromkeys(map(attrgetter("address"), reports))
    new = [address for address in senders if address not in states or address in unheard]
    # Noise never admits an unknown address, but it does count as hearing a radio that is in a vehicle.
    known = {a for a in (*new, *(each.address for each in noise)) if a in roster.assignments}
    strangers = [address for address in new if address not in known]
    let_in = _within_limits(strangers)
    if missing := (known | let_in) - states.keys():
        states |= radios.create(missing)
    for address in unheard - known - let_in:
        del states[address]
    if len(strangers) == len(let_in):
        return reports, []
    return [r for r in reports if r.address in states], [r for r in reports if r.address not in states]


def _within_limits(strangers: Sequence[int]) -> set[int]:
    """Returns the addresses for which there is room.

    Each kind of device has its own limit, so that phones from the internet cannot crowd out MORSE radios.
    """
    let_in = set()
    for kind in set(map(kind_of, strangers)):
        room = max(0, MAX_UNMAPPED - radios.unmapped().filter(address__range=range_of(kind)).count())
        let_in.update([address for address in strangers if kind_of(address) == kind][:room])
    return let_in
