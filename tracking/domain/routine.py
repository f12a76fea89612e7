"""Applies a routine report faster than `state.hear` and `watch.apply_report` do. Most reports are routine.

A routine report is the next live fix of a healthy radio, with no rule in progress. This fast path decides nothing of
its own, and a test checks that it gives the same results as the full path.
"""

from tracking.domain import rules
from tracking.domain.belief import plainly_fits
from tracking.domain.kinds import Change
from tracking.domain.report import BASIC, LATE_AFTER_S, REC, Report
from tracking.domain.state import State
from tracking.domain.watch import Watch


def apply_if_routine(state: State, report: Report, watch: Watch, changes: list[Change]) -> bool:
    """Applies a report that is near no zone, if it is routine. Otherwise returns False and changes nothing."""
    at = report.at
    lat, lon = report.lat, report.lon
    speed_kmh = report.speed_kmh
    inputs = report.inputs
    seen = state.seen
    rule_set = watch.rules
    source = report.source
    arrived = report.arrived
    # The report must be complete, live and unflagged, and follow directly on the report that set the state.
    if lat is None or lon is None or speed_kmh is None or inputs is None:
        return False
    if report.flags or arrived - at > LATE_AFTER_S:
        return False
    if not seen or seen != state.inputs or at < seen[0] or state.lat is None or state.lon is None:
        return False
    if source == REC:
        is_next = report.recorder == seen[1] and report.no == (seen[2] or 0) + 1 and state.rec_flags == 0
    else:
        is_next = source == BASIC and state.rec_flags is None
    # The radio must be healthy and in a vehicle, and no rule may be in progress or about to begin.
    is_healthy = state.gps == state.radio == "ok" and arrived > (state.heard_at or 0) and not state.clock_wrong
    is_busy = state.causes or state.speeding or state.zones or state.lingering or state.dwelling or state.clock_error_s
    if is_busy or not (is_next and is_healthy and watch.vehicle) or at < (watch.since or at):
        return False
    if speed_kmh > rule_set.lowest_limit or rule_set.active(inputs) or seen != state.position:
        return False
    if rule_set.crossings and rule_set.passes(seen[0], state.lat, state.lon, report):
        return False
    if not plainly_fits(state.track, at, lat, lon, speed_kmh):
        return False

    # The report is routine, so it sets every part of the state.
    state.seen = state.position = state.motion = state.inputs = stamp = (at, report.recorder, report.no)
    state.heard_at = state.gps_arrived = arrived
    state.link = report.link
    state.other_arrived = int(arrived)
    state.gps_source = source
    state.unplaced = None
    state.lat, state.lon = lat, lon
    state.fix = report.fix
    state.height = report.height
    state.speed_kmh = speed_kmh
    state.lines = inputs
    if speed_kmh and report.azimuth is not None:
        state.heading = stamp
        state.azimuth = report.azimuth
    if report.base is not None:
        state.signal = stamp
        state.base = report.base or None
        state.dq = report.dq
        state.rss = report.rss
    if rule_set.follows_motion:
        rules.check_motion(rule_set, state, report, True, watch.period_s, changes)
    return True
