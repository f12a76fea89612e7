import msgspec
import pytest

from tests.harness.air import dated
from tests.harness.datagrams import HERE, LOST, NO_GPS, basic, north, rec, rss, sentence
from tracking.domain.report import MISDATED, ROLLED_OVER
from tracking.domain.state import State, apply, hear
from tracking.domain.timing import GPS_EPOCH_S
from tracking.domain.values import FIELDS, values

NOW = 1_781_085_600  # on the minute, at 10:00 UTC


@pytest.mark.parametrize(
    ("payload", "offset", "flag"),
    [
        (basic(at=5), 5, 0),
        (basic(at=6), -54, 0),
        (rss(at=59), -1, 0),
        (basic(None, at=0), 0, 0),
        (rec(1, NOW + 120), 120, 0),
        (rec(1, NOW + 121), 0, MISDATED),
        (rec(1, NOW - GPS_EPOCH_S - 500), -500, ROLLED_OVER),
        (rec(1, NOW - 2 * GPS_EPOCH_S), 0, ROLLED_OVER),
        (rec(1, NOW - GPS_EPOCH_S - 31 * 86_400), -GPS_EPOCH_S - 31 * 86_400, 0),
        (sentence("GPGGA,230000,4934.1,N,01604.6,E,1,05,4.2,635.1,M,,M,,"), -11 * 3600, 0),
    ],
)
def test_when_a_report_was_made(payload, offset, flag):
    report = dated(1, payload, NOW + 0.5)
    assert (report.at - NOW, report.flags & (MISDATED | ROLLED_OVER)) == (offset, flag)


def after(*arrivals):
    """Each is a payload, or the second of its arrival and a payload."""
    state = State()
    for index, arrival in enumerate(arrivals):
        second, payload = arrival if isinstance(arrival, tuple) else (0, arrival)
        hear(state, arrived := NOW + second + index / 1000, 0)
        apply(state, dated(1, payload, arrived))
    shown = dict(zip(FIELDS, values(state), strict=True))
    return shown | {"north": shown["lat"] and round((shown["lat"] - HERE[0]) * 111_195)}


def has(shown, **expected):
    assert {name: shown[name] for name in expected} == expected


def test_an_older_report_changes_nothing():
    has(after(rec(9, NOW, inputs=1), rec(8, NOW - 10, north(500), speed=50, inputs=2)), north=0, inputs=1, speed_kmh=0)


def test_the_record_number_outranks_the_clock_within_one_recorder():
    has(after(rec(9, NOW), rec(10, NOW - 600, north(500))), north=500)
    has(after(rec(10, NOW - 600), rec(9, NOW, north(500))), north=0)
    has(after(rec(9, NOW - 5), rec(1, NOW, north(500), recorder=7)), north=500)


def test_a_wild_record_number_does_not_freeze_the_marker_for_good():
    has(after(rec(2**31, NOW), (130, rec(5, NOW + 130, north(500))), (140, rec(6, NOW + 140, north(600)))), north=600)


def test_standing_still_keeps_the_heading_of_travel():
    has(after(basic(at=0, speed=40, azimuth=64), basic(at=1, azimuth=200)), azimuth_deg=90, speed_kmh=0)


def test_rss_and_nmea_leave_alone_what_they_do_not_carry():
    rmc = sentence("GPRMC,100002,A,4934.1,N,01604.6,E,10.0,180.0,100626,,")
    has(after(basic(at=0, speed=40, inputs=3), rss(north(90), at=1)), north=90, speed_kmh=40, inputs=3, rss_dbm=-80)
    has(after(basic(at=0, inputs=3), rss(at=1), rmc), speed_kmh=19, altitude_m=600, inputs=3, rss_dbm=-80)


def test_a_newer_rss_does_not_hide_the_inputs_of_a_basic():
    has(after(rss(north(90), at=2), basic(at=1, inputs=8)), north=90, inputs=8)


def test_no_fix_keeps_the_last_position():
    has(after(basic(at=0), basic(None, at=1, inputs=4)), north=0, gps="no_fix", inputs=4, fix_ts=NOW)


def test_lost_counts_even_if_the_last_fix_was_timed_ahead_of_it():
    has(after(basic(at=5), (3, LOST)), gps="lost")


def test_a_backlog_does_not_end_a_gps_loss_but_a_live_report_does():
    has(after(LOST, rec(1, NOW - 300)), gps="lost", north=0)
    has(after(LOST, basic(at=-20)), gps="ok")


def test_zeros_in_rss_mean_gps_loss_only_from_a_radio_that_sends_nothing_else():
    has(after(rss(at=0), (10, rss(None))), gps="lost", north=0)
    has(after(basic(at=0), (10, rss(None))), gps="ok")


def test_after_a_recorders_gps_loss_the_radio_is_unknown():
    has(after(rec(1, NOW, None, flags=NO_GPS), (10, rss(None))), gps="lost", radio="unknown")
    has(after(rec(1, NOW, None, flags=NO_GPS), (10, rec(2, NOW + 10))), gps="ok", radio="ok")


def test_the_stored_order_of_fields_is_fixed():
    """Rows hold an array in this order. A new field goes after these."""
    stored = """version heard_at link radio gps lat lon fix speed_kmh azimuth height lines rec_flags base dq rss
    clock_wrong seen position motion heading inputs signal gps_arrived gps_source other_arrived no_fix_since
    causes speeding zones zones_revision stored_to run""".split()  # noqa: SIM905
    assert list(State.__struct_fields__[: len(stored)]) == stored
    assert msgspec.json.decode(b'[3,10.5,0,"lost"]', type=State) == State(3, 10.5, radio="lost")
