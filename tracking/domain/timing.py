"""When a report was made, from the little that its datagram says and the time it arrived."""

from tracking.domain.report import MISDATED, ROLLED_OVER, Report

DAY_S = 86_400
BUCKET_S = 30  # history's stored key starts with the time divided by this, so it can never change
GPS_EPOCH_S = 1024 * 7 * DAY_S
SECOND_AHEAD_S = 5
CLOCK_AHEAD_S = 120
ROLLOVER_WINDOW_S = 30 * DAY_S


def date_report(report: Report, arrived: float) -> None:
    """Sets `at` and `arrived`, and flags a date that could not be taken as it came."""
    report.arrived = arrived
    now = int(arrived)
    if report.second is not None:
        latest = now + SECOND_AHEAD_S
        report.at = latest - (latest - report.second) % 60
    elif report.gmt is not None:
        report.at = report.gmt
        if report.gmt > now + CLOCK_AHEAD_S:
            report.at = now
            report.clock_error_s = report.gmt - now
            report.flags |= MISDATED
        elif epochs := (now + CLOCK_AHEAD_S - report.gmt) // GPS_EPOCH_S:
            corrected = report.gmt + epochs * GPS_EPOCH_S
            if corrected >= now - ROLLOVER_WINDOW_S:
                report.at = corrected
                report.flags |= ROLLED_OVER
    elif report.second_of_day is not None:
        report.at = now + (report.second_of_day - now + DAY_S // 2) % DAY_S - DAY_S // 2
        if report.at > now + CLOCK_AHEAD_S:
            report.at, report.clock_error_s = now, report.at - now
            report.flags |= MISDATED
    else:
        report.at = now
