import gzip
import json

import pytest

from gateway.protocol.explain import explain
from gateway.simulator.route_files import RouteError, read_route
from gateway.simulator.routes import Wanderer
from tests.harness.datagrams import sentence


def route(tmp_path, data):
    (tmp_path / "route").write_bytes(data)
    return read_route(tmp_path / "route", 36)


def test_an_nmea_log_plays_across_midnight_with_its_lost_fixes(tmp_path):
    lines = [
        b'{"class":"VERSION"}\n',
        sentence("GPRMC,235950,V,,,,,,,050180,,"),
        sentence("GPRMC,235955,A,4900.000,N,01600.000,W,10.0,0.0,010126,,"),
        sentence("GPGGA,235955,4900.000,N,01600.000,W,2,05,1.0,500.0,M,,M,,"),
        sentence("GPRMC,000005,A,4900.060,N,01600.000,W,10.0,0.0,020126,,"),
    ]
    track = route(tmp_path, gzip.compress(b"".join(lines)))
    middle = track.reading(10, 0)
    assert (track.duration_s, track.reading(2, 0).fix) == (15, 0)
    assert middle[1:7] == (pytest.approx(49.0005), -16, 19, 0, 500, 2)
    assert [explain(text.encode())["lat"] for text in middle.sentences()] == [pytest.approx(49.0005)] * 2


def test_a_gpx_track_without_times_is_driven_at_the_given_speed_and_back(tmp_path):
    points = '<trkpt lat="49" lon="16"/><trkpt lat="49.009" lon="16"/>'
    track = route(
        tmp_path,
        f'<?xml version="1.0" encoding="UTF-16"?><gpx><trk><trkseg>{points}</trkseg></trk></gpx>'.encode("utf-16"),
    )
    assert track.duration_s == pytest.approx(100, abs=1)
    assert [round(track.reading(at, 0).azimuth_deg) for at in (50, 150)] == [0, 180]


def test_vehicles_stay_on_the_roads(tmp_path):
    cross = {
        "type": "MultiLineString",
        "coordinates": [[[16, 49], [16, 49.01], [16, 49.02]], [[16, 49.01], [16.01, 49.01]]],
    }
    wanderer = Wanderer(route(tmp_path, json.dumps({"type": "Feature", "geometry": cross}).encode()), 1, 50)
    seen = [wanderer.reading(at, 0) for at in range(0, 5000, 7)]
    assert {(r.lon == 16, r.lat == 49.01) for r in seen} >= {(True, False), (False, True)}
    assert all(r.lon == 16 or r.lat == 49.01 for r in seen)


@pytest.mark.parametrize("data", [b"", b"prose", b"{", b'{"type": "Point"}', b"<gpx>", b"\x1f\x8bxx"])
def test_a_file_that_is_no_route_is_refused(tmp_path, data):
    with pytest.raises(RouteError, match="route"):
        route(tmp_path, data)


def gpx(tag, *points):
    listed = "".join(
        f'<{tag} lat="{lat}" lon="16">{at and f"<time>2026-03-04T{at}Z</time>"}</{tag}>' for lat, at in points
    )
    return (
        f"<gpx><rte>{listed}</rte></gpx>" if tag == "rtept" else f"<gpx><trk><trkseg>{listed}</trkseg></trk></gpx>"
    ).encode()


@pytest.mark.parametrize(
    ("tag", "times", "duration_s", "warned"),
    [
        ("rtept", ("", ""), 5560, False),
        ("rtept", ("10:00:00", "10:30:00"), 5560, True),
        ("trkpt", ("10:00:00", "10:00:03"), 5560, True),
        ("trkpt", ("10:00:00", "10:00:00"), 5560, True),
        ("trkpt", ("10:00:00", "10:30:00"), 1800, False),
        ("trkpt", ("10:00:00", "20:00:00"), 5560, False),
    ],
)
def test_a_long_leg_takes_its_time(tmp_path, tag, times, duration_s, warned):
    (path := tmp_path / "route").write_bytes(gpx(tag, *zip((49, 49.5), times, strict=True)))
    track = read_route(path, 36, (warnings := []).append)
    assert (track.duration_s, bool(warnings)) == (pytest.approx(duration_s, abs=5), warned)


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (gpx("trkpt", (49, ""), (-1116088, "")), "point 2 .* not in degrees"),
        (b'{"a":' * 100_000, "too deeply"),
        (b"%PDF", "PDF"),
    ],
    ids=["metres", "deep", "pdf"],
)
def test_the_refusal_names_the_cause(tmp_path, data, told):
    with pytest.raises(RouteError, match=told):
        route(tmp_path, data)


def test_a_log_with_no_fix_is_played_with_a_warning(site):
    (site.folder / "log.nmea").write_bytes(b"".join(sentence(f"GPRMC,10000{n},V,,,,,,,040326,,") for n in range(2)))
    site.spawn("simulate", "--to", site.link, "--route", "log.nmea").wait(30)
    assert ("Warning: log.nmea has no fix" in site.log, "Sent " in site.log) == (True, True)
