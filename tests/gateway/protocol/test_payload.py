from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.explain import explain
from gateway.protocol.payload import decode, digest
from gateway.protocol.refusal import Refused
from tests.harness.datagrams import basic, rec, sentence

BASIC = "064A 11BA 20A0 05BF F5E0 009A 3F00 1876"
REC = "0840 11BA 20AA 05BF F69E 00FF 0000 1886 41E6 4CAA 41E6 2D60 0000 0471 690F 8101 1E47"
QUIET = {"gps_down": False, "on_battery": False, "radio_down": False, "cold_start": False}
RECORD = {"type": "rec", "inputs": 0, "rts": False, "recorder": 0x41E62D60} | QUIET

# fmt: off
PUBLISHED = {
    BASIC: {
        "type": "basic", "fix": "fixed", "lat": 49.5684533, "lon": 16.0777333, "second": 10, "speed_kmh": 0,
        "azimuth_deg": 216.6, "altitude_m": 626.2, "inputs": 0x3F, "rts": False, "gps_down": False,
    },
    "074E 11BA 208C 05BF F5D6 690F 8101 1E55": {
        "type": "rss", "fix": "fixed", "lat": 49.56845, "lon": 16.0777317, "second": 14, "gps_down": False,
        "base": "690F8101", "dq": 30, "rss_dbm": -85,
    },
    "0700 0000 0000 0000 0000 690F 8101 1E55": {
        "type": "rss", "fix": "none", "gps_down": True, "base": "690F8101", "dq": 30, "rss_dbm": -85,
    },
    REC: RECORD | {
        "fix": "fixed", "lat": 49.568455, "lon": 16.077765, "time": "2005-01-13T10:25:46+00:00", "speed_kmh": 0,
        "azimuth_deg": 358.6, "altitude_m": 627.8, "no": 1137, "base": "690F8101", "dq": 30, "rss_dbm": -71,
    },
    "0840 11BA 138A 05BF F3BA 00F4 0004 15E9 41E6 61C9 41E6 2D60 0000 0BDC 0000 0000 00FF": RECORD | {
        "fix": "fixed", "lat": 49.567895, "lon": 16.0776417, "time": "2005-01-13T11:55:53+00:00", "speed_kmh": 0,
        "azimuth_deg": 343.1, "altitude_m": 560.9, "no": 3036, "radio_down": True, "no_signal": True,
    },
    "0800 0000 0000 0000 0000 0000 0008 0000 41E6 73F8 41E6 2D60 0000 0F6D 690F 8022 1D3C": RECORD | {
        "fix": "none", "time": "2005-01-13T13:13:28+00:00", "no": 3949, "gps_down": True, "base": "690F8022",
        "dq": 29, "rss_dbm": -60,
    },
    "05": {"type": "lost", "fix": "none", "gps_down": True},
    "0500": {"type": "lost", "fix": "none", "gps_down": True},
}
# fmt: on


@pytest.mark.parametrize("text", PUBLISHED)
def test_published_examples_decode_whole(text):
    assert explain(bytes.fromhex(text)) == PUBLISHED[text]


@pytest.mark.parametrize("angles", ["91BA20A0 85BFF5E0", "EE45DF60 FA400A20"], ids=["sign", "complement"])
def test_south_and_west_are_read_either_way(angles):
    report = decode(bytes.fromhex(f"064A {angles} 009A 0000 FFFF"))
    assert (report.lat, report.lon, report.height) == (-0x11BA20A0, -0x05BFF5E0, None)


@pytest.mark.parametrize("head", ["0A 11BA20A0 05BFF5E0", "4A 00000000 00000000", "4A 30000000 05BFF5E0"])
def test_no_fix_null_island_and_out_of_range_keep_only_the_inputs(head):
    report = decode(bytes.fromhex(f"06 {head} 209A 0501 1876"))
    assert (report.lat, report.speed_kmh, report.lines) == (None, None, 0x105)


@pytest.mark.parametrize("size", [20, 21, 33, 35, 60])
def test_a_rec_of_another_length_is_read_without_its_tail(size):
    report = decode(bytes.fromhex(REC).ljust(size, b"\1")[:size])
    assert (report.gmt, report.no, report.base) == (0x41E64CAA, None, None)


def test_only_rec_has_flags_beyond_rts():
    assert decode(basic(rts=0xFF)).flags == 1


def test_a_record_sent_again_with_another_signal_is_the_same_record():
    assert decode(rec(1, 1000, dbm=-60)).digest == decode(rec(1, 1000, dbm=-90)).digest != decode(rec(2, 1000)).digest


def test_the_stored_digest_never_changes():
    assert digest(b"123456789") == 0xCBF43926 - 2**31


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "empty"),
        (b"\x03" + bytes(19), "obsolete type"),
        (b"\x77", "unknown type"),
        (bytes.fromhex(BASIC)[:15], "wrong length"),
        (bytes.fromhex(REC)[:19], "wrong length"),
        (b"\x05\0\0", "wrong length"),
        (bytes.fromhex("067F" + BASIC[4:]), "bad second"),
        (b"$GPGGA,074452,4934.1067,N,01604.6597,E,0,00,,M,,M,,*59", "bad checksum"),  # as the specification prints it
        (b"$GPRMC,083229,A,4934.1109,N", "bad sentence"),
        (sentence("GPRMC,083229,A,49x4.1109,N,01604.6641,E,0,0,101204,,"), "bad sentence"),
        (sentence("GPGSA,A,1,,,"), "unsupported sentence"),
    ],
)
def test_each_refusal_has_its_reason(payload, reason):
    with pytest.raises(Refused) as refused:
        decode(payload)
    assert refused.value.reason == reason


def test_transparent_sentences_ignore_what_follows_the_checksum():
    rmc = explain(b"$GPRMC,083229,A,4934.1109,N,01604.6641,E,000.0,167.5,101204,002.2,E*72\r\n\0\xff")
    gga = explain(b"$GPGGA,083229,4934.1109,N,01604.6641,E,1,05,4.2,635.1,M,44.2,M,,*45\r\n\0")
    assert (rmc["lat"], rmc["time"], rmc["azimuth_deg"]) == (49.568515, "2004-12-10T08:32:29+00:00", 167.3)
    assert (gga["lon"], gga["time_of_day"], gga["altitude_m"]) == (16.077735, "08:32:29", 635.1)


def test_nmea_south_west_knots_and_void():
    moving = explain(sentence("GNRMC,010203.50,A,3340.8472,S,07030.0000,W,54.0,90.0,251112,,,D"))
    assert (moving["lat"], moving["lon"], moving["speed_kmh"], moving["fix"]) == (
        -33.6807867,
        -70.5,
        100,
        "differential",
    )
    assert "lat" not in explain(sentence("GPRMC,235946.005,V,8960.000000,N,00000.000000,E,0.000,0.00,050180,,,N"))


FIELD = st.sampled_from(
    ["", "A", "V", "N", "W", "1", "-1", "nan", "1e999", "4934.11", "99999", "235960", "310299", "x"]
)


@given(
    st.binary(max_size=60)
    | st.builds(
        lambda kind, rest: bytes([kind]) + rest, st.sampled_from([0, 6, 7, 8]), st.binary(min_size=13, max_size=34)
    )
    | st.builds(
        lambda kind, fields: sentence(",".join([kind, *fields])),
        st.sampled_from(["GPRMC", "GPGGA"]),
        st.lists(FIELD, max_size=15),
    )
)
def test_any_bytes_give_a_sane_report_or_a_refusal(payload):
    with suppress(Refused):
        values = explain(payload)
        assert abs(values.get("lat", 0)) <= 90
        assert abs(values.get("lon", 0)) <= 180
