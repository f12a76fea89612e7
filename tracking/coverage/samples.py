"""Adds what vehicles measure to the coverage sums."""

from collections import defaultdict
from collections.abc import Sequence

from h3.api.basic_int import latlng_to_cell

from tracking.coverage import sums
from tracking.domain.report import LATE_AFTER_S, RADIO_DOWN, UNITS_PER_DEGREE, Report
from tracking.fleet.roster import Roster
from tracking.models import BaseStation, DeadSample, bulk

RESOLUTION = 9  # cells about 350 m across


def add(fresh: Sequence[Report], behind: Sequence[Report], roster: Roster) -> None:
    """`fresh` are reports stored for the first time, so a repeat counts once."""
    overtaken = set(map(id, behind))
    by_hour: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
    dead = {}
    for r in fresh:
        lat, lon, base, at, dq = r.lat, r.lon, r.base, r.at, r.dq
        if lat is None or lon is None:
            continue
        # A record's signal is that of the moment it was sent; only its radio bit describes where it was made.
        was_kept = (r.arrived - at > LATE_AFTER_S or (overtaken and id(r) in overtaken)) and r.gmt is not None
        if r.flags & RADIO_DOWN:
            base = 0
        elif base is None or (base and r.rss is None) or was_kept:
            continue
        cell = latlng_to_cell(lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE, RESOLUTION)
        held = roster.assignment_at(r.address, at)
        hour, group = at // 3600, (held and held.group) or 0
        if base:
            by_hour[hour].append((cell, base, group, 1, r.rss or 0, 0 if dq is None else 1, dq or 0, 0))
        else:
            by_hour[hour].append((cell, 0, group, 0, 0, 0, 0, 1))
            dead[cell, hour, r.address] = at
    sums.append(by_hour)
    bulk.insert(DeadSample, ("cell", "hour", "address", "time"), [(*key, dead[key]) for key in sorted(dead)])


def hear_bases(reports: Sequence[Report]) -> None:
    """Late records count here: their base is the one that has just carried them."""
    heard: dict[int, float] = {}
    for r in reports:
        if (base := r.base) and r.arrived > heard.get(base, 0):
            heard[base] = r.arrived
    later = "(address) DO UPDATE SET heard_at = excluded.heard_at WHERE excluded.heard_at > COALESCE(t.heard_at, 0)"
    bulk.insert(BaseStation, ("address", "heard_at"), sorted(heard.items()), later)
