"""Works out when a report was made, from its arrival and whatever part of a date its datagram carries."""

from tracking.domain.report import MISDATED, ROLLED_OVER, Report

DAY_S = 86_400
BUCKET_S = 30  # A record's stored key starts with its time divided by this value, so the value can never change.
GPS_EPOCH_S = 1024 * 7 * DAY_S  # GPS week numbers roll over after this long, and old receivers' dates jump back.
SECOND_AHEAD_S = 5  # A second of the minute may be this far ahead and still belong to the current minute.
CLOCK_AHEAD_S = 120  # A date that is more than this far ahead of the report's arrival is wrong.
ROLLOVER_WINDOW_S = 30 * DAY_S  # A rollover is corrected only if the result is at most this old.


def date_report(report: Report, arrived: float) -> None:
    """Sets the report's `at` and `arrived`, and flags a date that lay in the future or had rolled over.

    A second of the minute is taken as its latest occurrence, and a time of day as its nearest. A report is timed at its
    arrival if it carries no time, or one in the future. A date that has rolled over is moved on by whole GPS epochs.
    """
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
            report.clock_error_s = report.at - now
            report.at = now
            report.flags |= MISDATED
    else:
        report.at = now
