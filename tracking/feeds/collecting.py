"""Queues the new positions in a batch of ingest for the feeds."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

from tracking.bus import feed_queue
from tracking.domain.belief import is_poor
from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.fleet.roster import Roster


def collect(fresh: Sequence[Report], states: Mapping[int, State], roster: Roster) -> None:
    """Queues each new fix for the vehicle that had the radio at the fix's time.

    Call it after the reports have been applied to `states`.
    """
    if not roster.feeds:
        return
    positions = []
    for r in sorted(fresh, key=attrgetter("at")):
        if r.lat is not None and (held := roster.assignment_at(r.address, r.at)) and (vehicle := held.watch.vehicle):
            state = states[r.address]
            is_there = state.position is not None and (r.at, r.lat, r.lon) == (state.position[0], state.lat, state.lon)
            # A fix that came behind newer fixes has not been judged, so only its accuracy can cast doubt on it.
            doubtful = r.doubtful or (not is_there and r.extras is not None and is_poor(r.extras.accuracy_m))
            position = feed_queue.Position(
                vehicle, r.address, is_there and roster.watch(r.address).vehicle == vehicle, r.at, r.arrived, r.source,
                r.lat, r.lon, r.speed_kmh, r.azimuth, r.height, r.inputs, r.flags, doubtful, r.extras,
            )  # fmt: skip
            positions.append((held.group, position))
    feed_queue.add_positions(roster.feeds, positions)
