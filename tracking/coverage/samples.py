"""Adds what vehicles measure to the coverage sums."""

from collections.abc import Sequence

from h3.api.basic_int import latlng_to_cell

from tracking.domain.report import RADIO_DOWN, UNITS_PER_DEGREE, Report
from tracking.fleet.roster import Roster
from tracking.models import BaseStation, CoverageCell, DeadSample, bulk

RESOLUTION = 9  # cells about 350 m across
_SUMS = ("samples", "rss_sum", "dq_samples", "dq_sum", "no_signal")
_ADD = '(hour, cell, base, "group") DO UPDATE SET ' + ", ".join(f"{n} = t.{n} + excluded.{n}" for n in _SUMS)


def add(fresh: Sequence[Report], behind: Sequence[Report], roster: Roster) -> None:
    """`fresh` are reports stored for the first time, so a repeat counts once."""
    overtaken = set(map(id, behind))
    sums: dict[tuple[int, int, int, int], list[int]] = {}
    dead = {}
    for r in fresh:
        if r.lat is None or r.lon is None:
            continue
        # A record's signal is that of the moment it was sent; only its radio bit describes where it was made.
        if r.flags & RADIO_DOWN:
            base = 0
        elif r.base is None or (r.base and r.rss is None) or (r.gmt is not None and (r.delayed or id(r) in overtaken)):
            continue
        else:
            base = r.base
        cell = latlng_to_cell(r.lat / UNITS_PER_DEGREE, r.lon / UNITS_PER_DEGREE, RESOLUTION)
        held = roster.assignment_at(r.address, r.at)
        key = (r.at // 3600, cell, base, (held and held.group) or 0)
        total = sums.get(key) or sums.setdefault(key, [0, 0, 0, 0, 0])
        if not base:
            total[4] += 1
            dead[cell, key[0], r.address] = r.at
        else:
            total[0] += 1
            total[1] += r.rss or 0
            if r.dq is not None:
                total[2] += 1
                total[3] += r.dq
    rows = [(*key, *sums[key]) for key in sorted(sums)]
    bulk.insert(CoverageCell, ("hour", "cell", "base", "group", *_SUMS), rows, _ADD)
    bulk.insert(DeadSample, ("cell", "hour", "address", "time"), [(*key, dead[key]) for key in sorted(dead)])


def hear_bases(reports: Sequence[Report]) -> None:
    """Late records count here: their base is the one that has just carried them."""
    heard: dict[int, float] = {}
    for r in reports:
        if r.base and r.arrived > heard.get(r.base, 0):
            heard[r.base] = r.arrived
    later = "(address) DO UPDATE SET heard_at = excluded.heard_at WHERE excluded.heard_at > COALESCE(t.heard_at, 0)"
    bulk.insert(BaseStation, ("address", "heard_at"), sorted(heard.items()), later)
