"""Adds the signal that vehicles measure to the coverage sums."""

from collections import defaultdict
from collections.abc import Sequence

from h3.api.basic_int import latlng_to_cell

from tracking.coverage import sums
from tracking.domain.report import LATE_AFTER_S, RADIO_DOWN, UNITS_PER_DEGREE, Report
from tracking.fleet.roster import Roster
from tracking.models import BaseStation, DeadSample, bulk

RESOLUTION = 9  # H3 cells of this resolution are about 350 m across.


def add(fresh: Sequence[Report], behind: Sequence[Report], roster: Roster) -> None:
    """Adds a sample for each report that shows the signal at its position, or that there was no signal.

    `fresh` holds the reports that were stored for the first time, so that a repeat counts once. `behind` holds those of
    them that arrived after newer reports.
    """
    overtaken = set(map(id, behind))
    by_hour: defaultdict[int, list[tuple[int, ...]]] = defaultdict(list)
    dead = {}
    for report in fresh:
        lat, lon = report.lat, report.lon
        base = report.base
        at = report.at
        dq = report.dq
        if lat is None or lon is None:
            continue
        # A record's signal is measured when the record is sent. So in a backlog only the radio bit describes the place
        # where the record was made.
        is_late = report.arrived - at > LATE_AFTER_S or (overtaken and id(report) in overtaken)
        is_from_backlog = is_late and report.gmt is not None
        if report.flags & RADIO_DOWN:
            base = 0
        elif base is None or (base and report.rss is None) or is_from_backlog:
            continue
        cell = latlng_to_cell(lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE, RESOLUTION)
        held = roster.assignment_at(report.address, at)
        hour = at // 3600
        group = (held and held.group) or 0
        if base:
            by_hour[hour].append((cell, base, group, 1, report.rss or 0, 0 if dq is None else 1, dq or 0, 0))
        else:
            by_hour[hour].append((cell, 0, group, 0, 0, 0, 0, 1))
            dead[cell, hour, report.address] = at
    sums.append(by_hour)
    bulk.insert(DeadSample, ("cell", "hour", "address", "time"), [(*key, dead[key]) for key in sorted(dead)])


def hear_bases(reports: Sequence[Report]) -> None:
    """Notes when each base station was last heard, to within a second, so that most batches leave its row alone.

    A late record counts, since it names the base that just carried it.
    """
    heard: dict[int, float] = {}
    for report in reports:
        base = report.base
        if base and report.arrived > heard.get(base, 0):
            heard[base] = report.arrived
    is_later = "excluded.heard_at >= COALESCE(t.heard_at, 0) + 1"
    later = f"(address) DO UPDATE SET heard_at = excluded.heard_at WHERE {is_later}"
    bulk.insert(BaseStation, ("address", "heard_at"), sorted(heard.items()), later)
