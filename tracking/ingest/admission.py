"""Lets new addresses in, up to the limit of unmapped ones, so that a babbling link cannot fill the map."""

from collections.abc import Sequence
from operator import attrgetter

from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.ingest.live_state import Noise

MAX_UNMAPPED = 1_000


def admit(
    reports: Sequence[Report], noise: Sequence[Noise], states: dict[int, State], roster: Roster
) -> tuple[Sequence[Report], list[Report]]:
    """Adds the new radios to `states`; returns the reports let in and those turned away."""
    unheard = {address for address, state in states.items() if state.heard_at is None}
    senders = dict.fromkeys(map(attrgetter("address"), reports))
    new = [address for address in senders if address not in states or address in unheard]
    # Noise makes no radio known, but a vehicle's own radio is heard by it.
    known = {a for a in (*new, *(each.address for each in noise)) if a in roster.assignments}
    strangers = [address for address in new if address not in known]
    room = max(0, MAX_UNMAPPED - radios.unmapped().count()) if strangers else 0
    if missing := (known | set(strangers[:room])) - states.keys():
        states |= radios.create(missing)
    for address in unheard - known - set(strangers[:room]):
        del states[address]
    if len(strangers) <= room:
        return reports, []
    return [r for r in reports if r.address in states], [r for r in reports if r.address not in states]
